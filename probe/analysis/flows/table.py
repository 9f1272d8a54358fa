"""The flows being watched, found by their addresses without making a key object."""

import random
from collections import deque
from typing import Final

from mypy_extensions import i64

from parsers.dissector import Dissector
from probe.analysis.clock import SECOND
from probe.analysis.faults import BackOff
from probe.analysis.feed import Feed
from probe.analysis.flows.connection import Connection
from probe.analysis.flows.flow import Flow
from probe.analysis.flows.hashing import fold, mix
from probe.analysis.flows.sender import Sender
from probe.analysis.order.batch import Batch
from probe.analysis.prefetch import State, prefetch

FIRST_BUCKETS: Final = 1 << 8  # they double as flows come: a small table stays in the cache
MAX_FETCHED: Final = 256
MIN_RATE_SPAN: Final = SECOND  # a shorter one would measure a single I frame
SECOND_CHANCES: Final = 64  # entries looked at to make room for one


class Entry:
    def __init__(self, packet: Dissector, digest: i64, number: i64) -> None:
        self.state: State = ()  # to prefetch; it may be out of date
        self.packets: i64 = 0
        self.batch: Batch | None = None
        self.batched_feed: Feed | None = None
        self.src_high = packet.src_high
        self.src_low = packet.src_low
        self.dst_high = packet.dst_high
        self.dst_low = packet.dst_low
        self.ports = packet.protocol << 32 | packet.sport << 16 | packet.dport
        self.flow: Flow | None = None  # with neither this nor a connection, its analysis failed
        self.last_arrival: i64 = 0
        self.is_shed = False  # its packets are only counted, because the probe is overloaded
        self.is_active = False  # a further packet came since it was last looked at
        self.next: Entry | None = None
        self.connection: Connection | None = None
        self.back_off: BackOff | None = None  # once its analysis has failed
        self.packet_rate = 0.0  # a second; it is measured only under overload
        self.packets_measured: i64 = 0
        self.measured_at: i64 = 0
        self.digest = digest
        self.number = number  # in order of first appearance

    def measure_rate(self, began: i64, now: i64) -> None:
        since = self.measured_at or began
        if now > since and (now - since >= MIN_RATE_SPAN or self.measured_at == 0):
            self.packet_rate = float(self.packets - self.packets_measured) * SECOND / float(now - since)
            if now - since >= MIN_RATE_SPAN:
                self.packets_measured, self.measured_at = self.packets, now

    def all_senders(self) -> list[Sender]:
        if self.flow is not None:
            return self.flow.all_senders()
        return [] if self.connection is None else self.connection.all_senders()

    def feeds(self) -> list[Feed]:
        return [sender.feed for sender in self.all_senders() if sender.feed and sender.is_established()]

    def is_established(self) -> bool:
        return any(sender.is_established() for sender in self.all_senders())


class FlowTable:
    def __init__(self) -> None:
        self.buckets: list[Entry | None] = [None] * FIRST_BUCKETS
        self.queue: deque[Entry] = deque()
        # Only the chains depend on it, never a result; unknown, so that traffic cannot aim at one.
        self.factor: i64 = random.SystemRandom().getrandbits(29) | 1 << 29 | 1
        self.added: i64 = 0
        self._listed: list[Entry] = []  # it may be out of date
        self._listed_at: i64 = 0
        self.digest: i64 = 0  # of the last packet looked up

    def fetch(self) -> None:
        """Before a large block: a small table is fetched at once in less time than entry by entry."""
        if len(self.queue) <= MAX_FETCHED:
            if self._listed_at != self.added:
                self._listed_at, self._listed = self.added, list(self.queue)
            prefetch(self._listed)

    def find(self, packet: Dissector) -> Entry | None:
        ports = packet.sport << 16 | packet.dport
        value = mix(fold(packet.src_high, packet.src_low), 0, self.factor)
        value = mix(mix(value, fold(packet.dst_high, packet.dst_low), self.factor), ports, self.factor)
        self.digest = value >> 8
        ports |= packet.protocol << 32
        entry = self.buckets[self._bucket(self.digest)]
        while entry is not None:
            same_low = (
                entry.ports == ports and entry.src_low == packet.src_low and entry.dst_low == packet.dst_low
            )
            if same_low and entry.src_high == packet.src_high and entry.dst_high == packet.dst_high:
                return entry
            entry = entry.next
        return None

    def add(self, packet: Dissector) -> Entry:
        """For the packet that `find` has just missed."""
        self.added += 1
        entry = Entry(packet, self.digest, self.added)
        self.queue.append(entry)
        if 4 * len(self.queue) <= len(self.buckets):
            self._link(entry)
        else:
            self.buckets = [None] * (2 * len(self.buckets))
            for each in self.queue:
                self._link(each)
        return entry

    def clear(self) -> None:
        self.buckets = [None] * FIRST_BUCKETS
        self.queue.clear()

    def evict(self) -> Entry | None:
        """The oldest entry that has neither video nor recent packets."""
        for _ in range(min(SECOND_CHANCES, 2 * len(self.queue))):
            entry = self.queue.popleft()
            if not entry.is_active and not entry.is_established():
                self._unlink(entry)
                return entry
            entry.is_active = False
            self.queue.append(entry)
        return None

    def expire(self, idle_since: i64) -> list[Entry]:
        """Looks at a part of the table each time."""
        expired: list[Entry] = []
        for _ in range((len(self.queue) + 63) // 64):
            entry = self.queue.popleft()
            if entry.last_arrival < idle_since and not entry.is_established():
                self._unlink(entry)
                expired.append(entry)
            else:
                self.queue.append(entry)
        return expired

    def _bucket(self, digest: i64) -> i64:
        return digest & (len(self.buckets) - 1)

    def _link(self, entry: Entry) -> None:
        bucket = self._bucket(entry.digest)
        entry.next = self.buckets[bucket]
        self.buckets[bucket] = entry

    def _unlink(self, entry: Entry) -> None:
        bucket = self._bucket(entry.digest)
        before = self.buckets[bucket]
        if before is entry:
            self.buckets[bucket] = entry.next
            return
        while before is not None and before.next is not entry:
            before = before.next
        if before is not None:
            before.next = entry.next
