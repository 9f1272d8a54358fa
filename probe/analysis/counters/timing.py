"""When a feed's datagrams came: jitter (RFC 3550) and the media delivery index (RFC 4445)."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import SECOND
from probe.analysis.counters.delivery import NOT_YET, Delivery
from probe.analysis.counters.payloads import Payloads

UNMEASURED: Final = -1.0
MAX_TRANSIT_STEP: Final = 10 * SECOND  # beyond it one of the clocks was set


class Timing:
    def __init__(self, delivery: Delivery, payloads: Payloads) -> None:
        # What every datagram changes stands together, so that it shares a cache line.
        self._interval_start: i64 = NOT_YET
        self._interval_bytes: i64 = 0
        self._drain_rate = 0.0  # bytes per nanosecond
        self._lowest_level = 0.0
        self._highest_level = 0.0

        self._has_transit = False
        self._transit: i64 = 0
        self.jitter_ms = UNMEASURED
        self.delay_factor_ms = UNMEASURED  # of the last whole second, like the loss rate
        self.loss_rate = UNMEASURED
        self.worst_delay_factor_ms = UNMEASURED
        self.worst_loss_rate = UNMEASURED
        self._earlier_faults: i64 = 0
        self._delivery = delivery
        self._payloads = payloads

    def arrive(self, time: i64, size: i64) -> None:
        """A distinct datagram, in order of arrival."""
        if self._interval_start < 0:
            self._interval_start = time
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
        faults = self._delivery.lost + self._delivery.reordered
        if self._delivery.sees_loss:
            media_packets = (faults - self._earlier_faults) * self._payloads.media_per_datagram
            self.loss_rate = float(media_packets) * 1e9 / float(elapsed)
            self.worst_loss_rate = max(self.worst_loss_rate, self.loss_rate)
        self._earlier_faults = faults
        self._drain_rate = float(self._interval_bytes) / float(elapsed)
        self._interval_start += elapsed
        self._interval_bytes = 0
        self._lowest_level = 0.0
        self._highest_level = 0.0

    def sample_jitter(self, media_time: i64) -> None:
        """The datagram being read was due at `media_time`, in nanoseconds."""
        transit = self._delivery.time - media_time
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
