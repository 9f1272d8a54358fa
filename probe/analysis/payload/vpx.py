"""Reads VP8 and VP9 in RTP."""

from typing import Final

from mypy_extensions import i64

from parsers.coded_frames import BUFFER_COUNT, PICTURE_BUFFERS, WHOLE_STATE
from parsers.frame_payload import ABSENT, Vp9Descriptor
from parsers.rtp import RtpPacket
from parsers.syntax import SLICE
from parsers.vp9 import superframe_index_bytes, superframe_sizes
from probe.analysis.payload.frames import FrameReader
from probe.analysis.stream.streams import Streams
from probe.analysis.video.assembler import Assembler

MAX_SUPERFRAME_BYTES: Final = 2 << 20


class VpxReader(FrameReader):
    def starts_picture(self, packet: RtpPacket) -> bool:
        """A hidden frame may have the timestamp of the picture before it."""
        descriptor = self.descriptor
        return packet.pts != self.pts or (
            self.is_complete and descriptor.starts and descriptor.spatial_id == 0
        )

    def read_frames(self, packet: RtpPacket, at: i64, assembler: Assembler) -> None:
        if self.descriptor.starts and self.parse(packet.buf, at, packet.end, assembler) == SLICE:
            self.take_frame(assembler)
        else:
            self.take_rest(assembler)
        assembler.data(packet.start + packet.size - at)


class Vp9Reader(VpxReader):
    """FFmpeg and GStreamer send a superframe as one frame. Only its last bytes say where its frames are."""

    def __init__(self, streams: Streams, codec: str) -> None:
        super().__init__(streams, codec, Vp9Descriptor())
        self.pieces: list[bytes] = []  # of what may be a superframe
        self.held: i64 = 0
        self.gathers_all = False  # spatial layers make superframes that begin with a shown frame
        self.writers: list[int] = [ABSENT] * BUFFER_COUNT  # the picture id of each buffer's frame

    def unused_buffers(self) -> i64:
        """To replace a buffer, libvpx must list it as a reference. The descriptor names the true ones."""
        descriptor = self.descriptor
        distances = descriptor.distances
        if distances == 0 or descriptor.picture_id == ABSENT or not self.layer_numbers:
            return super().unused_buffers()
        used: i64 = 0
        while distances != 0:
            holders = self._holders(
                (descriptor.picture_id - (distances & 0xFF)) & (descriptor.id_modulus - 1)
            )
            if holders == 0:
                return super().unused_buffers()
            used |= holders
            distances >>= 8
        return PICTURE_BUFFERS & ~used | super().unused_buffers()

    def _holders(self, picture_id: i64) -> i64:
        buffers: i64 = 0
        for index in range(BUFFER_COUNT):
            buffers |= i64(self.writers[index] == picture_id) << index
        return buffers

    def take_frame(self, assembler: Assembler) -> None:
        super().take_frame(assembler)
        picture = self.picture
        if picture is not None and self.descriptor.temporal_id != ABSENT:
            for index in range(BUFFER_COUNT):
                if picture.writes >> index & 1:
                    self.writers[index] = self.descriptor.picture_id

    def read_frames(self, packet: RtpPacket, at: i64, assembler: Assembler) -> None:
        descriptor = self.descriptor
        if self.held > 0 and (descriptor.starts or self.follows_loss or self.held > MAX_SUPERFRAME_BYTES):
            self._drop_pieces()
        super().read_frames(packet, at, assembler)
        if at >= packet.end or packet.end - packet.start < packet.size:
            self._drop_pieces()
            return
        if self.held > 0 or (
            descriptor.starts and not descriptor.ends and (self.gathers_all or not self.is_shown)
        ):
            self.has_compound_pictures = True
            self.pieces.append(packet.buf[at : packet.end])
            self.held += packet.end - at
        if not descriptor.ends:
            return
        if superframe_index_bytes(packet.buf[packet.end - 1]) > 0 or self.held > 0:
            self._read_superframe(packet, at, assembler)

    def _read_superframe(self, packet: RtpPacket, at: i64, assembler: Assembler) -> None:
        data = b"".join(self.pieces) if self.held > 0 else packet.buf[at : packet.end]
        is_whole = self.held > 0 or self.descriptor.starts
        self.pieces = []
        self.held = 0
        sizes = superframe_sizes(data, 0, len(data))
        if len(sizes) < 2:
            return
        if not is_whole:
            self.gathers_all = self.gathers_all or not self.has_compound_pictures
            self._assume_the_worst()
            return
        start: i64 = sizes[0]
        for size in sizes[1:]:
            if (
                size > 0
                and start + size <= len(data)
                and assembler.syntax.parse(data, start, start + size) == SLICE
            ):
                self.take_frame(assembler)
            start += size

    def _drop_pieces(self) -> None:
        if self.held > 0 or not self.is_shown:
            self._assume_the_worst()
        self.pieces = []
        self.held = 0

    def _assume_the_worst(self) -> None:
        """Of the frames whose headers could not be found."""
        self.is_shown = True
        if self.picture is not None:
            self.picture.reads |= 0 if self.is_key else WHOLE_STATE
            self.picture.writes |= self.pattern.next_writes(self.temporal_id)
