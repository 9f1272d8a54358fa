"""Receives the channels of a list as one input, so that a thousand groups make one line of news."""

import errno
import itertools
import logging
import resource
import socket
import time
from collections import Counter
from typing import Final

from probe.config import Config
from probe.config.listen_url import ListenAddress, parse_listen_url
from probe.config.streams import Channel
from probe.daemon.inputs import SILENT_AFTER_S, Input, buffer_advice, silence_advice
from probe.daemon.pool import WorkerPool
from probe.daemon.protocol import Counts
from probe.daemon.subscription import Subscription, Subscriptions
from probe.errors import InputError, ProbeError
from probe.sources.links import ANY, Link, find_link, require_link
from probe.sources.udp import advice_for

log = logging.getLogger(__name__)

LOOK_EVERY_S: Final = 1.0
_FILES_FOR_A_SOCKET: Final = 2  # our copy, and the one on its way to a worker
_OTHER_FILES: Final = 100
_MAX_NAMED: Final = 3
_JOIN_ON: Final = "--join-on NAME"


def wanted_addresses(config: Config) -> list[ListenAddress]:
    """Each group and port once, since a second socket would deliver every packet twice."""
    capture = config.capture
    if not capture.joins_channels:
        return []
    merged: dict[object, ListenAddress] = {}
    for where in (entry.listen for entry in config.streams if isinstance(entry, Channel) and entry.listen):
        if where.address.is_multicast:
            where = where._replace(interface=where.interface or capture.join_on)
        elif capture.interfaces:
            continue
        first = merged.setdefault((where.address, where.port, where.interface), where)
        merged[where.address, where.port, where.interface] = where._replace(
            sources=tuple(dict.fromkeys(first.sources + where.sources))
            if first.sources and where.sources
            else (),
            companions=tuple(sorted({*first.companions, *where.companions})),
        )
    listened = [each for url in capture.listen for each in parse_listen_url(url).each_port()]
    taken = {(where.address, where.port) for where in listened}
    everywhere = {
        (w.address.version, w.port) for w in (*listened, *merged.values()) if w.address.is_unspecified
    }

    def is_received_already(where: ListenAddress) -> bool:
        is_one_address = not where.address.is_multicast and not where.address.is_unspecified
        return where[:2] in taken or (is_one_address and (where.address.version, where.port) in everywhere)

    return [where for where in merged.values() if not is_received_already(where)]


def _check_before_opening(addresses: list[ListenAddress]) -> None:
    for interface in {where.interface for where in addresses if where.interface}:
        if require_link(interface).name == ANY:
            raise InputError("groups are joined on one interface; name it, or leave it to the routing table")
    needed = _FILES_FOR_A_SOCKET * sum(1 + len(where.companions) for where in addresses) + _OTHER_FILES
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if addresses and 0 <= limit < needed:
        raise InputError(
            f"the {len(addresses)} addresses of the channel list need {needed} open files, but the limit is "
            f"{limit}; raise it (ulimit -n {needed}, or LimitNOFILE= in the unit)"
        )


def _only_link() -> Link | None:
    """The one interface that is up, loopback aside; or loopback, if there is nothing else."""
    links = [link for _, name in socket.if_nameindex() if (link := find_link(name)) and link.up]
    links = [link for link in links if link.name != "lo"] or links
    return links[0] if len(links) == 1 else None


