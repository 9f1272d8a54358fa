"""Packets in, scored events out: the one path that replay, live capture and training share."""

import ipaddress
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Final

from parsers.dissector import UDP
from parsers.sink import PacketSink
from probe.analysis.engine import Engine
from probe.analysis.event_order import event_order
from probe.analysis.faults import Faults
from probe.common.events import Event, GopDetail, Tick
from probe.config import Config
from probe.records import CaptureRecord

if TYPE_CHECKING:
    from probe.scoring.scorer import Scorer

EVENTS_A_PART: Final = 64
WAITING_EVENTS: Final = 512
WAITING_EVENTS_A_STREAM: Final = 2


class Analyzer:
    """With `shards` above 1, each analyzer is fed every packet and takes its own share of the flows.

    `details` adds a GopDetail after each GOP record; without `score` the quality fields stay None.
    """

    def __init__(
        self,
        config: Config,
        *,
        live: bool = False,
        shard: int = 0,
        shards: int = 1,
        details: bool = False,
        score: bool = True,
    ) -> None:
        self._engine = Engine(config, live, shard, shards)
        self._scorer = _new_scorer(config, self._engine.faults) if score else None
        self._always_details = details
        self._details = details or bool(config.pairs)
        self._is_finished = False

    @property
    def sink(self) -> PacketSink:
        return self._engine

    @property
    def engine(self) -> Engine:
        return self._engine

    def datagram(self, src: str, sport: int, dst: str, dport: int, payload: bytes, time_ns: int) -> None:
        """A UDP payload that a socket received."""
        arrival = self._engine.advance(time_ns)
        packet = self._engine.dissector
        packet.protocol, packet.sport, packet.dport = UDP, sport, dport
        packet.is_ipv6, packet.src_high, packet.src_low = _address_halves(src)
        _, packet.dst_high, packet.dst_low = _address_halves(dst)
        packet.buf, packet.start, packet.end, packet.size = payload, 0, len(payload), len(payload)
        self._engine.take(arrival)

    def tick(self, time_ns: int) -> None:
        self._engine.advance(time_ns)

    def capture_drops(self, count: int) -> None:
        """The host dropped packets just before the next one fed; 0 flags the GOPs without counting."""
        self._engine.note_drops(count)

    def reconfigure(self, config: Config) -> None:
        self._engine.batching.catch_up()
        if self._scorer is not None:
            self._scorer.reconfigure(config)
        self._engine.context.configure(config)
        self._details = self._always_details or bool(config.pairs)

    def finish(self) -> None:
        self._engine.finish()
        self._is_finished = True

    def drain(self) -> list[Event]:
        """The events up to the last Tick, or all once finished; between Ticks, in `event_order`."""
        return self._scored(self._take_ready())

    def drain_in_parts(self) -> Iterator[list[Event]]:
        """The same in parts, each small enough to stay in the processor's cache while it is used."""
        ready = self._take_ready()
        ready.reverse()
        while len(ready) > EVENTS_A_PART:
            yield self._scored([ready.pop() for _ in range(EVENTS_A_PART)])
        yield self._scored(ready[::-1])

    def _take_ready(self) -> list[Event]:
        self._engine.batching.catch_up()
        pending = self._engine.context.events
        count = len(pending)
        while count and not self._is_finished and not isinstance(pending[count - 1], Tick):
            count -= 1
        ready = _sorted_between_ticks(pending[:count])
        del pending[:count]
        return ready

    def _scored(self, ready: list[Event]) -> list[Event]:
        if self._scorer is not None:
            self._scorer.score(ready)
        if self._is_finished and ready and isinstance(last := ready[-1], CaptureRecord):
            # No later call will bring the faults that scoring has just met.
            pending = self._engine.context.events
            last.faults = self._engine.faults.count
            ready[-1:-1] = pending
            pending.clear()
        if not self._details:
            return [event.record if type(event) is GopDetail else event for event in ready]
        events: list[Event] = []
        for event in ready:
            if isinstance(event, GopDetail):
                events.append(event.record)
            events.append(event)
        return events

    def should_be_drained(self) -> bool:
        """A GOP's event holds its frames, and a few megabytes of a thin link hold hours of them."""
        context = self._engine.context
        return len(context.events) > WAITING_EVENTS + WAITING_EVENTS_A_STREAM * context.open_streams

    def population(self) -> tuple[int, int]:
        """How many flows and how many streams are open."""
        return len(self._engine.flows.queue), self._engine.context.open_streams


def _sorted_between_ticks(events: list[Event]) -> list[Event]:
    result: list[Event] = []
    start = 0
    for index, event in enumerate(events):
        if type(event) is Tick or type(event) is CaptureRecord:
            if index > start:
                result += sorted(events[start:index], key=event_order)
            result.append(event)
            start = index + 1
    return result + sorted(events[start:], key=event_order)


def _new_scorer(config: Config, faults: Faults) -> "Scorer":
    """Late, since the models take their time to load and not every caller wants scores."""
    from probe.scoring.scorer import Scorer

    return Scorer(config, faults)


@lru_cache(maxsize=4096)
def _address_halves(text: str) -> tuple[bool, int, int]:
    """As the dissector holds an address."""
    address = ipaddress.ip_address(text.partition("%")[0])
    if address.version == 4:
        return False, 0, int(address)
    packed = address.packed
    return True, int.from_bytes(packed[:8], signed=True), int.from_bytes(packed[8:], signed=True)
