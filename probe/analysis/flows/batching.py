"""Decides which flows' packets may wait in batches, and has them read before anything depends on them."""

from typing import Final

from mypy_extensions import i64

from parsers.dissector import Dissector
from probe.analysis.context import Context
from probe.analysis.feed import Feed
from probe.analysis.flows.flow import Flow
from probe.analysis.flows.table import Entry
from probe.analysis.order.batch import Batch, LateEvents
from probe.analysis.payload.single import SingleStreamReader

MAX_WAITING_BYTES: Final = 64 << 20  # of the blocks in which packets wait


class Batching:
    def __init__(self, context: Context) -> None:
        self.late = LateEvents(context)
        self.waiting_bytes: i64 = 0  # at most, since a block is let go when its last packet is read
        self._context = context
        self._feeds: list[Feed] = []
        self._block = b""

    def defers(self, entry: Entry, batch: Batch, packet: Dissector, arrival: i64) -> bool:
        """If not, the flow's earlier packets have now been read."""
        buf = packet.buf
        if buf is not self._block:
            if self.waiting_bytes + len(buf) > MAX_WAITING_BYTES:
                self.catch_up()
            self._block = buf
            self.waiting_bytes += len(buf)
        is_own = batch.flow == entry.number
        if is_own and batch.add(buf, packet.start, packet.end, packet.size, arrival, self._context.serial):
            if not batch.is_listed and entry.batched_feed is not None:
                batch.is_listed = True
                self._feeds.append(entry.batched_feed)
            return True
        if entry.batched_feed is not None:
            entry.batched_feed.end_batch()
        entry.batch = entry.batched_feed = None
        return False

    def consider(self, entry: Entry, flow: Flow) -> None:
        """After one of its packets was read."""
        sender = flow.last_sender
        if sender is None or flow.ts_sender is not None or flow.srt is not None:
            return
        feed, order = sender.feed, sender.order
        if feed is None or order is None or not feed.is_fed_by(sender.number):
            return
        reader = feed.reader
        if isinstance(reader, SingleStreamReader):
            batch = feed.batch = feed.batch or Batch(order, reader, self.late)
            batch.flow = entry.number
            batch.open(flow.plain_size)
            entry.batch, entry.batched_feed = batch, feed

    def catch_up(self) -> None:
        """Afterwards all is as if no packet had ever waited."""
        feeds, self._feeds = self._feeds, []
        for feed in feeds:
            feed.catch_up()
            if feed.batch is not None:
                feed.batch.is_listed = False
        self.late.put_back()
        self.waiting_bytes = 0
        self._block = b""
