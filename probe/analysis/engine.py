"""Takes captured packets, hands each to its flow, and lets capture time pass."""

from typing import Final

from mypy_extensions import i64

from parsers.dissector import TCP, Dissector, address_text
from parsers.sdp import might_hold_sdp
from parsers.sink import LINK_MPEG_TS, PacketSink
from probe.analysis.clock import MILLISECOND, SECOND
from probe.analysis.context import Context
from probe.analysis.endpoints import Endpoints
from probe.analysis.faults import FAILED, BackOff, Faults
from probe.analysis.feed import Feed
from probe.analysis.flows.batching import Batching
from probe.analysis.flows.connection import Connection, may_carry_video
from probe.analysis.flows.flow import Flow, Scratch, skip_reason
from probe.analysis.flows.recovery import Recovery, abandon
from probe.analysis.flows.sender import Registry
from probe.analysis.flows.sharding import Sharding
from probe.analysis.flows.table import Entry, FlowTable
from probe.analysis.flows.ts_sender import file_feed
from probe.analysis.prefetch import prefetch
from probe.analysis.shedding import Shedding
from probe.common.events import Tick
from probe.config import Config
from probe.records import CaptureRecord

SWEEP_INTERVAL: Final = 100 * MILLISECOND
BLIND_SPAN: Final = 300 * MILLISECOND  # without a packet or a tick, around a drop: the host stalled
CROWD: Final = 384  # so many feeds push each other's state out of the processor's cache
LARGE_BLOCK: Final = 192 * 1024  # copying so many bytes pushes the flow table out of the cache
STATE_FIRST: Final = 32  # packets of a flow before its state is listed for prefetching
STATE_EVERY: Final = 512
NO_SENDER: Final = 0


