"""What SRT carries besides whole transport packets: bare video, cut packets, or what we cannot read."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import TS_PAYLOAD_BYTES
from parsers.rtp import RtpPacket
from parsers.start_codes import find_start_code
from probe.analysis.carrier import NO_PID
from probe.analysis.payload.base import PayloadReader
from probe.analysis.payload.formats import FORMATS
from probe.analysis.payload.recognise import Sample
from probe.analysis.payload.ts.aligner import Aligner
from probe.analysis.payload.ts.video import TsVideo
from probe.analysis.stream.stream import VideoStream
from probe.analysis.stream.streams import Streams
from probe.analysis.video.codec import ENCRYPTED

BYTE_STREAM_CODECS: Final = ("h264", "hevc")
START_CODE_BYTES: Final = 3


def byte_stream_codec(data: bytes, is_lenient: bool) -> str:
    """The codec whose units lie between the start codes (H.264 and H.265, Annex B); empty if none does."""
    units: list[RtpPacket] = []
    start = find_start_code(data, 0, len(data))
    while start >= 0:
        following = find_start_code(data, start, len(data))
        end: i64 = len(data) if following < 0 else following - START_CODE_BYTES
        units.append(RtpPacket())
        units[-1].point_at(data, start, end, end - start, 0)
        start = following
    for name in BYTE_STREAM_CODECS:
        recognise = FORMATS[name].recognise
        if recognise is not None and recognise(Sample(units, 0, is_lenient, False)):
            return name
    return ""


class ByteStreamReader(PayloadReader):
    """One video stream with start codes, and with no timestamps of its own."""

    def __init__(self, streams: Streams, codec: str) -> None:
        super().__init__(streams)
        streams.carrier.is_byte_stream = True
        self._codec = codec
        self._video: TsVideo | None = None
        self._largest: i64 = 0  # payload; a shorter one ends a frame

    def read(self, packet: Datagram) -> None:
        video = self._video
        if video is None:
            stream = self.streams.add(self._codec, NO_PID)
            if stream is None:
                return
            video = self._video = TsVideo(stream)
        video.stream.touch()
        if packet.end - packet.start < packet.size:
            self.streams.carrier.counters.payloads.note_truncated()
            video.stream.frameless_bytes += packet.size
            return
        self._largest = max(self._largest, packet.size)
        video.payload(packet.buf, packet.start, packet.end, False, packet.size < self._largest)

    def lose(self, packets: i64) -> None:
        if self._video is not None:
            self._video.loss(packets, 1, packets * max(self._largest // TS_PAYLOAD_BYTES, 1))

    def flush(self, stream: VideoStream) -> None:
        if self._video is not None:
            self._video.flush()

    def forget(self, stream: VideoStream) -> None:
        self._video = None

    def restart(self) -> None:
        super().restart()
        if self._video is not None:
            self._video.forget_position()


class SealedReader(PayloadReader):
    """Encrypted SRT does not even show where a frame ends, so only its bytes and losses are counted."""

    def __init__(self, streams: Streams) -> None:
        super().__init__(streams)
        self._stream: VideoStream | None = None

    def read(self, packet: Datagram) -> None:
        stream = self._stream = self._stream or self.streams.add(ENCRYPTED, NO_PID)
        if stream is not None:
            stream.touch()
            stream.frameless_bytes += packet.size

    def lose(self, packets: i64) -> None:
        if self._stream is not None:
            self._stream.assembler.harmless_loss(packets, 1)

    def forget(self, stream: VideoStream) -> None:
        self._stream = None


class AligningReader(PayloadReader):
    """Stands between an order and a demultiplexer, when payloads end in the middle of transport packets."""

    def __init__(self, reader: PayloadReader) -> None:
        super().__init__(reader.streams)
        self._reader = reader
        self._aligner = Aligner()

    def read(self, packet: Datagram) -> None:
        self._reader.read(self._aligner.align(packet))

    def lose(self, packets: i64) -> None:
        self._aligner.reset()
        self._reader.lose(packets)
