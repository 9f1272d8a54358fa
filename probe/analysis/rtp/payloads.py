"""Reads ordered RTP payloads: NAL units, a transport stream, or a format that we cannot read."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16
from parsers.rtp import RtpPacket
from parsers.rtp_payload import AGGREGATE, FRAGMENT, FRAGMENT_END, FRAGMENT_START, SINGLE, PayloadFormat
from parsers.start_codes import find_start_code
from parsers.syntax import MALFORMED, PARAMETER_BYTES, PREFIX
from probe.analysis.context import Context
from probe.analysis.origin import NO_PID, Origin
from probe.analysis.prefetch import State
from probe.analysis.route import Route
from probe.analysis.rtp.feed import RtpFeed
from probe.analysis.stream import VideoStream
from probe.analysis.ts.demux import Demux
from probe.analysis.video.assembler import Assembler

MAX_GATHERED: Final = 4096
MIN_HIDDEN_SLICE: Final = 32  # bytes cut off an aggregate that are more than parameter sets


class RtpTsFeed(RtpFeed):
    def __init__(self, context: Context, origin: Origin, content: str) -> None:
        super().__init__(context, origin, content)
        self.demux = Demux(self)

    def read_payload(self, packet: RtpPacket) -> None:
        if self.transport.packets == 0:
            self.demux.framing.detect(packet.buf, packet.start, packet.end, packet.size)
        self.demux.read(packet.buf, packet.start, packet.end, packet.size)

    def packet_state(self) -> State:
        return (*super().packet_state(), *self.demux.packet_state())

    def lose(self, packets: i64) -> None:
        self.demux.lose(packets)

    def flush_units(self, stream: VideoStream) -> None:
        self.demux.flush(stream)

    def forget(self, stream: VideoStream) -> None:
        super().forget(stream)
        self.demux.forget(stream)

    def restart(self, route: Route) -> None:
        super().restart(route)
        self.demux.restart()


class SingleStreamFeed(RtpFeed):
    def __init__(self, context: Context, origin: Origin, content: str) -> None:
        super().__init__(context, origin, content)
        self.in_unit = False  # the next packet may go on with the unit of the last

    def read_video(self, packet: RtpPacket, assembler: Assembler) -> None:
        raise NotImplementedError

    def take_hints(self, stream: VideoStream) -> None:
        stream.name = self.hints[0].session_name

    def read_payload(self, packet: RtpPacket) -> None:
        stream = self.streams[0] if self.streams else self.open_stream(self.content, NO_PID)
        if stream is None:
            return
        if self.hints:
            self.take_hints(stream)
            self.hints = []
        stream.touch()
        assembler = stream.assembler
        assembler.pts = self.pts
        assembler.mark()
        self.read_video(packet, assembler)
        if packet.marker:
            assembler.end_picture()

    def packet_state(self) -> State:
        return (*super().packet_state(), self.streams, *[stream.assembler for stream in self.streams])

    def lose(self, packets: i64) -> None:
        self.in_unit = False
        if self.streams:
            self.streams[0].assembler.loss(packets, 1, packets, 0)

    def restart(self, route: Route) -> None:
        super().restart(route)
        self.in_unit = False


class OpaqueFeed(SingleStreamFeed):
    """Each timestamp is a frame, and the frame one unit."""

    def read_video(self, packet: RtpPacket, assembler: Assembler) -> None:
        if assembler.picture is None or self.pts != assembler.slice_pts:
            assembler.begin(assembler.syntax.assume_slice(False))
        elif not self.in_unit:
            assembler.stray_fragment(0)
        self.in_unit = True
        assembler.data(packet.size)
        assembler.note_payload(packet.size)
        if packet.marker:
            assembler.end_unit()
        else:
            assembler.full_fragment(packet.size)


class NalFeed(SingleStreamFeed):
    """RFC 6184 and RFC 7798 in non-interleaved mode, and the ways in which senders bend them."""

    def __init__(self, context: Context, origin: Origin, content: str) -> None:
        super().__init__(context, origin, content)
        self.format = PayloadFormat(content == "hevc")
        self.gathered = b""
        self.gathered_at: tuple[int, int] = (0, 0)  # the packet that began it, and its arrival

    def take_hints(self, stream: VideoStream) -> None:
        super().take_hints(stream)
        for media in reversed(self.hints):
            if media.encoding.startswith("h265" if self.format.is_hevc else "h264"):
                for unit in media.parameter_sets:
                    stream.assembler.syntax.parse(unit, 0, len(unit))

    def read_video(self, packet: RtpPacket, assembler: Assembler) -> None:
        if packet.end - packet.start <= self.format.header_bytes and packet.end - packet.start < packet.size:
            self._hidden_slice(assembler, packet.size)
            return
        structure = self.format.structure(packet.buf[packet.start])
        if structure == FRAGMENT:
            self._read_fragment(packet, assembler)
            return
        self.in_unit = False
        self._read_gathered(assembler)
        assembler.note_payload(packet.size)
        if structure == SINGLE:
            self._read_unit(assembler, packet.buf, packet.start, packet.end, packet.size)
            assembler.end_unit()
        elif structure == AGGREGATE:
            self._read_aggregate(packet, assembler)
        else:
            self._odd("interleaved packetisation, which is not read")

    def _read_aggregate(self, packet: RtpPacket, assembler: Assembler) -> None:
        at = packet.start + self.format.header_bytes
        sent_end = packet.start + packet.size
        while at + 2 < packet.end:
            size = be16(packet.buf, at)
            at += 2
            if at + size > sent_end:
                self._odd("an aggregate whose unit overruns the packet")
                size = sent_end - at
            if size > 0:
                self._read_unit(assembler, packet.buf, at, min(at + size, packet.end), size)
                assembler.end_unit()
            at += size
        if sent_end - at >= MIN_HIDDEN_SLICE:
            self._hidden_slice(assembler, sent_end - at)

    def _read_fragment(self, packet: RtpPacket, assembler: Assembler) -> None:
        buf = packet.buf
        lead = self.format.header_bytes + 1
        if packet.end - packet.start < lead:
            self._odd("a fragment without its header")
            return
        flags = self.format.fragment_flags(buf, packet.start)
        size = packet.size - lead
        if flags & FRAGMENT_START:
            if flags & FRAGMENT_END:
                self._odd("a fragment that both starts and ends its unit")
            self._read_first_fragment(packet, assembler)
        elif len(self.gathered) > 0:
            self.gathered += buf[packet.start + lead : packet.end]
        elif not self.in_unit:
            assembler.stray_fragment(self.format.fragmented_header(buf, packet.start))
            assembler.data(size)
        else:
            assembler.data(size)
        self.in_unit = flags & FRAGMENT_END == 0
        if len(self.gathered) > 0 and (not self.in_unit or len(self.gathered) > MAX_GATHERED):
            self._read_gathered(assembler)
        if self.in_unit:
            assembler.full_fragment(size)
        else:
            assembler.last_fragment(size)

    def _read_first_fragment(self, packet: RtpPacket, assembler: Assembler) -> None:
        self._read_gathered(assembler)
        header = self.format.fragmented_header(packet.buf, packet.start)
        wanted = assembler.syntax.wanted(header >> 8 if self.format.is_hevc else header)
        if wanted == PARAMETER_BYTES and not self.transport.is_truncated:
            self.gathered = self.format.fragmented_start(packet.buf, packet.start, packet.end)
            self.gathered_at = (assembler.unit_packet, assembler.unit_arrival)
        else:
            unit = self.format.fragmented_start(
                packet.buf, packet.start, min(packet.start + wanted + 2, packet.end)
            )
            self._read_unit(assembler, unit, 0, len(unit), packet.size - 1)

    def _read_gathered(self, assembler: Assembler) -> None:
        """Parameter sets and SEI are read whole, with whatever a camera has put after them."""
        unit = self.gathered
        if len(unit) > 0:
            self.gathered = b""
            assembler.unit_packet, assembler.unit_arrival = self.gathered_at
            self._read_unit(assembler, unit, 0, len(unit), len(unit))
            assembler.mark()

    def sweep(self, now: i64) -> bool:
        """An announcement with the parameter sets may come long after the stream began."""
        if self.streams and not self.streams[0].assembler.syntax.has_parameters:
            self.hints = self.context.hints.find(self.origin.route, self.payload_type)
        return super().sweep(now)

    def flush_units(self, stream: VideoStream) -> None:
        self._read_gathered(stream.assembler)

    def lose(self, packets: i64) -> None:
        if self.streams:
            self.flush_units(self.streams[0])
        super().lose(packets)

    def _read_unit(self, assembler: Assembler, buf: bytes, start: i64, end: i64, size: i64) -> None:
        if not assembler.unit(buf, start, end):
            if self.transport.is_truncated and end - start < size:
                self._hidden_slice(assembler, size)
                return
            self._odd(f"a unit with a bad {assembler.syntax.problem}")
        if assembler.role == PREFIX or assembler.role == MALFORMED or buf[start] == 0:
            self._read_embedded(assembler, buf, start, end, size)
        else:
            assembler.data(size)

    def _read_embedded(self, assembler: Assembler, buf: bytes, start: i64, end: i64, size: i64) -> None:
        """Some cameras send a whole access unit, start codes and all, as if it were its first unit."""
        sent_end = start + size
        following = find_start_code(buf, start, end)
        while 0 <= following < end:
            self._odd("start codes inside a payload")
            assembler.data(following - 3 - start)
            start = following
            following = find_start_code(buf, start, end)
            assembler.unit(buf, start, end if following < 0 else following - 3)
        assembler.data(sent_end - start)

    def _hidden_slice(self, assembler: Assembler, size: i64) -> None:
        """The snap length cut its header off."""
        if assembler.picture is None or self.pts != assembler.slice_pts:
            assembler.begin(assembler.syntax.assume_slice(assembler.prefix_bytes > 8))
        assembler.add_hidden(size)

    def _odd(self, what: str) -> None:
        self.transport.malformed += 1
        self.context.warn_once(
            what, f"{self.origin.route.name()} sends {what}; such packets count as malformed"
        )
