"""How a feed is repaired, and how near its repair came to its limit."""

from typing import Final

from mypy_extensions import i64

# The mechanisms, as records spell them.
RTX: Final = "rtx"
RIST: Final = "rist"
SRT: Final = "srt"
MATRIX_FEC: Final = "fec-2022-1"
ULPFEC: Final = "ulpfec"
FLEXFEC: Final = "flexfec"
RED: Final = "red"
DUAL_PATH: Final = "2022-7"

NOT_KNOWN: Final = -1


class RepairFacts:
    """Times are in nanoseconds."""

    def __init__(self) -> None:
        self.mechanisms: list[str] = []
        self.wait: i64 = NOT_KNOWN  # the receiver's, if the traffic or the config gave it
        self.needed: i64 = NOT_KNOWN  # by the slowest repair
        self.late: i64 = 0  # packets whose repair came after the receiver had given up
        self.round_trip: i64 = NOT_KNOWN
        self.columns: i64 = 0  # of an FEC matrix
        self.rows: i64 = 0
        self.legs: list[str] = []
        self.first_leg: i64 = 0
        self.is_leg_down = False  # one is silent, while the other sends
        self.second_leg_lost: i64 = NOT_KNOWN
        self.skew: i64 = NOT_KNOWN  # the widest between the legs

    def note_mechanism(self, name: str) -> None:
        if name not in self.mechanisms:
            self.mechanisms.append(name)

    def note_wait(self, wait: i64) -> None:
        self.wait = wait

    def note_needed(self, delay: i64) -> None:
        self.needed = max(self.needed, max(delay, 0))

    def count_late(self) -> None:
        self.late += 1

    def note_round_trip(self, time: i64) -> None:
        self.round_trip = time

    def note_matrix(self, columns: i64, rows: i64) -> None:
        """A row's packet does not tell how many rows there are."""
        if rows > 0 or columns != self.columns:
            self.rows = rows
        self.columns = columns

    def note_legs(self, names: list[str], first: i64) -> None:
        """The loss of leg `first` is the stream's own."""
        self.legs = names
        self.first_leg = first

    def note_leg_down(self, is_down: bool) -> None:
        self.is_leg_down = is_down

    def note_second_leg(self, lost: i64, skew: i64) -> None:
        self.second_leg_lost = lost
        self.skew = skew
