"""HEVC's additions to the NAL payload format: PACI packets and decoding order numbers (RFC 7798)."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, signed_step
from parsers.rtp import SEQUENCE_MODULUS, RtpPacket
from parsers.rtp_payload import (
    DONL_BYTES,
    HEVC_AP,
    HEVC_PACI,
    HevcFraming,
    order_number_at,
    without_order_numbers,
    without_paci,
)
from probe.analysis.payload.nal import NalReader
from probe.analysis.stream.streams import Streams
from probe.analysis.video.assembler import Assembler

FEWEST_ORDER_STEPS: Final = 2


def plain_packet(packet: RtpPacket, offset: i64, has_order_numbers: bool) -> RtpPacket:
    """A copy without those additions, and without the first `offset` bytes."""
    payload = without_paci(packet.buf[packet.start + offset : packet.end])
    if has_order_numbers:
        payload = without_order_numbers(payload)
    plain = packet.header()
    plain.pts = packet.pts
    unseen = packet.start + packet.size - packet.end
    plain.point_at(payload, 0, len(payload), len(payload) + unseen, packet.arrival)
    return plain


def counts_its_units(packets: list[RtpPacket], offset: i64) -> bool:
    """Whether the bytes where a DONL field would be go up by one for each unit. Only SDP declares them."""
    agreeing: i64 = 0
    steps: i64 = 0
    due: i64 = -1
    for index, packet in enumerate(packets):
        if index > 0 and signed_step(packet.sequence - packets[index - 1].sequence, SEQUENCE_MODULUS) != 1:
            due = -1
        payload = without_paci(packet.buf[packet.start + offset : packet.end])
        at = order_number_at(payload)
        if at > 0 and at + DONL_BYTES <= len(payload):
            steps += i64(due >= 0)
            agreeing += i64(be16(payload, at) == due)
            due = (be16(payload, at) + _units_in(payload)) & 0xFFFF
    return agreeing >= FEWEST_ORDER_STEPS and 4 * agreeing >= 3 * steps


def _units_in(payload: bytes) -> i64:
    if payload[0] >> 1 & 0x3F != HEVC_AP:
        return 1
    units: i64 = 0
    at: i64 = 2 + DONL_BYTES
    while at + 2 <= len(payload):
        at += 3 + be16(payload, at)
        units += 1
    return units


class HevcReader(NalReader):
    """Units are read in the order of their packets, whatever their numbers say."""

    def __init__(self, streams: Streams, has_order_numbers: bool) -> None:
        super().__init__(streams, "hevc", HevcFraming())
        self.has_order_numbers = has_order_numbers

    def read_video(self, packet: RtpPacket, assembler: Assembler) -> None:
        is_wrapped = packet.end > packet.start and packet.buf[packet.start] >> 1 == HEVC_PACI
        if is_wrapped or self.has_order_numbers:
            packet = plain_packet(packet, 0, self.has_order_numbers)
        super().read_video(packet, assembler)
