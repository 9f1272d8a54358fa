"""A bare transport stream file. It has no capture times, so they are made from the PCR."""

from typing import Final

from librt.strings import read_u16_be, read_u32_be
from mypy_extensions import i64

from parsers.reader import CaptureReader
from parsers.sink import LINK_MPEG_TS, PacketSink

SYNC: Final = 0x47
PACKET: Final = 188
STRIDES: Final = (188, 192, 204)  # plain, with an M2TS time stamp, with Reed-Solomon parity
GROUP_PACKETS: Final = 7
# ETSI TR 101 290 5.2.1
SYNCS_TO_LOCK: Final = 5
BAD_SYNCS_TO_UNLOCK: Final = 2
LOOKAHEAD: Final = (SYNCS_TO_LOCK - 1) * 204 + 4

PCR_WRAP: Final = 300 << 33
MAX_PCR_STEP: Final = 10 * 27_000_000  # a longer step is a splice, not time passing
MAX_WAITING_PACKETS: Final = 65536
NOMINAL_NS_PER_PACKET: Final = 75_200  # 20 Mb/s, until two PCRs give the real rate


def _stride_at(buf: bytes, at: i64, end: i64, count: i64) -> i64:
    """The spacing of `count` packet headers from `at`, or 0."""
    for stride in STRIDES:
        found: i64 = 0
        header = at
        # adaptation_field_control 00 is reserved, which rules out a run of the letter G.
        while found < count and header + 4 <= end and buf[header] == SYNC and buf[header + 3] & 0x30:
            found += 1
            header += stride
        if found == count:
            return stride
    return 0


def is_transport_stream(head: bytes, is_whole_file: bool) -> bool:
    at = head.find(b"G")
    while at >= 0:
        if _stride_at(head, at, len(head), SYNCS_TO_LOCK):
            return True
        at = head.find(b"G", at + 1)
    count = len(head) // PACKET
    return is_whole_file and 1 < count < SYNCS_TO_LOCK and _stride_at(head, 0, len(head), count) > 0


class PcrClock:
    """Spreads the packets between two PCRs evenly over the time between them (H.222.0 2.4.2.2)."""

    def __init__(self) -> None:
        self.pid: i64 = -1
        self.waiting: i64 = 0  # packets since the last PCR
        self._runs: list[bytes] = []
        self._pcr: i64 = -1
        self._time_ns: i64 = 0
        self._ns_per_packet: i64 = NOMINAL_NS_PER_PACKET

    def add(self, buf: bytes, start: i64, end: i64) -> None:
        if end > start:
            self._runs.append(buf[start:end])

    def reference(self, buf: bytes, at: i64, sink: PacketSink) -> None:
        """Take the PCR of the packet at `at`, and hand over all packets before that one."""
        low = i64(read_u16_be(buf, at + 10))
        pcr = (i64(read_u32_be(buf, at + 6)) << 1 | low >> 15) * 300 + (low & 0x1FF)
        step = (pcr - self._pcr + 2 * PCR_WRAP) % PCR_WRAP
        if self._pcr < 0 or step > MAX_PCR_STEP or buf[at + 5] & 0x80:
            self.flush(sink)
        else:
            duration_ns = step * 1000 // 27
            self._ns_per_packet = duration_ns // max(self.waiting, 1)
            self._release(duration_ns, sink)
        self.pid = i64(read_u16_be(buf, at + 1)) & 0x1FFF
        self._pcr = pcr

    def flush(self, sink: PacketSink) -> None:
        """Hand over what waits, at the last known rate, and accept a PCR from any PID."""
        self._release(min(self.waiting * self._ns_per_packet, MAX_PCR_STEP * 1000 // 27), sink)
        self.pid = -1
        self._pcr = -1

    def _release(self, duration_ns: i64, sink: PacketSink) -> None:
        packets = b"".join(self._runs)
        count = self.waiting
        self._runs = []
        self.waiting = 0
        first: i64 = 0
        while first < count:
            last = min(first + GROUP_PACKETS, count)
            time_ns = self._time_ns + duration_ns * first // count
            sink.packet(packets, first * PACKET, last * PACKET, LINK_MPEG_TS, time_ns)
            first = last
        self._time_ns += duration_ns


class TsFileReader(CaptureReader):
    """Files that follow one another share a clock."""

    def __init__(self, clock: PcrClock) -> None:
        super().__init__()
        self._clock = clock
        self._stride: i64 = 0  # 0 while looking for sync
        self._trailer: i64 = 0  # bytes to pass before the next sync byte
        self._bad_syncs: i64 = 0

    def parse(self, buf: bytes, at: i64, end: i64, sink: PacketSink) -> i64:
        while True:
            if not self._stride:
                at = self._find_sync(buf, at, end)
            if not self._stride:
                self.needed = LOOKAHEAD
                return at
            at = self._take_packets(buf, at, end, sink)
            if self._stride:
                self.needed = PACKET
                return at

    def finish(self, sink: PacketSink) -> bool:
        rest = self.take_held()
        at: i64 = 0
        while not self._stride and len(rest) - at >= 2 * PACKET:
            self._stride = _stride_at(rest, at, len(rest), (len(rest) - at) // PACKET)
            if not self._stride:
                at += 1
        is_whole = not self._stride or self._take_packets(rest, at, len(rest), sink) == len(rest)
        self._clock.flush(sink)
        return is_whole

    def _find_sync(self, buf: bytes, at: i64, end: i64) -> i64:
        while True:
            at = buf.find(b"G", at, end)
            if at < 0:
                return end
            if end - at < LOOKAHEAD:
                return at
            self._stride = _stride_at(buf, at, end, SYNCS_TO_LOCK)
            if self._stride:
                return at
            at += 1

    def _take_packets(self, buf: bytes, at: i64, end: i64, sink: PacketSink) -> i64:
        clock = self._clock
        run = at
        while self._stride:
            if self._trailer:
                clock.add(buf, run, at)
                passed = min(self._trailer, end - at)
                self._trailer -= passed
                at += passed
                run = at
            if end - at < PACKET:
                break
            self._trailer = self._stride - PACKET
            if buf[at] != SYNC:
                self._count_bad_sync()
            else:
                self._bad_syncs = 0
                if _has_pcr(buf, at, clock.pid):
                    clock.add(buf, run, at)
                    run = at
                    clock.reference(buf, at, sink)
            at += PACKET
            clock.waiting += 1
            if clock.waiting >= MAX_WAITING_PACKETS:
                clock.add(buf, run, at)
                run = at
                clock.flush(sink)
        clock.add(buf, run, at)
        return at

    def _count_bad_sync(self) -> None:
        self._bad_syncs += 1
        if self._bad_syncs >= BAD_SYNCS_TO_UNLOCK:
            self._stride = 0
            self._trailer = 0


def _has_pcr(buf: bytes, at: i64, pid: i64) -> bool:
    if not buf[at + 3] & 0x20 or buf[at + 4] < 7 or not buf[at + 5] & 0x10 or buf[at + 1] & 0x80:
        return False
    return pid < 0 or i64(read_u16_be(buf, at + 1)) & 0x1FFF == pid