class Engine(PacketSink):
    def __init__(self, config: Config, is_live: bool, shard: i64, shards: i64) -> None:
        self.context = Context(config, is_live)
        self.faults = Faults(self.context)
        self.clock = self.context.clock
        self.shard = shard
        self.sharding = Sharding(config, shard, shards)
        self.dissector = Dissector()
        self.flows = FlowTable()
        self.registry = Registry()
        self.shedding = Shedding(self.context, self.flows, self.registry)
        self.recovery = Recovery(self.faults, self.flows)
        self.batching = Batching(self.context)
        self.crowd: i64 = CROWD
        self.scratch = Scratch()
        self.file_feed: Feed | None = None
        self.file_back_off = BackOff()
        self.is_file_resting = False
        self.packets: i64 = 0
        self.capture_drops: i64 = 0
        self.has_dropped = False  # since the last packet or tick
        self.next_sweep: i64 = 0
        self.next_report: i64 = 0

    # Input

    def packet(self, buf: bytes, start: i64, end: i64, link_type: i64, time_ns: i64) -> None:
        arrival = self.advance(time_ns)
        if buf is not self.dissector.buf and len(buf) > LARGE_BLOCK and link_type != LINK_MPEG_TS:
            self.flows.fetch()
        if link_type == LINK_MPEG_TS:
            self._take_file_packets(buf, start, end, arrival)
        elif self.dissector.dissect(buf, start, end, link_type, time_ns):
            self.take(arrival)
        else:
            self.skip(self.dissector.reason or "fragment")

    def skip(self, reason: str) -> None:
        if self.shard == 0:
            self.packets += 1
            self.context.skip(reason)

    def note_drops(self, count: i64) -> None:
        self.batching.catch_up()
        if self.shard == 0:  # in a replay every worker sees the same drops
            self.capture_drops += count
        self.context.last_drop = self.clock.now
        self.has_dropped = True

    def expect_drops(self, count: i64) -> None:
        self.batching.catch_up()
        self.context.unplaced_drops += count

    def advance(self, time_ns: i64) -> i64:
        """Let time pass up to a capture time, and return it on the steady clock."""
        before = self.clock.now
        if self.clock.may_jump(time_ns):
            self.batching.catch_up()
        arrival = self.clock.steady(time_ns)
        if self.has_dropped:
            self.has_dropped = False
            self.context.last_drop = self.clock.now
            if self.clock.now - before > BLIND_SPAN:
                self.context.blind_until = self.clock.now
        if arrival >= self.next_sweep:
            self._sweep(arrival - arrival % SWEEP_INTERVAL)
        return arrival

    def take(self, arrival: i64) -> None:
        """The packet that the dissector holds."""
        packet = self.dissector
        self.context.serial += 1
        is_ours = self.sharding.is_ours(packet)
        if is_ours:
            self.packets += 1
        entry = self.flows.find(packet)
        if entry is None:
            entry = self._admit(packet, is_ours)
            if entry is None:
                return
        else:
            entry.is_active = True
        entry.last_arrival = arrival
        try:
            flow = entry.flow
            if flow is not None:
                entry.packets += 1
                batch = entry.batch
                if entry.is_shed or (
                    batch is not None and self.batching.defers(entry, batch, packet, arrival)
                ):
                    return
                if len(self.registry.feeds) < self.crowd:
                    flow.take(packet.buf, packet.start, packet.end, packet.size, arrival)
                else:
                    self._take_in_crowd(entry, flow, arrival)
            elif entry.connection is not None:
                entry.connection.take(packet, arrival)
            else:
                self._take_while_resting(entry, is_ours, arrival)
        except Exception as error:
            self.recovery.rest(entry, self._endpoints(packet), error)
            self.context.skip(FAILED, 1 if is_ours else 0)

    def _take_in_crowd(self, entry: Entry, flow: Flow, arrival: i64) -> None:
        packet = self.dissector
        if entry.packets % STATE_EVERY == STATE_FIRST:
            entry.state = flow.packet_state()
        prefetch(entry.state)
        flow.take(packet.buf, packet.start, packet.end, packet.size, arrival)
        if not self.context.is_live:  # where the events are taken too often for batches to grow
            self.batching.consider(entry, flow)

    def _admit(self, packet: Dissector, is_ours: bool) -> Entry | None:
        """Other traffic is counted and leaves no state."""
        context = self.context
        buf, start, end = packet.buf, packet.start, packet.end
        if packet.protocol == TCP:
            reason = "" if may_carry_video(packet) else "tcp"
        elif might_hold_sdp(buf, start, end):
            endpoints = self._endpoints(packet)
            context.hints.learn(buf[start:end], endpoints.src, endpoints.dst)
            reason = "signalling"
        elif not is_ours:
            return None
        else:
            reason = skip_reason(buf, start, end, packet.size, packet.sport, packet.dport)
        if not reason and not self._make_room():
            reason = "flow_limit"
        if reason:
            if is_ours:
                context.skip(reason)
            return None
        entry = self.flows.add(packet)
        self._start(entry, packet, is_ours)
        return entry

    def _start(self, entry: Entry, packet: Dissector, is_ours: bool) -> None:
        endpoints = self._endpoints(packet)
        if packet.protocol == TCP:
            entry.connection = Connection(self.context, self.registry, self.scratch, endpoints, is_ours)
        else:
            entry.flow = Flow(self.context, self.registry, self.scratch, endpoints)

    def _endpoints(self, packet: Dissector) -> Endpoints:
        src = address_text(packet.is_ipv6, packet.src_high, packet.src_low)
        return Endpoints(
            src, packet.sport, address_text(packet.is_ipv6, packet.dst_high, packet.dst_low), packet.dport
        )

    def _make_room(self) -> bool:
        if len(self.flows.queue) < self.context.max_flows:
            return True
        entry = self.flows.evict()
        if entry is None:
            self.context.refuse("max_flows", self.context.max_flows)
            return False
        for sender in entry.all_senders():
            sender.discard("flow_limit")
        self._retire(entry)
        return True

    def _take_file_packets(self, buf: bytes, start: i64, end: i64, arrival: i64) -> None:
        if self.shard != 0:
            return
        self.packets += 1
        if self.is_file_resting:
            self.is_file_resting = not self.recovery.ends_rest(self.file_back_off, arrival)
            self.context.skip(FAILED)
            return
        feed = self.file_feed
        if feed is None or not feed.is_open():
            feed = self.file_feed = file_feed(self.context)
            feed.feed_from(NO_SENDER)
            self.registry.add(feed)
        self.scratch.datagram.point_at(buf, start, end, end - start, arrival)
        try:
            feed.order.push(self.scratch.datagram)
        except Exception as error:
            self._fail_feed(feed, error)

    def _take_while_resting(self, entry: Entry, is_ours: bool, arrival: i64) -> None:
        self.context.skip(FAILED, 1 if is_ours else 0)
        if entry.back_off is not None and self.recovery.ends_rest(entry.back_off, arrival):
            self._start(entry, self.dissector, is_ours)

    def _fail_feed(self, feed: Feed, error: Exception) -> None:
        if feed is self.file_feed:
            self.recovery.begin_rest(self.file_back_off, feed.carrier.endpoints, error)
            self.is_file_resting = True
            feed.abandon()
        else:
            self.recovery.fail_feed(feed, error)

    # Time

    def _sweep(self, now: i64) -> None:
        context = self.context
        self.next_sweep = now + SWEEP_INTERVAL
        if self.shedding.is_active():
            try:
                self.shedding.follow()
            except Exception as error:
                self.faults.report("overload control", error)
        if self.registry.waiting:
            self._sweep_waiting(now)
        has_closed = False
        for feed in self.registry.feeds:
            try:
                if feed.is_open() and not feed.sweep(now):
                    feed.close()
            except Exception as error:
                self._fail_feed(feed, error)
            has_closed = has_closed or not feed.is_open()
        self.recovery.settle()
        if has_closed:
            self.registry.drop_closed()
        for entry in self.flows.expire(now - context.stream_timeout):
            self._retire(entry)
        if self.context.is_live and now >= self.next_report:
            self._report(now)
        elapsed_s = float(max(now - self.clock.origin, 0)) / SECOND
        context.events.append(Tick(self.clock.unix_seconds(now), elapsed_s))
        self.batching.late.ticks += 1

    def _sweep_waiting(self, now: i64) -> None:
        waiting = self.registry.waiting
        self.registry.waiting = []
        for sender in waiting:
            try:
                sender.sweep(now)
            except Exception as error:
                self.recovery.fail_sender(sender, error)
            if sender.is_waiting:
                self.registry.waiting.append(sender)

    def _report(self, now: i64) -> None:
        interval = self.context.report_interval
        is_first = self.next_report == 0
        self.next_report = now - now % interval + interval
        if not is_first:
            for feed in self.registry.feeds:
                for stream in feed.streams.open:
                    stream.report(False)
            self.context.events.append(self._capture_record(False))

    def _retire(self, entry: Entry) -> None:
        connection = entry.connection
        if entry.flow is None and connection is None and entry.back_off is not None:
            self.faults.end(entry.back_off.subject)
        try:
            if connection is not None:
                connection.flush(entry.last_arrival)
            for sender in entry.all_senders():
                sender.close()
        except Exception as error:
            self.faults.report("the end of a flow's analysis", error)
            abandon(entry)
        if entry.flow is not None:
            entry.flow.senders.clear()  # they refer to each other, so they would wait for Python's collector
        if connection is not None and not connection.is_established():
            self.context.skip("tcp", connection.segments)

    def finish(self) -> None:
        self.batching.catch_up()
        for entry in sorted(self.flows.queue, key=lambda entry: entry.number):
            self._retire(entry)
        for feed in self.registry.feeds:
            try:
                if feed.is_open():
                    feed.close()
            except Exception as error:
                self._fail_feed(feed, error)
        self.registry.drop_closed()
        self.flows.clear()
        self.recovery.settle()
        for reason in self.dissector.flush():
            if self.shard == 0 and self.context.skipped.get("fragment", 0) > 0:
                self.context.skipped["fragment"] -= 1
                self.context.skip(reason)
        self.context.events.append(self._capture_record(True))

    def _capture_record(self, is_final: bool) -> CaptureRecord:
        reasons = {reason: count for reason, count in sorted(self.context.skipped.items()) if count > 0}
        skipped = sum(reasons.values())
        return CaptureRecord(
            probe=self.context.probe,
            time=self.clock.unix_seconds(self.clock.now),
            final=is_final,
            packets=self.packets,
            video_packets=max(self.packets - skipped, 0),
            skipped=skipped,
            skipped_by_reason=reasons,
            capture_drops=self.capture_drops,
            streams=self.context.streams_seen,
            faults=self.faults.count,
            streams_shed=self.shedding.streams_shed(),
        )
