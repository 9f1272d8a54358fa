"""One SSRC of one flow."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, distance, signed_step
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, VIDEO_CLOCK_HZ, RtpPacket
from probe.analysis.carrier import Carrier
from probe.analysis.context import Context
from probe.analysis.endpoints import RTP, RTP_TS, RTSP_TCP, Endpoints
from probe.analysis.feed import Feed
from probe.analysis.flows.classify import FEWEST_UNREADABLE, classify, most
from probe.analysis.flows.sender import Registry, Sender, Verdict
from probe.analysis.order.sequence import SequenceOrder
from probe.analysis.payload.formats import CODECS, FORMATS, TRANSPORT_STREAM
from probe.analysis.stream.streams import Streams

MAX_SEQUENCE_STEP: Final = 1000  # between the packets of a real sender
REPAIR_REACH_PACKETS: Final = 4000
REPAIR_REACH_TICKS: Final = 5 * VIDEO_CLOCK_HZ


def _order_of(feed: Feed) -> SequenceOrder:
    assert isinstance(feed.order, SequenceOrder)
    return feed.order


class RtpSender(Sender):
    def __init__(self, context: Context, registry: Registry, endpoints: Endpoints, ssrc: i64) -> None:
        super().__init__(context, registry, endpoints)
        self.ssrc = ssrc
        self.payload_type: i64 = 0
        self.repairs: SequenceOrder | None = None

    def undecided_reason(self) -> str:
        return "other_rtp" if len(self.held) > 2 else "other_udp"

    def count_skipped(self, reason: str, packets: int) -> None:
        super().count_skipped(reason, packets)
        if reason == "repair" and self.repairs is not None:
            self.repairs.delivery.count_repair_packets(packets)

    def judge(self, is_lenient: bool) -> Verdict | None:
        packets = self._main_packets()
        if len(packets) < 2:
            return None
        siblings = self._siblings_in_time(packets[-1])
        self.repairs = next(
            (order for order in map(_order_of, siblings) if self._resends(order, packets)), None
        )
        if self.repairs is not None:
            return Verdict("repair", False)
        verdict = classify(packets, self.context.hints.find(self.endpoints, self.payload_type), is_lenient)
        has_had_enough = is_lenient and len(packets) >= FEWEST_UNREADABLE
        is_unread = (
            has_had_enough
            if verdict is None
            else verdict.is_video and not FORMATS[verdict.content].is_parsed()
        )
        if is_unread or (verdict is not None and verdict.content == "repair"):
            # FEC and encrypted retransmissions have their stream's timestamps and another payload type.
            self.repairs = next((_order_of(feed) for feed in siblings if self._runs_beside(feed)), None)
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

    def _siblings_in_time(self, packet: RtpPacket) -> list[Feed]:
        feeds: list[Feed] = []
        for feed in self.registry.siblings(self.endpoints):
            if isinstance(feed.order, SequenceOrder) and not feed.is_interrupted_by(self.number):
                ticks = signed_step(feed.order.last_timestamp - packet.timestamp, TIMESTAMP_MODULUS)
                if distance(ticks, 0) <= REPAIR_REACH_TICKS:
                    feeds.append(feed)
        return feeds

    def _resends(self, order: SequenceOrder, packets: list[RtpPacket]) -> bool:
        if self.payload_type != order.payload_type:
            # RFC 4588 4: the original sequence number comes first.
            originals = [
                be16(packet.buf, packet.start) for packet in packets if packet.end - packet.start > 2
            ]
            near = [
                0 <= order.highest - order.sequence_near(number) < REPAIR_REACH_PACKETS
                for number in originals
            ]
            return most(near) and any(order.is_missing(number) for number in originals)
        # RIST (VSF TR-06-1) resends packets unchanged but for the SSRC's lowest bit.
        if self.ssrc != order.carrier.ssrc + 1 or self.ssrc & 1 == 0:
            return False
        missing = [order.is_missing(packet.sequence) for packet in packets]
        known = [missing[index] or order.has_read(packet) for index, packet in enumerate(packets)]
        is_sparse = signed_step(packets[-1].sequence - packets[0].sequence, SEQUENCE_MODULUS) > 2 * len(
            packets
        )
        return most(known) and (2 * missing.count(True) > len(packets) or is_sparse)

    def _runs_beside(self, feed: Feed) -> bool:
        is_alive = feed.last_serial > self.early_serial or feed.delivery.last_arrival >= self.held[0].arrival
        return is_alive and self.payload_type != feed.carrier.payload_type

    def new_feed(self, content: str) -> Feed:
        carriage = RTP_TS if content == TRANSPORT_STREAM else RTP
        carrier = Carrier(self.endpoints, RTSP_TCP if self.endpoints.is_interleaved() else carriage)
        new_reader = FORMATS[content].new_reader
        reader = new_reader(Streams(self.context, carrier, CODECS), content)
        return Feed(content, SequenceOrder(self.context, carrier, reader), reader)

    def prepare(self, feed: Feed) -> None:
        feed.carrier.ssrc = self.ssrc
        feed.carrier.payload_type = self.payload_type
        feed.reader.describe(self.context.hints.find(self.endpoints, self.payload_type))
