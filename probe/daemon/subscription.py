"""One UDP socket as the main process keeps it: opened, handed to a worker, joined afresh and closed."""

import socket
import time
from contextlib import suppress
from typing import Final

from probe.config import Config
from probe.config.listen_url import ListenAddress
from probe.daemon.pool import WorkerPool
from probe.daemon.protocol import Attach, Counts, Detach
from probe.sources.links import Link
from probe.sources.udp import join, leave, open_listener, open_membership

REJOIN_EVERY_S: Final = 10.0


class Subscription:
    """Without a worker it only holds a group's membership, for an interface that is sniffed."""

    def __init__(
        self, name: str, where: ListenAddress, worker: int | None, siblings: list["Subscription"]
    ) -> None:
        self.name = name
        self.where = where
        self.worker = worker
        self.counts = Counts()
        self.heard = time.monotonic()
        self.buffer_bytes = 0
        self.is_open = False
        self._siblings = siblings  # all that share its membership, itself included
        self._member: socket.socket | None = None  # our copy of a group's socket
        self._interface = 0
        self._joined_at = 0.0
        self._was_attached = False
        siblings.append(self)

    def open(self, pool: WorkerPool, link: Link | None, buffer_bytes: int, *, after_gap: bool) -> None:
        """Replaces any socket that it had. Raises OSError."""
        self._leave_for_good()
        self.is_open, self._interface = False, link.number if link else 0
        if self.worker is None:
            self._member = open_membership(self.where, self._interface)
        else:
            with open_listener(self.where, link, buffer_bytes) as sock:
                self.buffer_bytes = (
                    sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2
                )  # Linux doubles it
                self._member = sock.dup() if self.where.address.is_multicast else None
                pool.send(
                    self.worker, Attach(self.name, None, after_gap), socket.socket(fileno=sock.detach())
                )
            self._was_attached = True
        self.is_open, self._joined_at = True, time.monotonic()

    def close(self, pool: WorkerPool) -> None:
        self._leave_for_good()
        self._siblings.remove(self)
        if self.worker is not None and self._was_attached:
            pool.send(self.worker, Detach(self.name))

    def look(self, pool: WorkerPool) -> None:
        """Notes what has arrived, and asks the network again for a group that stays silent."""
        counts, now = pool.counts(self.name), time.monotonic()
        if counts.packets > self.counts.packets:
            self.heard = now
        self.counts = counts
        if self.worker is None or self._member is None or not self._is_overdue(now):
            return
        # With a stalled worker the silence may not be the network's.
        if all(each._is_overdue(now) for each in self._siblings) and not pool.stalled:
            self._join_afresh()

    def _is_overdue(self, now: float) -> bool:
        return now - max(self._joined_at, self.heard) >= REJOIN_EVERY_S

    def _join_afresh(self) -> None:
        """The kernel reports only a host's first join of a group, so every socket must leave first."""
        members = [(each, each._member) for each in self._siblings if each._member is not None]
        for each, sock in members:
            try:
                leave(sock, each.where, each._interface)
            except OSError:  # the route to the group has moved, so it needs a new socket
                each.is_open = False
        for each, sock in members:
            each._joined_at = time.monotonic()
            try:
                if each.is_open:
                    join(sock, each.where, each._interface)
            except OSError:
                each.is_open = False

    def _leave_for_good(self) -> None:
        """At once, though the worker closes its copy of the socket only later."""
        if self._member is not None:
            with self._member, suppress(OSError):
                leave(self._member, self.where, self._interface)
            self._member = None


class Subscriptions:
    """Makes the subscriptions of all inputs, and deals them out to the workers."""

    def __init__(self) -> None:
        self._shares: dict[object, int] = {}
        self._siblings: dict[object, list[Subscription]] = {}

    def worker_for(self, media: ListenAddress, config: Config) -> int:
        """Repair traffic must reach the worker of its stream, and so must both legs of a dual path."""
        key: object = media.address if config.capture.spread_by == "addresses" else media[:2]
        address = None if media.address.is_unspecified else str(media.address)
        for path in config.dual_paths:
            if any(leg.matches_destination(address or leg.dst, media.port) for leg in path.legs):
                key = path.name
        return self._shares.setdefault(key, len(self._shares) % config.capture.workers)

    def make(self, name: str, where: ListenAddress, worker: int | None) -> Subscription:
        membership = (where.address, frozenset(where.sources), where.interface)
        return Subscription(name, where, worker, self._siblings.setdefault(membership, []))
