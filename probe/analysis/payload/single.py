"""What the RTP payload formats that carry one video stream have in common."""

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.rtp import RtpPacket
from parsers.sdp import Media
from probe.analysis.carrier import NO_PID
from probe.analysis.payload.base import PayloadReader
from probe.analysis.prefetch import State
from probe.analysis.stream.stream import VideoStream
from probe.analysis.stream.streams import Streams
from probe.analysis.video.assembler import Assembler


class SingleStreamReader(PayloadReader):
    def __init__(self, streams: Streams, codec: str) -> None:
        super().__init__(streams)
        self.stream: VideoStream | None = None
        self.in_unit = False  # the next packet may go on with the unit of the last
        self.has_hints = False  # that the stream has not yet been given
        self.hints: list[Media] = []
        self.codec = codec
        self.payloads = streams.carrier.counters.payloads

    def read_video(self, packet: RtpPacket, assembler: Assembler) -> None:
        raise NotImplementedError

    def take_hints(self, stream: VideoStream) -> None:
        stream.name = self.hints[0].session_name

    def describe(self, hints: list[Media]) -> None:
        self.hints = hints
        self.has_hints = len(hints) > 0

    def read(self, packet: Datagram) -> None:
        assert isinstance(packet, RtpPacket)
        if packet.end - packet.start < packet.size:
            self.payloads.note_truncated()
        stream = self.stream
        if stream is None:
            stream = self.stream = self.streams.add(self.codec, NO_PID)
            if stream is None:
                return
        if self.has_hints:
            self.take_hints(stream)
            self.describe([])
        stream.touch()
        assembler = stream.assembler
        assembler.pts = packet.pts
        assembler.mark()
        self.read_video(packet, assembler)
        if packet.marker:
            assembler.end_picture()

    def lose(self, packets: i64) -> None:
        self.in_unit = False
        if self.stream is not None:
            self.flush(self.stream)
            self.stream.assembler.loss(packets, 1, packets, 0)

    def forget(self, stream: VideoStream) -> None:
        self.stream = None

    def restart(self) -> None:
        super().restart()
        self.in_unit = False

    def packet_state(self) -> State:
        return (self,) if self.stream is None else (self, self.stream, self.stream.assembler)

    def count_odd(self, what: str) -> None:
        self.payloads.count_malformed()
        name = self.streams.carrier.endpoints.name()
        self.streams.context.warn_once(what, f"{name} sends {what}; such packets count as malformed")
