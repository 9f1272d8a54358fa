"""Tells from a run of RTP packets what they carry. Payload types from 96 up say nothing."""

from typing import Final

from mypy_extensions import i64

from parsers.h264 import H264Syntax
from parsers.hevc import HevcSyntax
from parsers.mpegts import Framing
from parsers.octets import be16, distance, signed_step
from parsers.pes import START_CODE
from parsers.rtp import SEQUENCE_MODULUS, TIMESTAMP_MODULUS, VIDEO_CLOCK_HZ, RtpPacket
from parsers.rtp_payload import AGGREGATE, FRAGMENT, FRAGMENT_START, SINGLE, PayloadFormat
from parsers.sdp import Media
from parsers.syntax import EXTENSION, MALFORMED, SLICE, VideoSyntax
from probe.analysis.clock import SECOND
from probe.analysis.source import Verdict
from probe.analysis.stream import ENCRYPTED

TRANSPORT_STREAM: Final = "ts"
LAST_AUDIO_TYPE: Final = 23
STATIC_VIDEO_TYPES: Final = {
    25: "celb",
    26: "jpeg",
    28: "nv",
    31: "h261",
    32: "mpv",
    34: "h263",
}  # RFC 3551 6
SDP_NAMES: Final = {
    "h263-1998": "h263",
    "h263-2000": "h263",
    "mp4v-es": "mpeg4",
    "jxsv": "jpegxs",
    "h266": "vvc",
    **{name: name for name in ("vp8", "vp9", "av1", "raw", "jpeg", "jpeg2000", "theora", "h263", "h261")},
}
REPAIR_ENCODINGS: Final = ("rtx", "ulpfec", "flexfec", "flexfec-03", "parityfec")
ENOUGH_WITH_PARAMETERS: Final = 4
ENOUGH: Final = 16
ENOUGH_UNREADABLE: Final = 64
FEWEST_UNREADABLE: Final = 8
MIN_FRAME_TICKS: Final = 350  # 240 frames/s; audio steps by less or by a whole codec frame
AUDIO_STEPS: Final = frozenset({480, 576, 640, 960, 1024, 1152, 1536, 1920, 2048, 2880, 3840, 4096, 5760})
LARGE_PAYLOAD: Final = 200


def classify(packets: list[RtpPacket], hints: list[Media], is_lenient: bool) -> Verdict | None:
    """`packets` are of one source and payload type, in sequence order."""
    payload_type = packets[0].payload_type
    readable = [packet for packet in packets if packet.end > packet.start]
    if most([_is_parity_fec(packet) for packet in readable]):
        return Verdict("fec", False)
    if most([Framing().detect(p.buf, p.start, p.end, p.size) for p in readable]):
        return Verdict(TRANSPORT_STREAM, True) if len(readable) > 2 or is_lenient else None
    if payload_type <= LAST_AUDIO_TYPE:
        return Verdict("audio", False) if len(packets) > 2 else None
    if payload_type in STATIC_VIDEO_TYPES:
        enough = len(packets) >= (ENOUGH_WITH_PARAMETERS if is_lenient else ENOUGH)
        return Verdict(STATIC_VIDEO_TYPES[payload_type], True) if enough else None
    sounds_like_audio = _has_audio_clock(packets)
    for codec in ("h264", "hevc"):
        if NalEvidence(codec, readable, 0).is_convincing(is_lenient, sounds_like_audio):
            return Verdict(codec, True)
    if len(packets) < (FEWEST_UNREADABLE if is_lenient else ENOUGH_UNREADABLE):
        return None
    return _classify_unreadable(packets, readable, hints, sounds_like_audio)


