"""Feeds the packets of several live readers to one analyzer, oldest first."""

import heapq
import select
import time
from collections.abc import Callable
from typing import Final

from probe.sources.live import Batch, Reader, Receiver

# A reader that was empty when a round began waits at most this long for the next.
_ROUND_S: Final = 0.02
# The kernel stamps a packet a moment before it shows in a socket.
_DELIVERY_NS: Final = 20_000_000


class ReaderSet:
    def __init__(
        self,
        receiver: Receiver,
        keep: Callable[[Batch], None] | None = None,
        before_feeding: Callable[[Reader], None] = lambda _: None,
    ) -> None:
        self._before_feeding = before_feeding
        self.by_name: dict[str, Reader] = {}
        self.waited_s = 0.0  # for packets, in all
        self._receiver = receiver
        self._keep = keep
        self._by_descriptor: dict[int, Reader] = {}
        self._backlog: set[int] = set()
        self._poller = select.epoll()

    def add(self, name: str, reader: Reader) -> None:
        self.by_name[name] = self._by_descriptor[reader.fileno()] = reader
        self._poller.register(reader.fileno(), select.EPOLLIN)

    def remove(self, name: str) -> Reader:
        """Closes a reader, once its remaining packets are analysed."""
        reader, now_ns = self.by_name.pop(name), time.time_ns()
        while (ready_ns := reader.ready_ns()) is not None and ready_ns < now_ns:
            reader.feed(self._receiver, self._keep)
        reader.settle(self._receiver)
        self._poller.unregister(reader.fileno())
        self._backlog.discard(reader.fileno())
        del self._by_descriptor[reader.fileno()]
        reader.close()
        return reader

    def feed(self, timeout_s: float) -> int:
        """Waits for packets and feeds some. Returns when it looked at the sockets."""
        began_ns = time.time_ns()
        began = time.monotonic()
        ready = self._poller.poll(0 if self._backlog else timeout_s)
        if not self._backlog:
            self.waited_s += time.monotonic() - began
        for descriptor, events in ready:
            if events & select.EPOLLERR:
                self._by_descriptor[descriptor].settle(self._receiver)
            self._backlog.add(descriptor)
        queue = [(ns, fd) for fd in self._backlog if (ns := self._by_descriptor[fd].ready_ns()) is not None]
        heapq.heapify(queue)
        deadline = time.monotonic() + _ROUND_S
        while queue:
            _, descriptor = heapq.heappop(queue)
            reader = self._by_descriptor[descriptor]
            self._before_feeding(reader)
            reader.feed(self._receiver, self._keep)
            if (next_ns := reader.ready_ns()) is not None:
                heapq.heappush(queue, (next_ns, descriptor))
            if time.monotonic() > deadline:
                break
        self._backlog = {descriptor for _, descriptor in queue}
        return began_ns

    def complete_until(self, began_ns: int) -> int:
        """The time that the analyzer may be told has passed, given what `feed` last returned."""
        unread = (reader.unread_ns() for reader in self.by_name.values())
        return min([began_ns, *(ns for ns in unread if ns is not None)]) - _DELIVERY_NS

    def backlog(self) -> float:
        """The share of the fullest buffer that unread packets fill."""
        return max((self._by_descriptor[descriptor].backlog() for descriptor in self._backlog), default=0.0)

    def settle(self) -> None:
        for descriptor, reader in self._by_descriptor.items():
            reader.settle(self._receiver)
            if reader.unread_ns() is not None:
                self._backlog.add(descriptor)

    def feed_until(self, time_ns: int, patience_s: float = 10.0) -> None:
        """Feeds every packet that arrived before `time_ns`, though later ones may keep coming."""
        deadline = time.monotonic() + patience_s
        while self.complete_until(self.feed(_ROUND_S)) < time_ns and time.monotonic() < deadline:
            pass
        self.settle()
