"""When a feed's datagrams came: jitter (RFC 3550) and the media delivery index (RFC 4445)."""

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from probe.analysis.clock import SECOND
from probe.analysis.counters.delivery import NOT_YET, Delivery
from probe.analysis.counters.payloads import Payloads
from probe.analysis.counters.sorting import insert_sorted

UNMEASURED: Final = -1.0
RATE_SECONDS: Final = 5  # of whose rates the median stands in for a nominal one
NOMINAL_FACTOR: Final = 1.5  # a flow that is further off its nominal rate is not being sent to be played
MAX_TRANSIT_STEP: Final = 10 * SECOND  # beyond it one of the clocks was set


class Timing:
    def __init__(self, delivery: Delivery, payloads: Payloads) -> None:
        # What every datagram changes stands together, so that it shares a cache line.
        self._interval_start: i64 = NOT_YET
        self._interval_bytes: i64 = 0
        self._drain_rate = 0.0  # bytes per nanosecond
        self._lowest_level = 0.0
        self._highest_level = 0.0
        self._last_arrival: i64 = 0

        self._has_transit = False
        self.transit: i64 = 0  # arrival less media time
        self.jitter_ms = UNMEASURED
        self.delay_factor_ms = UNMEASURED  # of the last whole second
        self.loss_rate = UNMEASURED
        self.worst_delay_factor_ms = UNMEASURED
        self.worst_loss_rate = UNMEASURED
        self._rates = vec[float]([0.0] * RATE_SECONDS)  # of the latest seconds, in a ring
        self._intervals: i64 = 0
        self._nominal_rate = 0.0
        self._loss_time: i64 = SECOND  # over which this interval's losses happened
        self._earlier_losses: i64 = 0  # media packets, before this interval
        self._earlier_lost: i64 = 0  # and datagrams, lost and read
        self._earlier_read: i64 = 0
        self._delivery = delivery
        self._payloads = payloads

    def arrive(self, time: i64, size: i64) -> None:
        """A distinct datagram, in order of arrival."""
        if self._interval_start < 0:
            self._interval_start = time
        elapsed = time - self._interval_start
        if elapsed >= SECOND:
            self._close_interval(elapsed)
            self._loss_time = max(time - self._last_arrival, SECOND)
            elapsed = 0
        level = float(self._interval_bytes) - self._drain_rate * float(elapsed)
        if level < self._lowest_level:
            self._lowest_level = level
        level += float(size)
        if level > self._highest_level:
            self._highest_level = level
        self._interval_bytes += size
        self._last_arrival = time

    def _close_interval(self, elapsed: i64) -> None:
        if self._drain_rate > 0.0:
            last_level = float(self._interval_bytes) - self._drain_rate * float(elapsed)
            span = self._highest_level - min(self._lowest_level, last_level)
            self.delay_factor_ms = span / self._drain_rate / 1e6
            self.worst_delay_factor_ms = max(self.worst_delay_factor_ms, self.delay_factor_ms)
        self._update_loss_rate()
        self._earlier_losses = self.media_losses()
        self._choose_drain_rate(elapsed)
        self._interval_start += elapsed
        self._interval_bytes = 0
        self._lowest_level = 0.0
        self._highest_level = 0.0

    def _choose_drain_rate(self, elapsed: i64) -> None:
        """The buffer drains at the rate at which the stream was sent, which no delay or loss may lower."""
        delivery = self._delivery
        read, lost = delivery.packets - self._earlier_read, delivery.lost - self._earlier_lost
        self._earlier_read, self._earlier_lost = delivery.packets, delivery.lost
        sent = float(self._interval_bytes) * (1.0 + float(lost) / float(max(read, 1)))
        self._rates[self._intervals % RATE_SECONDS] = sent / float(elapsed)
        self._intervals += 1
        rates = vec[float](capacity=RATE_SECONDS)
        for index in range(min(self._intervals, RATE_SECONDS)):
            rates = insert_sorted(rates, self._rates[index])
        self._drain_rate = rates[len(rates) // 2]
        if self._drain_rate / NOMINAL_FACTOR < self._nominal_rate < self._drain_rate * NOMINAL_FACTOR:
            self._drain_rate = self._nominal_rate

    def note_nominal_rate(self, bytes_a_nanosecond: float) -> None:
        """That of a constant-rate multiplex, by its PCR; 0 when there is none."""
        self._nominal_rate = bytes_a_nanosecond

    def media_losses(self) -> i64:
        """Lost or out of order so far. In a transport stream these are its packets, null ones apart."""
        delivery, payloads = self._delivery, self._payloads
        if payloads.has_counters and not payloads.is_truncated:
            return payloads.missing + (delivery.repaired + delivery.reordered) * payloads.media_per_datagram
        return (delivery.lost + delivery.reordered) * payloads.media_per_datagram

    def loss_rate_since(self, media_losses: i64) -> float:
        """0 unless there have been more since that count; then the rate of the second that holds them."""
        if not self._delivery.sees_loss:
            return UNMEASURED
        if self.media_losses() == media_losses:
            self.worst_loss_rate = max(self.worst_loss_rate, 0.0)
            return 0.0
        earlier = self.loss_rate if media_losses < self._earlier_losses else 0.0
        self._update_loss_rate()
        return max(self.loss_rate, earlier)

    def _update_loss_rate(self) -> None:
        if self._delivery.sees_loss:
            losses = self.media_losses() - self._earlier_losses
            self.loss_rate = float(losses) * 1e9 / float(self._loss_time)
            self.worst_loss_rate = max(self.worst_loss_rate, self.loss_rate)

    def sample_jitter(self, media_time: i64) -> None:
        """The datagram being read was due at `media_time`, in nanoseconds."""
        transit = self._delivery.time - media_time
        step = transit - self.transit if transit > self.transit else self.transit - transit
        if self._has_transit and step < MAX_TRANSIT_STEP:
            jitter = max(self.jitter_ms, 0.0)
            self.jitter_ms = jitter + (float(step) / 1e6 - jitter) / 16.0
        self.transit = transit
        self._has_transit = True

    def break_jitter(self) -> None:
        """The next sample cannot be compared with the last."""
        self._has_transit = False

    def forget_jitter(self) -> None:
        self.jitter_ms = UNMEASURED
        self._has_transit = False
