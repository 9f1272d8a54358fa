"""One video PID: from transport packet payloads to the units of its elementary stream."""

from typing import Final

from librt.strings import read_i64_le, read_u32_be
from mypy_extensions import i64

from parsers.mpegts import PRIORITY, TS_BYTES, TS_PAYLOAD_BYTES
from parsers.octets import signed_step
from parsers.pes import (
    NO_TIMESTAMP,
    PTS_MODULUS,
    header_length,
    is_scrambled,
    payload_length,
    read_dts,
    read_pts,
    stream_id,
)
from parsers.start_codes import find_start_code, payload_is_plain
from probe.analysis.stream.stream import VideoStream
from probe.analysis.video.picture import NO_TIME, TIME_BASE, Gap

START_CODE_BYTES: Final = 3
NEEDS_FIRST_BYTE: Final = -1
FAR: Final = 1 << 20


class TsVideo:
    def __init__(self, stream: VideoStream) -> None:
        self.stream = stream
        self.is_opaque = not stream.assembler.syntax.knows_roles
        self.is_busy = self.is_opaque  # the next payload needs more than a search for start codes
        self.pes_header = b""  # while it spans packets
        self.pes_left: i64 = -1  # negative when the PES packet gives no length
        self.pts: i64 = NO_TIME  # waiting for the PES packet's first unit
        self.dts: i64 = NO_TIME
        self.clock: i64 = NO_TIME
        self.head = b""  # the first bytes of the unit
        self.wanted: i64 = 0  # how many of them its parser needs; 0 once it has had them
        self.unit_bytes: i64 = 0  # not yet handed on
        self.zeros: i64 = 0  # at the end of the last payload
        self.since_end: i64 = FAR  # bytes since a PES packet ended
        self.is_random_access = False  # the packet being read says so
        self.was_random_access = False

    def read_run(self, buf: bytes, at: i64, end: i64, stride: i64, expected: i64) -> i64:
        """Counts the packets that only carry on, with a full payload and the next counter: nearly all."""
        count: i64 = 0
        while at + TS_BYTES <= end and i64(read_u32_be(buf, at)) & ~PRIORITY == expected:
            if not self.is_busy and self.pes_left != TS_PAYLOAD_BYTES and payload_is_plain(buf, at + 4):
                self.pes_left -= TS_PAYLOAD_BYTES
                self.unit_bytes += TS_PAYLOAD_BYTES
            else:
                self.payload(buf, at + 4, at + TS_BYTES, False, False)
            expected = expected & ~0xF | (expected + 1) & 0xF
            at += stride
            count += 1
        return count

    def payload(self, buf: bytes, start: i64, end: i64, starts_pes: bool, is_padded: bool) -> None:
        if starts_pes or len(self.pes_header) > 0:
            start = self._read_pes_header(buf, start, end, starts_pes)
        self.pes_left -= end - start
        if self.is_opaque:
            self.opaque_payload(end - start, starts_pes, False)
        elif start < end:
            self._scan(buf, start, end)
        if is_padded or self.pes_left == 0:
            self.since_end = 0
        is_mid_code = self.zeros > 0 or self.since_end < FAR
        self.is_busy = self.is_opaque or self.wanted != 0 or is_mid_code or len(self.pes_header) > 0

    def opaque_payload(self, size: i64, starts_pes: bool, is_padded: bool) -> None:
        """Each PES packet is taken for a frame."""
        assembler = self.stream.assembler
        if starts_pes and self.is_opaque:
            self._note_end(0)
            assembler.mark()
            self._hand_over_timestamps()
            # Some multiplexers flag every frame as a random access point.
            assembler.begin(
                assembler.syntax.assume_slice(self.is_random_access and not self.was_random_access)
            )
            self.was_random_access = self.is_random_access
        assembler.data(size)
        self.since_end = 0 if is_padded else FAR

    def loss(self, datagrams: i64, bursts: i64, ts_packets: i64) -> Gap:
        self.flush()
        assembler = self.stream.assembler
        is_first = assembler.gap is None
        gap = assembler.loss(datagrams, bursts, ts_packets, ts_packets * TS_PAYLOAD_BYTES)
        if is_first and self.pes_left > 0:
            gap.tail_bytes = self.pes_left
        self.forget_position()
        return gap

    def forget_position(self) -> None:
        self.pes_header = b""
        self.pes_left = -1
        self.pts = self.dts = NO_TIME
        self.zeros = 0
        self.since_end = FAR

    def has_ended_pes(self) -> bool:
        return self.since_end == 0

    def flush(self) -> None:
        self._finish_unit()
        self._note_end(0)

    def _read_pes_header(self, buf: bytes, start: i64, end: i64, starts_pes: bool) -> i64:
        """Returns where the elementary stream goes on."""
        earlier = b"" if starts_pes else self.pes_header
        header, at, limit = buf, start, end
        if len(earlier) > 0:
            header, at, limit = earlier + buf[start:end], 0, len(earlier) + end - start
        length = header_length(header, at, limit)
        self.pes_header = b""
        if at + length > limit:
            self.pes_header = header[at:limit]
            return end
        if stream_id(header, at, limit) < 0:
            self.stream.carrier.counters.payloads.count_malformed()
            self.stream.assembler.garbage()
            return start
        self.pes_left = payload_length(header, at)
        pts = read_pts(header, at)
        if pts != NO_TIMESTAMP:
            if self.pts != NO_TIME and not is_scrambled(header, at):
                self.stream.assembler.garbage()  # the last PES packet held no start code
            self.set_timestamps(pts, read_dts(header, at))
        return start + length - len(earlier)

    def set_timestamps(self, pts: i64, dts: i64) -> None:
        """For the next unit, as a PES header gives them."""
        self.pts = self._unwrap(pts)
        self.dts = self._unwrap(dts)

    def _unwrap(self, timestamp: i64) -> i64:
        if self.clock == NO_TIME or self.clock < PTS_MODULUS:
            self.clock = TIME_BASE + timestamp
        self.clock += signed_step(timestamp - self.clock, PTS_MODULUS)
        return self.clock

    def _scan(self, buf: bytes, start: i64, end: i64) -> None:
        at = start
        code_end: i64 = -1
        if self.zeros >= 2 and buf[start] == 1:
            code_end = start + 1
        elif self.zeros >= 1 and start + 1 < end and buf[start] == 0 and buf[start + 1] == 1:
            code_end = start + 2
        else:
            code_end = find_start_code(buf, start, end)
        while code_end >= 0:
            self._take(buf, at, code_end)
            before = code_end - START_CODE_BYTES - 1
            has_zero_byte = buf[before] == 0 if before >= at else at == start and self.zeros >= start - before
            if has_zero_byte and before > at and buf[before - 1] == 0:
                self._note_stuffing(buf, at, before)
            self._next_unit(START_CODE_BYTES + (1 if has_zero_byte else 0))
            at = code_end
            code_end = find_start_code(buf, at, end)
        self._take(buf, at, end)
        zeros: i64 = 0
        while zeros < START_CODE_BYTES and end - zeros > at and buf[end - zeros - 1] == 0:
            zeros += 1
        if zeros == START_CODE_BYTES:
            self._note_stuffing(buf, at, end)
        self.zeros = min(self.zeros + zeros, START_CODE_BYTES) if zeros == end - start else zeros
        if self.since_end > START_CODE_BYTES:
            self.since_end = FAR

    def _note_stuffing(self, buf: bytes, start: i64, end: i64) -> None:
        """Zeros before a start code only keep the bit rate up."""
        at = end
        while at - 8 >= start and read_i64_le(buf, at - 8) == 0:
            at -= 8
        while at > start and buf[at - 1] == 0:
            at -= 1
        self.stream.assembler.stuffing(end - at)

    def _take(self, buf: bytes, start: i64, end: i64) -> None:
        self.unit_bytes += end - start
        self.since_end += end - start
        if self.wanted == 0 or start == end:
            return
        if self.wanted == NEEDS_FIRST_BYTE:
            self.wanted = self.stream.assembler.syntax.wanted(buf[start])
        missing = self.wanted - len(self.head)
        if end - start < missing + START_CODE_BYTES + 1:
            self.head += buf[start:end]
        elif len(self.head) > 0:
            head = self.head + buf[start : start + missing]
            self._parse(head, 0, len(head))
        else:
            self._parse(buf, start, start + missing)

    def _parse(self, buf: bytes, start: i64, end: i64) -> None:
        self.wanted = 0
        self.head = b""
        if not self.stream.assembler.unit(buf, start, end):
            self.stream.carrier.counters.payloads.count_malformed()

    def _finish_unit(self) -> None:
        if self.wanted > 0 and self.unit_bytes > 0:
            self._parse(self.head, 0, min(len(self.head), self.unit_bytes))
        self.wanted = 0
        self.head = b""
        if self.unit_bytes > 0:
            self.stream.assembler.data(self.unit_bytes)
        self.unit_bytes = 0

    def _note_end(self, allowance: i64) -> None:
        if self.since_end <= allowance:
            self.stream.assembler.end_picture()
            self.stream.assembler.end_unit()

    def _next_unit(self, code_bytes: i64) -> None:
        self.unit_bytes -= code_bytes
        self._finish_unit()
        self._note_end(START_CODE_BYTES + 1)
        self.since_end = FAR
        self.wanted = NEEDS_FIRST_BYTE
        self.stream.assembler.mark()
        self._hand_over_timestamps()

    def _hand_over_timestamps(self) -> None:
        if self.pts != NO_TIME:
            self.stream.assembler.pts = self.pts
            self.stream.assembler.dts = self.dts
            self.pts = self.dts = NO_TIME
