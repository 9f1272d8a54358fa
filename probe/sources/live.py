"""What the readers of live sockets have in common."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from parsers.sink import PacketSink


class Datagram(NamedTuple):
    src: str
    sport: int
    dst: str
    dport: int
    payload: bytes
    time_ns: int


class Receiver(Protocol):
    """The part of the analyzer that a reader feeds."""

    @property
    def sink(self) -> PacketSink: ...

    def datagram(self, src: str, sport: int, dst: str, dport: int, payload: bytes, time_ns: int) -> None: ...

    def capture_drops(self, count: int) -> None: ...


class Batch(Protocol):
    """Packets that a reader has taken from the kernel, in a form that can be kept and read again."""

    @property
    def time_ns(self) -> int: ...

    @property
    def size(self) -> int: ...

    def replay(self, sink: PacketSink) -> None: ...


class Reader(Protocol):
    packets: int
    drops: int

    def fileno(self) -> int: ...

    def ready_ns(self) -> int | None:
        """The time of the packet that `feed` would start with; None when it has none."""

    def unread_ns(self) -> int | None:
        """No unread packet is older than this; None when there is none, ready or not."""

    def backlog(self) -> float:
        """The share of its buffer that unread packets fill."""

    def feed(self, receiver: Receiver, keep: Callable[[Batch], None] | None) -> None:
        """Hands over a few milliseconds of packets, after `ready_ns` has said that there are some."""

    def settle(self, receiver: Receiver) -> None:
        """Reports drops that follow the packets fed so far, and notes a link that fell."""

    def close(self) -> None: ...
