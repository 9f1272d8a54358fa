"""What stands between a feed's arrivals and its reader."""

from mypy_extensions import i64

from parsers.datagram import Datagram
from probe.analysis.counters.counters import Counters
from probe.analysis.prefetch import State


class Order:
    """Gives a PayloadReader the payloads in order, and tells it of the gaps."""

    def __init__(self, counters: Counters) -> None:
        self.delivery = counters.delivery
        self.timing = counters.timing

    def push(self, datagram: Datagram) -> list[Datagram] | None:
        """Returns the datagrams that begin a new run, if any: what they carry is yet to be judged."""
        raise NotImplementedError

    def release(self, now: i64) -> None:
        """Hand on the datagrams that have been held for long enough."""

    def hurry(self) -> None:
        """Under overload: start without waiting for packets that the first ones may have overtaken."""

    def restart(self) -> None:
        """After everything was released: the next datagram begins a new run."""

    def discard(self) -> None:
        """Drop whatever is held, and give its bytes back to the shared budget."""

    def datagrams(self) -> i64:
        """As the capture counts them."""
        return self.delivery.packets + self.delivery.duplicates

    def packet_state(self) -> State:
        """What nearly every packet reads, for `prefetch`."""
        return (self, self.delivery, self.timing)

    def arrive(self, datagram: Datagram) -> None:
        """Count a distinct datagram, in order of arrival."""
        self.delivery.arrive(datagram.arrival)
        self.timing.arrive(datagram.arrival, datagram.size)
