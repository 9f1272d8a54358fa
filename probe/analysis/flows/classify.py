"""Tells from a run of RTP packets what they carry. Payload types from 96 up say nothing."""

from typing import Final

from mypy_extensions import i64

from parsers.mpegts import Framing
from parsers.octets import be16, be32, distance, signed_step
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, VIDEO_CLOCK_HZ, RtpPacket
from parsers.sdp import Media
from probe.analysis.clock import SECOND
from probe.analysis.flows.sender import Verdict
from probe.analysis.payload.formats import CUT_SHORT, FORMATS, SDP_NAMES, STATIC_VIDEO_TYPES, TRANSPORT_STREAM
from probe.analysis.payload.nal_match import ENOUGH, ENOUGH_WITH_PARAMETERS
from probe.analysis.payload.recognise import MPEG_VIDEO_TYPE, Sample, is_mpeg_video
from probe.analysis.video.codec import ENCRYPTED, UNKNOWN_CODEC

LAST_AUDIO_TYPE: Final = 23
REPAIR_ENCODINGS: Final = ("rtx", "ulpfec", "flexfec", "flexfec-03", "parityfec")
ENOUGH_UNREADABLE: Final = 64
FEWEST_UNREADABLE: Final = 8
MIN_FRAME_TICKS: Final = 350  # 240 frames/s; audio steps by less or by a whole codec frame
AUDIO_STEPS: Final = frozenset({480, 576, 640, 960, 1024, 1152, 1536, 1920, 2048, 2880, 3840, 4096, 5760})
LARGE_PAYLOAD: Final = 200
RANDOM_BITS: Final = 7  # of a first byte, that vary even in a few packets of ciphertext
ISMACRYP: Final = "enc-"  # how the names of its encodings begin
JPEG_XS_LAST: Final = 1 << 29
JPEG_XS_COUNTER: Final = 0x7FF


def classify(packets: list[RtpPacket], hints: list[Media], is_lenient: bool) -> Verdict | None:
    """`packets` are of one sender and payload type, in sequence order."""
    payload_type = packets[0].payload_type
    readable = [packet for packet in packets if packet.end > packet.start]
    if most([_is_parity_fec(packet) for packet in readable]):
        return Verdict("fec", False)
    if most([Framing().detect(p.buf, p.start, p.end, p.size) for p in readable]):
        return Verdict(TRANSPORT_STREAM, True) if len(readable) > 2 or is_lenient else None
    if payload_type <= LAST_AUDIO_TYPE:
        return Verdict("audio", False) if len(packets) > 2 else None
    if payload_type == MPEG_VIDEO_TYPE:
        if is_mpeg_video(Sample(readable, 0, is_lenient, False)):
            return Verdict("mpeg2", True)
        if not is_lenient:
            return None  # no picture may have begun yet
    if payload_type in STATIC_VIDEO_TYPES:
        enough = len(packets) >= (ENOUGH_WITH_PARAMETERS if is_lenient else ENOUGH)
        return Verdict(STATIC_VIDEO_TYPES[payload_type], True) if enough else None
    sounds_like_audio = _has_audio_clock(packets)
    parsed = _parsed_format(Sample(readable, 0, is_lenient, sounds_like_audio, hints[0] if hints else None))
    if parsed:
        return Verdict(parsed, True)
    if len(packets) < (FEWEST_UNREADABLE if is_lenient else ENOUGH_UNREADABLE):
        return None
    return _classify_unreadable(packets, readable, hints, sounds_like_audio)


def _parsed_format(sample: Sample) -> str:
    for name, row in FORMATS.items():
        recognise = row.recognise
        if recognise is not None and recognise(sample):
            return name
    return ""


def _classify_unreadable(
    packets: list[RtpPacket], readable: list[RtpPacket], hints: list[Media], sounds_like_audio: bool
) -> Verdict | None:
    hint = hints[0] if hints else None
    if hint is not None and hint.encoding in REPAIR_ENCODINGS:
        return Verdict("repair", False)
    # RFC 4588 4: the original sequence number, then the original payload.
    if _leads_with_sequence_numbers(readable) and _parsed_format(
        Sample(readable, 2, True, sounds_like_audio)
    ):
        return Verdict("repair", False)
    if most([_is_metadata(packet) for packet in _frame_starts(readable)]) or (
        hint is not None and hint.kind not in ("video", "audio")
    ):
        return Verdict("metadata", False)
    if most([_is_raw_video(packet) for packet in readable]):
        return Verdict("raw", True)
    if sounds_like_audio or (hint is not None and hint.kind == "audio" and not _has_split_frames(packets)):
        return Verdict("audio", False)
    is_surely_video = _has_split_frames(packets) or (hint is not None and hint.kind == "video")
    if not is_surely_video and not _has_video_clock(packets):
        return None
    if _looks_random(readable) or (hint is not None and hint.encoding.startswith(ISMACRYP)):
        return Verdict(ENCRYPTED, True)
    if not is_surely_video:
        return None
    return Verdict("jpegxs" if _is_jpeg_xs(readable) else _declared_format(packets, hint), True)


def _declared_format(packets: list[RtpPacket], hint: Media | None) -> str:
    """A session description is not believed about a format that the payload has failed to read as."""
    name = UNKNOWN_CODEC if hint is None else SDP_NAMES.get(hint.encoding, UNKNOWN_CODEC)
    is_cut_short = most([packet.end - packet.start < packet.size for packet in packets])
    return UNKNOWN_CODEC if name.startswith(CUT_SHORT) and not is_cut_short else name


