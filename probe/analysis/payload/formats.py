"""The one table of payload formats: how each is recognised, what reads it, and its codec."""

from collections.abc import Callable
from typing import Final

from mypy_extensions import i64

from parsers.h264 import H264Syntax
from parsers.hevc import HevcSyntax
from parsers.mpeg2 import Mpeg2Syntax
from parsers.rtp import RtpPacket
from parsers.rtp_payload import H264Framing, HevcFraming
from probe.analysis.endpoints import RTP, RTP_TS
from probe.analysis.payload.base import PayloadReader
from probe.analysis.payload.nal import NalReader
from probe.analysis.payload.nal_match import NalMatch
from probe.analysis.payload.opaque import OpaqueReader
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.stream.streams import Streams
from probe.analysis.video.codec import ENCRYPTED, UNKNOWN_CODEC, Codec

TRANSPORT_STREAM: Final = "ts"
DYNAMIC: Final = -1


class Sample:
    """A sender's first packets, in sequence order. Their payloads begin `offset` bytes in."""

    def __init__(
        self, packets: list[RtpPacket], offset: i64, is_lenient: bool, sounds_like_audio: bool
    ) -> None:
        self.packets = packets
        self.offset = offset
        self.is_lenient = is_lenient  # fewer packets will do
        self.sounds_like_audio = sounds_like_audio  # by its timestamps


def _opaque_reader(streams: Streams, codec: str) -> PayloadReader:
    return OpaqueReader(streams, codec)


class Format:
    def __init__(
        self,
        codec: Codec,
        new_reader: Callable[[Streams, str], PayloadReader] = _opaque_reader,
        recognise: Callable[[Sample], bool] | None = None,
        *,
        carriage: str = RTP,
        sdp_names: tuple[str, ...] = (),
        payload_type: int = DYNAMIC,
    ) -> None:
        self.carriage = carriage  # over UDP
        self.codec = codec
        self.new_reader = new_reader
        self.recognise = recognise  # from the payload alone
        self.sdp_names = sdp_names
        self.payload_type = payload_type  # RFC 3551 6

    def is_parsed(self) -> bool:
        return self.new_reader is not _opaque_reader


def _is_h264(sample: Sample) -> bool:
    match = NalMatch(H264Framing(), H264Syntax(), sample.packets, sample.offset)
    return match.is_convincing(sample.is_lenient, sample.sounds_like_audio)


def _is_hevc(sample: Sample) -> bool:
    match = NalMatch(HevcFraming(), HevcSyntax(), sample.packets, sample.offset)
    return match.is_convincing(sample.is_lenient, sample.sounds_like_audio)


# Recognition tries the rows in this order.
_ROWS: Final = [
    Format(Codec(TRANSPORT_STREAM), lambda streams, _: Demux(streams), carriage=RTP_TS),
    Format(
        Codec("h264", H264Syntax), lambda streams, name: NalReader(streams, name, H264Framing()), _is_h264
    ),
    Format(
        Codec("hevc", HevcSyntax, needs_first_slice=True),
        lambda streams, name: NalReader(streams, name, HevcFraming()),
        _is_hevc,
    ),
    Format(Codec("mpeg2", Mpeg2Syntax)),
    Format(Codec("vp8"), sdp_names=("vp8",)),
    Format(Codec("vp9"), sdp_names=("vp9",)),
    Format(Codec("av1"), sdp_names=("av1",)),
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

FORMATS: Final = {row.codec.name: row for row in _ROWS}
CODECS: Final = {row.codec.name: row.codec for row in _ROWS}
SDP_NAMES: Final = {name: row.codec.name for row in _ROWS for name in row.sdp_names}
STATIC_VIDEO_TYPES: Final = {row.payload_type: row.codec.name for row in _ROWS if row.payload_type != DYNAMIC}
