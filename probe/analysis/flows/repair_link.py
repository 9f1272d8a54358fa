"""Ties a sender of retransmissions or FEC to the stream that it repairs."""

from typing import Final

from mypy_extensions import i64

from parsers.fec import Parity, is_matrix_fec, read_flexfec, read_matrix_fec, read_ulpfec
from parsers.octets import be16, distance, signed_step
from parsers.rtcp import NACK, RIST_FEEDBACK
from parsers.rtp import TIMESTAMP_MODULUS, VIDEO_CLOCK_HZ, RtpPacket
from probe.analysis.clock import SECOND
from probe.analysis.counters.repair import FLEXFEC, MATRIX_FEC, RIST, RTX, ULPFEC
from probe.analysis.endpoints import Endpoints
from probe.analysis.feed import Feed
from probe.analysis.flows.own_repair import add_parity
from probe.analysis.flows.sender import Registry
from probe.analysis.flows.wire import WirePacket, drop_front, own_ulpfec, plain_wire, unwrap_red
from probe.analysis.order.repair.start import expect_repair
from probe.analysis.order.sequence import SequenceOrder
from probe.analysis.payload.formats import TRANSPORT_STREAM
from probe.analysis.video.codec import ENCRYPTED

REACH_PACKETS: Final = 16_384  # by which a repair may follow its packet
LEAD_PACKETS: Final = 1024  # and by which it may come first
COPY_REACH: Final = 256  # packets; a sender probes the bandwidth with copies of its latest
REACH_TICKS: Final = 10 * VIDEO_CLOCK_HZ
MAX_MISFITS: Final = 64  # in a row, after which the tie was a mistake
FEC_PORT_STEPS: Final = (2, 4, 0)  # SMPTE 2022-1: columns, rows, and what some senders do instead
LAST_STATIC_TYPE: Final = 34
NUMBER_BYTES: Final = 2  # RFC 4588 4: the original sequence number comes first


def order_of(feed: Feed) -> SequenceOrder:
    assert isinstance(feed.order, SequenceOrder)
    return feed.order


def rtp_feeds(registry: Registry, endpoints: Endpoints) -> list[Feed]:
    return [
        feed
        for feed in registry.siblings(endpoints)
        if feed.carrier.ssrc >= 0 and isinstance(feed.order, SequenceOrder)
    ]


def ticks_behind(order: SequenceOrder, packet: RtpPacket) -> i64:
    return signed_step(order.last_timestamp - packet.timestamp, TIMESTAMP_MODULUS)


def is_in_reach(order: SequenceOrder, sequence: i64) -> bool:
    return (
        order.highest >= 0 and -LEAD_PACKETS <= order.highest - order.sequence_near(sequence) < REACH_PACKETS
    )


def is_rist_pair(ssrc: i64, repair_ssrc: i64) -> bool:
    """VSF TR-06-1 5.3.3: a retransmission differs from its packet only in the SSRC's lowest bit."""
    return repair_ssrc == ssrc + 1 and repair_ssrc & 1 == 1


def _restore(order: SequenceOrder, packet: WirePacket) -> None:
    """Makes an RTX packet the packet that it repeats, as the order would have got that."""
    packet.sequence = be16(packet.buf, packet.start)
    drop_front(packet, NUMBER_BYTES)
    if order.is_in_red:
        unwrap_red(packet, order.payload_type)
    if order.has_spares and own_ulpfec(packet) is not None:
        packet.size = 0
        packet.end = packet.start
    packet.payload_type = order.payload_type


def note_feedback(registry: Registry, ends: Endpoints, feedback: i64) -> None:
    """It comes a round trip before the first retransmission, which may be too late for the stream to wait."""
    if feedback == NACK:
        for feed in rtp_feeds(registry, Endpoints(ends.dst, ends.dport, ends.src, ends.sport)):
            expect_repair(order_of(feed), RTX)
    if feedback == NACK or feedback == RIST_FEEDBACK:
        # RIST's RTCP comes from or goes to the port above the stream's.
        feeds = rtp_feeds(registry, Endpoints(ends.dst, ends.dport, ends.src, ends.sport - 1))
        for feed in feeds + rtp_feeds(registry, Endpoints(ends.src, ends.sport, ends.dst, ends.dport - 1)):
            if feedback == RIST_FEEDBACK or feed.content == TRANSPORT_STREAM:
                expect_repair(order_of(feed), RIST)


