"""One SSRC of one flow."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import distance, signed_step
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, VIDEO_CLOCK_HZ, RtpPacket
from probe.analysis.context import Context
from probe.analysis.feed import Feed
from probe.analysis.origin import Origin
from probe.analysis.route import RTP, RTP_TS, RTSP_TCP, Route
from probe.analysis.rtp.classify import TRANSPORT_STREAM, classify
from probe.analysis.rtp.feed import RtpFeed
from probe.analysis.rtp.payloads import NalFeed, OpaqueFeed, RtpTsFeed
from probe.analysis.source import Registry, Source, Verdict

MAX_SEQUENCE_STEP: Final = 1000  # between the packets of a real source
REPAIR_REACH_PACKETS: Final = 4000
REPAIR_REACH_TICKS: Final = 5 * VIDEO_CLOCK_HZ
PARSED: Final = ("h264", "hevc", TRANSPORT_STREAM)


class RtpSource(Source):
    def __init__(self, context: Context, registry: Registry, route: Route, ssrc: i64) -> None:
        super().__init__(context, registry, route)
        self.ssrc = ssrc
        self.payload_type: i64 = 0
        self.repairs: Feed | None = None

    def undecided_reason(self) -> str:
        return "other_rtp" if len(self.held) > 2 else "other_udp"

    def count_skipped(self, reason: str, packets: int) -> None:
        super().count_skipped(reason, packets)
        if reason == "repair" and self.repairs is not None:
            self.repairs.transport.repair += packets

    def judge(self, is_lenient: bool) -> Verdict | None:
        packets = self._main_packets()
        if len(packets) < 2:
            return None
        verdict = classify(packets, self.context.hints.find(self.route, self.payload_type), is_lenient)
        is_parsed = verdict is not None and verdict.content in PARSED
        if is_lenient if verdict is None else verdict.is_video or verdict.content == "repair":
            self.repairs = self._repaired_feed(packets[-1], is_parsed)
            if self.repairs is not None:
                return Verdict("repair", False)
        return verdict

    def _main_packets(self) -> list[RtpPacket]:
        """Those of the commonest payload type, in sequence order and each once."""
        held = [packet for packet in self.held if isinstance(packet, RtpPacket) and not packet.is_malformed]
        if not held:
            return []
        types = [packet.payload_type for packet in held if packet.size > 0] or [held[0].payload_type]
        self.payload_type = max(sorted(set(types)), key=types.count)
        by_sequence = {
            signed_step(packet.sequence - held[0].sequence, SEQUENCE_MODULUS): packet
            for packet in held
            if packet.payload_type == self.payload_type
        }
        order = sorted(by_sequence)
        steps = [order[index] - order[index - 1] for index in range(1, len(order))]
        if 2 * sum(1 for step in steps if step > MAX_SEQUENCE_STEP) > len(steps):
            return []
        return [by_sequence[sequence] for sequence in order]

    def _repaired_feed(self, packet: RtpPacket, is_parsed: bool) -> Feed | None:
        for feed in self.registry.siblings(self.route):
            if not isinstance(feed, RtpFeed) or feed.owner == -self.number:
                continue
            ticks = signed_step(feed.last_timestamp - packet.timestamp, TIMESTAMP_MODULUS)
            behind = signed_step(feed.highest - packet.sequence, SEQUENCE_MODULUS)
            if distance(ticks, 0) > REPAIR_REACH_TICKS:
                continue
            # RIST (VSF TR-06-1 5.3.3) resends packets unchanged but for the SSRC's lowest bit.
            if self.ssrc == feed.origin.ssrc + 1 and self.ssrc & 1 and self._resends(feed, behind):
                return feed
            # Retransmissions and FEC have a payload type of their own and their stream's timestamps.
            if not is_parsed and self.payload_type != feed.payload_type and self._runs_beside(feed):
                return feed
        return None

    def _resends(self, feed: RtpFeed, behind: i64) -> bool:
        """A second stream with the next SSRC would run without gaps of its own."""
        first = self.held[0]
        if not isinstance(first, RtpPacket) or not -MAX_SEQUENCE_STEP < behind < REPAIR_REACH_PACKETS:
            return False
        return feed.is_missing(first.sequence) or len(self.held) * 2 < feed.highest - feed.sequence_near(
            first.sequence
        )

    def _runs_beside(self, feed: RtpFeed) -> bool:
        return feed.last_serial > self.early_serial or feed.transport.last_arrival >= self.held[0].arrival

    def new_feed(self, content: str) -> Feed:
        carriage = RTP_TS if content == TRANSPORT_STREAM else RTP
        origin = Origin(self.route, RTSP_TCP if self.route.is_interleaved() else carriage)
        if content == TRANSPORT_STREAM:
            return RtpTsFeed(self.context, origin, content)
        if content in PARSED:
            return NalFeed(self.context, origin, content)
        return OpaqueFeed(self.context, origin, content)

    def prepare(self, feed: Feed) -> None:
        assert isinstance(feed, RtpFeed)
        feed.origin.ssrc = self.ssrc
        feed.payload_type = self.payload_type
        feed.hints = self.context.hints.find(self.route, self.payload_type)
