"""For each format that is parsed, whether a sender's first packets are of it."""

from typing import Final

from mypy_extensions import i64

from parsers.av1 import Av1Syntax
from parsers.coded_frames import FrameSyntax
from parsers.frame_payload import Av1Descriptor, Descriptor, Vp8Descriptor, Vp9Descriptor
from parsers.h264 import H264Syntax
from parsers.hevc import HevcSyntax
from parsers.mpeg2 import GROUP_START, PICTURE_START, SEQUENCE_HEADER
from parsers.octets import be32, find_be32, signed_step
from parsers.program_stream import PACK_START, ProgramStream
from parsers.rtp import SEQUENCE_MODULUS, RtpPacket
from parsers.rtp_payload import H264Framing, HevcFraming, mpeg_video_start
from parsers.sdp import Media
from parsers.vp8 import Vp8Syntax
from parsers.vp9 import Vp9Syntax
from probe.analysis.payload.frame_match import FrameMatch
from probe.analysis.payload.hevc import FEWEST_ORDER_STEPS, counts_its_units, plain_packet
from probe.analysis.payload.nal_match import ENOUGH, ENOUGH_WITH_PARAMETERS, NalMatch

MPEG_VIDEO_TYPE: Final = 32


class Sample:
    """A sender's first packets, in sequence order. Their payloads begin `offset` bytes in."""

    def __init__(
        self,
        packets: list[RtpPacket],
        offset: i64,
        is_lenient: bool,
        sounds_like_audio: bool,
        hint: Media | None = None,
    ) -> None:
        self.packets = packets
        self.offset = offset
        self.is_lenient = is_lenient  # fewer packets will do
        self.sounds_like_audio = sounds_like_audio  # by its timestamps
        self.hint = hint

    def has_enough(self) -> bool:
        """For a format whose first bytes prove it."""
        return self.is_lenient or len(self.packets) >= ENOUGH_WITH_PARAMETERS


def is_h264(sample: Sample) -> bool:
    match = NalMatch(H264Framing(), H264Syntax(), sample.packets, sample.offset)
    return match.is_convincing(sample.is_lenient, sample.sounds_like_audio)


def is_hevc(sample: Sample) -> bool:
    return _reads_as_hevc(sample, False)


def is_numbered_hevc(sample: Sample) -> bool:
    is_declared = sample.hint is not None and sample.hint.has_order_numbers
    return (is_declared or counts_its_units(sample.packets, sample.offset)) and _reads_as_hevc(sample, True)


def _reads_as_hevc(sample: Sample, has_order_numbers: bool) -> bool:
    packets = [plain_packet(packet, sample.offset, has_order_numbers) for packet in sample.packets]
    match = NalMatch(HevcFraming(), HevcSyntax(), packets, 0)
    if match.syntax.width == 0 and match.slices <= FEWEST_ORDER_STEPS and not sample.is_lenient:
        return False  # too few units have begun to show whether they are numbered
    return match.is_convincing(sample.is_lenient, sample.sounds_like_audio)


def is_vp8(sample: Sample) -> bool:
    return _reads_as_frames(sample, Vp8Descriptor(), Vp8Syntax())


def is_vp9(sample: Sample) -> bool:
    return _reads_as_frames(sample, Vp9Descriptor(), Vp9Syntax())


def is_av1(sample: Sample) -> bool:
    return _reads_as_frames(sample, Av1Descriptor(), Av1Syntax())


def _reads_as_frames(sample: Sample, descriptor: Descriptor, syntax: FrameSyntax) -> bool:
    match = FrameMatch(descriptor, syntax, sample.packets, sample.offset)
    return match.is_convincing(sample.is_lenient, sample.sounds_like_audio)


def is_mpeg_video(sample: Sample) -> bool:
    """RFC 2250 3.4: five zero bits, and the headers of a picture at the start of a payload."""
    pictures: i64 = 0
    has_sequence_header = False
    for packet in sample.packets:
        start = packet.start + sample.offset
        if start < packet.end and packet.buf[start] & 0xF8 != 0:
            return False
        at = mpeg_video_start(packet.buf, start, packet.end)
        code = be32(packet.buf, at) - 0x100 if at + 4 <= packet.end else i64(-1)
        pictures += i64(code == PICTURE_START or code == GROUP_START)
        has_sequence_header = has_sequence_header or code == SEQUENCE_HEADER
    if has_sequence_header:
        return sample.has_enough()
    is_declared = pictures > 0 and sample.packets[0].payload_type == MPEG_VIDEO_TYPE
    return (is_declared or pictures > 2) and (sample.is_lenient or len(sample.packets) >= ENOUGH)


def is_program_stream(sample: Sample) -> bool:
    """A pack header, and a video packet. Neither start code can occur inside video."""
    if not any(
        find_be32(packet.buf, be32(PACK_START, 0), packet.start + sample.offset, packet.end) >= 0
        for packet in sample.packets
    ):
        return False
    program = ProgramStream()
    for index, packet in enumerate(sample.packets):
        if (
            index > 0
            and signed_step(packet.sequence - sample.packets[index - 1].sequence, SEQUENCE_MODULUS) != 1
        ):
            program.lose()
        at = packet.start + sample.offset
        while at < packet.end:
            at = program.advance(packet.buf, at, packet.end)
        program.skip_unseen(packet.start + packet.size - packet.end)
    return program.video_id >= 0 and 4 * program.broken_lengths < len(sample.packets) and sample.has_enough()
