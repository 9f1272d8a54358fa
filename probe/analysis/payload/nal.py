"""Reads H.264 and HEVC in RTP."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16
from parsers.rtp import RtpPacket
from parsers.rtp_payload import AGGREGATE, FRAGMENT, FRAGMENT_END, FRAGMENT_START, SINGLE, NalFraming
from parsers.start_codes import find_start_code
from parsers.syntax import MALFORMED, PARAMETER_BYTES, PREFIX
from probe.analysis.payload.single import SingleStreamReader
from probe.analysis.stream.stream import VideoStream
from probe.analysis.stream.streams import Streams
from probe.analysis.video.assembler import Assembler

MAX_GATHERED: Final = 4096
MIN_HIDDEN_SLICE: Final = 32  # bytes cut off an aggregate that are more than parameter sets


class NalReader(SingleStreamReader):
    """RFC 6184 and RFC 7798 in non-interleaved mode, and the ways in which senders bend them."""

    def __init__(self, streams: Streams, codec: str, framing: NalFraming) -> None:
        super().__init__(streams, codec)
        self.framing = framing
        self.gathered = b""
        self.gathered_at: tuple[int, int] = (0, 0)  # the packet that began it, and its arrival

    def take_hints(self, stream: VideoStream) -> None:
        super().take_hints(stream)
        for media in reversed(self.hints):
            if media.encoding.startswith(self.framing.encoding):
                for unit in media.parameter_sets:
                    stream.assembler.syntax.parse(unit, 0, len(unit))

    def read_video(self, packet: RtpPacket, assembler: Assembler) -> None:
        if packet.end - packet.start <= self.framing.header_bytes and packet.end - packet.start < packet.size:
            self.knows_fragments = False
            self._hidden_slice(assembler, packet.size)
            return
        structure = self.framing.structure(packet.buf[packet.start])
        if structure == FRAGMENT:
            self._read_fragment(packet, assembler)
            return
        self.check_fragments(True)
        self.note_fragment(True, True)
        self.in_unit = False
        self._read_gathered(assembler)
        assembler.note_payload(packet.size)
        if structure == SINGLE:
            self._read_unit(assembler, packet.buf, packet.start, packet.end, packet.size)
            assembler.end_unit()
        elif structure == AGGREGATE:
            self._read_aggregate(packet, assembler)
        else:
            self.count_odd("interleaved packetisation, which is not read")
            assembler.garbage()

    def _read_aggregate(self, packet: RtpPacket, assembler: Assembler) -> None:
        at = packet.start + self.framing.header_bytes
        sent_end = packet.start + packet.size
        while at + 2 < packet.end:
            size = be16(packet.buf, at)
            at += 2
            if at + size > sent_end:
                self.count_odd("an aggregate whose unit overruns the packet")
                size = sent_end - at
            if size > 0:
                self._read_unit(assembler, packet.buf, at, min(at + size, packet.end), size)
                assembler.end_unit()
            at += size
        if sent_end - at >= MIN_HIDDEN_SLICE:
            self._hidden_slice(assembler, sent_end - at)

    def _read_fragment(self, packet: RtpPacket, assembler: Assembler) -> None:
        buf = packet.buf
        lead = self.framing.header_bytes + 1
        if packet.end - packet.start < lead:
            self.count_odd("a fragment without its header")
            return
        flags = self.framing.fragment_flags(buf, packet.start)
        size = packet.size - lead
        self.check_fragments(flags & FRAGMENT_START != 0)
        # Some senders forget the end bit when the last fragment is a full one.
        self.note_fragment(flags & FRAGMENT_START != 0, flags & FRAGMENT_END != 0 or packet.marker)
        if flags & FRAGMENT_START:
            if flags & FRAGMENT_END:
                self.count_odd("a fragment that both starts and ends its unit")
            self._read_first_fragment(packet, assembler)
        elif len(self.gathered) > 0:
            self.gathered += buf[packet.start + lead : packet.end]
        elif not self.in_unit:
            assembler.stray_fragment(self.framing.fragmented_header(buf, packet.start))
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
        header = self.framing.fragmented_header(packet.buf, packet.start)
        wanted = assembler.syntax.wanted(self.framing.first_byte(header))
        if wanted == PARAMETER_BYTES and not self.payloads.is_truncated:
            self.gathered = self.framing.fragmented_start(packet.buf, packet.start, packet.end)
            self.gathered_at = (assembler.unit_packet, assembler.unit_arrival)
        else:
            unit = self.framing.fragmented_start(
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

    def sweep(self) -> None:
        """An announcement with the parameter sets may come long after the stream began."""
        if self.stream is not None and not self.stream.assembler.syntax.has_parameters:
            carrier = self.streams.carrier
            self.describe(self.streams.context.hints.find(carrier.endpoints, carrier.payload_type))

    def flush(self, stream: VideoStream) -> None:
        self._read_gathered(stream.assembler)

    def _read_unit(self, assembler: Assembler, buf: bytes, start: i64, end: i64, size: i64) -> None:
        if not assembler.unit(buf, start, end):
            if self.payloads.is_truncated and end - start < size:
                self._hidden_slice(assembler, size)
                return
            self.count_odd(f"a unit with a bad {assembler.syntax.problem}")
        if assembler.role == PREFIX or assembler.role == MALFORMED or buf[start] == 0:
            self._read_embedded(assembler, buf, start, end, size)
        else:
            assembler.data(size)

    def _read_embedded(self, assembler: Assembler, buf: bytes, start: i64, end: i64, size: i64) -> None:
        """Some cameras send a whole access unit, start codes and all, as if it were its first unit."""
        sent_end = start + size
        following = find_start_code(buf, start, end)
        while 0 <= following < end:
            self.count_odd("start codes inside a payload")
            assembler.data(following - 3 - start)
            start = following
            following = find_start_code(buf, start, end)
            assembler.unit(buf, start, end if following < 0 else following - 3)
        assembler.data(sent_end - start)

    def _hidden_slice(self, assembler: Assembler, size: i64) -> None:
        """The snap length cut its header off."""
        if assembler.picture is None or assembler.pts != assembler.slice_pts:
            assembler.begin(assembler.syntax.assume_slice(assembler.prefix_bytes > 8))
        assembler.add_hidden(size)
