"""One direction of a TCP connection that may be RTSP with media interleaved (RFC 2326 10.12)."""

from typing import Final

from mypy_extensions import i64

from parsers.dissector import Dissector
from parsers.rtp import is_rtcp
from parsers.rtsp import MESSAGE, InterleavedReader
from parsers.tcp import TcpReassembler
from probe.analysis.clock import SECOND
from probe.analysis.context import Context
from probe.analysis.flow import Flow, Scratch
from probe.analysis.origin import Origin
from probe.analysis.route import Route
from probe.analysis.source import Registry, Source

MAX_CHANNELS: Final = 32
MAX_UNLOCKED_BYTES: Final = 256 << 10  # without finding the framing, it is not RTSP
HOLE_PATIENCE: Final = 2 * SECOND


class Connection:
    def __init__(
        self, context: Context, registry: Registry, scratch: Scratch, route: Route, is_ours: bool
    ) -> None:
        self.context = context
        self.registry = registry
        self.scratch = scratch
        self.route = route
        self.is_ours = is_ours  # other shards read only its session descriptions
        self.reassembler = TcpReassembler()
        self.reader = InterleavedReader()
        self.channels: dict[int, Flow] = {}
        self.unlocked_bytes: i64 = 0
        self.held_bytes: i64 = 0
        self.in_order_at: i64 = 0
        self.segments: i64 = 0  # not yet counted as video or as skipped

    def is_hopeless(self) -> bool:
        return self.unlocked_bytes > MAX_UNLOCKED_BYTES

    def start_over(self) -> None:
        self.flush(self.in_order_at)
        self.reassembler = TcpReassembler()
        self.reader = InterleavedReader()
        self.unlocked_bytes = 0

    def take(self, segment: Dissector, arrival: i64) -> None:
        if self.held_bytes == 0:
            self.in_order_at = arrival
        chunks = self.reassembler.add(
            segment.tcp_sequence, segment.tcp_flags, segment.buf, segment.start, segment.end, segment.size
        )
        self._read(chunks, arrival)
        if self.held_bytes > 0 and (
            arrival - self.in_order_at > HOLE_PATIENCE or not self.context.can_hold()
        ):
            self.flush(arrival)
        self.unlocked_bytes = 0 if self.reader.locked else self.unlocked_bytes + segment.size
        self.segments += 1
        if not self.is_ours or self.is_established():
            self.segments = 0

    def flush(self, arrival: i64) -> None:
        self._read(self.reassembler.flush(), arrival)

    def _read(self, chunks: list[bytes | None], arrival: i64) -> None:
        self.context.held_bytes += self.reassembler.held_bytes - self.held_bytes
        if (self.held_bytes > 0) != (self.reassembler.held_bytes > 0):
            for origin in self._origins():
                origin.is_waiting_for_tcp = self.held_bytes == 0
        self.held_bytes = self.reassembler.held_bytes
        for chunk in chunks:
            if chunk is None:
                # TCP delivered these bytes to the viewer; only the capture lacks them.
                self.reader.gap()
                for origin in self._origins():
                    origin.last_drop = arrival
                continue
            for channel, payload in self.reader.feed(chunk):
                if channel == MESSAGE:
                    self.context.hints.learn(payload, self.route.src, self.route.dst)
                elif self.is_ours and not is_rtcp(payload, 0, len(payload)):
                    self._read_frame(channel, payload, arrival)

    def _read_frame(self, channel: i64, payload: bytes, arrival: i64) -> None:
        flow = self.channels.get(channel)
        if flow is None:
            if len(self.channels) >= MAX_CHANNELS:
                return
            route = Route(self.route.src, self.route.sport, self.route.dst, self.route.dport, channel)
            flow = self.channels[channel] = Flow(self.context, self.registry, self.scratch, route)
        flow.take(payload, 0, len(payload), len(payload), arrival)

    def _origins(self) -> list[Origin]:
        return [source.feed.origin for source in self.all_sources() if source.feed is not None]

    def all_sources(self) -> list[Source]:
        return [source for flow in self.channels.values() for source in flow.all_sources()]

    def is_established(self) -> bool:
        return any(flow.is_established() for flow in self.channels.values())
