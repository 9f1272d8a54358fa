"""One direction of a TCP connection that may be RTSP with media interleaved (RFC 2326 10.12)."""

from typing import Final

from mypy_extensions import i64

from parsers.dissector import Dissector
from parsers.rtp import is_rtcp
from parsers.rtsp import MESSAGE, InterleavedReader, holds_frames, might_be_rtsp
from parsers.tcp import TcpReassembler
from probe.analysis.carrier import Carrier
from probe.analysis.clock import SECOND
from probe.analysis.context import Context
from probe.analysis.endpoints import Endpoints
from probe.analysis.flows.flow import Flow, Scratch
from probe.analysis.flows.hashing import FIXED_FACTOR, mix
from probe.analysis.flows.sender import Registry, Sender

MAX_CHANNELS: Final = 32
MAX_UNLOCKED_BYTES: Final = 256 << 10  # without finding the framing, it is not RTSP
HOLE_PATIENCE: Final = 2 * SECOND
TCP_SAMPLING: Final = 16  # one unknown segment in so many is searched for interleaved frames


def may_carry_video(segment: Dissector) -> bool:
    """Whether a segment of an unknown connection makes it worth following."""
    if segment.end == segment.start:
        return False
    if might_be_rtsp(segment.buf, segment.start, segment.end):
        return True
    is_sampled = mix(segment.tcp_sequence & 0xFFFF_FFFF, 0, FIXED_FACTOR) >> 8 & (TCP_SAMPLING - 1) == 0
    return is_sampled and holds_frames(segment.buf, segment.start, segment.end)


class Connection:
    def __init__(
        self, context: Context, registry: Registry, scratch: Scratch, endpoints: Endpoints, is_ours: bool
    ) -> None:
        self.context = context
        self.registry = registry
        self.scratch = scratch
        self.endpoints = endpoints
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
        if self.is_hopeless():
            if not might_be_rtsp(segment.buf, segment.start, segment.end):
                self.segments += 1 if self.is_ours else 0
                return
            self.start_over()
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

    def discard(self) -> None:
        """Give the bytes that wait behind a hole back to the shared budget."""
        self.context.held_bytes -= self.held_bytes
        self.held_bytes = 0
        self.reassembler = TcpReassembler()

    def _read(self, chunks: list[bytes | None], arrival: i64) -> None:
        self.context.held_bytes += self.reassembler.held_bytes - self.held_bytes
        if (self.held_bytes > 0) != (self.reassembler.held_bytes > 0):
            for carrier in self._carriers():
                carrier.is_waiting_for_tcp = self.held_bytes == 0
        self.held_bytes = self.reassembler.held_bytes
        for chunk in chunks:
            if chunk is None:
                # TCP delivered these bytes to the viewer; only the capture lacks them.
                self.reader.gap()
                for carrier in self._carriers():
                    carrier.last_drop = arrival
                continue
            for channel, payload in self.reader.feed(chunk):
                if channel == MESSAGE:
                    self.context.hints.learn(payload, self.endpoints.src, self.endpoints.dst)
                elif self.is_ours and not is_rtcp(payload, 0, len(payload)):
                    self._read_frame(channel, payload, arrival)

    def _read_frame(self, channel: i64, payload: bytes, arrival: i64) -> None:
        flow = self.channels.get(channel)
        if flow is None:
            if len(self.channels) >= MAX_CHANNELS:
                return
            endpoints = Endpoints(
                self.endpoints.src, self.endpoints.sport, self.endpoints.dst, self.endpoints.dport, channel
            )
            flow = self.channels[channel] = Flow(self.context, self.registry, self.scratch, endpoints)
        flow.take(payload, 0, len(payload), len(payload), arrival)

    def _carriers(self) -> list[Carrier]:
        return [sender.feed.carrier for sender in self.all_senders() if sender.feed is not None]

    def all_senders(self) -> list[Sender]:
        return [sender for flow in self.channels.values() for sender in flow.all_senders()]

    def is_established(self) -> bool:
        return any(flow.is_established() for flow in self.channels.values())
