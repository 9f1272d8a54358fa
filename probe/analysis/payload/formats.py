"""The one table of payload formats: how each is recognised, what reads it, and its codec."""

from collections.abc import Callable
from typing import Final

from parsers.av1 import Av1Syntax
from parsers.frame_payload import Vp8Descriptor
from parsers.h264 import H264Syntax
from parsers.hevc import HevcSyntax
from parsers.mpeg2 import Mpeg2Syntax
from parsers.rtp_payload import H264Framing
from parsers.vp8 import Vp8Syntax
from parsers.vp9 import Vp9Syntax
from probe.analysis.endpoints import RTP, RTP_PS, RTP_TS
from probe.analysis.payload.av1 import Av1Reader
from probe.analysis.payload.base import PayloadReader
from probe.analysis.payload.elementary import MpegVideoReader, ProgramStreamReader
from probe.analysis.payload.hevc import HevcReader
from probe.analysis.payload.nal import NalReader
from probe.analysis.payload.opaque import OpaqueReader
from probe.analysis.payload.recognise import (
    Sample,
    is_av1,
    is_h264,
    is_hevc,
    is_mpeg_video,
    is_numbered_hevc,
    is_program_stream,
    is_vp8,
    is_vp9,
)
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.payload.vpx import Vp9Reader, VpxReader
from probe.analysis.stream.streams import Streams
from probe.analysis.video.codec import ENCRYPTED, UNKNOWN_CODEC, Codec

TRANSPORT_STREAM: Final = "ts"
CUT_SHORT: Final = "cut-short-"
DYNAMIC: Final = -1


def _opaque_reader(streams: Streams, codec: str) -> PayloadReader:
    return OpaqueReader(streams, codec)


class Format:
    def __init__(
        self,
        codec: Codec,
        new_reader: Callable[[Streams, str], PayloadReader] = _opaque_reader,
        recognise: Callable[[Sample], bool] | None = None,
        *,
        name: str = "",
        carriage: str = RTP,
        sdp_names: tuple[str, ...] = (),
        payload_type: int = DYNAMIC,
    ) -> None:
        self.name = name or codec.name  # a codec may have several formats
        self.carriage = carriage  # over UDP
        self.codec = codec
        self.new_reader = new_reader
        self.recognise = recognise  # from the payload alone
        self.sdp_names = sdp_names
        self.payload_type = payload_type  # RFC 3551 6

    def is_parsed(self) -> bool:
        return self.new_reader is not _opaque_reader


_HEVC: Final = Codec("hevc", HevcSyntax, needs_first_slice=True)
# Recognition tries the rows in this order.
_ROWS: Final = [
    Format(Codec(TRANSPORT_STREAM), lambda streams, _: Demux(streams), carriage=RTP_TS),
    Format(
        Codec(UNKNOWN_CODEC),
        lambda streams, name: ProgramStreamReader(streams, name),
        is_program_stream,
        name="ps",
        carriage=RTP_PS,
    ),
    Format(Codec("h264", H264Syntax), lambda streams, name: NalReader(streams, name, H264Framing()), is_h264),
    Format(_HEVC, lambda streams, _: HevcReader(streams, True), is_numbered_hevc, name="hevc-donl"),
    Format(_HEVC, lambda streams, _: HevcReader(streams, False), is_hevc),
    Format(Codec("mpeg2", Mpeg2Syntax), lambda streams, name: MpegVideoReader(streams, name), is_mpeg_video),
    Format(Codec("vp8", Vp8Syntax), lambda streams, name: VpxReader(streams, name, Vp8Descriptor()), is_vp8),
    Format(Codec("vp9", Vp9Syntax), lambda streams, name: Vp9Reader(streams, name), is_vp9),
    Format(Codec("av1", Av1Syntax), lambda streams, name: Av1Reader(streams, name), is_av1),
    # Where a snap length leaves too little to read, only a session description can name them.
    *[Format(Codec(codec), name=CUT_SHORT + codec, sdp_names=(codec,)) for codec in ("vp8", "vp9", "av1")],
    Format(Codec("vvc"), sdp_names=("h266",)),
    Format(Codec("mpeg4"), sdp_names=("mp4v-es",)),
    Format(Codec("theora"), sdp_names=("theora",)),
    Format(Codec("h261"), sdp_names=("h261",), payload_type=31),
    Format(Codec("h263"), sdp_names=("h263", "h263-1998", "h263-2000"), payload_type=34),
    Format(Codec("mpv"), payload_type=32),
    Format(Codec("celb"), payload_type=25),
    Format(Codec("nv"), payload_type=28),
    Format(Codec("raw", is_intra_only=True), sdp_names=("raw",)),
    Format(Codec("jpeg", is_intra_only=True), sdp_names=("jpeg",), payload_type=26),
    Format(Codec("jpeg2000", is_intra_only=True), sdp_names=("jpeg2000",)),
    Format(Codec("jpegxs", is_intra_only=True), sdp_names=("jxsv",)),
    Format(Codec(ENCRYPTED)),
    Format(Codec(UNKNOWN_CODEC)),
]

FORMATS: Final = {row.name: row for row in _ROWS}
CODECS: Final = {row.name: row.codec for row in _ROWS}
SDP_NAMES: Final = {name: row.name for row in _ROWS for name in row.sdp_names}
STATIC_VIDEO_TYPES: Final = {row.payload_type: row.name for row in _ROWS if row.payload_type != DYNAMIC}
