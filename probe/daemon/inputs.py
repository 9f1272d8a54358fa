"""Opens the interfaces and UDP addresses, keeps them open, and says what to do when they misbehave."""

import logging
import math
import time
from functools import reduce
from typing import Final

from probe.config import Config
from probe.config.capture import CaptureConfig
from probe.config.dual_paths import DualPath
from probe.config.listen_url import ListenAddress, parse_listen_url
from probe.daemon.pool import WorkerPool
from probe.daemon.protocol import Attach, Counts
from probe.daemon.subscription import Subscriptions
from probe.errors import InputError, ProbeError
from probe.sources.interface import open_rings, packet_socket, ring_layout
from probe.sources.libpcap import compile_filter
from probe.sources.links import ANY, Link, find_link, require_link
from probe.sources.udp import INTERFACE_OPTION, advice_for

log = logging.getLogger(__name__)

SILENT_AFTER_S: Final = 5.0
DROP_WARNING_EVERY_S: Final = 60.0


class Input:
    """One source of packets, tied to a network interface or not."""

    def __init__(self, name: str, interface: str | None, config: CaptureConfig) -> None:
        self.name = name
        self.problem: str | None = None
        self.counts = Counts()
        self._interface = interface
        self._config = config
        self._opened_on: int | None = None  # the number of the interface; 0 for none
        self._heard = time.monotonic()
        self._said_silent = False
        self._drops_said = 0
        self._drops_said_at = -math.inf

    def count(self, pool: WorkerPool) -> Counts:
        return pool.counts(self.name)

    def start(self, pool: WorkerPool) -> None:
        self._heard = time.monotonic()
        try:
            self._follow_link(pool)
        except OSError as error:
            raise ProbeError(self._cannot_open(error)) from None

    def check(self, pool: WorkerPool) -> None:
        try:
            self._follow_link(pool)
        except OSError as error:
            self._set_problem(self._cannot_open(error))
        except ProbeError as error:
            self._set_problem(str(error))
        counts = self.count(pool)
        self._watch_silence(arrived=counts.packets > self.counts.packets)
        self.counts = counts
        self.warn_of_drops()

    def warn_of_drops(self) -> None:
        new = self.counts.drops - self._drops_said
        if new and time.monotonic() - self._drops_said_at >= DROP_WARNING_EVERY_S:
            self._drops_said, self._drops_said_at = self.counts.drops, time.monotonic()
            log.warning(
                "this host dropped %d packets from %s (not network loss; see the flag capture_drops); %s",
                *(new, self.name, self._drop_advice()),
            )

    def _follow_link(self, pool: WorkerPool) -> None:
        link = find_link(self._interface) if self._interface else None
        if self._interface and link is None:
            self._set_problem(f"interface {self._interface} has gone; waiting for it to return")
            return
        if link is not None and not link.up:
            self._set_problem(f"interface {link.name} is down; waiting for `ip link set {link.name} up`")
            return
        number = link.number if link else 0
        if number != self._opened_on or self._wants_reopening():
            self._open(pool, link, after_gap=self._opened_on not in (None, number))
            self._opened_on = number
        no_carrier = link is not None and not link.carrier
        self._set_problem(f"interface {self._interface} has no link; check its cable" if no_carrier else None)

    def _set_problem(self, problem: str | None) -> None:
        if problem != self.problem:
            if problem is None:
                log.info("%s is back", self.name)
            else:
                log.warning("%s", problem)
        self.problem = problem

    def _watch_silence(self, *, arrived: bool) -> None:
        if arrived and self._said_silent:
            log.info("packets are arriving on %s", self.name)
            self._said_silent = False
        if arrived or self.problem:
            self._heard = time.monotonic()
        elif not self._said_silent and time.monotonic() - self._heard >= SILENT_AFTER_S:
            self._said_silent = True
            log.warning("no packet on %s for %g s; %s", self.name, SILENT_AFTER_S, self._silence_advice())

    def _wants_reopening(self) -> bool:
        return False

    def _open(self, pool: WorkerPool, link: Link | None, *, after_gap: bool) -> None:
        raise NotImplementedError

    def _cannot_open(self, error: OSError) -> str:
        raise NotImplementedError

    def _silence_advice(self) -> str:
        raise NotImplementedError

    def _drop_advice(self) -> str:
        raise NotImplementedError


