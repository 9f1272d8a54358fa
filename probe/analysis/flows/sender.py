"""Probation: a sender's first packets wait until they show what they carry, and whose restart they are."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from probe.analysis.clock import MILLISECOND
from probe.analysis.context import HELD_OVERHEAD, Context
from probe.analysis.endpoints import Endpoints
from probe.analysis.feed import Feed

MAX_PROBATION_PACKETS: Final = 256
MAX_TAKEOVER_PACKETS: Final = 4096
PATIENCE: Final = 400 * MILLISECOND  # after which fewer packets will do
TAKEOVER_WAIT: Final = 500 * MILLISECOND  # for a sign that the earlier sender is still there
STRAGGLER_TIME: Final = 100 * MILLISECOND
STRAGGLER_PACKETS: Final = 8
RECHECK_PACKETS: Final = 1024  # of a sender that was not video


class Verdict:
    def __init__(self, content: str, is_video: bool) -> None:
        self.content = content  # for other traffic, the reason it is skipped
        self.is_video = is_video


class Registry:
    """The open feeds, and the senders still on probation."""

    def __init__(self) -> None:
        self.feeds: list[Feed] = []
        self.by_endpoints: dict[str, list[Feed]] = {}
        self.waiting: list[Sender] = []
        self.senders_made: i64 = 0
        self.feeds_made: i64 = 0

    def add(self, feed: Feed) -> None:
        self.feeds_made += 1
        self.feeds.append(feed)
        self.by_endpoints.setdefault(feed.carrier.endpoints.name(), []).append(feed)

    def siblings(self, endpoints: Endpoints) -> list[Feed]:
        """Up to date, and so free to be looked at or changed."""
        feeds = [feed for feed in self.by_endpoints.get(endpoints.name(), []) if feed.is_open()]
        for feed in feeds:
            feed.end_batch()
        return feeds

    def drop_closed(self) -> None:
        for feed in self.feeds:
            if not feed.is_open():
                name = feed.carrier.endpoints.name()
                self.by_endpoints[name].remove(feed)
                if not self.by_endpoints[name]:
                    del self.by_endpoints[name]
        self.feeds = [feed for feed in self.feeds if feed.is_open()]


class Sender:
    """One SSRC of a flow, or its bare transport stream."""

    def __init__(self, context: Context, registry: Registry, endpoints: Endpoints) -> None:
        registry.senders_made += 1
        self.number = registry.senders_made
        self.context = context
        self.registry = registry
        self.endpoints = endpoints
        self.feed: Feed | None = None
        self.held: list[Datagram] = []
        self.verdict: Verdict | None = None
        self.is_waiting = False  # listed in the registry
        self.judged_at: i64 = 0  # how many packets were held at the last lenient try
        self.skipped: i64 = 0
        self.early_serial: i64 = 0
        self.last_serial: i64 = 0

    def judge(self, is_lenient: bool) -> Verdict | None:
        """None while the held packets do not tell."""
        raise NotImplementedError

    def new_feed(self, content: str) -> Feed:
        raise NotImplementedError

    def prepare(self, feed: Feed) -> None:
        """Tell a new or restarted feed what probation found."""

    def undecided_reason(self) -> str:
        return "other_udp"

    def is_established(self) -> bool:
        return self.feed is not None and self.feed.is_fed_by(self.number)

    def take(self, datagram: Datagram) -> None:
        feed = self.feed
        if feed is not None and feed.is_fed_by(self.number):
            feed.last_serial = self.context.serial
            new_run = feed.order.push(datagram)
            if new_run is not None:
                self._start_over(feed, new_run)
            return
        verdict = self.verdict
        if verdict is not None and not verdict.is_video:
            self.count_skipped(verdict.content, 1)
            self.skipped += 1
            if self.skipped % RECHECK_PACKETS == 0:
                self.verdict = None
        else:
            self._hold(datagram.copy())
            count = len(self.held)
            if count & (count - 1) == 0 or verdict is not None or not self.context.can_hold():
                self._decide(datagram.arrival, False, False)

    def count_skipped(self, reason: str, packets: int) -> None:
        if not self.endpoints.is_interleaved():
            self.context.skip(reason, packets)

    def sweep(self, now: i64) -> None:
        if len(self.held) < 2:
            self.is_waiting = False
        elif now - self.held[-1].arrival > self.context.stream_timeout:
            self.close()
        elif now - self.held[0].arrival >= PATIENCE and (self.judged_at != len(self.held) or self.verdict):
            self.judged_at = len(self.held)
            self._decide(now, True, False)

    def close(self) -> None:
        """Decide now, on what there is."""
        while self.held:
            self._decide(self.held[-1].arrival, True, True)

    def discard(self, reason: str) -> None:
        self.count_skipped(reason, len(self._take_held()))

    def _hold(self, datagram: Datagram) -> None:
        self.held.append(datagram)
        self.context.held_bytes += datagram.end + HELD_OVERHEAD
        self.last_serial = self.context.serial
        if len(self.held) <= STRAGGLER_PACKETS:
            self.early_serial = self.last_serial
        if len(self.held) > 1 and not self.is_waiting:
            self.is_waiting = True
            self.registry.waiting.append(self)

    def _take_held(self) -> list[Datagram]:
        held = self.held
        self.held = []
        self.judged_at = 0
        for datagram in held:
            self.context.held_bytes -= datagram.end + HELD_OVERHEAD
        return held

    def _start_over(self, feed: Feed, new_run: list[Datagram]) -> None:
        feed.interrupt()
        for datagram in new_run:
            self._hold(datagram)

    def _decide(self, now: i64, is_lenient: bool, is_final: bool) -> None:
        is_final = is_final or not self.context.can_hold() or len(self.held) >= MAX_TAKEOVER_PACKETS
        verdict = self.verdict
        if verdict is None:
            is_full = is_final or len(self.held) >= MAX_PROBATION_PACKETS
            verdict = self.judge(is_lenient or is_full) if len(self.held) > 1 else None
            if verdict is None and is_full:
                verdict = Verdict(self.undecided_reason(), False)
        self.verdict = verdict
        if verdict is None:
            return
        if not verdict.is_video:
            self.discard(verdict.content)
            return
        earlier = self._earlier_run(verdict.content)
        is_own = earlier is not None and earlier.is_interrupted_by(self.number)
        if earlier is None or is_own or is_final or now - self.held[0].arrival >= TAKEOVER_WAIT:
            self._establish(verdict.content, earlier)

    def _earlier_run(self, content: str) -> Feed | None:
        """The feed between these endpoints that fell silent when this sender began."""
        best: Feed | None = None
        began = self.held[0].arrival
        for feed in self.registry.siblings(self.endpoints):
            if feed.is_interrupted_by(self.number):
                return feed
            last = feed.delivery.last_arrival
            is_silent = feed.last_serial < self.early_serial and last <= began + STRAGGLER_TIME
            if is_silent and feed.content == content and (best is None or last > best.delivery.last_arrival):
                best = feed
        return best

    def _establish(self, content: str, earlier: Feed | None) -> None:
        context = self.context
        if earlier is not None and earlier.content != content:
            earlier.close()
            earlier = None
        if earlier is not None:
            feed = earlier
            feed.end_run(self.endpoints)
        elif len(self.registry.feeds) >= context.max_streams or context.open_streams >= context.max_streams:
            context.refuse("max_streams", context.max_streams)
            self.verdict = Verdict("stream_limit", False)
            self.discard("stream_limit")
            return
        else:
            feed = self.new_feed(content)
            self.registry.add(feed)
        self.prepare(feed)
        feed.order.restart()
        feed.feed_from(self.number)
        self.feed = feed
        self.verdict = None
        last_serial = self.last_serial
        for datagram in self._take_held():
            self.take(datagram)
        if feed.is_fed_by(self.number):
            feed.last_serial = last_serial
