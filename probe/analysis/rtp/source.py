"""One SSRC of one flow."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, distance, signed_step
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, VIDEO_CLOCK_HZ, RtpPacket
from probe.analysis.context import Context
from probe.analysis.feed import Feed
from probe.analysis.origin import Origin
from probe.analysis.route import RTP, RTP_TS, RTSP_TCP, Route
from probe.analysis.rtp.classify import FEWEST_UNREADABLE, TRANSPORT_STREAM, classify, most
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
        siblings = self._siblings_in_time(packets[-1])
        self.repairs = next((feed for feed in siblings if self._resends(feed, packets)), None)
        if self.repairs is not None:
            return Verdict("repair", False)
        verdict = classify(packets, self.context.hints.find(self.route, self.payload_type), is_lenient)
        has_had_enough = is_lenient and len(packets) >= FEWEST_UNREADABLE
        is_unread = has_had_enough if verdict is None else verdict.is_video and verdict.content not in PARSED
        if is_unread or (verdict is not None and verdict.content == "repair"):
            # FEC and encrypted retransmissions have their stream's timestamps and another payload type.
            self.repairs = next((feed for feed in siblings if self._runs_beside(feed)), None)
        return verdict if self.repairs is None else Verdict("repair", False)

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

    def _siblings_in_time(self, packet: RtpPacket) -> list[RtpFeed]:
        feeds: list[RtpFeed] = []
        for feed in self.registry.siblings(self.route):
            if isinstance(feed, RtpFeed) and feed.owner != -self.number:
                ticks = signed_step(feed.last_timestamp - packet.timestamp, TIMESTAMP_MODULUS)
                if distance(ticks, 0) <= REPAIR_REACH_TICKS:
                    feeds.append(feed)
        return feeds

    def _resends(self, feed: RtpFeed, packets: list[RtpPacket]) -> bool:
        if self.payload_type != feed.payload_type:
            # RFC 4588 4: the original sequence number comes first.
            originals = [
                be16(packet.buf, packet.start) for packet in packets if packet.end - packet.start > 2
            ]
            near = [
                0 <= feed.highest - feed.sequence_near(number) < REPAIR_REACH_PACKETS for number in originals
            ]
            return most(near) and any(feed.is_missing(number) for number in originals)
        # RIST (VSF TR-06-1) resends packets unchanged but for the SSRC's lowest bit.
        if self.ssrc != feed.origin.ssrc + 1 or self.ssrc & 1 == 0:
            return False
        missing = [feed.is_missing(packet.sequence) for packet in packets]
        known = [missing[index] or feed.has_read(packet) for index, packet in enumerate(packets)]
        is_sparse = signed_step(packets[-1].sequence - packets[0].sequence, SEQUENCE_MODULUS) > 2 * len(
            packets
        )
        return most(known) and (2 * missing.count(True) > len(packets) or is_sparse)

    def _runs_beside(self, feed: RtpFeed) -> bool:
        is_alive = feed.last_serial > self.early_serial or feed.transport.last_arrival >= self.held[0].arrival
        return is_alive and self.payload_type != feed.payload_type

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
