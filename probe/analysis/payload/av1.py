"""Reads AV1 in RTP."""

from typing import Final

from mypy_extensions import i64

from parsers.av1 import OBU_TILE_GROUP, Av1Syntax, obu_type
from parsers.frame_payload import ABSENT, Av1Descriptor
from parsers.rtp import RtpPacket
from parsers.syntax import MALFORMED, PREFIX, SLICE
from probe.analysis.payload.frames import FrameReader
from probe.analysis.stream.streams import Streams
from probe.analysis.video.assembler import Assembler

HEADER_BYTES: Final = 128  # enough of a unit for its header, with a hundred tiles


class Av1Reader(FrameReader):
    def __init__(self, streams: Streams, codec: str) -> None:
        units = Av1Descriptor()
        super().__init__(streams, codec, units)
        self.units = units
        self.head = b""  # of a unit whose header goes on in the next packet

    def read_frames(self, packet: RtpPacket, at: i64, assembler: Assembler) -> None:
        units = self.units
        buf = packet.buf
        sent_end = packet.start + packet.size
        starts = units.starts
        if self.follows_loss or starts:
            self.head = b""
        if self.follows_loss and self.picture is None:
            units.temporal_id = ABSENT
        while at < packet.end:
            start = units.next_unit(buf, at, packet.end, sent_end)
            if start < 0:
                if packet.end == sent_end:
                    self.count_odd("a unit that overruns its packet")
                    assembler.garbage()
                break
            if units.has_stray_length:
                self.count_odd("a length before the last unit of a packet")
            at = units.unit_end
            goes_on = at == packet.end and at == sent_end and not units.ends
            if starts or len(self.head) > 0:
                self._begin_unit(buf, start, at, min(at, packet.end), goes_on, assembler)
            else:
                self.take_rest(assembler)
                assembler.data(at - start)
            starts = True
        if at < sent_end:
            self._take_unread(sent_end - at, assembler)

    def _begin_unit(self, buf: bytes, start: i64, stop: i64, end: i64, goes_on: bool, to: Assembler) -> None:
        size = len(self.head) + stop - start
        if len(self.head) > 0:
            buf = self.head + buf[start : min(start + HEADER_BYTES, end)]
            start = 0
            end = len(buf)
            self.head = b""
        if goes_on and size < HEADER_BYTES:
            self.head = buf[start:end]
        elif start < end:
            self._read_unit(buf, start, end, to)
            to.data(size)

    def _read_unit(self, buf: bytes, start: i64, end: i64, assembler: Assembler) -> None:
        syntax = assembler.syntax
        assert isinstance(syntax, Av1Syntax)
        role = self.parse(buf, start, end, assembler)
        if role == SLICE:
            self.units.temporal_id = syntax.temporal_id
            self.units.spatial_id = syntax.spatial_id
            self.take_frame(assembler)
        elif (
            self.picture is not None
            or (role == MALFORMED and self.follows_loss)
            or obu_type(buf[start]) == OBU_TILE_GROUP
        ):
            self.take_rest(assembler)
        else:
            assembler.begin(PREFIX)

    def _take_unread(self, size: i64, assembler: Assembler) -> None:
        """Bytes that the snap length cut off, or that follow a wrong length. Any header may be in them."""
        if self.picture is None and self.units.starts and isinstance(assembler.syntax, Av1Syntax):
            has_sequence_header = assembler.role == PREFIX
            assembler.syntax.assume_frame()
            if has_sequence_header:
                assembler.syntax.assume_key_frame()
            self.take_frame(assembler)
        else:
            self.take_rest(assembler)
        self.is_shown = True
        assembler.data(size)
