"""Hands numbered packets and the gaps between them to a reader, once their order is settled."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import signed_step
from parsers.rtp import TIMESTAMP_MODULUS, RtpPacket
from probe.analysis.carrier import Carrier
from probe.analysis.order.base import Order
from probe.analysis.order.frame_starts import starts_frame
from probe.analysis.order.timestamps import Timestamps
from probe.analysis.payload.base import PayloadReader

MAX_SPARE_GAP: Final = 256  # packets; a longer gap is more than one frame's FEC or padding


class Playout(Order):
    def __init__(self, carrier: Carrier, reader: PayloadReader, content: str) -> None:
        super().__init__(carrier.counters)
        self.reader = reader
        self.payload_type = carrier.payload_type
        self.other_type_run: i64 = 0
        self.pts: i64 = 0  # unwrapped, of the packet being read
        self.follows_loss = False
        self.ends_frame = False  # the last packet with a payload had the marker
        self.has_spares = False  # FEC or padding shares the sequence numbers
        self.spare_timestamp: i64 = -1  # of the last such packet
        self.timestamps = Timestamps(self.timing)
        self.carrier = carrier
        self.content = content

    def restart(self) -> None:
        self.payload_type = self.carrier.payload_type
        self.pts = 0
        self.timestamps.restart()
        self.other_type_run = 0
        self.ends_frame = False

    def timestamp(self) -> i64:
        """Of the last packet with a payload."""
        return self.pts & (TIMESTAMP_MODULUS - 1)

    def play(self, packet: RtpPacket, time: i64) -> None:
        delivery = self.delivery
        delivery.begin_reading(time)
        if packet.is_malformed:
            delivery.count_strays(1)
            if packet.payload_type == self.payload_type:
                self.reader.lose_upstream(1)
        elif packet.size == 0:
            self.has_spares = True
            self.spare_timestamp = packet.timestamp
        elif packet.payload_type != self.payload_type:
            self.other_type_run += 1
        else:
            self.other_type_run = 0
            if packet.timestamp != self.timestamp() or self.pts == 0:
                self.pts = self.timestamps.advance(packet.timestamp, self.follows_loss)
            self.follows_loss = False
            self.ends_frame = packet.marker
            packet.pts = self.pts
            self.reader.read(packet)
        delivery.count_read(1)

    def lose(self, packets: i64, time: i64) -> None:
        self.delivery.begin_reading(time)
        self.delivery.count_unrepaired(packets)
        self.follows_loss = True
        self.reader.lose(packets)

    def is_spare_gap(self, packets: i64, after: RtpPacket) -> bool:
        """Whether the packets missing before `after` can only have been FEC or padding.

        Those are sent between frames, with the timestamp of the frame before them.
        """
        before = self.timestamp()
        if not (self.ends_frame or self.spare_timestamp == before) or packets > MAX_SPARE_GAP:
            return False
        step = signed_step(after.timestamp - before, TIMESTAMP_MODULUS)
        if after.size == 0:
            return step == 0
        return self.has_spares and self.timestamps.is_one_frame(step) and starts_frame(self.content, after)
