"""Orders for a transport stream whose carriage can neither lose nor reorder it: TCP, or a file."""

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import TS_BYTES, find_sync, syncs_hold
from probe.analysis.order.base import Order
from probe.analysis.payload.ts.demux import Demux


class ArrivalOrder(Order):
    """Reads each datagram as it comes."""

    def __init__(self, demux: Demux) -> None:
        super().__init__(demux.carrier.counters)
        self.demux = demux
        self.carry = b""  # the start of a packet that the last datagram cut

    def push(self, datagram: Datagram) -> list[Datagram] | None:
        self.arrive(datagram)
        self.read(self.aligned(datagram))
        return None

    def read(self, datagram: Datagram) -> None:
        self.delivery.begin_reading(datagram.arrival)
        self.demux.read(datagram)
        self.delivery.count_read(1)

    def aligned(self, datagram: Datagram) -> Datagram:
        """FFmpeg, unless told a packet size, cuts its output at 1472 bytes whatever the packets."""
        framing = self.demux.framing
        is_plain = framing.offset == 0 and framing.stride == TS_BYTES
        is_whole = len(self.carry) == 0 and datagram.size % TS_BYTES == 0
        if is_whole or not is_plain or datagram.end - datagram.start < datagram.size:
            return datagram
        data = self.carry + datagram.buf[datagram.start : datagram.end]
        if not syncs_hold(data, 0, len(data), TS_BYTES):
            first = find_sync(datagram.buf, datagram.start, datagram.end, 1)
            data = b"" if first < 0 else datagram.buf[datagram.start + first : datagram.end]
        length = len(data) - len(data) % TS_BYTES
        self.carry = data[length:]
        result = Datagram()
        result.point_at(data, 0, length, length, datagram.arrival)
        return result

    def restart(self) -> None:
        self.carry = b""


class FileOrder(Order):
    """Counts transport packets where other orders count datagrams."""

    def __init__(self, demux: Demux) -> None:
        super().__init__(demux.carrier.counters)
        self.demux = demux
        self.groups: i64 = 0
        demux.counts_own_loss = True
        self.delivery.count_by_continuity()

    def push(self, datagram: Datagram) -> list[Datagram] | None:
        self.groups += 1
        self.arrive(datagram)
        self.delivery.begin_reading(datagram.arrival)
        for at in range(datagram.start, datagram.end - TS_BYTES + 1, TS_BYTES):
            self.demux.read_packets(datagram.buf, at, at + TS_BYTES, TS_BYTES)
            self.delivery.count_read(1)
        return None

    def datagrams(self) -> i64:
        return self.groups
