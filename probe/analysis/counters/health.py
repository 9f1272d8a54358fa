"""The first- and second-priority indicators of ETSI TR 101 290 (5.2.1 and 5.2.2)."""

from typing import Final

from mypy_extensions import i64

from parsers.mpegts import PCR_HZ, pcr_step
from probe.analysis.clock import MILLISECOND, SECOND
from probe.analysis.counters.delivery import Delivery

TABLE_LIMIT: Final = 500 * MILLISECOND
PID_LIMIT: Final = 5 * SECOND
PTS_LIMIT: Final = 700 * MILLISECOND
PCR_LIMIT: Final = 100 * MILLISECOND
PCR_STEP_LIMIT: Final = PCR_HZ // 10
BAD_SYNCS_TO_LOSE: Final = 2
GOOD_SYNCS_TO_REGAIN: Final = 5


class Deadline:
    """Something that must recur. Each absence counts once, however long it lasts."""

    def __init__(self, limit: i64, now: i64) -> None:
        self.limit = limit
        self.last = now
        self.is_counted = False

    def is_missed(self, now: i64) -> bool:
        if self.is_counted or now - self.last <= self.limit:
            return False
        self.is_counted = True
        return True

    def meet(self, now: i64) -> bool:
        """True if it came late and that was not yet counted."""
        was_missed = self.is_missed(now)
        self.last = now
        self.is_counted = False
        return was_missed


class TsHealth:
    def __init__(self, delivery: Delivery) -> None:
        self.delivery = delivery
        self.priority_1: i64 = 0  # continuity errors included
        self.priority_2: i64 = 0
        self.cc_errors: i64 = 0
        self.sync_losses: i64 = 0
        self.sync_byte_errors: i64 = 0
        self.pat_errors: i64 = 0
        self.pmt_errors: i64 = 0
        self.pid_errors: i64 = 0
        self.transport_errors: i64 = 0
        self.crc_errors: i64 = 0
        self.pcr_repetition_errors: i64 = 0
        self.pcr_discontinuity_errors: i64 = 0
        self.pts_errors: i64 = 0
        self.cat_errors: i64 = 0
        self.has_sync = True
        self.bad_syncs: i64 = 0
        self.good_syncs: i64 = 0

    def _first_priority(self) -> i64:
        self.priority_1 += 1
        self.delivery.count_errored_second()
        return 1

    def _second_priority(self) -> i64:
        self.priority_2 += 1
        return 1

    def bad_sync(self) -> None:
        self.sync_byte_errors += self._first_priority()
        self.bad_syncs += 1
        self.good_syncs = 0
        if self.has_sync and self.bad_syncs >= BAD_SYNCS_TO_LOSE:
            self.has_sync = False
            self.sync_losses += self._first_priority()

    def good_sync(self) -> None:
        self.bad_syncs = 0
        if not self.has_sync:
            self.good_syncs += 1
            self.has_sync = self.good_syncs >= GOOD_SYNCS_TO_REGAIN

    def continuity_error(self) -> None:
        self.cc_errors += self._first_priority()

    def pat_error(self) -> None:
        self.pat_errors += self._first_priority()

    def pmt_error(self) -> None:
        self.pmt_errors += self._first_priority()

    def pid_error(self) -> None:
        self.pid_errors += self._first_priority()

    def transport_error(self) -> None:
        self.transport_errors += self._second_priority()

    def crc_error(self) -> None:
        self.crc_errors += self._second_priority()

    def pts_error(self) -> None:
        self.pts_errors += self._second_priority()

    def cat_error(self) -> None:
        self.cat_errors += self._second_priority()

    def check_pcr(self, pcr: i64, previous: i64, elapsed: i64, is_announced: bool) -> None:
        step = pcr_step(pcr, previous)
        is_out_of_range = step < 0 or step > PCR_STEP_LIMIT
        if is_out_of_range and not is_announced:
            self.pcr_discontinuity_errors += self._second_priority()
        # A PCR that the network merely delayed was sent on time.
        if elapsed > PCR_LIMIT and is_out_of_range:
            self.pcr_repetition_errors += self._second_priority()
