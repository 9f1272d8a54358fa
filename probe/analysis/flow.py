"""One direction between two ports, and the senders and formats that share it."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.other_udp import name_udp
from parsers.rtp import RtpPacket, is_rtp, merged_length
from probe.analysis.context import Context
from probe.analysis.prefetch import State
from probe.analysis.route import Route
from probe.analysis.rtp.source import RtpSource
from probe.analysis.source import Registry, Source
from probe.analysis.ts.feed import TsSource, looks_like_ts

MAX_SOURCES: Final = 32  # SSRCs in one flow that are not known to be video
MERGED_SIZE: Final = 2000  # above any Ethernet payload; jumbo frames are only searched in vain


class Scratch:
    """The objects that every packet passes through."""

    def __init__(self) -> None:
        self.datagram = Datagram()
        self.packet = RtpPacket()


class Flow:
    def __init__(self, context: Context, registry: Registry, scratch: Scratch, route: Route) -> None:
        self.context = context
        self.registry = registry
        self.scratch = scratch
        self.route = route
        self.sources: dict[int, RtpSource] = {}
        self.last_source: RtpSource | None = None
        self.ts_source: TsSource | None = None

    def take(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        ts_source = self.ts_source
        is_ts = ts_source is not None and ts_source.is_established()
        if not is_ts and is_rtp(buf, start, end):
            if size > MERGED_SIZE and end - start == size:
                self._take_merged(buf, start, end, arrival)
            else:
                self._take_rtp(buf, start, end, size, arrival)
        elif (
            is_ts or (ts_source is not None and ts_source.may_go_on()) or looks_like_ts(buf, start, end, size)
        ):
            if ts_source is None:
                ts_source = self.ts_source = TsSource(self.context, self.registry, self.route)
            self.scratch.datagram.point_at(buf, start, end, size, arrival)
            ts_source.take(self.scratch.datagram)
        elif not self.route.is_interleaved():
            self.context.skip(name_udp(buf, start, end, size, self.route.sport, self.route.dport))

    def _take_merged(self, buf: bytes, start: i64, end: i64, arrival: i64) -> None:
        """Receive offload joins datagrams of one size; the last may be shorter."""
        length = merged_length(buf, start, end) or end - start
        while start < end and is_rtp(buf, start, end):
            size = min(length, end - start)
            self._take_rtp(buf, start, start + size, size, arrival)
            start += length

    def _take_rtp(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        packet = self.scratch.packet
        packet.read(buf, start, end, size, arrival)
        source = self.last_source
        if source is None or source.ssrc != packet.ssrc:
            source = self.last_source = self.sources.get(packet.ssrc) or self._new_source(packet.ssrc)
        source.take(packet)

    def _new_source(self, ssrc: i64) -> RtpSource:
        if len(self.sources) >= MAX_SOURCES:
            self._evict_source()
        source = self.sources[ssrc] = RtpSource(self.context, self.registry, self.route, ssrc)
        return source

    def _evict_source(self) -> None:
        """The one with the least to show for itself, if too many are not video."""
        weakest: RtpSource | None = None
        others: i64 = 0
        for source in self.sources.values():
            if not source.is_established():
                others += 1
                if weakest is None or len(source.held) < len(weakest.held):
                    weakest = source
        if weakest is not None and others >= MAX_SOURCES:
            weakest.discard(weakest.undecided_reason())
            del self.sources[weakest.ssrc]

    def packet_state(self) -> State:
        source: Source | None = self.last_source or self.ts_source
        return () if source is None or source.feed is None else (self, source, *source.feed.packet_state())

    def all_sources(self) -> list[Source]:
        sources: list[Source] = list(self.sources.values())
        if self.ts_source is not None:
            sources.append(self.ts_source)
        return sources

    def is_established(self) -> bool:
        return any(source.is_established() for source in self.all_sources())