class ChannelListInput(Input):
    """An address that cannot be opened is a problem to report and retry; the others go on."""

    def __init__(self, config: Config, subscriptions: Subscriptions) -> None:
        super().__init__(
            config.channels.name if config.channels else "the channel list", None, config.capture
        )
        _check_before_opening(wanted_addresses(config))
        self._first_config = config
        self._subscriptions = subscriptions
        self._held: dict[ListenAddress, Subscription] = {}
        self._media: list[Subscription] = []  # without the ports of repair traffic, which may be silent
        self._link_numbers: dict[Subscription, int] = {}
        self._silent: set[Subscription] = set()
        self._retired = Counts()
        self._serials = itertools.count()
        self._next_look = 0.0

    def count(self, pool: WorkerPool) -> Counts:
        counts = [self._retired, *(each.counts for each in self._held.values())]
        return Counts(sum(each.packets for each in counts), sum(each.drops for each in counts))

    def start(self, pool: WorkerPool) -> None:
        self._replace(self._first_config, pool)
        problem, can_wait = self._open_what_is_closed(pool)
        if problem and not can_wait and not any(each.is_open for each in self._held.values()):
            raise ProbeError(problem)
        self._set_problem(problem)

    def reconfigure(self, config: Config, pool: WorkerPool) -> None:
        """Channels that stay keep their sockets. Raises InputError before it changes anything."""
        known = {where.interface for where in self._held}  # one of these may be away for now
        wanted = wanted_addresses(config)
        _check_before_opening([w._replace(interface=None) if w.interface in known else w for w in wanted])
        self.name = config.channels.name if config.channels else self.name
        self._replace(config, pool)
        self._set_problem(self._open_what_is_closed(pool)[0])

    def check(self, pool: WorkerPool) -> None:
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + LOOK_EVERY_S
        for each in self._held.values():
            each.look(pool)
        self._set_problem(self._open_what_is_closed(pool)[0])
        self._report_silence()
        self.counts = self.count(pool)
        self.warn_of_drops()

    def _replace(self, config: Config, pool: WorkerPool) -> None:
        addresses = wanted_addresses(config)
        is_sniffed = bool(config.capture.interfaces)
        wanted = {
            where: None if is_sniffed else self._subscriptions.worker_for(media, config)
            for media in addresses
            for where in media.each_port()
        }
        gone = [where for where, each in self._held.items() if wanted.get(where, -1) != each.worker]
        for each in map(self._held.pop, gone):
            self._retired = self._retired.plus(each.counts)
            self._link_numbers.pop(each, None)
            self._silent.discard(each)
            each.close(pool)
        new = [where for where in wanted if where not in self._held]
        for where in new:
            self._held[where] = self._subscriptions.make(
                f"{where} {next(self._serials)}", where, wanted[where]
            )
        self._media = [self._held[media._replace(companions=())] for media in addresses]
        if len(new) == len(wanted) > 0 and not gone:
            log.info("%s has %s to receive", self.name, _addresses(len(wanted)))
        elif new or gone:
            log.info(
                "%s: %d added, %d removed; %s in all", self.name, len(new), len(gone), _addresses(len(wanted))
            )

    def _open_what_is_closed(self, pool: WorkerPool) -> tuple[str | None, bool]:
        """What is wrong now, if anything, and whether it is an interface that may come back."""
        links = {name: find_link(name) for name in {where.interface for where in self._held} if name}
        away = {
            name: "has gone" if link is None else "is down"
            for name, link in links.items()
            if not (link and link.up)
        }
        failures: dict[ListenAddress, str] = {}
        for where, each in self._held.items():
            link = links.get(where.interface or "")
            if where.interface in away:
                failures[where] = f"interface {where.interface} {away[where.interface]}"
            elif reason := self._keep_open(each, link, pool):
                failures[where] = reason
            elif link is not None and not link.carrier:
                failures[where] = f"interface {link.name} has no link; check its cable"
        if not failures:
            return None, False
        reason = Counter(failures.values()).most_common(1)[0][0]
        example = next(where for where in failures if failures[where] == reason)
        share = f"{len(failures)} of the {_addresses(len(self._held))} in {self.name}"
        return f"cannot receive {share}, such as {example}: {reason}", bool(away)

    def _keep_open(self, each: Subscription, link: Link | None, pool: WorkerPool) -> str | None:
        """The reason why it cannot be opened, if there is one."""
        number = link.number if link else 0
        before = self._link_numbers.get(each, number)
        if each.is_open and before == number:
            return None
        buffer_bytes = self._config.socket_buffer_bytes
        try:
            try:
                each.open(pool, link, buffer_bytes, after_gap=before != number)
            except OSError as error:
                # A host with one interface needs no route to know where its groups are.
                if error.errno != errno.ENODEV or link is not None or (link := _only_link()) is None:
                    raise
                each.open(pool, link, buffer_bytes, after_gap=False)
        except OSError as error:
            return advice_for(error, _JOIN_ON)
        self._link_numbers[each] = number
        return None

    def _report_silence(self) -> None:
        """Once for each spell. The alerts say which channels; this says what to try."""
        since = time.monotonic() - SILENT_AFTER_S
        silent = [
            each for each in self._media if each.is_open and each.worker is not None and each.heard < since
        ]
        if new := [each.where for each in silent if each not in self._silent]:
            named = ", ".join(map(str, new[:_MAX_NAMED])) + (", ..." if len(new) > _MAX_NAMED else "")
            share = f"{len(new)} of the {_addresses(len(self._media))} in {self.name}"
            advice = silence_advice(new[0], None if len(silent) < len(self._media) else _JOIN_ON)
            log.warning("no packet for %g s on %s (%s); %s", SILENT_AFTER_S, share, named, advice)
        elif self._silent and not silent and not self.problem:
            log.info("packets are arriving on every address in %s", self.name)
        self._silent = set(silent)

    def _drop_advice(self) -> str:
        granted = max((each.buffer_bytes for each in self._held.values()), default=0)
        return buffer_advice(granted, self._config)


def _addresses(number: int) -> str:
    return "1 address" if number == 1 else f"{number} addresses"
