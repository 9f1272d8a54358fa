"""What the RTP payload formats that carry one video stream have in common."""

from typing import Final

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

# Fragment bits are believed once they have been right, and until they are wrong too often.
MAX_FRAGMENT_TRUST: Final = 8
BROKEN_FRAGMENT_COST: Final = 2


class SingleStreamReader(PayloadReader):
    def __init__(self, streams: Streams, codec: str) -> None:
        super().__init__(streams)
        self.stream: VideoStream | None = None
        self.in_unit = False  # the next packet may go on with the unit of the last
        self.awaits_fragment = False  # by the fragment bits of the last packet
        self.knows_fragments = False  # False after a gap, when either may come
        self.fragment_trust: i64 = 0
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
        stream = self.stream_for(packet)
        if stream is None:
            return
        assembler = stream.assembler
        assembler.pts = packet.pts
        assembler.mark()
        self.read_video(packet, assembler)
        if packet.marker:
            assembler.end_picture()

    def stream_for(self, packet: RtpPacket) -> VideoStream | None:
        """The stream, told that this packet holds some of it. None when there are too many streams."""
        if packet.end - packet.start < packet.size:
            self.payloads.note_truncated()
        stream = self.stream
        if stream is None:
            stream = self.stream = self.streams.add(self.codec, NO_PID)
            if stream is None:
                return None
        if self.has_hints:
            self.take_hints(stream)
            self.describe([])
        stream.touch()
        return stream

    def check_fragments(self, starts: bool) -> None:
        """A unit that starts before the last has ended, or goes on after it has, shows a missing packet.

        With no gap in the sequence numbers, a relay lost it and then numbered the rest anew.
        """
        if starts == self.awaits_fragment and self.knows_fragments:
            if self.fragment_trust > 0:
                self.lose_upstream(1)
            self.fragment_trust = max(self.fragment_trust - BROKEN_FRAGMENT_COST, -MAX_FRAGMENT_TRUST)

    def note_fragment(self, starts: bool, ends: bool) -> None:
        if ends and not starts and self.awaits_fragment and self.fragment_trust < MAX_FRAGMENT_TRUST:
            self.fragment_trust += 1
        self.awaits_fragment = not ends
        self.knows_fragments = True

    def lose(self, packets: i64) -> None:
        self.in_unit = self.awaits_fragment = self.knows_fragments = False
        if self.stream is not None:
            self.flush(self.stream)
            self.stream.assembler.loss(packets, 1, packets, 0)

    def lose_upstream(self, packets: i64) -> None:
        self.in_unit = self.awaits_fragment = self.knows_fragments = False
        if self.stream is not None:
            self.flush(self.stream)
            assembler = self.stream.assembler
            pts = assembler.pts  # of the packet that showed the loss, which is still to be read
            assembler.upstream_loss(packets)
            if not assembler.is_byte_stream:
                assembler.pts = pts

    def forget(self, stream: VideoStream) -> None:
        self.stream = None

    def restart(self) -> None:
        super().restart()
        self.in_unit = self.awaits_fragment = self.knows_fragments = False

    def packet_state(self) -> State:
        return (self,) if self.stream is None else (self, self.stream, self.stream.assembler)

    def count_odd(self, what: str) -> None:
        self.payloads.count_malformed()
        name = self.streams.carrier.endpoints.name()
        self.streams.context.warn_once(what, f"{name} sends {what}; such packets count as malformed")
