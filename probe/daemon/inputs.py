"""Opens the interfaces and UDP addresses, keeps them open, and says what to do when they misbehave."""

import logging
import math
import socket
import time
from typing import Final

from probe.config.capture import CaptureConfig
from probe.config.listen_url import parse_listen_url
from probe.daemon.pool import WorkerPool
from probe.daemon.protocol import Attach, Counts
from probe.errors import InputError, ProbeError
from probe.sources.interface import open_rings, packet_socket, ring_layout
from probe.sources.libpcap import compile_filter
from probe.sources.links import ANY, Link, find_link, require_link
from probe.sources.udp import advice_for, open_listener

log = logging.getLogger(__name__)

SILENT_AFTER_S: Final = 5.0
REJOIN_EVERY_S: Final = 10.0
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
        counts = pool.counts(self.name)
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
    def __init__(self, name: str, config: CaptureConfig) -> None:
        super().__init__(name, name, config)
        link = require_link(name)
        packet_socket().close()
        if config.filter and not link.up:  # else opening compiles it at once
            compile_filter(config.filter, ethernet=link.ethernet)

    def _open(self, pool: WorkerPool, link: Link | None, *, after_gap: bool) -> None:
        assert link is not None
        attach = Attach(self.name, ring_layout(link, self._config), after_gap)
        for worker, sock in enumerate(open_rings(link, self._config)):
            pool.send(worker, attach, sock)

    def _cannot_open(self, error: OSError) -> str:
        return f"cannot capture on {self.name}: {error.strerror or error}"

    def _silence_advice(self) -> str:
        if self._config.filter:
            return f"try the filter with: tcpdump -ni {self.name} {self._config.filter!r}"
        return "check the mirror port or tap; a switch sends multicast only to those who join (--listen)"

    def _drop_advice(self) -> str:
        return "raise capture.buffer_mb, narrow the --filter or add --workers"


class ListenInput(Input):
    def __init__(self, url: str, config: CaptureConfig, worker: int) -> None:
        self._where = parse_listen_url(url)
        super().__init__(url, self._where.interface, config)
        if self._where.interface == ANY:
            raise InputError(f"{url}: name one interface, or leave it to the routing table")
        if self._where.interface:
            require_link(self._where.interface)
        self._worker = worker
        self._opened_at = 0.0
        self._buffer_bytes = 0

    def _wants_reopening(self) -> bool:
        """A silent group may have moved to another interface, or lost the one that it was joined on."""
        overdue = time.monotonic() - max(self._opened_at, self._heard) >= REJOIN_EVERY_S
        return self._where.address.is_multicast and overdue

    def _open(self, pool: WorkerPool, link: Link | None, *, after_gap: bool) -> None:
        sock = open_listener(self._where, link, self._config.buffer_mb << 20)
        self._opened_at = time.monotonic()
        self._buffer_bytes = sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2  # Linux doubles it
        pool.send(self._worker, Attach(self.name, None, after_gap), sock)

    def _cannot_open(self, error: OSError) -> str:
        return f"cannot listen on {self.name}: {advice_for(error)}"

    def _silence_advice(self) -> str:
        if not self._where.address.is_multicast:
            return f"check the sender's destination, and that the firewall admits UDP port {self._where.port}"
        place = "" if self._interface else "name the interface that the group is on (?interface=NAME); "
        return f"{place}check the sender's TTL, the firewall, and the route back to the sender (rp_filter)"

    def _drop_advice(self) -> str:
        wanted = self._config.buffer_mb << 20
        if self._buffer_bytes < wanted:
            return f"allow a larger socket buffer (sysctl -w net.core.rmem_max={wanted}) and restart"
        return "raise capture.buffer_mb, or sniff with --interface, which is faster"


def plan_inputs(config: CaptureConfig) -> list[Input]:
    """Refuses what is plainly wrong before anything is started."""
    if not config.interfaces and not config.listen:
        raise InputError(
            "nothing to capture: give --interface NAME or --listen udp://ADDRESS:PORT, "
            "or set capture.interfaces or capture.listen in the config"
        )
    if config.filter and not config.interfaces:
        log.warning("the capture filter applies to interfaces only, and there is none")
    inputs: list[Input] = [InterfaceInput(name, config) for name in dict.fromkeys(config.interfaces)]
    # Every port of one address goes to one worker, so that repair flows stay with their stream.
    shares: dict[object, int] = {}
    for url in dict.fromkeys(config.listen):
        where = parse_listen_url(url)
        key = where.address if config.spread_by == "addresses" else (where.address, where.port)
        inputs.append(ListenInput(url, config, shares.setdefault(key, len(shares) % config.workers)))
    return inputs
