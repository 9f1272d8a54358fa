"""A transport stream in plain UDP: its duplicates, its late datagrams and its losses."""

from typing import Final

from librt.strings import read_i64_le
from librt.vecs import vec
from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import TS_BYTES
from probe.analysis.clock import NEVER, SECOND
from probe.analysis.context import HELD_OVERHEAD, Context
from probe.analysis.order.arrival import ArrivalOrder
from probe.analysis.order.continuity.breaks import Breaks
from probe.analysis.order.continuity.datagram_loss import LossEstimator
from probe.analysis.order.continuity.lateness import continues, find_late_run
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.prefetch import State

MAX_HELD_DATAGRAMS: Final = 128
RECENT: Final = 32  # datagrams within which a duplicate is recognised
DIGEST_MASK: Final = (1 << 54) - 1


def digest(datagram: Datagram) -> i64:
    """Of each packet's header, with its counter, and some of its payload."""
    buf = datagram.buf
    value = datagram.size
    at = datagram.start
    while at + 16 <= datagram.end:
        value = (value * 31 ^ read_i64_le(buf, at) ^ read_i64_le(buf, at + 8) >> 10) & DIGEST_MASK
        at += TS_BYTES
    return value


class ContinuityOrder(ArrivalOrder):
    """After a break in the counters, datagrams wait for a late one, and for each PID to show its loss."""

    def __init__(self, context: Context, demux: Demux) -> None:
        super().__init__(demux)
        self.context = context
        self.delivery.count_by_continuity()
        self.estimator = LossEstimator(self.demux)
        self.held: list[Datagram] = []
        self.recent = vec[i64]([-1] * RECENT)
        self.arrivals: i64 = 0
        self.truncated: i64 = 0
        self.sees_duplicates = False

    def push(self, datagram: Datagram) -> list[Datagram] | None:
        if self.held:
            self.release(datagram.arrival)
        is_truncated = datagram.end - datagram.start < datagram.size
        value = digest(datagram)
        fits = (
            not self.held
            and len(self.carry) == 0
            and not is_truncated
            and continues(self.demux, datagram, False)
        )
        if self._is_duplicate(datagram, value, fits):
            self.delivery.count_duplicates(1)
            return None
        self.recent[self.arrivals % RECENT] = value
        self.arrivals += 1
        self.truncated += 1 if is_truncated else 0
        self.delivery.note_loss_visible(self.delivery.lost > 0 or 2 * self.truncated < self.arrivals)
        self.arrive(datagram)
        whole = self.aligned(datagram)
        if is_truncated:
            self.release(NEVER)
            self.read(whole)
        elif not self.held and ((fits and whole is datagram) or continues(self.demux, whole)):
            self._read_in_order(whole, False)
        else:
            self._hold(whole)
        return None

    def packet_state(self) -> State:
        return (*super().packet_state(), self.held, self.estimator)

    def _is_duplicate(self, datagram: Datagram, value: i64, fits: bool) -> bool:
        """Null packets and filler repeat in a healthy stream, so likeness alone is not enough."""
        if datagram.arrival - self.delivery.last_arrival > SECOND:
            return False
        is_like_last = value == self.recent[(self.arrivals - 1) % RECENT]
        if is_like_last and self._is_all_null(datagram):
            self.sees_duplicates = self.delivery.duplicates * 2 > self.arrivals and not self.sees_duplicates
            return self.sees_duplicates
        self.sees_duplicates = False
        if fits or is_like_last:
            return is_like_last
        is_whole = datagram.end - datagram.start == datagram.size
        return (
            is_whole
            and value in self.recent
            and not self._is_all_null(datagram)
            and not self._is_filler(datagram)
        )

    def _is_all_null(self, datagram: Datagram) -> bool:
        framing = self.demux.framing
        for at in range(datagram.start + framing.offset, datagram.end - 3, framing.stride):
            if datagram.buf[at + 1] & 0x1F != 0x1F or datagram.buf[at + 2] != 0xFF:
                return False
        return True

    def _is_filler(self, datagram: Datagram) -> bool:
        if datagram.end - datagram.start < 16:
            return False
        last = read_i64_le(datagram.buf, datagram.end - 8)
        return last == read_i64_le(datagram.buf, datagram.start + 8) and (last == 0 or last == -1)

    def _hold(self, datagram: Datagram) -> None:
        self.held.append(datagram.copy())
        self.context.held_bytes += datagram.size + HELD_OVERHEAD
        if len(self.held) >= MAX_HELD_DATAGRAMS or not self.context.can_hold():
            self._bridge()

    def release(self, now: i64) -> None:
        while self.held and now - self.held[0].arrival >= self.context.reorder_window:
            self._bridge()

    def discard(self) -> None:
        for datagram in self.held:
            self.context.held_bytes -= datagram.size + HELD_OVERHEAD
        self.held = []

    def _bridge(self) -> None:
        """Get past the break before the first held datagram."""
        held = self.held
        late = find_late_run(self.demux, held)
        if late:
            self.held = held = late + [datagram for datagram in held if datagram not in late]
            for _ in late:
                self.delivery.count_reordered()
        follows_loss = not late and self._account_for_break()
        count: i64 = 0
        while count < len(held) and (count == 0 or continues(self.demux, held[count])):
            self.context.held_bytes -= held[count].size + HELD_OVERHEAD
            self._read_in_order(held[count], follows_loss and count == 0)
            count += 1
        del held[:count]

    def _account_for_break(self) -> bool:
        held = self.held
        breaks = Breaks(self.demux, held)
        self.delivery.begin_reading(held[0].arrival)
        if breaks.shows_restart():
            self.demux.restart()
            self.demux.carrier.counters.count_restart()
            self.restart()
            return True
        lost = self.estimator.estimate(breaks, held[0].arrival)
        if lost > 0:
            self.delivery.count_loss(lost)
            self.delivery.note_even_datagrams(self.estimator.spare < 0.1)
            self.demux.lose(lost)
            self.demux.lose_turns(self.estimator.turns)
        return True

    def _read_in_order(self, datagram: Datagram, follows_loss: bool) -> None:
        demux = self.demux
        nulls = demux.nulls
        self.read(datagram)
        packets = demux.framing.packets_in(datagram.size)
        self.estimator.learn(datagram.arrival, packets, demux.nulls - nulls, follows_loss)
