"""Reassembly of IPv4 and IPv6 fragments (RFC 791 3.2, RFC 8200 4.5).

Deviations: overlaps are accepted in both versions, and the timeout is short, because at video rates
the 16-bit identification comes round within seconds (RFC 4963).
"""

from collections import OrderedDict
from typing import Final

from mypy_extensions import i64

MAX_DATAGRAMS: Final = 4096
MAX_HELD_BYTES: Final = 16 << 20
MAX_FRAGMENTS: Final = 128
MAX_DATAGRAM_BYTES: Final = 65535
REMEMBERED_DATAGRAMS: Final = 128
TIMEOUT_NS: Final = 2_000_000_000
TIMEOUT_FRAGMENTS: Final = 16384  # later fragments of any flow

# Addresses in halves, then protocol and identification.
DatagramKey = tuple[int, int, int, int, int]


class Datagram:
    def __init__(self, time_ns: i64, serial: i64) -> None:
        self.time_ns = time_ns
        self.serial = serial  # of its first fragment, among all fragments
        self.size: i64 = -1  # known from the last fragment
        self.held_bytes: i64 = 0
        self.captured: dict[int, bytes] = {}  # by offset; cut short by a snap length
        self.ends: dict[int, int] = {}

    def is_complete(self) -> bool:
        if self.size < 0:
            return False
        reached = 0
        for offset in sorted(self.ends):
            if offset > reached:
                break
            reached = max(reached, self.ends[offset])
        return reached >= self.size

    def payload(self) -> bytes:
        """The bytes up to the first one that was not captured."""
        pieces = []
        reached = 0
        for offset in sorted(self.captured):
            if offset > reached:
                break
            piece = self.captured[offset][reached - offset :]
            pieces.append(piece)
            reached += len(piece)
        return b"".join(pieces)[: self.size]


class FragmentTable:
    def __init__(self) -> None:
        self._open: OrderedDict[DatagramKey, Datagram] = OrderedDict()
        self._done: OrderedDict[DatagramKey, Datagram] = OrderedDict()
        self._held_bytes: i64 = 0
        self._serial: i64 = 0
        self._timed_out: i64 = 0
        self._refused: i64 = 0

    def add(
        self, key: DatagramKey, offset: i64, size: i64, is_last: bool, data: bytes, time_ns: i64
    ) -> Datagram | None:
        """Take a fragment of `size` bytes, of which `data` was captured. Return the datagram it completes."""
        self._serial += 1
        self._expire(time_ns)
        datagram = self._open.get(key)
        if datagram is None:
            if self._repeats_finished(key, offset, data, time_ns):
                return None
        elif self._contradicts(datagram, offset, data, time_ns):
            self._remove(key)
            self._timed_out += 1
            datagram = None
        if datagram is None:
            datagram = Datagram(time_ns, self._serial)
            self._open[key] = datagram
        growth: i64 = len(data) - len(datagram.captured.get(offset, b""))
        if growth >= 0:
            datagram.captured[offset] = data
            datagram.held_bytes += growth
            self._held_bytes += growth
        datagram.ends[offset] = max(datagram.ends.get(offset, 0), int(offset + size))
        if is_last:
            datagram.size = offset + size
        if datagram.is_complete():
            self._remember(key, self._remove(key))
            return datagram
        self._enforce_limits(key, datagram)
        return None

    def take_failure(self) -> str:
        """Why one datagram was given up since the last call, or ""."""
        if self._refused:
            self._refused -= 1
            return "fragment_limit"
        if self._timed_out:
            self._timed_out -= 1
            return "fragment_timeout"
        return ""

    def flush(self) -> list[str]:
        """Give up on everything; one reason for each datagram not yet reported."""
        reasons = ["fragment_limit"] * self._refused + ["fragment_timeout"] * (
            self._timed_out + len(self._open)
        )
        self._open.clear()
        self._held_bytes = self._timed_out = self._refused = 0
        return reasons

    def _repeats_finished(self, key: DatagramKey, offset: i64, data: bytes, time_ns: i64) -> bool:
        """A mirror's second copy must not wait for the next datagram with this identification."""
        done = self._done.get(key)
        return done is not None and not self._is_stale(done, time_ns) and done.captured.get(offset) == data

    def _contradicts(self, datagram: Datagram, offset: i64, data: bytes, time_ns: i64) -> bool:
        """Other bytes at the same place mean that the identification is in use again."""
        known = datagram.captured.get(offset, data)
        return self._is_stale(datagram, time_ns) or not (known.startswith(data) or data.startswith(known))

    def _remember(self, key: DatagramKey, datagram: Datagram) -> None:
        self._done.pop(key, None)
        self._done[key] = datagram
        if len(self._done) > REMEMBERED_DATAGRAMS:
            self._done.popitem(last=False)

    def _remove(self, key: DatagramKey) -> Datagram:
        datagram = self._open.pop(key)
        self._held_bytes -= datagram.held_bytes
        return datagram

    def _expire(self, time_ns: i64) -> None:
        while self._open:
            oldest = next(iter(self._open))
            if not self._is_stale(self._open[oldest], time_ns):
                return
            self._remove(oldest)
            self._timed_out += 1

    def _enforce_limits(self, key: DatagramKey, datagram: Datagram) -> None:
        if len(datagram.ends) >= MAX_FRAGMENTS or datagram.held_bytes > 2 * MAX_DATAGRAM_BYTES:
            self._remove(key)
            self._refused += 1
        while len(self._open) > MAX_DATAGRAMS or self._held_bytes > MAX_HELD_BYTES:
            self._remove(next(iter(self._open)))
            self._refused += 1

    def _is_stale(self, datagram: Datagram, time_ns: i64) -> bool:
        age_ns = time_ns - datagram.time_ns
        return (
            age_ns > TIMEOUT_NS or age_ns < -TIMEOUT_NS or self._serial - datagram.serial > TIMEOUT_FRAGMENTS
        )
