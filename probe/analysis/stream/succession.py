"""Works out which stream carries on where another stops: a backup sender, or the same one back again."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import NEVER, SECOND
from probe.common.events import StreamIdentity

MAX_OVERLAP: Final = 3 * SECOND  # for which a backup may run beside the sender that it replaces
MIN_SURVIVAL: Final = SECOND // 3  # two streams that stop closer together were cut off together
MAX_STRANGERS_GAP: Final = SECOND  # between two senders that only their destination ties together
MAX_NEIGHBOURS: Final = 64  # streams at one destination that are considered
MAX_DEPARTED: Final = 4096  # streams that are remembered after they timed out


class Seat:
    """A stream as its neighbours see it."""

    def __init__(self, identity: StreamIdentity, flow: object, began: i64) -> None:
        self.identity = identity  # under its own id, whatever its name
        self.flow = flow
        self.began = began
        self.last_arrival = began
        self.name: str | None = None
        self.is_expected = False
        self.entry = ""  # tells apart the entries that name or expect a stream
        self.is_silent = False
        self.is_open = True
        self.has_followed = False  # it has taken over from another
        self.rivals: list[Seat] = []  # other senders of what may be the same channel
        self.inheritance: object = None  # the account that a rival has left to it

    def is_channel(self) -> bool:
        """Anything else may be a call or a camera, which share ports and come and go."""
        return self.name is not None or self.is_expected or self.identity.pid is not None

    def shares_a_slot(self, other: "Seat") -> bool:
        """A receiver cannot tell apart two multiplexes that send one PID to one port."""
        mine, theirs = self.identity, other.identity
        return mine.pid is not None and (mine.dst, mine.dport, mine.pid) == (
            theirs.dst,
            theirs.dport,
            theirs.pid,
        )

    def heir(self) -> "Seat | None":
        """For a stream that has fallen silent: the one that the viewers now get."""
        for rival in self.rivals:
            if (
                rival.is_open
                and not rival.is_silent
                and rival.last_arrival > self.last_arrival + MIN_SURVIVAL
                and self.may_leave_to(rival)
            ):
                return rival
        return None

    def may_leave_to(self, rival: "Seat") -> bool:
        if self.shares_a_slot(rival):
            return True
        gap = rival.began - self.last_arrival
        is_in_time = gap >= -MAX_OVERLAP and (self.is_channel() or gap <= MAX_STRANGERS_GAP)
        return is_in_time and rival.began > self.began + SECOND and not rival.has_followed


def _keys(seat: Seat) -> list[str]:
    place = f"{seat.identity.dst} {seat.identity.dport}"
    return [place, seat.entry] if seat.entry else [place]


class Channels:
    def __init__(self) -> None:
        self._seats: dict[str, list[Seat]] = {}  # by destination, and by entry
        self._departed: dict[tuple[str, int | None], int] = {}  # by id and SSRC: the last arrival

    def enter(self, seat: Seat) -> None:
        if seat.identity.dst is None:
            return
        for key in _keys(seat):
            neighbours = self._seats.setdefault(key, [])
            others = [
                other
                for other in neighbours[-MAX_NEIGHBOURS:]
                if other.flow is not seat.flow and other.name == seat.name
            ]
            if key == seat.entry and len(others) > 1:
                # An entry for many streams ties together only a session that moves to another port.
                others = [other for other in others if _has_same_hosts(seat, other)]
            for other in _counterparts(seat, others):
                if other not in seat.rivals and len(other.rivals) < MAX_NEIGHBOURS:
                    seat.rivals.append(other)
                    other.rivals.append(seat)
            neighbours.append(seat)

    def leave(self, seat: Seat) -> None:
        seat.is_open = False
        for rival in seat.rivals:
            rival.rivals.remove(seat)
        seat.rivals = []
        for key in _keys(seat):
            neighbours = self._seats.get(key)
            if neighbours is not None and seat in neighbours:
                neighbours.remove(seat)
                if not neighbours:
                    del self._seats[key]

    def note_departure(self, identity: StreamIdentity, last_arrival: i64) -> None:
        self._departed[_return_key(identity)] = last_arrival
        if len(self._departed) > MAX_DEPARTED:
            del self._departed[next(iter(self._departed))]

    def departure_of(self, identity: StreamIdentity) -> i64:
        """When the stream was last seen before it timed out; -NEVER if it was not."""
        return self._departed.pop(_return_key(identity), -NEVER)


def _return_key(identity: StreamIdentity) -> tuple[str, int | None]:
    """Outside a multiplex, a new SSRC after so long is a new session."""
    return identity.stream, identity.ssrc if identity.pid is None else None


def _has_same_hosts(seat: Seat, other: Seat) -> bool:
    return seat.identity.src == other.identity.src and seat.identity.dst == other.identity.dst


def _counterparts(seat: Seat, others: list[Seat]) -> list[Seat]:
    """In a multiplex of several programmes, only the same PID or programme is the same channel."""
    mine = seat.identity
    same = [other for other in others if seat.shares_a_slot(other)]
    if not same and mine.programme is not None:
        same = [
            other
            for other in others
            if (other.identity.dst, other.identity.programme) == (mine.dst, mine.programme)
        ]
    if same:
        return same
    is_multiplex = len({id(other.flow) for other in others}) < len(others)
    is_shared_port = len(others) > 1 and not seat.is_channel()
    return [] if is_multiplex or is_shared_port else others
