"""The multiplex's own clock: the PCR of the first PID that carries one."""

from typing import Final

from mypy_extensions import i64

from parsers.mpegts import PCR_HZ, pcr_step
from probe.analysis.clock import SECOND

NO_PCR: Final = -1
NO_CLOCK_PID: Final = -1
MAX_STEP: Final = PCR_HZ  # a longer step is left out of the speed
MAX_STEP_BACK_S: Final = 0.5
# A step forwards may outrun the time that passed by this factor and these seconds, and be no jump.
JUMP_FACTOR: Final = 1.5
JUMP_SLACK_S: Final = 1.0
EARLY_JUMP_SLACK_S: Final = 10.0  # until the sender's speed is known
SPEED_KNOWN_AFTER: Final = SECOND // 2
CLOCK_MODULUS: Final = 1 << 60
STEADY_STEPS: Final = 10  # a variable rate may hold for a few by chance
RATE_TOLERANCE: Final = 0.5  # packets between two PCRs


class ProgramClock:
    def __init__(self) -> None:
        self.pid: i64 = NO_CLOCK_PID
        self.pcr: i64 = NO_PCR
        self.arrival: i64 = 0
        self.place: i64 = 0  # how many packets of all PIDs had come before it
        self.time: i64 = 0  # in nanoseconds since the last discontinuity
        self.rate = 0.0  # packets a tick
        self.steady_steps: i64 = 0  # in a row, over which the rate has not changed
        self.is_unbroken = False  # nothing was lost since the last PCR
        self._media_ticks = 0.0
        self._arrival_time = 0.0
        self._longest_wait: i64 = 0

    def take(self, pcr: i64, arrival: i64, place: i64, is_announced: bool) -> None:
        step = pcr_step(pcr, self.pcr)
        if self.pcr == NO_PCR or is_announced:
            self.time = 0
        else:
            self.time = (self.time + step * 1000 // 27) % CLOCK_MODULUS
            if self.is_unbroken and 0 < step < MAX_STEP:
                self._learn(float(step), arrival - self.arrival, place - self.place)
        self.pcr = pcr
        self.arrival = arrival
        self.place = place
        self.is_unbroken = True

    def _learn(self, ticks: float, wait: i64, packets: i64) -> None:
        rate = float(packets) / ticks
        self.steady_steps = (
            self.steady_steps + 1 if abs(rate - self.rate) * ticks < RATE_TOLERANCE else i64(0)
        )
        self.rate = rate
        if wait < SECOND or self._arrival_time < SPEED_KNOWN_AFTER:
            self._media_ticks += ticks
            self._arrival_time += float(wait)
        self._longest_wait = max(wait, self._longest_wait - (self._longest_wait >> 8))

    def interrupt(self) -> None:
        self.is_unbroken = False

    def restart(self) -> None:
        self.pid = NO_CLOCK_PID
        self.pcr = NO_PCR

    def nominal_rate(self) -> float:
        """Packets a nanosecond; 0 unless the rate is constant."""
        return self.rate * PCR_HZ / SECOND if self.steady_steps >= STEADY_STEPS else 0.0

    def speed(self) -> float:
        """Seconds of the PCR for each second of arrival. A file may be sent faster than it plays."""
        if self._arrival_time <= 0.0:
            return 1.0
        return max(self._media_ticks / PCR_HZ * SECOND / self._arrival_time, 1.0)

    def is_jump(self, ticks: i64, elapsed: i64) -> bool:
        """Whether a step of the PCR cannot be explained by the time that passed."""
        seconds = float(ticks) / PCR_HZ
        if -MAX_STEP_BACK_S <= seconds <= JUMP_SLACK_S:
            return False
        slack = JUMP_SLACK_S if self._arrival_time >= SPEED_KNOWN_AFTER else EARLY_JUMP_SLACK_S
        passed = float(elapsed + self._longest_wait) / SECOND * self.speed()
        return seconds < 0.0 or seconds > JUMP_FACTOR * passed + slack