class RepairLink:
    def __init__(self, registry: Registry, endpoints: Endpoints, sender: i64) -> None:
        self.feed: Feed | None = None
        self.mechanism = ""  # empty if it is not known how the sender repairs
        self._registry = registry
        self._endpoints = endpoints
        self._sender = sender
        self._misfits: i64 = 0

    def tie(self, feed: Feed, mechanism: str) -> None:
        self.feed = feed
        self.mechanism = mechanism
        self._misfits = 0
        if mechanism:
            expect_repair(order_of(feed), mechanism)

    def take(self, packet: WirePacket) -> bool:
        """False if it repairs no stream that is known."""
        if self.feed is None or not self.feed.is_open() or self._misfits >= MAX_MISFITS:
            self.feed = None
            self._search(packet)
        feed = self.feed
        if feed is None:
            return False
        order = order_of(feed)
        if feed.is_shed:
            return True
        if self.mechanism == RTX and (
            packet.size == 0 or (order.content == ENCRYPTED and packet.is_padded())
        ):
            return True  # padding, to probe the bandwidth
        self._misfits = 0 if self._use(order, packet) else self._misfits + 1
        return True

    # Finding the stream: from one packet, since its gap will not stay open for long

    def _search(self, packet: WirePacket) -> None:
        if is_matrix_fec(packet.buf, packet.wire_start, packet.wire_end):
            self._search_matrix(be16(packet.buf, packet.wire_start + 12))
            return
        for feed in rtp_feeds(self._registry, self._endpoints):
            mechanism = "" if feed.sender == self._sender else self._recognise(order_of(feed), packet)
            if mechanism:
                self.tie(feed, mechanism)
                return

    def _search_matrix(self, base: i64) -> None:
        own = self._endpoints
        for step in FEC_PORT_STEPS:
            for feed in rtp_feeds(self._registry, Endpoints(own.src, own.sport, own.dst, own.dport - step)):
                if is_in_reach(order_of(feed), base) and feed.carrier.endpoints.src == own.src:
                    self.tie(feed, MATRIX_FEC)
                    return

    def _recognise(self, order: SequenceOrder, packet: WirePacket) -> str:
        behind = ticks_behind(order, packet)
        is_recent = distance(behind, 0) <= REACH_TICKS
        if packet.payload_type == order.payload_type:
            is_pair = is_rist_pair(order.carrier.ssrc, packet.ssrc)
            return RIST if is_pair and is_recent and order.is_missing(packet.sequence) else ""
        if packet.payload_type <= LAST_STATIC_TYPE or packet.end - packet.start <= NUMBER_BYTES:
            return ""
        if order.content == ENCRYPTED:
            has_gap = order.has_gap() or packet.arrival - order.delivery.last_loss < SECOND
            is_copy = behind == 0 and packet.timestamp != 0
            is_resent = is_copy or (has_gap and 0 <= behind <= 2 * VIDEO_CLOCK_HZ)
            return RTX if is_resent and not packet.is_padded() else ""
        if self._read_parity(order, FLEXFEC, packet) is not None:
            return FLEXFEC
        if is_recent and self._read_parity(order, ULPFEC, packet) is not None:
            return ULPFEC
        if not is_recent:
            return ""
        original = packet.copy()
        _restore(order, original)
        is_copy = 0 <= order.highest - order.sequence_near(original.sequence) < COPY_REACH and order.has_read(
            original
        )
        return RTX if is_copy or order.is_missing(original.sequence) else ""

    # Repairing

    def _use(self, order: SequenceOrder, packet: WirePacket) -> bool:
        """Whether it fits the stream."""
        mechanism = self.mechanism
        if mechanism == MATRIX_FEC or mechanism == FLEXFEC or mechanism == ULPFEC:
            parity = self._read_parity(order, mechanism, packet)
            if parity is not None and packet.is_whole():
                add_parity(order, mechanism, parity, packet)
            return parity is not None
        if distance(ticks_behind(order, packet), 0) > REACH_TICKS:
            return False
        if mechanism == RIST:
            return self._offer(order, packet)
        if mechanism != RTX or packet.size <= NUMBER_BYTES:
            return True
        return self._take_rtx(order, packet)

    def _read_parity(self, order: SequenceOrder, mechanism: str, packet: WirePacket) -> Parity | None:
        if mechanism == MATRIX_FEC:
            parity = read_matrix_fec(packet.buf, packet.wire_start, packet.wire_end)
        elif mechanism == ULPFEC:
            parity = read_ulpfec(packet.buf, packet.start, packet.end)
        else:
            parity = read_flexfec(packet.buf, packet.wire_start, packet.start, packet.end)
            if parity is not None and parity.ssrc != order.carrier.ssrc:
                return None
        return parity if parity is not None and is_in_reach(order, parity.base) else None

    def _take_rtx(self, order: SequenceOrder, packet: WirePacket) -> bool:
        if order.content == ENCRYPTED or packet.end - packet.start < NUMBER_BYTES:
            packet.size -= NUMBER_BYTES
            packet.end = min(packet.end, packet.start + packet.size)
            packet.payload_type = order.payload_type
            if order.buffer is not None and (order.has_gap() or order.buffer.waiting > 0):
                order.buffer.offer_unnumbered(packet)
            return True
        _restore(order, packet)
        return self._offer(order, packet)

    def _offer(self, order: SequenceOrder, packet: WirePacket) -> bool:
        if not is_in_reach(order, packet.sequence):
            return False
        decoder = None if order.buffer is None else order.buffer.decoder
        if decoder is not None and packet.has_plain_header() and packet.is_whole() and packet.size > 0:
            decoder.keep(packet.sequence, plain_wire(packet))
        order.offer(packet)
        return True