class InterfaceInput(Input):
    def __init__(self, name: str, config: CaptureConfig, dual_paths: tuple[DualPath, ...]) -> None:
        super().__init__(name, name, config)
        self._dual_paths = dual_paths
        link = require_link(name)
        packet_socket().close()
        if config.filter and not link.up:  # else opening compiles it at once
            compile_filter(config.filter, ethernet=link.ethernet)

    def _open(self, pool: WorkerPool, link: Link | None, *, after_gap: bool) -> None:
        assert link is not None
        attach = Attach(self.name, ring_layout(link, self._config), after_gap)
        for worker, sock in enumerate(open_rings(link, self._config, self._dual_paths)):
            pool.send(worker, attach, sock)

    def _cannot_open(self, error: OSError) -> str:
        return f"cannot capture on {self.name}: {error.strerror or error}"

    def _silence_advice(self) -> str:
        if self._config.filter:
            return f"try the filter with: tcpdump -ni {self.name} {self._config.filter!r}"
        return "check the mirror port or tap; a switch sends multicast only to those who join it"

    def _drop_advice(self) -> str:
        return "raise capture.buffer_mb, narrow the --filter or add --workers"


class ListenInput(Input):
    """One address, and the ports beside it that carry its repair traffic."""

    def __init__(self, url: str, config: Config, subscriptions: Subscriptions) -> None:
        self._where = where = parse_listen_url(url)
        super().__init__(url, where.interface, config.capture)
        if where.interface == ANY:
            raise InputError(f"{url}: name one interface, or leave it to the routing table")
        if where.interface:
            require_link(where.interface)
        worker = subscriptions.worker_for(where, config)
        self._sockets = [
            subscriptions.make(url if each.port == where.port else f"{url} port {each.port}", each, worker)
            for each in where.each_port()
        ]

    def count(self, pool: WorkerPool) -> Counts:
        return reduce(Counts.plus, (pool.counts(each.name) for each in self._sockets))

    def check(self, pool: WorkerPool) -> None:
        for each in self._sockets:
            each.look(pool)
        super().check(pool)

    def _wants_reopening(self) -> bool:
        return not all(each.is_open for each in self._sockets)

    def _open(self, pool: WorkerPool, link: Link | None, *, after_gap: bool) -> None:
        for each in self._sockets:
            if after_gap or not each.is_open:
                each.open(pool, link, self._config.socket_buffer_bytes, after_gap=after_gap)

    def _cannot_open(self, error: OSError) -> str:
        failed = next((each.name for each in self._sockets if not each.is_open), self.name)
        return f"cannot listen on {failed}: {advice_for(error)}"

    def _silence_advice(self) -> str:
        return silence_advice(self._where, INTERFACE_OPTION)

    def _drop_advice(self) -> str:
        return buffer_advice(self._sockets[0].buffer_bytes, self._config)


def silence_advice(where: ListenAddress, interface_option: str | None) -> str:
    """`interface_option` is how the user names an interface; None if the interface is not in doubt."""
    if not where.address.is_multicast:
        return f"check the sender's destination, and that the firewall admits UDP port {where.port}"
    is_in_doubt = interface_option and not where.interface
    place = f"name the interface that the group is on ({interface_option}); " if is_in_doubt else ""
    return f"{place}check the sender's TTL, the firewall, and the route back to the sender (rp_filter)"


def buffer_advice(granted_bytes: int, config: CaptureConfig) -> str:
    wanted = config.socket_buffer_bytes
    if granted_bytes < wanted:
        return f"allow a larger socket buffer (sysctl -w net.core.rmem_max={wanted}) and restart"
    return "raise capture.buffer_mb, or sniff with --interface, which is faster"
