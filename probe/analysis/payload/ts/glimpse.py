"""Reads what it can of datagrams that the capture's snap length cut short."""

from mypy_extensions import i64

from parsers.mpegts import HAS_ADAPTATION, SCRAMBLED, SYNC, TS_BYTES, TS_PAYLOAD_BYTES, UNIT_START, pid_of
from parsers.octets import be32
from parsers.pes import stream_id
from probe.analysis.payload.ts.pid import Pid
from probe.analysis.payload.ts.services import Services


def glimpse(services: Services, buf: bytes, at: i64, end: i64, size: i64, stride: i64) -> None:
    """The packets that were cut off are assumed to belong to the same PIDs as those captured."""
    in_sight = max((end - at - 4) // stride + 1, 1)
    size = size * TS_PAYLOAD_BYTES // TS_BYTES // in_sight
    while at + 4 <= end and buf[at] == SYNC:
        header = be32(buf, at)
        pid = services.pid(pid_of(header))
        if pid is not None:
            _read_packet(services, pid, buf, at, min(at + TS_BYTES, end), header, size)
        at += stride


def _read_packet(services: Services, pid: Pid, buf: bytes, at: i64, end: i64, header: i64, size: i64) -> None:
    start = at + 5 + buf[at + 4] if header & HAS_ADAPTATION and at + 4 < end else at + 4
    if header & UNIT_START and not header & SCRAMBLED and start < end:
        if stream_id(buf, start, end) >= 0:
            services.look_at_pes(pid, buf, start, end, True)
        else:
            pid.sections = None
            services.read_sections(pid, buf, start, end, True)
    video = pid.video or services.open_video(pid)
    if video is not None:
        video.stream.touch()
        video.stream.frameless_bytes += size
