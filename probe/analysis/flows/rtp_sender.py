"""One SSRC of one flow."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.fec import is_matrix_fec
from parsers.octets import be16, distance, signed_step
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, VIDEO_CLOCK_HZ, RtpPacket
from probe.analysis.carrier import Carrier
from probe.analysis.context import Context
from probe.analysis.counters.repair import MATRIX_FEC, RIST, RTX
from probe.analysis.endpoints import Endpoints
from probe.analysis.feed import Feed
from probe.analysis.flows.classify import FEWEST_UNREADABLE, classify, most
from probe.analysis.flows.links import Leg, Links
from probe.analysis.flows.own_repair import OwnRepair
from probe.analysis.flows.repair_link import RepairLink, is_rist_pair, order_of, rtp_feeds, ticks_behind
from probe.analysis.flows.sender import Registry, Sender, Verdict
from probe.analysis.flows.wire import ANY_TYPE, WirePacket, own_ulpfec, unwrap_red
from probe.analysis.order.repair.start import expect_repair
from probe.analysis.order.sequence import NO_TYPE, SequenceOrder
from probe.analysis.payload.formats import CODECS, FORMATS
from probe.analysis.stream.streams import Streams
from probe.analysis.video.codec import ENCRYPTED

MAX_SEQUENCE_STEP: Final = 1000  # between the packets of a real sender
REPAIR_REACH_PACKETS: Final = 4000
REPAIR_REACH_TICKS: Final = 5 * VIDEO_CLOCK_HZ
# A run of H.264 fragments, or of HEVC fragments or PACI packets, begins alike, as RED does.
FRAGMENT_BYTES: Final = (0x7C, 0x5C, 0x3C, 0x62, 0x64)
MAY_YET_REPAIR: Final = ("repair", "fec", "other_rtp", "other_udp")


def _in_sequence(packets: list[RtpPacket]) -> list[RtpPacket]:
    """Those of the commonest payload type, in sequence order and each once."""
    if not packets:
        return []
    types = [packet.payload_type for packet in packets if packet.size > 0] or [packets[0].payload_type]
    is_one_type = types.count(types[0]) == len(types)
    payload_type = types[0] if is_one_type else max(sorted(set(types)), key=types.count)
    by_sequence = {
        signed_step(packet.sequence - packets[0].sequence, SEQUENCE_MODULUS): packet
        for packet in packets
        if packet.payload_type == payload_type
    }
    order = sorted(by_sequence)
    steps = [order[index] - order[index - 1] for index in range(1, len(order))]
    if 2 * sum(1 for step in steps if step > MAX_SEQUENCE_STEP) > len(steps):
        return []
    return [by_sequence[sequence] for sequence in order]


def _is_parsed(verdict: Verdict | None) -> bool:
    return verdict is not None and verdict.is_video and FORMATS[verdict.content].is_parsed()


def _without_fec(packets: list[RtpPacket]) -> list[RtpPacket]:
    return [packet for packet in packets if own_ulpfec(packet) is None]


def _inside_red(packets: list[RtpPacket]) -> list[RtpPacket]:
    """The media in them, if they all read as RED around one payload type."""
    inner: list[RtpPacket] = []
    for packet in packets:
        if packet.size > 0:
            view = packet.header()
            view.point_at(packet.buf, packet.start, packet.end, packet.size, packet.arrival)
            if not unwrap_red(view, ANY_TYPE):
                return []
            inner.append(view)
    inner = _without_fec(inner)
    return inner if len({packet.payload_type for packet in inner}) == 1 else []


class RtpSender(Sender):
    def __init__(
        self,
        context: Context,
        registry: Registry,
        endpoints: Endpoints,
        first: RtpPacket,
        links: Links,
        neighbours: dict[int, "RtpSender"],
    ) -> None:
        super().__init__(context, registry, endpoints)
        self.ssrc = first.ssrc
        self.order: SequenceOrder | None = None  # of its feed
        self.wire_type = first.payload_type  # which is RED's, where the media is wrapped in that
        self.payload_type = first.payload_type
        self.is_rist = False  # it came out of RIST's tunnel
        self._neighbours = neighbours  # all the senders of its flow
        self._repairs = RepairLink(registry, endpoints, self.number)
        self._own_repair: OwnRepair | None = None
        self._leg: Leg | None = links.find_leg(context, endpoints, first.payload_type)
        self._early_repairs: list[WirePacket] = []  # that came during its probation
        self._probation_end: i64 = 0

    def undecided_reason(self) -> str:
        return "other_rtp" if len(self.held) > 2 else "other_udp"

    def count_skipped(self, reason: str, packets: int) -> None:
        super().count_skipped(reason, packets)
        if reason == "repair" and self._repairs.feed is not None:
            self._repairs.feed.delivery.count_repair_packets(packets)

    # Packets

    def is_plain(self, packet: RtpPacket) -> bool:
        """Whether the packet can have nothing to do with repair, so that its payload is all that matters."""
        order = self.order
        if order is not None:
            return packet.payload_type == order.plain_type
        return self.verdict is not None and not self._may_repair() and not self.verdict.is_video

    def take_plain(self, packet: RtpPacket) -> None:
        super().take(packet)

    def take_wire(self, packet: WirePacket) -> None:
        """As it arrives."""
        leg = self._leg
        if not self.is_established() and self._may_repair() and self._repairs.take(packet):
            reason = "fec" if self._repairs.mechanism == MATRIX_FEC else "repair"
            self.count_skipped(reason, 1)
            if self.held:
                self.discard(reason)
        elif leg is None or is_matrix_fec(packet.buf, packet.wire_start, packet.wire_end):
            self.take(packet)
        elif leg.index == leg.path.read_leg:
            leg.path.take_read(packet)
            self.take(packet)
        else:
            earlier = leg.path.take_other(packet)
            if earlier is not None:
                self._become_read(leg, earlier)

    def close(self) -> None:
        leg = self._leg
        if leg is not None and leg.index != leg.path.read_leg:
            self._become_read(leg, leg.path.end_other())
        super().close()

    def _become_read(self, leg: Leg, earlier: list[WirePacket]) -> None:
        if earlier and self.feed is not None and self.is_established():
            leg.path.attach(self.feed)
        for packet in earlier:
            self.take(packet)

    def take(self, datagram: Datagram) -> None:
        """As it arrives, or again when probation is over."""
        order, feed = self.order, self.feed
        if order is not None and feed is not None and self.is_established() and not feed.is_shed:
            assert isinstance(datagram, RtpPacket)
            self._look_closer(order, datagram)
        super().take(datagram)

    def _may_repair(self) -> bool:
        return self.verdict is None or self.verdict.content in MAY_YET_REPAIR

    def _look_closer(self, order: SequenceOrder, packet: RtpPacket) -> None:
        early = self._early_repairs
        while early and (early[-1].arrival <= packet.arrival or packet.arrival >= self._probation_end):
            repair = early.pop()
            if repair.ssrc in self._neighbours:
                self._neighbours[repair.ssrc].take_wire(repair)
        has_parity = order.buffer is not None and order.buffer.decoder is not None
        if isinstance(packet, WirePacket) and (has_parity or packet.payload_type != order.payload_type):
            own_repair = self._own_repair = self._own_repair or OwnRepair()
            own_repair.unwrap(order, packet)
        elif not (has_parity or early or self._leg is not None):
            order.plain_type = order.payload_type

    # Probation

    def judge(self, is_lenient: bool) -> Verdict | None:
        held = [packet for packet in self.held if isinstance(packet, RtpPacket) and not packet.is_malformed]
        packets = _in_sequence(_without_fec(held))
        if len(packets) < 2:
            return None
        self.wire_type = self.payload_type = packets[0].payload_type
        siblings = self._siblings_in_time(packets[-1])
        for feed in siblings:
            if self._resends(order_of(feed), packets):
                self._repairs.tie(feed, RIST if self.payload_type == feed.carrier.payload_type else RTX)
                return Verdict("repair", False)
        if any(self._may_resend(other, packets) for other in self._neighbours.values()):
            return None  # an original sequence number can pass for the start of a slice
        verdict = self._classify(packets, is_lenient)
        is_repair = verdict is not None and verdict.content == "repair"
        has_had_enough = is_lenient and len(packets) >= FEWEST_UNREADABLE
        is_unread = (
            has_had_enough
            if verdict is None
            else verdict.is_video and not FORMATS[verdict.content].is_parsed()
        )
        for feed in siblings if is_unread or is_repair else []:
            # FEC and encrypted retransmissions have their stream's timestamps and another payload type.
            if self._runs_beside(feed):
                self._repairs.tie(feed, RTX if feed.content == ENCRYPTED else "")
                return Verdict("repair", False)
        return Verdict("other_rtp", False) if is_repair else verdict

    def _classify(self, packets: list[RtpPacket], is_lenient: bool) -> Verdict | None:
        hints = self.context.hints
        verdict = classify(packets, hints.find(self.endpoints, self.payload_type), is_lenient)
        inner = _inside_red(packets)
        if not inner or (_is_parsed(verdict) and inner[0].payload_type in FRAGMENT_BYTES):
            return verdict
        payload_type = inner[0].payload_type
        unwrapped = (
            classify(inner, hints.find(self.endpoints, payload_type), is_lenient) if len(inner) > 1 else None
        )
        if _is_parsed(unwrapped):
            self.payload_type = payload_type
            return unwrapped
        # Its FEC packets may have made up the number, while its media has yet to.
        return None if unwrapped is None and len(inner) < len(packets) and not is_lenient else verdict

    def _siblings_in_time(self, packet: RtpPacket) -> list[Feed]:
        return [
            feed
            for feed in rtp_feeds(self.registry, self.endpoints)
            if not feed.is_interrupted_by(self.number)
            and distance(ticks_behind(order_of(feed), packet), 0) <= REPAIR_REACH_TICKS
        ]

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
        if not is_rist_pair(order.carrier.ssrc, self.ssrc):
            return False
        missing = [order.is_missing(packet.sequence) for packet in packets]
        known = [missing[index] or order.has_read(packet) for index, packet in enumerate(packets)]
        is_sparse = signed_step(packets[-1].sequence - packets[0].sequence, SEQUENCE_MODULUS) > 2 * len(
            packets
        )
        return most(known) and (2 * missing.count(True) > len(packets) or is_sparse)

    def _may_resend(self, other: "RtpSender", packets: list[RtpPacket]) -> bool:
        """Whether they are RTX for a sender that is itself still on probation."""
        if other.wire_type == self.wire_type or not other._keeps_time_with(packets[-1]):
            return False
        first, last = other.held[0], other.held[-1]
        assert isinstance(first, RtpPacket) and isinstance(last, RtpPacket)
        span = (last.sequence - first.sequence) % SEQUENCE_MODULUS
        originals = [be16(packet.buf, packet.start) for packet in packets if packet.end - packet.start > 2]
        return span < MAX_SEQUENCE_STEP and most(
            [(number - first.sequence) % SEQUENCE_MODULUS <= span for number in originals]
        )

    def _runs_beside(self, feed: Feed) -> bool:
        is_alive = feed.last_serial > self.early_serial or feed.delivery.last_arrival >= self.held[0].arrival
        return is_alive and self.payload_type != feed.carrier.payload_type

    def new_feed(self, content: str) -> Feed:
        endpoints = self.endpoints
        carrier = Carrier(
            endpoints, endpoints.tcp_carriage if endpoints.is_interleaved() else FORMATS[content].carriage
        )
        new_reader = FORMATS[content].new_reader
        reader = new_reader(Streams(self.context, carrier, CODECS), content)
        return Feed(content, SequenceOrder(self.context, carrier, reader, content), reader)

    def prepare(self, feed: Feed) -> None:
        feed.carrier.ssrc = self.ssrc
        feed.carrier.payload_type = self.payload_type
        feed.reader.describe(self.context.hints.find(self.endpoints, self.payload_type))
        order = self.order = order_of(feed)
        order.plain_type = NO_TYPE
        if self.is_rist:
            expect_repair(order, RIST)
        if self._leg is not None:
            self._leg.path.attach(feed)
        self._gather_early_repairs()

    def _gather_early_repairs(self) -> None:
        """What came to repair it while it was on probation is to come again, each at its time."""
        last = self.held[-1]
        assert isinstance(last, RtpPacket)
        self._probation_end = last.arrival
        early: list[WirePacket] = []
        for other in self._neighbours.values():
            is_kin = other.wire_type != self.wire_type or is_rist_pair(self.ssrc, other.ssrc)
            if other is not self and other.verdict is None and is_kin and other._keeps_time_with(last):
                early += [packet for packet in other._take_held() if isinstance(packet, WirePacket)]
        early.sort(key=lambda packet: packet.arrival)
        self._early_repairs = early[::-1]

    def _keeps_time_with(self, packet: RtpPacket) -> bool:
        last = self.held[-1] if self.held else None
        if not isinstance(last, WirePacket):
            return False
        return (
            distance(signed_step(last.timestamp - packet.timestamp, TIMESTAMP_MODULUS), 0)
            <= REPAIR_REACH_TICKS
        )
