"""The RTP packets that wait behind a gap."""

from librt.strings import BytesWriter
from mypy_extensions import i64

from parsers.rtp import RtpPacket
from probe.analysis.context import HELD_OVERHEAD, Context


class HeldPackets:
    """Copies, in order of `sequence`, which is unwrapped here.

    New payloads go end to end into one spool, which is far cheaper to read back than scattered copies.
    Such a packet has offsets into the spool and no `buf` until it is found or taken.
    """

    def __init__(self, context: Context) -> None:
        self.packets: list[RtpPacket] = []
        self._context = context
        self._highest: i64 = -1
        self._spool = BytesWriter()
        self._spooled: list[RtpPacket] = []

    def count(self) -> i64:
        return len(self.packets)

    def find(self, number: i64) -> RtpPacket | None:
        place = self._place_of(number)
        if place == self.count() or self.packets[place].sequence != number:
            return None
        self._unspool(-1)
        return self.packets[place]

    def whole_packets(self) -> list[RtpPacket]:
        """Those that the capture did not cut."""
        self._unspool(-1)
        return [packet for packet in self.packets if 0 < packet.size == packet.end - packet.start]

    def add(self, packet: RtpPacket, number: i64) -> None:
        copy = packet.header()
        copy.sequence = number
        start: i64 = len(self._spool)
        self._spool.write(packet.buf[packet.start : packet.end])
        copy.point_at(b"", start, len(self._spool), packet.size, packet.arrival)
        self._spooled.append(copy)
        self._context.held_bytes += packet.end - packet.start + HELD_OVERHEAD
        if number > self._highest:
            self._highest = number
            self.packets.append(copy)
        else:
            self.packets.insert(self._place_of(number), copy)

    def take_run(self, first: i64) -> list[RtpPacket]:
        """Remove those that follow one another from `first`, if that is the lowest."""
        length: i64 = 0
        for packet in self.packets:
            if packet.sequence != first + length:
                break
            self._context.held_bytes -= packet.end - packet.start + HELD_OVERHEAD
            length += 1
        self._unspool(first + length)
        run = self.packets[:length]
        self.packets = self.packets[length:]
        if not self.packets:
            self._highest = -1
        return run

    def discard(self) -> None:
        while self.packets:
            self.take_run(self.packets[0].sequence)

    def earliest_arrival(self) -> i64:
        earliest = self.packets[0].arrival
        for packet in self.packets:
            earliest = min(earliest, packet.arrival)
        return earliest

    def _unspool(self, first_staying: i64) -> None:
        """Packets that stay get copies of their own, so that none keeps the whole spool alive."""
        data = self._spool.getvalue()
        for packet in self._spooled:
            packet.buf = data
            if packet.sequence >= first_staying:
                packet.copy_into(packet)
        self._spool = BytesWriter()
        self._spooled = []

    def _place_of(self, number: i64) -> i64:
        low: i64 = self.count() if number > self._highest else i64(0)
        high = self.count()
        while low < high:
            middle = (low + high) >> 1
            if self.packets[middle].sequence < number:
                low = middle + 1
            else:
                high = middle
        return low
