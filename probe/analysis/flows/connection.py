"""One direction of a TCP connection that may carry video: RTSP, RFC 4571 or a transport stream in HTTP."""

from typing import Final

from mypy_extensions import i64

from parsers.dissector import Dissector
from parsers.http_ts import HttpTsReader, holds_transport_packets, might_be_http_ts
from parsers.rtp import is_rtp, spoilt_packet
from parsers.rtp_stream import RtpStreamReader, holds_rtp_frames, might_be_rtp_stream
from parsers.rtsp import InterleavedReader, holds_frames, might_be_rtsp
from parsers.tcp import TcpReassembler
from parsers.tcp_framing import MESSAGE, SPOILT, TcpFraming
from probe.analysis.carrier import Carrier
from probe.analysis.clock import SECOND
from probe.analysis.context import Context
from probe.analysis.endpoints import HTTP_TS, RTP_TCP, RTSP_TCP, Endpoints
from probe.analysis.flows.flow import Flow, Scratch
from probe.analysis.flows.hashing import FIXED_FACTOR, mix
from probe.analysis.flows.sender import Registry, Sender

MAX_CHANNELS: Final = 32
MAX_UNLOCKED_BYTES: Final = 256 << 10  # without finding the framing, it is not video
PATIENCE_BYTES: Final = 4096  # after which another framing may be tried
HOLE_PATIENCE: Final = 2 * SECOND
TCP_SAMPLING: Final = 16  # one unknown segment in so many is searched for frames
# An HTTP body whose headers were not seen may be a download. A live stream keeps coming.
TRIAL: Final = 3 * SECOND
SHORTEST_TRIAL: Final = SECOND  # when the capture or the connection ends
MAX_TRIAL_BYTES: Final = 32 << 20


def may_carry_video(segment: Dissector) -> bool:
    """Whether a segment of an unknown connection makes it worth following."""
    return _carriage_of(segment) != ""


def _carriage_of(segment: Dissector) -> str:
    """What the segment looks like; empty for anything else."""
    buf, start, end = segment.buf, segment.start, segment.end
    if end == start:
        return ""
    if might_be_rtsp(buf, start, end):
        return RTSP_TCP
    if might_be_rtp_stream(buf, start, end):
        return RTP_TCP
    if might_be_http_ts(buf, start, end):
        return HTTP_TS
    if mix(segment.tcp_sequence & 0xFFFF_FFFF, 0, FIXED_FACTOR) >> 8 & (TCP_SAMPLING - 1) != 0:
        return ""
    if holds_rtp_frames(buf, start, end):
        return RTP_TCP
    if holds_frames(buf, start, end):
        return RTSP_TCP
    return HTTP_TS if holds_transport_packets(buf, start, end) else ""


def _new_framing(carriage: str) -> TcpFraming:
    if carriage == RTP_TCP:
        return RtpStreamReader()
    return HttpTsReader() if carriage == HTTP_TS else InterleavedReader()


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
        self.carriage = ""
        self.reader: TcpFraming = InterleavedReader()
        self.on_trial: list[tuple[bytes, i64]] = []  # transport packets and their arrival
        self.trial_bytes: i64 = 0
        self.channels: dict[int, Flow] = {}
        self.unlocked_bytes: i64 = 0
        self.held_bytes: i64 = 0
        self.in_order_at: i64 = 0
        self.segments: i64 = 0  # not yet counted as video or as skipped

    def _needs_framing(self) -> bool:
        """The first guess rests on a few bytes, so it gives way to another until it has found a frame."""
        return not self.reader.locked and (not self.channels or self.unlocked_bytes > MAX_UNLOCKED_BYTES)

    def _choose_framing(self, segment: Dissector) -> None:
        carriage = _carriage_of(segment)
        is_hopeless = self.unlocked_bytes > MAX_UNLOCKED_BYTES
        is_stuck = self.unlocked_bytes > PATIENCE_BYTES and carriage != self.carriage
        if carriage and (is_hopeless or is_stuck or not self.carriage):
            self.flush(self.in_order_at)
            self.carriage = carriage
            self.reassembler = TcpReassembler()
            self.reader = _new_framing(carriage)
            self.unlocked_bytes = 0

    def take(self, segment: Dissector, arrival: i64) -> None:
        if self._needs_framing():
            self._choose_framing(segment)
            if self.unlocked_bytes > MAX_UNLOCKED_BYTES:
                self.segments += 1 if self.is_ours else 0
                return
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
        if self.on_trial and arrival - self.on_trial[0][1] >= SHORTEST_TRIAL:
            self._end_trial(True)
        self._end_trial(False)

    def discard(self) -> None:
        """Give the bytes that wait behind a hole back to the shared budget."""
        self.context.held_bytes -= self.held_bytes
        self.held_bytes = 0
        self._end_trial(False)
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
                elif not self.is_ours:
                    continue
                elif channel >= SPOILT:
                    if is_rtp(payload, 0, len(payload)):
                        self._read_frame(channel - SPOILT, spoilt_packet(payload), arrival)
                elif self.carriage == HTTP_TS and not self.channels:
                    self._try_body(payload, arrival)
                else:
                    self._read_frame(channel, payload, arrival)

    def _try_body(self, payload: bytes, arrival: i64) -> None:
        if isinstance(self.reader, HttpTsReader) and self.reader.has_seen_response:
            self._end_trial(False)
            self._read_frame(0, payload, arrival)
            return
        self.on_trial.append((payload, arrival))
        self.trial_bytes += len(payload)
        self.context.held_bytes += len(payload)
        if arrival - self.on_trial[0][1] >= TRIAL:
            self._end_trial(True)
        elif self.trial_bytes > MAX_TRIAL_BYTES or not self.context.can_hold():
            self._end_trial(False)

    def _end_trial(self, is_stream: bool) -> None:
        held = self.on_trial
        self.on_trial = []
        self.context.held_bytes -= self.trial_bytes
        self.trial_bytes = 0
        if is_stream and not (isinstance(self.reader, HttpTsReader) and self.reader.has_seen_response):
            for payload, arrival in held:
                self._read_frame(0, payload, arrival)

    def _read_frame(self, channel: i64, payload: bytes, arrival: i64) -> None:
        flow = self.channels.get(channel)
        if flow is None:
            if len(self.channels) >= MAX_CHANNELS:
                return
            endpoints = Endpoints(
                self.endpoints.src, self.endpoints.sport, self.endpoints.dst, self.endpoints.dport, channel
            )
            endpoints.tcp_carriage = self.carriage
            flow = self.channels[channel] = Flow(self.context, self.registry, self.scratch, endpoints)
        flow.take(payload, 0, len(payload), len(payload), arrival)

    def _carriers(self) -> list[Carrier]:
        return [sender.feed.carrier for sender in self.all_senders() if sender.feed is not None]

    def all_senders(self) -> list[Sender]:
        return [sender for flow in self.channels.values() for sender in flow.all_senders()]

    def is_established(self) -> bool:
        return any(flow.is_established() for flow in self.channels.values())
