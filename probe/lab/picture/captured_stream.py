"""One video stream of a capture, cut out so that both the probe and a decoder can be given it."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Final, NamedTuple, cast

from parsers.dissector import UDP, Dissector, address_text
from parsers.sink import LINK_MPEG_TS
from probe.common.events import GopDetail
from probe.config import Config
from probe.errors import InputError
from probe.lab.transmission.encode import DECODERS, Codec
from probe.lab.transmission.packetise import CARRIAGES, Carriage
from probe.lab.transmission.receiver import Decoded, decode
from probe.records import StreamRecord
from probe.scoring.analyzer import Analyzer
from probe.sources.collect import read_packets
from probe.sources.files import CaptureFiles

MAX_BYTES: Final = 1 << 30  # of one stream, held in memory
_TS_DATAGRAM: Final = 7 * 188
_RTP_HEADER: Final = 12
_RTCP_TYPES: Final = range(192, 224)  # RFC 5761 4
_MAX_LISTED: Final = 12
_DECODED: Final = "H.264, HEVC, VP8, VP9, and MPEG-2 in TS"


class Arrival(NamedTuple):
    time_ns: int
    payload: bytes  # of UDP


@dataclass(frozen=True)
class CapturedStream:
    """Its datagrams are in sending order, without duplicates."""

    datagrams: Sequence[Arrival]
    carriage: Carriage
    codec: Codec = "h264"
    pid: int | None = None
    source: tuple[str, int] = ("192.0.2.1", 40_000)
    destination: tuple[str, int] = ("239.1.1.1", 5004)

    def decode(self) -> Iterator[Decoded]:
        return decode((each.payload for each in self.datagrams), self.carriage, self.codec, self.pid)

    def analyse(self, config: Config, score: bool = True) -> tuple[StreamRecord | None, list[GopDetail]]:
        """What the probe reports for it, and for each of its GOPs."""
        analyzer = Analyzer(config, details=True, score=score)
        with without_warnings():
            for time_ns, payload in self.datagrams:
                analyzer.datagram(*self.source, *self.destination, payload, time_ns)
            analyzer.finish()
            events = analyzer.drain()
        streams = (each for each in events if isinstance(each, StreamRecord) and self.pid in (None, each.pid))
        record = next(streams, None)
        details = (each for each in events if isinstance(each, GopDetail))
        return record, [each for each in details if record and each.record.stream == record.stream]


@contextmanager
def without_warnings() -> Iterator[None]:
    """For a second look at packets: their oddities were reported the first time, or are our doing."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


def find_streams(capture: str, config: Config) -> list[StreamRecord]:
    analyzer = Analyzer(config, score=False)
    streams: dict[str, StreamRecord] = {}

    def collect() -> None:
        streams.update((each.stream, each) for each in analyzer.drain() if isinstance(each, StreamRecord))

    for _ in CaptureFiles([capture]).feed(analyzer.sink):
        collect()
    analyzer.finish()
    collect()
    if not streams:
        raise InputError(f"{capture} holds no video stream; `qoe-probe replay` says what it holds instead")
    return list(streams.values())


def choose_stream(streams: Sequence[StreamRecord], wanted: str, option: str) -> StreamRecord:
    """By its id, its name, or its destination port."""
    matches = [each for each in streams if each.stream == wanted] or [
        each for each in streams if wanted in (each.name, str(each.dport))
    ]
    if len(matches) != 1:
        problem = "fits several streams" if matches else "fits no stream"
        raise InputError(f"{option} {wanted} {problem}; choose from {listing(matches or streams)}")
    return matches[0]


def listing(streams: Sequence[StreamRecord]) -> str:
    more = f" and {len(streams) - _MAX_LISTED} more" if len(streams) > _MAX_LISTED else ""
    return ", ".join(each.stream for each in streams[:_MAX_LISTED]) + more


