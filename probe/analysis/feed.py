"""A flow that carries video, from recognition to its end. It outlives a sender's restart."""

from mypy_extensions import i64

from parsers.datagram import Datagram
from probe.analysis.clock import NEVER
from probe.analysis.context import Context
from probe.analysis.origin import Origin
from probe.analysis.prefetch import State
from probe.analysis.route import Route
from probe.analysis.stream import VideoStream


class Feed:
    def __init__(self, context: Context, origin: Origin, content: str) -> None:
        self.context = context
        self.origin = origin
        self.transport = origin.transport
        self.content = content  # the payload format, which a restart must keep
        self.streams: list[VideoStream] = []
        self.had_video = False
        self.owner: i64 = 0  # the number of the source that feeds it; 0 once it is closed
        self.last_serial: i64 = 0
        self.rejected: list[Datagram] = []  # a new run of packets, for the source to judge afresh

    def receive(self, datagram: Datagram) -> None:
        raise NotImplementedError

    def packet_state(self) -> State:
        """What nearly every packet reads, for `prefetch`."""
        return (self, self.transport, *self.streams[:1])

    def release(self, now: i64) -> None:
        """Read the datagrams that have been held for long enough."""

    def flush_units(self, stream: VideoStream) -> None:
        """Hand the stream whatever of it is still buffered."""

    def forget(self, stream: VideoStream) -> None:
        self.streams.remove(stream)

    def restart(self, route: Route) -> None:
        self.release(NEVER)
        for stream in self.streams:
            self.flush_units(stream)
            stream.restart()
        self.origin.route = route
        self.transport.restarts += 1
        self.transport.break_jitter()

    def open_stream(self, codec: str, pid: i64) -> VideoStream | None:
        context = self.context
        if context.open_streams >= context.max_streams:
            context.refuse("max_streams", context.max_streams)
            return None
        stream = VideoStream(context, self.origin, codec, pid)
        self.streams.append(stream)
        self.had_video = True
        return stream

    def sweep(self, now: i64) -> bool:
        """False once it has timed out."""
        self.release(now)
        for index in range(len(self.streams) - 1, -1, -1):
            stream = self.streams[index]
            if stream.has_fallen_silent(now):
                self.flush_units(stream)
                stream.fall_silent()
            if stream.has_ended(now):
                stream.close()
                self.forget(stream)
            else:
                stream.sweep()
        return now - self.transport.last_arrival <= self.context.stream_timeout

    def close(self) -> None:
        self.owner = 0
        self.release(NEVER)
        while self.streams:
            self.flush_units(self.streams[0])
            self.streams[0].close()
            self.forget(self.streams[0])
        if not self.had_video and not self.origin.route.is_interleaved():
            self.context.skip("ts_without_video", self.datagrams())

    def datagrams(self) -> i64:
        return self.transport.packets + self.transport.duplicates

    def abandon(self) -> None:
        """After a failure, when its state cannot be trusted: report the totals so far, and no more."""
        self.owner = 0
        while self.streams:
            stream = self.streams.pop()
            stream.reporter.totals.flags.append("analysis_failed")
            stream.report(True)
            stream.release()
