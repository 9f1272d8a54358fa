"""The first- and second-priority indicators of ETSI TR 101 290 (5.2.1 and 5.2.2)."""

from typing import Final

from mypy_extensions import i64

from parsers.mpegts import PCR_HZ, pcr_step
from parsers.psi import PAT_PID
from probe.analysis.clock import MILLISECOND, SECOND
from probe.analysis.counters.delivery import Delivery
from probe.analysis.counters.faults import ANY_PID, WHOLE_MULTIPLEX, Fault, Faults

TABLE_LIMIT: Final = 500 * MILLISECOND
PID_LIMIT: Final = 5 * SECOND
PTS_LIMIT: Final = 700 * MILLISECOND
PCR_LIMIT: Final = 100 * MILLISECOND
PCR_STOP_LIMIT: Final = SECOND  # far beyond PCR_LIMIT, as only the next PCR's value can excuse a delay
PCR_STEP_LIMIT: Final = PCR_HZ // 10
BAD_SYNCS_TO_LOSE: Final = 2
GOOD_SYNCS_TO_REGAIN: Final = 5

SYNC_LOSS: Final = "TS_sync_loss"
SYNC_BYTE_ERROR: Final = "Sync_byte_error"
PAT_ERROR: Final = "PAT_error"
CONTINUITY_ERROR: Final = "Continuity_count_error"
PMT_ERROR: Final = "PMT_error"
PID_ERROR: Final = "PID_error"


class Deadline:
    """Something that must recur. Each absence counts once, however long it lasts.

    Its times are those of `TsHealth.running_time`.
    """

    def __init__(self, limit: i64, now: i64) -> None:
        self.limit = limit
        self.last = now
        self.is_counted = False
        self.fault: Fault | None = None  # while it is missed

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
        self.faults = Faults()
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
        self.allows_sparse_tables = False  # a player reads a file from its start, where the tables are
        self._silent_time: i64 = 0

    def running_time(self) -> i64:
        """Stands still while the whole multiplex is silent, which is no fault of any one table or PID."""
        return self.delivery.time - self._silent_time

    def skip_silence(self, duration: i64) -> None:
        self._silent_time += duration

    def indicators(self) -> dict[str, int]:
        """The counts by their names in the standard, and in its order."""
        return {
            SYNC_LOSS: self.sync_losses,
            SYNC_BYTE_ERROR: self.sync_byte_errors,
            PAT_ERROR: self.pat_errors,
            CONTINUITY_ERROR: self.cc_errors,
            PMT_ERROR: self.pmt_errors,
            PID_ERROR: self.pid_errors,
            "Transport_error": self.transport_errors,
            "CRC_error": self.crc_errors,
            "PCR_repetition_error": self.pcr_repetition_errors,
            "PCR_discontinuity_indicator_error": self.pcr_discontinuity_errors,
            "PTS_error": self.pts_errors,
            "CAT_error": self.cat_errors,
        }

    def _first_priority(self, indicator: str, pid: i64) -> i64:
        self.priority_1 += 1
        self.delivery.count_errored_second()
        self.faults.note(indicator, pid, self.delivery.time)
        return 1

    def _second_priority(self) -> i64:
        self.priority_2 += 1
        return 1

    def bad_sync(self) -> None:
        self.sync_byte_errors += self._first_priority(SYNC_BYTE_ERROR, ANY_PID)
        self.bad_syncs += 1
        self.good_syncs = 0
        if self.has_sync and self.bad_syncs >= BAD_SYNCS_TO_LOSE:
            self.has_sync = False
            self.sync_losses += self._first_priority(SYNC_LOSS, ANY_PID)

    def good_sync(self) -> None:
        self.bad_syncs = 0
        if not self.has_sync:
            self.good_syncs += 1
            self.has_sync = self.good_syncs >= GOOD_SYNCS_TO_REGAIN

    def continuity_error(self, pid: i64) -> None:
        self.cc_errors += self._first_priority(CONTINUITY_ERROR, pid)

    def pat_error(self) -> None:
        """It is scrambled, or another table has its PID."""
        self.pat_errors += self._first_priority(PAT_ERROR, PAT_PID)

    def pmt_error(self, pid: i64) -> None:
        self.pmt_errors += self._first_priority(PMT_ERROR, pid)

    def pat_is_late(self, deadline: Deadline) -> None:
        self.pat_errors += 1
        if not self.allows_sparse_tables:
            self._begin_absence(deadline, PAT_ERROR, PAT_PID, WHOLE_MULTIPLEX)

    def pmt_is_late(self, deadline: Deadline, pid: i64, programme: i64) -> None:
        self.pmt_errors += 1
        if not self.allows_sparse_tables:
            self._begin_absence(deadline, PMT_ERROR, pid, programme)

    def pid_is_late(self, deadline: Deadline, pid: i64, programme: i64) -> None:
        self.pid_errors += 1
        self._begin_absence(deadline, PID_ERROR, pid, programme)

    def _begin_absence(self, deadline: Deadline, indicator: str, pid: i64, programme: i64) -> None:
        self._first_priority(indicator, pid)
        deadline.fault = self.faults.begin(indicator, pid, programme, self.delivery.time)

    def end_absence(self, deadline: Deadline) -> None:
        """What was missing is back, or no longer due."""
        if deadline.fault is not None:
            deadline.fault.last = self.delivery.time
            deadline.fault = None

    def transport_error(self) -> None:
        self.transport_errors += self._second_priority()

    def crc_error(self) -> None:
        self.crc_errors += self._second_priority()

    def pts_error(self) -> None:
        self.pts_errors += self._second_priority()

    def cat_error(self) -> None:
        self.cat_errors += self._second_priority()

    def pcr_is_late(self) -> None:
        self.pcr_repetition_errors += self._second_priority()

    def check_pcr(self, pcr: i64, previous: i64, elapsed: i64, is_announced: bool) -> None:
        """`elapsed` is 0 if the wait for it has been counted already."""
        step = pcr_step(pcr, previous)
        is_out_of_range = step < 0 or step > PCR_STEP_LIMIT
        if is_out_of_range and not is_announced:
            self.pcr_discontinuity_errors += self._second_priority()
        # A PCR that the network merely delayed was sent on time.
        if elapsed > PCR_LIMIT and is_out_of_range:
            self.pcr_is_late()
