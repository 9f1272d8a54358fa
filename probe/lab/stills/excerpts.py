"""The packets of a few stretches of a few streams, gathered in one pass over a capture."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Final

from parsers.dissector import UDP, Dissector, address_text
from parsers.sink import PacketSink
from probe.lab.picture.captured_stream import Arrival, file_datagrams
from probe.records import StreamRecord
from probe.sources.files import CaptureFiles

MAX_BYTES: Final = 64 << 20  # of one excerpt
_NS: Final = 1_000_000_000
_RTP_HEADER: Final = 12
_RTCP_TYPES: Final = range(192, 224)  # RFC 5761 4

Sender = tuple[str | None, int | None, int | None]  # its address, port and SSRC


class Excerpt:
    """What came to a stream's destination between two times, in which the stream was sending."""

    def __init__(self, stream: StreamRecord, start: float, end: float) -> None:
        self.stream = stream
        self.start_ns, self.end_ns = round(start * _NS), round(end * _NS)
        self.is_cut_short = False
        self._by_sender: defaultdict[Sender, list[Arrival]] = defaultdict(list)
        self._size = 0

    def offer(self, src: str | None, sport: int | None, arrival: Arrival) -> None:
        payload, ssrc = arrival.payload, None
        if not self.start_ns <= arrival.time_ns < self.end_ns:
            return
        if self.stream.ssrc is not None:
            if len(payload) < _RTP_HEADER or payload[0] >> 6 != 2 or payload[1] in _RTCP_TYPES:
                return
            ssrc = int.from_bytes(payload[8:_RTP_HEADER])
        self._size += len(payload)
        self.is_cut_short = self._size > MAX_BYTES
        if not self.is_cut_short:
            self._by_sender[src, sport, ssrc].append(arrival)

    def datagrams(self) -> list[Arrival]:
        """Its last sender's. If that one had not begun yet, the stream was another's: the only one there."""
        stream = self.stream
        if (own := self._by_sender.get((stream.src, stream.sport, stream.ssrc))) is not None:
            return own
        return next(iter(self._by_sender.values())) if len(self._by_sender) == 1 else []


class _Sieve(PacketSink):
    def __init__(self, excerpts: Sequence[Excerpt]) -> None:
        self._excerpts = excerpts
        self._seen = Dissector()

    def packet(self, buf: bytes, start: int, end: int, link_type: int, time_ns: int) -> None:
        due = [each for each in self._excerpts if each.start_ns <= time_ns < each.end_ns]
        seen = self._seen
        if not due or not seen.dissect(buf, start, end, link_type, time_ns) or seen.protocol != UDP:
            return
        for excerpt in due:
            stream = excerpt.stream
            if (
                seen.dport == stream.dport
                and address_text(seen.is_ipv6, seen.dst_high, seen.dst_low) == stream.dst
            ):
                src = address_text(seen.is_ipv6, seen.src_high, seen.src_low)
                excerpt.offer(src, seen.sport, Arrival(time_ns, seen.buf[seen.start : seen.end]))

    def skip(self, reason: str) -> None:
        pass


def fill(excerpts: Sequence[Excerpt], captures: Sequence[str]) -> None:
    of_files = [each for each in excerpts if each.stream.carriage == "ts-file"]
    for arrival in _file_datagrams(captures) if of_files else ():
        for excerpt in of_files:
            excerpt.offer(excerpt.stream.src, excerpt.stream.sport, arrival)
    if of_flows := [each for each in excerpts if each not in of_files]:
        for _ in CaptureFiles(captures).feed(_Sieve(of_flows)):
            pass


def _file_datagrams(captures: Sequence[str]) -> Iterator[Arrival]:
    """Nothing from several files, since a stream's record does not say which of them it was in."""
    return file_datagrams(captures[0]) if len(captures) == 1 else iter(())