def _classify_unreadable(
    packets: list[RtpPacket], readable: list[RtpPacket], hints: list[Media], sounds_like_audio: bool
) -> Verdict | None:
    hint = hints[0] if hints else None
    if hint is not None and hint.encoding in REPAIR_ENCODINGS:
        return Verdict("repair", False)
    # RFC 4588 4: the original sequence number, then the original payload.
    if any(
        NalEvidence(codec, readable, 2).is_convincing(True, sounds_like_audio) for codec in ("h264", "hevc")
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
    if _looks_random(readable):
        return Verdict(ENCRYPTED, True)
    if _is_vp8(readable):
        return Verdict("vp8", True)
    if not is_surely_video:
        return None
    return Verdict("unknown" if hint is None else SDP_NAMES.get(hint.encoding, "unknown"), True)


def most(results: list[bool]) -> bool:
    return len(results) > 0 and 4 * results.count(True) >= 3 * len(results)


class NalEvidence:
    """How well the payloads read as H.264 or HEVC. Audio can begin with any byte, so one is not enough."""

    def __init__(self, codec: str, packets: list[RtpPacket], offset: i64) -> None:
        self.is_hevc = codec == "hevc"
        self.format = PayloadFormat(self.is_hevc)
        self.syntax: VideoSyntax = HevcSyntax() if self.is_hevc else H264Syntax()
        self.packets: i64 = len(packets)
        self.valid: i64 = 0
        self.slices: i64 = 0
        self.fragments: i64 = 0
        self.pps_ids: set[int] = set()
        for packet in packets:
            if self._is_valid(packet, packet.start + offset):
                self.valid += 1

    def is_convincing(self, is_lenient: bool, sounds_like_audio: bool) -> bool:
        if 5 * self.valid < 4 * self.packets or self.slices + self.fragments == 0:
            return False
        if self.syntax.width > 0 and self.slices > 0:
            return is_lenient or self.packets >= ENOUGH_WITH_PARAMETERS
        if sounds_like_audio or len(self.pps_ids) > 1 + self.slices // 8:
            return False
        return self.packets >= (ENOUGH_WITH_PARAMETERS if is_lenient else ENOUGH)

    def _is_valid(self, packet: RtpPacket, start: i64) -> bool:
        buf = packet.buf
        end = packet.end
        if end - start <= self.format.header_bytes:
            return False
        structure = self.format.structure(buf[start])
        if structure == SINGLE:
            code: i64 = buf.find(START_CODE, start, min(start + 4, end))
            return self._is_valid_unit(buf, start if code < 0 else code + 3, end)
        if buf[start] & 0x80 or (self.is_hevc and buf[start + 1] & 7 == 0):
            return False
        if structure == AGGREGATE:
            return self._is_valid_aggregate(
                buf, start + self.format.header_bytes, end, packet.start + packet.size
            )
        if structure != FRAGMENT:
            return False
        flags = self.format.fragment_flags(buf, start)
        if flags & FRAGMENT_START:
            unit = self.format.fragmented_start(buf, start, end)
            return self._is_valid_unit(unit, 0, len(unit))
        header = self.format.fragmented_header(buf, start)
        self.fragments += 1
        return (self.is_hevc or flags & 0x20 == 0) and self._is_in_use(
            header >> 8 if self.is_hevc else header
        )

    def _is_valid_aggregate(self, buf: bytes, at: i64, end: i64, sent_end: i64) -> bool:
        while at + 2 < end:
            unit_end = at + 2 + be16(buf, at)
            if unit_end > sent_end or not self._is_valid_unit(buf, at + 2, min(unit_end, end)):
                return False
            at = unit_end
        return True

    def _is_in_use(self, first_byte: i64) -> bool:
        if self.is_hevc:
            nal_type = first_byte >> 1 & 0x3F
            return first_byte & 1 == 0 and (nal_type <= 9 or 16 <= nal_type <= 21 or 32 <= nal_type <= 40)
        return first_byte & 0x1F in (1, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 20, 30)

    def _is_valid_unit(self, buf: bytes, start: i64, end: i64) -> bool:
        if start >= end or not self._is_in_use(buf[start]):
            return False
        role = self.syntax.parse(buf, start, end)
        if role == SLICE:
            self.slices += 1
            self.pps_ids.add(self.syntax.pps_id)
            # No unit holds three zero bytes in a row (7.4.1), though some senders pad with them.
            return buf.find(b"\x00\x00\x00", start, min(end, start + 8)) < 0
        return role != MALFORMED and not (role == EXTENSION and self.is_hevc and self.slices == 0)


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
    return (
        len(head) == 8 and be16(head, 2) == packet.size - 8 and be16(head, 4) >> 8 > 0 and be16(head, 6) == 0
    )


def _is_raw_video(packet: RtpPacket) -> bool:
    """RFC 4175 4.2: line headers whose lengths add up to the payload."""
    at = packet.start + 2
    total: i64 = 2
    while at + 6 <= packet.end:
        total += 6 + be16(packet.buf, at)
        if packet.buf[at + 4] & 0x80 == 0:
            return total == packet.size
        at += 6
    return False


def _is_vp8(packets: list[RtpPacket]) -> bool:
    """RFC 7741 4.2: the reserved bits are clear, and the S bit with partition 0 starts each frame."""
    agrees: list[bool] = []
    for index in range(1, len(packets)):
        descriptor: i64 = packets[index].buf[packets[index].start]
        if descriptor & 0x48:
            return False
        if _are_neighbours(packets[index - 1], packets[index]):
            agrees.append(
                (descriptor & 0x17 == 0x10) == (packets[index].timestamp != packets[index - 1].timestamp)
            )
    return len(agrees) > 0 and all(agrees)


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
    sample = packets[:64]
    return len(sample) > 0 and 3 * len({packet.buf[packet.start] for packet in sample}) > 2 * len(sample)
