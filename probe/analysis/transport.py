"""Counters and timing of one flow: loss, bursts, jitter (RFC 3550) and MDI (RFC 4445)."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import NEVER, SECOND

UNMEASURED: Final = -1.0
MAX_TRANSIT_STEP: Final = 10 * SECOND  # beyond it one of the clocks was set


class Transport:
    def __init__(self) -> None:
        self.time: i64 = 0  # when the datagram being read arrived
        self.first_arrival: i64 = -1
        self.last_arrival: i64 = 0
        self.packets: i64 = 0  # read so far, the current one excluded
        # What every datagram changes stands together, so that it shares cache lines.
        self._interval_start: i64 = 0
        self._interval_bytes: i64 = 0
        self._drain_rate = 0.0  # bytes per nanosecond
        self._lowest_level = 0.0
        self._highest_level = 0.0
        self._has_transit = False
        self._transit: i64 = 0
        self.jitter_ms = UNMEASURED

        self.lost: i64 = 0
        self.lost_unseen: i64 = 0  # beyond those: no counter showed them, but the frames did
        self.last_loss: i64 = -NEVER
        self.duplicates: i64 = 0
        self.reordered: i64 = 0
        self.late: i64 = 0
        self.malformed: i64 = 0
        self.restarts: i64 = 0
        self.repair: i64 = 0
        self.bursts: i64 = 0
        self.longest_burst: i64 = 0
        self.errored_seconds: i64 = 0
        self.cc_errors: i64 = 0
        self.priority_1: i64 = 0  # TR 101 290, continuity errors included
        self.priority_2: i64 = 0
        self.is_truncated = False
        self.sees_loss = True
        self.counts_by_continuity = False  # there are no sequence numbers
        self.has_even_datagrams = True  # each holds as many packets that a counter covers
        self.media_per_datagram: i64 = 1
        self.delay_factor_ms = UNMEASURED  # of the last whole second, like the loss rate
        self.loss_rate = UNMEASURED
        self.worst_delay_factor_ms = UNMEASURED
        self.worst_loss_rate = UNMEASURED
        self._errored_second: i64 = -1
        self._interval_faults: i64 = 0

    def arrive(self, time: i64, size: i64) -> None:
        """A distinct datagram, in order of arrival."""
        if self.first_arrival < 0:
            self.first_arrival = self._interval_start = time
        if time > self.last_arrival:
            self.last_arrival = time
        elapsed = time - self._interval_start
        if elapsed >= SECOND:
            self._close_interval(elapsed)
            elapsed = 0
        level = float(self._interval_bytes) - self._drain_rate * float(elapsed)
        if level < self._lowest_level:
            self._lowest_level = level
        level += float(size)
        if level > self._highest_level:
            self._highest_level = level
        self._interval_bytes += size

    def _close_interval(self, elapsed: i64) -> None:
        """No nominal rate is known, so each second drains at the rate of the one before."""
        if self._drain_rate > 0.0:
            last_level = float(self._interval_bytes) - self._drain_rate * float(elapsed)
            span = self._highest_level - min(self._lowest_level, last_level)
            self.delay_factor_ms = span / self._drain_rate / 1e6
            self.worst_delay_factor_ms = max(self.worst_delay_factor_ms, self.delay_factor_ms)
        if self.sees_loss:
            self.loss_rate = float(self._interval_faults * self.media_per_datagram) * 1e9 / float(elapsed)
            self.worst_loss_rate = max(self.worst_loss_rate, self.loss_rate)
        self._drain_rate = float(self._interval_bytes) / float(elapsed)
        self._interval_start += elapsed
        self._interval_bytes = 0
        self._interval_faults = 0
        self._lowest_level = 0.0
        self._highest_level = 0.0

    def count_loss(self, packets: i64) -> None:
        self.lost += packets
        self.bursts += 1
        self.last_loss = self.time
        if packets > self.longest_burst:
            self.longest_burst = packets
        self._interval_faults += packets
        self.count_errored_second()

    def count_reordered(self) -> None:
        self.reordered += 1
        self._interval_faults += 1

    def count_errored_second(self) -> None:
        second = (self.time - self.first_arrival) // SECOND
        if second > self._errored_second:
            self._errored_second = second
            self.errored_seconds += 1

    def sample_jitter(self, media_time: i64) -> None:
        """The datagram being read was due at `media_time`, in nanoseconds."""
        transit = self.time - media_time
        step = transit - self._transit if transit > self._transit else self._transit - transit
        if self._has_transit and step < MAX_TRANSIT_STEP:
            jitter = max(self.jitter_ms, 0.0)
            self.jitter_ms = jitter + (float(step) / 1e6 - jitter) / 16.0
        self._transit = transit
        self._has_transit = True

    def break_jitter(self) -> None:
        """The next sample cannot be compared with the last."""
        self._has_transit = False

    def forget_jitter(self) -> None:
        self.jitter_ms = UNMEASURED
        self._has_transit = False
