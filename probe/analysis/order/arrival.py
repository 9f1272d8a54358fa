"""Orders for a transport stream whose carriage can neither lose nor reorder it: TCP, or a file."""

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import TS_BYTES
from probe.analysis.order.base import Order
from probe.analysis.payload.ts.aligner import Aligner
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.prefetch import State


class ArrivalOrder(Order):
    """Reads each datagram as it comes."""

    def __init__(self, demux: Demux) -> None:
        super().__init__(demux.carrier.counters)
        self.demux = demux
        self.aligner = Aligner()
        self.aligner.reset()

    def push(self, datagram: Datagram) -> list[Datagram] | None:
        self.arrive(datagram)
        self.read(self.aligned(datagram))
        return None

    def packet_state(self) -> State:
        return (*super().packet_state(), self.aligner)

    def read(self, datagram: Datagram) -> None:
        self.delivery.begin_reading(datagram.arrival)
        if datagram.size > 0:
            self.demux.read(datagram)
        self.delivery.count_read(1)

    def aligned(self, datagram: Datagram) -> Datagram:
        return self.aligner.align(datagram) if self.demux.framing.is_plain() else datagram

    def restart(self) -> None:
        self.aligner.reset()


class FileOrder(Order):
    """Counts transport packets where other orders count datagrams."""

    def __init__(self, demux: Demux) -> None:
        super().__init__(demux.carrier.counters)
        self.demux = demux
        self.groups: i64 = 0
        demux.shares.counts_own_loss = True
        demux.health.allows_sparse_tables = True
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
