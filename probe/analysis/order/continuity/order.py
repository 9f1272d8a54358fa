"""A transport stream in plain UDP: its duplicates, its late datagrams and its losses."""

from itertools import takewhile
from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import SYNC, TS_BYTES
from probe.analysis.clock import NEVER, SECOND
from probe.analysis.context import HELD_OVERHEAD, Context
from probe.analysis.order.arrival import ArrivalOrder
from probe.analysis.order.continuity.breaks import Breaks
from probe.analysis.order.continuity.datagram_loss import LossEstimator
from probe.analysis.order.continuity.duplicates import Recent, digest, find_copies, full_digest, is_stuffing
from probe.analysis.order.continuity.lateness import MAX_LATENESS, find_late_run
from probe.analysis.order.continuity.spans import Span, continues, state_of
from probe.analysis.payload.ts.aligner import Aligner
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.prefetch import State

MAX_HELD_DATAGRAMS: Final = 128
MAX_COPY_DELAY: Final = SECOND
LONG_OUTAGE: Final = SECOND
OUTAGE_WINDOW: Final = SECOND // 2  # in which every table is due


class ContinuityOrder(ArrivalOrder):
    """After a break in the counters, datagrams wait for a late one, and for each PID to show its loss."""

    def __init__(self, context: Context, demux: Demux) -> None:
        super().__init__(demux)
        self.context = context
        self.delivery.count_by_continuity()
        self.estimator = LossEstimator(demux)
        self.pacing = self.estimator.pacing
        self.fill = self.estimator.fill
        self.held: list[Datagram] = []
        self.repeats: list[Datagram] = []  # those of them that are like a recent one
        self.recent = Recent()
        self.truncated: i64 = 0
        self._trial = Aligner()

    def push(self, datagram: Datagram) -> list[Datagram] | None:
        if self.held:
            self.release(datagram.arrival)
        is_truncated = datagram.end - datagram.start < datagram.size
        fits = not self.held and not is_truncated and self._fits(datagram, False)
        value = digest(datagram) if is_truncated or self._is_in_packets(datagram) else full_digest(datagram)
        is_repeat = value == self.recent.last or (not fits and not is_truncated and self.recent.has(value))
        if is_repeat and datagram.arrival - self.delivery.last_arrival > MAX_COPY_DELAY:
            is_repeat = False
        if is_repeat and self._is_sure_copy(datagram, value, fits):
            self.delivery.count_duplicates(1)
            return None
        self.recent.add(value)
        self.arrive(datagram)
        if is_truncated or self.truncated > 0:
            self.truncated += 1 if is_truncated else 0
            self.delivery.note_loss_visible(self.delivery.lost > 0 or 2 * self.truncated < self.recent.count)
        if is_truncated:
            self.release(NEVER)
            self.read(datagram)
        elif fits and not self.pacing.is_outage(datagram.arrival):
            self._read_in_order(datagram, False)
        else:
            self._hold(datagram, is_repeat)
        return None

    def packet_state(self) -> State:
        return (*super().packet_state(), self.held, self.recent, self.pacing, self.fill)

    def _is_in_packets(self, datagram: Datagram) -> bool:
        if (
            datagram.size % TS_BYTES == 0
            and datagram.end > datagram.start
            and datagram.buf[datagram.start] == SYNC
        ):
            return True
        return not self.demux.framing.is_plain()

    def _fits(self, datagram: Datagram, allows_repeat: bool) -> bool:
        if self.aligner.is_whole(datagram) or not self.demux.framing.is_plain():
            return continues(self.demux, datagram, False, allows_repeat)
        trial = self._trial
        trial.take_state(self.aligner)
        packets = trial.align(datagram)
        return not trial.is_torn and continues(self.demux, packets, trial.is_joined, allows_repeat)

    def _is_sure_copy(self, datagram: Datagram, value: i64, fits: bool) -> bool:
        """Of a datagram that is like a recent one. Where there is doubt, those after it will tell."""
        recent = self.recent
        is_doubled = recent.is_doubled(self.delivery.duplicates)
        if value != recent.last:
            return is_doubled
        if not (is_doubled and not recent.last_was_copied) and (fits or self._may_follow_itself(datagram)):
            return False
        recent.last_was_copied = True
        return True

    def _may_follow_itself(self, datagram: Datagram) -> bool:
        """As null packets do, and 16 packets of stuffing."""
        if not self._is_in_packets(datagram):
            return is_stuffing(datagram)
        span = Span(self.demux, datagram, False)
        return span.follows(span.after)

    def _hold(self, datagram: Datagram, is_repeat: bool) -> None:
        self.held.append(datagram.copy())
        if is_repeat:
            self.repeats.append(self.held[-1])
        self.context.held_bytes += datagram.size + HELD_OVERHEAD
        if len(self.held) >= MAX_HELD_DATAGRAMS or not self.context.can_hold():
            self._bridge()

    def release(self, now: i64) -> None:
        while self.held and now - self.held[0].arrival >= self.context.reorder_window:
            if now - self.held[0].arrival < OUTAGE_WINDOW and self._is_doubtful_outage(self.held[0]):
                return
            self._bridge()

    def _is_doubtful_outage(self, datagram: Datagram) -> bool:
        """After a long silence the first counters may go on by chance, so the rarer PIDs are waited for."""
        return datagram.arrival - self.pacing.last_arrival > LONG_OUTAGE and self._fits(datagram, True)

    def discard(self) -> None:
        self._let_go(self.held)
        self.held = []

    def _let_go(self, datagrams: list[Datagram]) -> None:
        for datagram in datagrams:
            self.context.held_bytes -= datagram.size + HELD_OVERHEAD
        if self.repeats:
            self.repeats = [datagram for datagram in self.repeats if datagram not in datagrams]

    def _bridge(self) -> None:
        """Get past the break before the first held datagram."""
        if self.repeats and self._drop_copies():
            self._read_held(0, False)
        elif self._goes_on_despite_repeat(self.held[0]) or self._move_late_run():
            self._read_held(1, False)
        else:
            self._account_for_break()

    def _goes_on_despite_repeat(self, datagram: Datagram) -> bool:
        return self._fits(datagram, True) and not self.pacing.is_outage(datagram.arrival)

    def _spans(self, count: i64) -> list[Span]:
        return [Span(self.demux, datagram, self.aligner.has_cut) for datagram in self.held[:count]]

    def _drop_copies(self) -> bool:
        """True if the first held datagram was one."""
        held = self.held
        places = find_copies(held, self._spans(len(held)), self.repeats, state_of(self.demux, self.aligner))
        copies = [held[place] for place in places]
        self.delivery.count_duplicates(len(copies))
        self._let_go(copies)
        self.held = [datagram for datagram in held if datagram not in copies]
        return len(places) > 0 and places[0] == 0

    def _move_late_run(self) -> bool:
        held = self.held
        if self._fits(held[0], True):
            return False
        state = state_of(self.demux, self.aligner)
        spans = self._spans(MAX_LATENESS)
        if self.aligner.has_cut:
            # After a datagram that is too short to say its place, the next would only seem out of place.
            spans = list(takewhile(lambda span: len(span.after) > 0, spans))
        places = find_late_run(spans, state, self.delivery.reordered > 0) if spans else []
        late = [held[place] for place in places]
        self.held = late + [datagram for datagram in held if datagram not in late]
        for _ in late:
            self.delivery.count_reordered()
        return len(late) > 0

    def _account_for_break(self) -> None:
        demux = self.demux
        aligner = self.aligner.copy() if demux.framing.is_plain() else None
        breaks = Breaks(demux, aligner, self.held, self.pacing.last_arrival)
        self.delivery.begin_reading(self.held[0].arrival)
        is_broken = breaks.is_broken()
        if is_broken and breaks.is_restart:
            self._read_restart(breaks.broken_at)
            return
        if is_broken and not breaks.is_splice:
            loss = self.estimator.estimate(breaks)
            if loss.datagrams > 0:
                self.delivery.count_loss(loss.datagrams)
                demux.lose_shares(loss.datagrams, loss.packets)
        self._read_held(1, is_broken)

    def _read_restart(self, broken_at: i64) -> None:
        """A player that loops its file starts again in the middle of a datagram."""
        first = self.held.pop(0)
        self._let_go([first])
        demux = self.demux
        packets = self.aligned(first)
        start = packets.start + demux.framing.offset
        middle = start + max(broken_at, 0)
        demux.read_packets(packets.buf, start, middle, demux.framing.stride)
        demux.restart()
        demux.carrier.counters.count_restart()
        demux.read_packets(packets.buf, middle, packets.end, demux.framing.stride)
        self.delivery.count_read(1)
        self.pacing.learn(first.arrival, True)
        self._read_held(0, False)

    def _read_held(self, regardless: i64, follows_break: bool) -> None:
        """Read the first `regardless` datagrams, and then as many as go on from them."""
        held = self.held
        count: i64 = 0
        while count < len(held) and (count < regardless or self._goes_on(held[count])):
            self._read_in_order(held[count], follows_break and count == 0)
            count += 1
        self._let_go(held[:count])
        del held[:count]

    def _goes_on(self, datagram: Datagram) -> bool:
        return self._fits(datagram, datagram not in self.repeats) and not self.pacing.is_outage(
            datagram.arrival
        )

    def _read_in_order(self, datagram: Datagram, follows_break: bool) -> None:
        demux = self.demux
        nulls = demux.nulls
        self.read(self.aligned(datagram))
        size = datagram.size - self.aligner.padding - demux.framing.header_bytes()
        self.fill.learn(size, demux.nulls - nulls)
        self.pacing.learn(datagram.arrival, follows_break)
