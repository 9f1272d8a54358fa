"""A sender's video from recognition to its end: an order, a reader, and the streams that they fill."""

from typing import Final, final

from mypy_extensions import i64

from probe.analysis.clock import NEVER
from probe.analysis.endpoints import Endpoints
from probe.analysis.order.base import Order
from probe.analysis.order.batch import Batch
from probe.analysis.payload.base import PayloadReader
from probe.analysis.prefetch import State
from probe.analysis.stream.stream import VideoStream

# A feed outlives a sender's restart, so it has states of its own.
NEW: Final = 0
FED: Final = 1  # its sender's packets go straight to it
INTERRUPTED: Final = 2  # its sender began a new run, which is on probation
CLOSED: Final = 3

_NEXT_STATES: Final[dict[int, tuple[int, ...]]] = {
    NEW: (FED, CLOSED),
    FED: (FED, INTERRUPTED, CLOSED),  # to FED: another sender takes over
    INTERRUPTED: (FED, CLOSED),
    CLOSED: (CLOSED,),  # it is abandoned if closing fails
}


@final
class Feed:
    def __init__(self, content: str, order: Order, reader: PayloadReader) -> None:
        self.state: i64 = NEW
        self.sender: i64 = 0  # the number of the one that feeds it, or did last
        self.last_serial: i64 = 0
        self.is_shed = False
        self.rests_until: i64 = 0
        self._errored_seconds: i64 = 0
        self.batch: Batch | None = None
        self._failure: Exception | None = None  # in a batch, to be raised in the feed's next sweep
        self.order = order
        self.reader = reader
        self.content = content  # the payload format, which a restart must keep
        self.streams = reader.streams
        self.context = reader.streams.context
        self.carrier = reader.streams.carrier
        self.delivery = order.delivery

    def is_open(self) -> bool:
        return self.state != CLOSED

    def is_fed_by(self, sender: i64) -> bool:
        return self.state == FED and self.sender == sender

    def is_interrupted_by(self, sender: i64) -> bool:
        return self.state == INTERRUPTED and self.sender == sender

    def feed_from(self, sender: i64) -> None:
        self._enter(FED)
        self.sender = sender

    def interrupt(self) -> None:
        self._enter(INTERRUPTED)
        self.last_serial = 0

    def _enter(self, state: i64) -> None:
        assert state in _NEXT_STATES[self.state], "a feed cannot change its state so"
        self.state = state
        if self.batch is not None:
            self.batch.close()

    def catch_up(self) -> None:
        """Read the packets that wait. This may be another flow's turn, which a fault here must not end."""
        batch = self.batch
        if batch is None or batch.count == 0 or not self.is_open():
            return
        self.last_serial = batch.last_serial
        try:
            batch.read()
        except Exception as error:
            self._failure = error
            self.rests_until = 0
            batch.close()

    def end_batch(self) -> None:
        self.catch_up()
        if self.batch is not None:
            self.batch.close()

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def packet_state(self) -> State:
        """What nearly every packet reads, for `prefetch`."""
        return (self, *self.order.packet_state(), *self.reader.packet_state())

    def end_run(self, next_endpoints: Endpoints) -> None:
        """Report all that has come, because the sender has restarted or another takes over."""
        self.order.release(NEVER)
        self.reader.restart()
        self.carrier.endpoints = next_endpoints
        self.carrier.counters.count_restart()

    def sweep(self, now: i64) -> bool:
        """False once it has timed out."""
        if self._is_resting(now):
            return True
        self.catch_up()
        self._raise_failure()
        if self._is_resting(now):
            return True
        delivery = self.delivery
        self._errored_seconds = delivery.errored_seconds
        if not self.is_shed:
            self.reader.sweep()
            self.order.release(now)
        streams = self.streams.open
        for index in range(len(streams) - 1, -1, -1):
            stream = streams[index]
            if self.is_shed:
                stream.follow_shed_flow()
            if stream.has_fallen_silent(now):
                self.reader.flush(stream)
                stream.fall_silent(now)
            stream.sweep(now)
            if stream.has_ended(now):
                if not stream.is_silent:
                    self.reader.flush(stream)
                self._close_stream(stream)
        self.rests_until = self._next_duty(now)
        if self.batch is not None:
            self.batch.reopen()
        return len(streams) > 0 or now - delivery.last_arrival <= self.context.stream_timeout

    def _is_resting(self, now: i64) -> bool:
        """Packets that wait in a batch cannot make this false."""
        if now >= self.rests_until:
            return False
        delivery = self.delivery
        return delivery.time == delivery.last_arrival and delivery.errored_seconds == self._errored_seconds

    def _next_duty(self, now: i64) -> i64:
        """A healthy feed needs no sweep until a stream could have fallen silent, or a report is due."""
        if self.is_shed or not self.streams.open or self.carrier.counters.repair is not None:
            return now
        interval = self.context.report_interval
        due = now - now % interval + interval
        for stream in self.streams.open:
            due = min(due, stream.next_duty())
        return due

    def is_expected(self) -> bool:
        return any(stream.tenure.seat.is_expected for stream in self.streams.open)

    def shed(self) -> None:
        """Until `resume`, only the arrival of its packets is noted."""
        self.order.release(NEVER)
        for stream in self.streams.open:
            self.reader.flush(stream)
            stream.shed()
        self.is_shed = True
        self.rests_until = 0

    def resume(self) -> None:
        for stream in self.streams.open:
            stream.follow_shed_flow()
        self.reader.restart()
        self.order.restart()
        self.carrier.counters.timing.break_jitter()
        for stream in self.streams.open:
            stream.reporter.end_shedding()
        self.is_shed = False

    def close(self) -> None:
        self.catch_up()
        self._enter(CLOSED)
        self._raise_failure()
        self.order.release(NEVER)
        self.reader.close()
        streams = self.streams.open
        while streams:
            self.reader.flush(streams[0])
            self._close_stream(streams[0])
        if not self.streams.had_video and not self.carrier.endpoints.is_interleaved():
            self.context.skip("ts_without_video", self.order.datagrams())

    def _close_stream(self, stream: VideoStream) -> None:
        stream.close()
        self.streams.open.remove(stream)
        self.reader.forget(stream)

    def abandon(self) -> None:
        """After a failure, when its state cannot be trusted: report the totals so far, and no more."""
        self._enter(CLOSED)
        self.order.discard()
        while self.streams.open:
            self.streams.open.pop().abandon()