def why_undecodable(stream: StreamRecord) -> str | None:
    if stream.codec == "encrypted" or "encrypted" in stream.flags:
        return "it is encrypted; capture it where it is in the clear"
    if "truncated" in stream.flags:
        return "its packets were cut short by a snap length; capture whole packets (tcpdump -s 0)"
    if stream.carriage not in (*CARRIAGES, "ts-file"):
        return f"it is carried as {stream.carriage}; the lab reads {', '.join(CARRIAGES)} and .ts files"
    if stream.codec not in DECODERS or (stream.codec, stream.carriage) == ("mpeg2", "rtp"):
        return f"it is {stream.codec} over {stream.carriage}; the lab decodes {_DECODED}"
    return None


def cut_out(capture: str, stream: StreamRecord, start_s: float = 0, seconds: float = 1e9) -> CapturedStream:
    """That stretch of the stream, counted from its first packet."""
    if reason := why_undecodable(stream):
        raise InputError(f"cannot decode {stream.stream}: {reason}")
    datagrams: list[Arrival] = []
    first_ns, size = None, 0
    with without_warnings():
        for arrival in file_datagrams(capture) if stream.carriage == "ts-file" else _flow(capture, stream):
            first_ns = arrival.time_ns if first_ns is None else first_ns
            elapsed_s = (arrival.time_ns - first_ns) / 1e9
            if elapsed_s >= start_s + seconds:
                break
            if datagrams or elapsed_s >= start_s:
                datagrams.append(arrival)
                size += len(arrival.payload)
            if size > MAX_BYTES:
                raise InputError(f"{stream.stream} is over {MAX_BYTES >> 20} MiB; take less with --seconds")
    if not datagrams:
        raise InputError(f"{stream.stream} has no packets from {start_s:g} s on")
    codec = cast(Codec, stream.codec)
    if stream.carriage == "ts-file":
        return CapturedStream(datagrams, "udp-ts", codec, stream.pid)
    return CapturedStream(
        datagrams if stream.carriage == "udp-ts" else in_sending_order(datagrams),
        cast(Carriage, stream.carriage),
        codec,
        stream.pid,
        (stream.src or "", stream.sport or 0),
        (stream.dst or "", stream.dport or 0),
    )


def _flow(capture: str, stream: StreamRecord) -> Iterator[Arrival]:
    seen = Dissector()
    for data, link_type, time_ns in read_packets([capture]):
        if not seen.dissect(data, 0, len(data), link_type, time_ns) or seen.protocol != UDP:
            continue
        if (seen.sport, seen.dport) != (stream.sport, stream.dport):
            continue
        source = address_text(seen.is_ipv6, seen.src_high, seen.src_low)
        if (source, address_text(seen.is_ipv6, seen.dst_high, seen.dst_low)) != (stream.src, stream.dst):
            continue
        payload = seen.buf[seen.start : seen.end]
        if stream.ssrc is None or _is_rtp_of(payload, stream.ssrc):
            yield Arrival(time_ns, payload)


def _is_rtp_of(payload: bytes, ssrc: int) -> bool:
    is_rtp = len(payload) >= _RTP_HEADER and payload[0] >> 6 == 2 and payload[1] not in _RTCP_TYPES
    return is_rtp and int.from_bytes(payload[8:_RTP_HEADER]) == ssrc


def file_datagrams(capture: str) -> Iterator[Arrival]:
    """A transport-stream file as it would travel over UDP."""
    waiting, time_ns = b"", 0
    for data, link_type, time_ns in read_packets([capture]):
        waiting += data if link_type == LINK_MPEG_TS else b""
        while len(waiting) >= _TS_DATAGRAM:
            yield Arrival(time_ns, waiting[:_TS_DATAGRAM])
            waiting = waiting[_TS_DATAGRAM:]
    if waiting:
        yield Arrival(time_ns, waiting)


def in_sending_order(datagrams: Iterable[Arrival]) -> list[Arrival]:
    """The arrival times keep their order, and go to the datagrams in theirs."""
    by_number: dict[int, Arrival] = {}
    number = None
    for arrival in datagrams:
        sequence = int.from_bytes(arrival.payload[2:4])
        number = sequence if number is None else number + (sequence - number + 0x8000) % 0x10000 - 0x8000
        by_number.setdefault(number, arrival)
    times = sorted(arrival.time_ns for arrival in by_number.values())
    return [Arrival(time, by_number[n].payload) for time, n in zip(times, sorted(by_number), strict=True)]
