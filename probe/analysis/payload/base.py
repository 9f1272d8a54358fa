"""What a feed's order hands its payloads and gaps to."""

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.sdp import Media
from probe.analysis.prefetch import State
from probe.analysis.stream.stream import VideoStream
from probe.analysis.stream.streams import Streams


class PayloadReader:
    def __init__(self, streams: Streams) -> None:
        self.streams = streams

    def read(self, packet: Datagram) -> None:
        """The next payload in order. It is valid only during the call."""
        raise NotImplementedError

    def lose(self, packets: i64) -> None:
        """So many are missing before the next one."""
        raise NotImplementedError

    def lose_upstream(self, packets: i64) -> None:
        """About so many were lost or spoilt before they were numbered, so the network lost none."""

    def flush(self, stream: VideoStream) -> None:
        """Hand the stream whatever of it is still buffered."""

    def forget(self, stream: VideoStream) -> None:
        """The stream has ended."""

    def close(self) -> None:
        """The feed ends. Its streams are still open."""

    def restart(self) -> None:
        """What follows has no bearing on what came before."""
        for stream in self.streams.open:
            self.flush(stream)
            stream.restart()

    def describe(self, hints: list[Media]) -> None:
        """What session descriptions say of the payload, the closest match first."""

    def sweep(self) -> None:
        """Called about ten times a second."""

    def packet_state(self) -> State:
        """What nearly every packet reads, for `prefetch`."""
        return (self,)
