"""Rebuilds lost packets from parity packets and the packets that came."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from parsers.fec import Parity
from parsers.octets import be16
from parsers.rtp import SEQUENCE_MODULUS
from probe.analysis.context import HELD_OVERHEAD, Context

MAX_KEPT_PACKETS: Final = 4096
MAX_PARITIES: Final = 256  # that wait for a row or a column to get down to one loss
KEPT_FOR_MASKS: Final = 512  # a key frame's FEC follows the whole frame
FEWEST_KEPT: Final = 128
NOT_KEPT: Final = -1
MOST_ROWS: Final = 20  # SMPTE 2022-1


class Rebuilt:
    def __init__(self, wire: bytes, time: i64) -> None:
        self.wire = wire  # the whole RTP packet
        self.time = time  # when the last parity packet that it needed came


class ParityDecoder:
    """Numbers here are unwrapped sequence numbers."""

    def __init__(self, context: Context) -> None:
        self.reach: i64 = 0  # so many packets after a loss, all the FEC of its matrix has come
        self._context = context
        self._kept: list[bytes] = [b""] * FEWEST_KEPT  # by sequence number
        # Their numbers stand apart, so that checking a row does not fetch each packet from memory.
        self._numbers = vec[i64]([NOT_KEPT] * FEWEST_KEPT)
        self._mask: i64 = FEWEST_KEPT - 1
        self._bytes: i64 = 0
        self._waiting: list[Parity] = []
        self._rebuilt_at: dict[int, int] = {}
        self._last_base: i64 = -1  # the highest, of columns or masks
        self._has_columns = False

    def keep(self, sequence: i64, wire: bytes) -> None:
        place = sequence & self._mask
        growth: i64 = len(wire) - len(self._kept[place])
        if growth <= 0 or self._context.can_hold():
            self._put(place, wire)
            self._count_bytes(growth)

    def _put(self, place: i64, wire: bytes) -> None:
        self._kept[place] = wire
        self._numbers[place] = be16(wire, 2) if len(wire) > 0 else i64(NOT_KEPT)

    def _empty(self, places: i64) -> None:
        self._kept = [b""] * places
        self._numbers = vec[i64]([NOT_KEPT] * places)
        self._mask = places - 1

    def add(self, parity: Parity, base: i64) -> None:
        parity.base = base
        self._fit(parity)
        if parity.columns == 0 or parity.rows > 0:
            self._last_base = max(self._last_base, base)
        if self._count_missing(parity) > 0 and self._context.can_hold():
            if len(self._waiting) >= MAX_PARITIES:
                self._count_parity(self._waiting.pop(0), -1)
            parity.detach()
            self._waiting.append(parity)
            self._count_parity(parity, 1)

    def is_waiting(self) -> bool:
        return len(self._waiting) > 0

    def solve(self, highest: i64, overdue: i64, ssrc: i64) -> list[Rebuilt]:
        """Goes back and forth between rows and columns, since each repair may allow another.

        A packet above `highest` may yet come, so it is rebuilt only by parity that came before `overdue`.
        """
        rebuilt: list[Rebuilt] = []
        while self._waiting:
            found = len(rebuilt)
            waiting = self._waiting
            self._waiting = []
            for parity in waiting:
                if self._use(parity, highest, overdue, ssrc, rebuilt):
                    self._count_parity(parity, -1)
                else:
                    self._waiting.append(parity)
            if len(rebuilt) == found:
                break
        if not self._waiting and self._rebuilt_at:
            self._rebuilt_at = {}
        return rebuilt

    def covers(self, first: i64, end: i64) -> bool:
        """Whether a parity packet that is of no use yet covers one of these, which is then media."""
        for parity in self._waiting:
            for offset in parity.offsets:
                if first <= parity.base + offset < end:
                    return True
        return False

    def has_spoken_of(self, number: i64) -> bool:
        """Whether the parity packet for this one has come, or should have."""
        if self._last_base >= number:
            return True
        return any(
            number - parity.base in parity.offsets and (parity.rows > 0 or not self._has_columns)
            for parity in self._waiting
        )

    def clear(self) -> None:
        self._count_bytes(-self._bytes)
        self._empty(len(self._kept))
        self._waiting = []
        self._rebuilt_at = {}
        self._last_base = -1

    def _use(self, parity: Parity, highest: i64, overdue: i64, ssrc: i64, rebuilt: list[Rebuilt]) -> bool:
        """True if it is of no further use."""
        if highest - parity.base > self._mask:
            return True
        missing = self._count_missing(parity)
        if missing != 1:
            return missing == 0
        others: list[bytes] = []
        lost: i64 = 0
        time = parity.arrival
        for offset in parity.offsets:
            number: i64 = parity.base + offset
            if self._has(number):
                others.append(self._kept[number & self._mask])
                time = max(time, self._rebuilt_at.get(number, 0))
            else:
                lost = number
        if lost > highest and parity.arrival > overdue:
            return False
        wire = parity.rebuild(others, lost, ssrc)
        if wire is not None:
            self.keep(lost, wire)
            if len(self._rebuilt_at) >= MAX_KEPT_PACKETS:
                del self._rebuilt_at[next(iter(self._rebuilt_at))]
            self._rebuilt_at[lost] = time
            rebuilt.append(Rebuilt(wire, time))
        return True

    def _has(self, number: i64) -> bool:
        return self._numbers[number & self._mask] == number & (SEQUENCE_MODULUS - 1)

    def _count_missing(self, parity: Parity) -> i64:
        missing: i64 = 0
        for offset in parity.offsets:
            if not self._has(parity.base + offset):
                missing += 1
        return missing

    def _fit(self, parity: Parity) -> None:
        """A matrix's columns are sent while the next matrix is."""
        wanted: i64 = KEPT_FOR_MASKS
        if parity.columns > 0:
            if parity.rows > 0 or not self._has_columns:
                self._has_columns = parity.rows > 0
                self.reach = min((2 * (parity.rows or MOST_ROWS) + 1) * parity.columns, MAX_KEPT_PACKETS)
            wanted = self.reach + self.reach // 2
        while self._mask < min(wanted, MAX_KEPT_PACKETS - 1):
            kept = self._kept
            self._empty(2 * len(kept))
            for wire in kept:
                if len(wire) > 0:
                    self._put(be16(wire, 2) & self._mask, wire)

    def _count_parity(self, parity: Parity, sign: i64) -> None:
        self._count_bytes(sign * (parity.end + HELD_OVERHEAD))

    def _count_bytes(self, change: i64) -> None:
        self._bytes += change
        self._context.held_bytes += change
