"""Reads video with start codes in RTP: MPEG-1 and MPEG-2 by themselves, and program streams (RFC 2250)."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.h264 import is_slice
from parsers.mpeg2 import GROUP_START, PICTURE_START, SEQUENCE_HEADER
from parsers.mpegts import TS_PAYLOAD_BYTES
from parsers.pes import NO_TIMESTAMP, sniff_codec
from parsers.program_stream import ProgramStream, starts_packet
from parsers.rtp import RtpPacket
from parsers.rtp_payload import mpeg_video_start
from parsers.start_codes import find_start_code
from probe.analysis.payload.single import SingleStreamReader
from probe.analysis.payload.ts.video import TsVideo
from probe.analysis.stream.stream import VideoStream
from probe.analysis.stream.streams import Streams
from probe.analysis.video.picture import NO_TIME

NO_PICTURE: Final = -1
UNSURE: Final = -2  # a start code may be cut in two
SIZE_SMOOTHING: Final = 16  # packets
MAX_UNNAMED_PACKETS: Final = 4096  # of video whose codec neither its bytes nor a stream map tell


def _find_picture(buf: bytes, at: i64, end: i64, codec: str) -> i64:
    """Where the first unit begins that is not a later slice of its picture."""
    while True:
        at = find_start_code(buf, at, end)
        if at < 0:
            return UNSURE if buf[end - 1] == 0 else NO_PICTURE
        if at + 3 > end:
            return UNSURE
        first: i64 = buf[at]
        if codec == "mpeg2":
            begins = first == PICTURE_START or first == SEQUENCE_HEADER or first == GROUP_START
        elif codec == "hevc":
            begins = buf[at + 2] >= 0x80 if first >> 1 < 32 else first >> 1 in (32, 33, 34, 35, 39)
        else:
            begins = buf[at + 1] >= 0x80 if is_slice(first & 0x1F) else 6 <= first & 0x1F <= 9
        if begins:
            return at - 3


class ElementaryReader(SingleStreamReader):
    """The scanner of transport streams finds the units, and counts a loss in transport packets."""

    def __init__(self, streams: Streams, codec: str) -> None:
        super().__init__(streams, codec)
        streams.carrier.is_byte_stream = True
        self.video: TsVideo | None = None
        self.full_size: i64 = 0
        self.mean_size: i64 = 0

    def scanner(self, stream: VideoStream) -> TsVideo:
        video = self.video
        if video is None:
            video = self.video = TsVideo(stream)
        return video

    def note_size(self, packet: RtpPacket) -> None:
        self.full_size = max(self.full_size, packet.size)
        self.mean_size += (
            packet.size if self.mean_size == 0 else (packet.size - self.mean_size) // SIZE_SMOOTHING
        )
        self.in_unit = not packet.marker

    def bytes_owed(self) -> i64:
        """By the open PES packet; 0 when unknown."""
        return 0

    def lose(self, packets: i64) -> None:
        self.awaits_fragment = self.knows_fragments = False
        if self.video is None:
            return
        owed = self.bytes_owed()
        first = min(owed, packets * self.full_size) if owed > 0 else self.full_size * i64(self.in_unit)
        others = packets - (first + self.full_size - 1) // max(self.full_size, 1)
        size = first + max(others, 0) * self.mean_size
        self.video.pes_left = owed
        self.video.loss(packets, 1, max((size + TS_PAYLOAD_BYTES // 2) // TS_PAYLOAD_BYTES, packets))

    def lose_upstream(self, packets: i64) -> None:
        super().lose_upstream(packets)
        if self.video is not None:
            self.video.forget_position()

    def flush(self, stream: VideoStream) -> None:
        if self.video is not None:
            self.video.flush()

    def forget(self, stream: VideoStream) -> None:
        super().forget(stream)
        self.video = None

    def restart(self) -> None:
        super().restart()
        self.video = None


class MpegVideoReader(ElementaryReader):
    """RFC 2250 3.4. Senders fill its header in carelessly, so only its length is believed."""

    def __init__(self, streams: Streams, codec: str) -> None:
        super().__init__(streams, codec)
        self.pts: i64 = NO_TIME

    def read(self, packet: Datagram) -> None:
        assert isinstance(packet, RtpPacket)
        stream = self.stream_for(packet)
        if stream is None:
            return
        video = self.scanner(stream)
        if packet.pts != self.pts:
            self.pts = video.pts = packet.pts
        at = min(mpeg_video_start(packet.buf, packet.start, packet.end), packet.end)
        unseen = packet.start + packet.size - packet.end
        video.payload(packet.buf, at, packet.end, False, packet.marker and unseen == 0)
        if unseen > 0:
            video.flush()
            video.opaque_payload(unseen, False, packet.marker)
        self.note_size(packet)


class ProgramStreamReader(ElementaryReader):
    """GB28181 sends one pack a frame; RFC 2250 2 lets a sender cut the stream anywhere."""

    def __init__(self, streams: Streams, codec: str) -> None:
        super().__init__(streams, codec)
        self.program = ProgramStream()
        self.is_named = False  # `codec` is the video's
        self.listed_codec = ""
        self.unnamed_packets: i64 = 0

    def read(self, packet: Datagram) -> None:
        assert isinstance(packet, RtpPacket)
        program = self.program
        at = packet.start
        starts = starts_packet(packet.buf, at, packet.end)
        # The lengths of PES packets do the work of fragment bits. Padding may lie between them.
        if at < packet.end and program.is_in_step() and (starts or 0 < packet.buf[at] < 0xFF):
            self.check_fragments(starts)
        while at < packet.end:
            stop = program.advance(packet.buf, at, packet.end)
            if program.is_video:
                self._read_video(packet, at, stop)
            at = stop
        unseen = packet.start + packet.size - packet.end
        if unseen > 0 and self.video is not None:
            self.video.flush()
            self.video.opaque_payload(program.skip_unseen(unseen), False, packet.marker)
        elif unseen > 0:
            program.skip_unseen(unseen)
        if packet.marker and self.video is not None and program.video_left == 0:
            self.video.since_end = 0
        self.note_fragment(starts, program.video_left == 0)
        self.note_size(packet)

    def _read_video(self, packet: RtpPacket, start: i64, end: i64) -> None:
        program = self.program
        if not self.is_named or program.listed_codec != self.listed_codec:
            self._name_codec(packet.buf, start, end)
        stream = self.stream_for(packet) if self.is_named else None
        if stream is None:
            return
        video = self.scanner(stream)
        has_time = program.pts != NO_TIMESTAMP
        if has_time:
            # A timestamp belongs to the first picture that begins in its packet (H.222.0 2.4.3.7).
            picture = start if video.is_opaque else _find_picture(packet.buf, start, end, self.codec)
            if picture >= 0:
                if picture > start:
                    video.payload(packet.buf, start, picture, False, False)
                start = picture
                video.set_timestamps(program.pts, program.dts)
            if picture != NO_PICTURE:
                program.pts = NO_TIMESTAMP
        if video.is_opaque:
            video.opaque_payload(end - start, has_time, False)
        else:
            video.payload(packet.buf, start, end, False, False)

    def _name_codec(self, buf: bytes, start: i64, end: i64) -> None:
        """Cameras name the wrong codec in their maps, so the video's own bytes come first."""
        program = self.program
        self.listed_codec = program.listed_codec
        listed = self.streams.codec(program.listed_codec)
        codec = sniff_codec(buf, start, end, program.pts != NO_TIMESTAMP) or listed.name
        if listed.name and not listed.new_syntax().knows_roles:
            codec = listed.name  # its start codes may look like another codec's
        self.unnamed_packets += 1
        if not codec and self.unnamed_packets < MAX_UNNAMED_PACKETS:
            return
        codec = codec or "unknown"
        if self.stream is not None and codec != self.codec:
            self.flush(self.stream)
            self.stream.change_codec(self.streams.codec(codec))
            self.video = None
        self.codec = codec
        self.is_named = True

    def bytes_owed(self) -> i64:
        return self.program.video_left

    def lose(self, packets: i64) -> None:
        super().lose(packets)
        self.program.lose()

    def lose_upstream(self, packets: i64) -> None:
        super().lose_upstream(packets)
        self.program.lose()

    def restart(self) -> None:
        super().restart()
        self.program = ProgramStream()
        self.is_named = False