def most(results: list[bool]) -> bool:
    return len(results) > 0 and 4 * results.count(True) >= 3 * len(results)


def _is_parity_fec(packet: RtpPacket) -> bool:
    """SMPTE 2022-1: the E bit, an empty mask, XOR, and an offset and a count."""
    buf = packet.buf
    at = packet.start
    if packet.end - at < 16:
        return False
    header_holds = buf[at + 4] & 0x80 != 0 and buf[at + 5] == 0 and be16(buf, at + 6) == 0
    return header_holds and buf[at + 12] & 0xBF == 0 and buf[at + 13] > 0 and buf[at + 14] > 0


def _frame_starts(packets: list[RtpPacket]) -> list[RtpPacket]:
    return [packets[n] for n in range(1, len(packets)) if packets[n].timestamp != packets[n - 1].timestamp]


def _is_metadata(packet: RtpPacket) -> bool:
    """What rides beside video on its clock: ONVIF's XML, KLV (RFC 6597) and ancillary data (RFC 8331)."""
    head = packet.buf[packet.start : packet.start + 8]
    if head.startswith((b"<?xml", b"<tt:", b"\x06\x0e\x2b\x34")):
        return True
    if len(head) < 8 or be16(head, 2) != packet.size - 8 or be32(head, 4) & 0x3F_FFFF != 0:
        return False
    return (head[4] > 0) == (packet.size > 8)  # an empty packet keeps the flow alive


def _is_raw_video(packet: RtpPacket) -> bool:
    """RFC 4175 4.2: line headers whose lengths add up to the payload."""
    at = packet.start + 2
    total: i64 = 2
    while at + 6 <= packet.end:
        total += 6 + be16(packet.buf, at)
        if packet.buf[at + 4] & 0x80 == 0:
            return total == packet.size and be16(packet.buf, at) > 0
        at += 6
    return False


def _is_jpeg_xs(packets: list[RtpPacket]) -> bool:
    """RFC 9134 4.3: a packet counter that goes up through each unit, whose last packet has the L bit."""
    agrees: list[bool] = []
    for index in range(1, len(packets)):
        before, packet = packets[index - 1], packets[index]
        if _are_neighbours(before, packet) and min(before.end - before.start, packet.end - packet.start) >= 4:
            last, header = be32(before.buf, before.start), be32(packet.buf, packet.start)
            if last & JPEG_XS_LAST:
                agrees.append(header & JPEG_XS_COUNTER == 0)
            else:
                agrees.append(not before.marker and header & ~JPEG_XS_LAST == last + 1)
    return len(agrees) >= FEWEST_UNREADABLE - 1 and all(agrees)


def _leads_with_sequence_numbers(packets: list[RtpPacket]) -> bool:
    numbers = {be16(packet.buf, packet.start) for packet in packets if packet.end - packet.start >= 2}
    return 4 * len(numbers) > len(packets)


def _are_neighbours(before: RtpPacket, packet: RtpPacket) -> bool:
    return signed_step(packet.sequence - before.sequence, SEQUENCE_MODULUS) == 1


def _timestamp_steps(packets: list[RtpPacket]) -> list[int]:
    return [
        signed_step(packets[index].timestamp - packets[index - 1].timestamp, TIMESTAMP_MODULUS)
        for index in range(1, len(packets))
        if _are_neighbours(packets[index - 1], packets[index])
    ]


def _has_audio_clock(packets: list[RtpPacket]) -> bool:
    """Each packet advances the timestamp by a codec frame's samples."""
    steps = _timestamp_steps(packets)
    if most([step in AUDIO_STEPS for step in steps]):
        return True
    return most([0 < step < MIN_FRAME_TICKS and step == steps[len(steps) // 2] for step in steps])


def _has_split_frames(packets: list[RtpPacket]) -> bool:
    """Large packets that share a timestamp, which does move."""
    split: i64 = 0
    for index in range(1, len(packets)):
        before = packets[index - 1]
        if (
            before.timestamp == packets[index].timestamp
            and before.size >= LARGE_PAYLOAD
            and not before.marker
        ):
            split += 1
    steps = [step for step in _timestamp_steps(packets) if step != 0]
    moves = most([distance(step, 0) < 2 * VIDEO_CLOCK_HZ for step in steps])
    return split >= 2 and (moves or (not steps and len(packets) >= 2 * ENOUGH_UNREADABLE))


def _has_video_clock(packets: list[RtpPacket]) -> bool:
    """One frame a packet: 90 kHz, the marker set, and sizes that vary."""
    elapsed = packets[-1].arrival - packets[0].arrival
    if elapsed < SECOND or not most([packet.marker for packet in packets]):
        return False
    ticks = signed_step(packets[-1].timestamp - packets[0].timestamp, TIMESTAMP_MODULUS)
    rate = float(ticks) * SECOND / float(elapsed)
    return 0.8 * VIDEO_CLOCK_HZ < rate < 1.2 * VIDEO_CLOCK_HZ and len({packet.size for packet in packets}) > 4


def _looks_random(packets: list[RtpPacket]) -> bool:
    """Every payload format begins with a header that takes few values; ciphertext does not."""
    firsts = [packet.buf[packet.start] for packet in packets[:64]]
    varying = 0
    for first in firsts:
        varying |= first ^ firsts[0]
    return 3 * len(set(firsts)) > 2 * len(firsts) and varying.bit_count() >= RANDOM_BITS
