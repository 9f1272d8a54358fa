"""A UDP relay on loopback that delays and loses packets, and records what a probe at the receiver sees."""

import heapq
import itertools
import random
import selectors
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Final, NamedTuple

LOOPBACK: Final = "127.0.0.1"
_MAX_DATAGRAM: Final = 65_535
_LONGEST_SLEEP_S: Final = 0.05
_FIRST_PORTS: Final = range(20_000, 32_000, 8)
_runs_given: Final = itertools.count(random.SystemRandom().randrange(len(_FIRST_PORTS)))


class Seen(NamedTuple):
    time_ns: int
    port: int  # at the receiver, counted from its first
    payload: bytes
    is_reply: bool = False  # it goes from the receiver to the sender


@dataclass
class Recording:
    captured: list[Seen] = field(default_factory=list)
    dropped: list[Seen] = field(default_factory=list)
    delivered: list[bytes] = field(default_factory=list)  # what the receiver put out


@dataclass(frozen=True)
class Path:
    loss: float = 0.03
    burst: float = 1.0  # the mean length of a run of losses
    rtt_ms: float = 20.0
    seed: int = 0
    spared: int = 20  # packets that pass before the first loss, so that the receiver has locked on


def bound(port: int = 0) -> socket.socket:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        sock.bind((LOOPBACK, port))
    except OSError:
        sock.close()
        raise
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
    return sock


def bound_run(count: int) -> list[socket.socket]:
    """Sockets on consecutive ports from an even one, which no other call in this process is given.

    They lie below the ports that the system picks by itself, so no socket takes a free one by chance.
    """
    for _ in range(len(_FIRST_PORTS)):
        first = _FIRST_PORTS[next(_runs_given) % len(_FIRST_PORTS)]
        with suppress(OSError), ExitStack() as cleanup:
            sockets = [cleanup.enter_context(bound(first + offset)) for offset in range(count)]
            cleanup.pop_all()
            return sockets
    raise OSError("no UDP port is free")


def free_ports(count: int = 1) -> int:
    """The first of so many consecutive ports that another program can bind."""
    sockets = bound_run(count)
    first = port_of(sockets[0])
    for sock in sockets:
        sock.close()
    return first


def port_of(sock: socket.socket) -> int:
    return int(sock.getsockname()[1])


class Relay:
    """The sender sends to `entry` and up; the receiver listens on `target` and up, and puts out to `sink`.

    Only what `is_media` accepts is lost, and only on the way to the receiver.
    """

    PORTS: Final = 6

    def __init__(self, path: Path, is_media: Callable[[int, bytes], bool]) -> None:
        self.recording = Recording()
        self.media_packets = 0
        self._path = path
        self._is_media = is_media
        self._chance = random.Random(path.seed)
        self._was_lost = False
        self._queue: list[tuple[float, int, Callable[[], object]]] = []
        self._serial = itertools.count()
        self._senders: dict[int, tuple[str, int]] = {}
        self._near = bound_run(self.PORTS)
        self._far = [bound() for _ in range(self.PORTS)]
        self._sink = bound()
        self.entry, self.sink = port_of(self._near[0]), port_of(self._sink)
        self.target = free_ports(self.PORTS)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._sink, selectors.EVENT_READ, self._from_output)
        for port in range(self.PORTS):
            self._selector.register(self._near[port], selectors.EVENT_READ, partial(self._from_sender, port))
            self._selector.register(self._far[port], selectors.EVENT_READ, partial(self._from_receiver, port))

    def feed(self, payloads: list[bytes], seconds: float, port: int) -> None:
        """Sends them evenly to a sender's input. If the machine stalls, they come later, not all at once."""
        due = time.monotonic()
        for payload in payloads:
            self._sink.sendto(payload, (LOOPBACK, port))
            due = max(due, time.monotonic() - _LONGEST_SLEEP_S) + seconds / len(payloads)
            self.run(due - time.monotonic())

    def drain(self, quiet_s: float) -> None:
        """Runs until no media has come in or been put out for so long."""
        before = -1
        while before != (now := self.media_packets + len(self.recording.delivered)):
            before = now
            self.run(quiet_s)

    def run(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        end = time.monotonic() + seconds
        while not until():
            now = time.monotonic()
            while self._queue and self._queue[0][0] <= now:
                heapq.heappop(self._queue)[2]()
            wake = min(self._queue[0][0] if self._queue else end, end, now + _LONGEST_SLEEP_S)
            ready = self._selector.select(max(wake - now, 0))
            for key, _ in ready:
                key.data()
            if now >= end and not ready:
                return

    def close(self) -> None:
        self._selector.close()
        for sock in (*self._near, *self._far, self._sink):
            sock.close()

    def _later(self, delay_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._queue, (time.monotonic() + delay_s, next(self._serial), action))

    def _loses_next(self) -> bool:
        """A Gilbert chain."""
        path = self._path
        recovery = 1 / path.burst
        chance = 1 - recovery if self._was_lost else path.loss * recovery / (1 - path.loss)
        if path.burst == 1:
            chance = path.loss
        self._was_lost = self._chance.random() < chance
        return self._was_lost

    def _from_sender(self, port: int) -> None:
        payload, self._senders[port] = self._near[port].recvfrom(_MAX_DATAGRAM)
        if self._is_media(port, payload):
            self.media_packets += 1
            if self.media_packets > self._path.spared and self._loses_next():
                self.recording.dropped.append(Seen(time.time_ns(), port, payload))
                return
        self._later(self._path.rtt_ms / 2000, partial(self._to_receiver, port, payload))

    def _to_receiver(self, port: int, payload: bytes) -> None:
        self.recording.captured.append(Seen(time.time_ns(), port, payload))
        self._far[port].sendto(payload, (LOOPBACK, self.target + port))

    def _from_receiver(self, port: int) -> None:
        payload = self._far[port].recv(_MAX_DATAGRAM)
        self.recording.captured.append(Seen(time.time_ns(), port, payload, True))
        if port in self._senders:
            self._later(
                self._path.rtt_ms / 2000, partial(self._near[port].sendto, payload, self._senders[port])
            )

    def _from_output(self) -> None:
        self.recording.delivered.append(self._sink.recv(_MAX_DATAGRAM))
