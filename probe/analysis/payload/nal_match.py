"""Recognises H.264 and HEVC in RTP by reading it."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16
from parsers.pes import START_CODE
from parsers.rtp import RtpPacket
from parsers.rtp_payload import AGGREGATE, FRAGMENT, FRAGMENT_START, SINGLE, NalFraming
from parsers.syntax import EXTENSION, MALFORMED, SLICE, VideoSyntax

# Packets that a verdict needs.
ENOUGH_WITH_PARAMETERS: Final = 4
ENOUGH: Final = 16


class NalMatch:
    """How well the payloads read as H.264 or HEVC. Audio can begin with any byte, so one is not enough."""

    def __init__(
        self, framing: NalFraming, syntax: VideoSyntax, packets: list[RtpPacket], offset: i64
    ) -> None:
        self.framing = framing
        self.syntax = syntax
        self.packets: i64 = len(packets)
        self.valid: i64 = 0
        self.slices: i64 = 0
        self.fragments: i64 = 0
        self.extensions: i64 = 0  # units of upper layers
        self.pps_ids: set[int] = set()
        for packet in packets:
            if self._is_valid(packet, packet.start + offset):
                self.valid += 1

    def is_convincing(self, is_lenient: bool, sounds_like_audio: bool) -> bool:
        if 5 * self.valid < 4 * self.packets or self.slices + self.fragments == 0:
            return False
        if self.syntax.width > 0 and self.slices > 0:
            return is_lenient or self.packets >= ENOUGH_WITH_PARAMETERS
        # Random bytes after a VP9 descriptor read as HEVC's upper layers.
        if self.framing.base_layer_leads and self.extensions > self.slices + self.fragments:
            return False
        if sounds_like_audio or len(self.pps_ids) > 1 + self.slices // 8:
            return False
        return self.packets >= (ENOUGH_WITH_PARAMETERS if is_lenient else ENOUGH)

    def _is_valid(self, packet: RtpPacket, start: i64) -> bool:
        buf = packet.buf
        end = packet.end
        if end - start <= self.framing.header_bytes:
            return False
        structure = self.framing.structure(buf[start])
        if structure == SINGLE:
            code: i64 = buf.find(START_CODE, start, min(start + 4, end))
            return self._is_valid_unit(buf, start if code < 0 else code + 3, end)
        if not self.framing.header_holds(buf, start):
            return False
        if structure == AGGREGATE:
            return self._is_valid_aggregate(
                buf, start + self.framing.header_bytes, end, packet.start + packet.size
            )
        if structure != FRAGMENT:
            return False
        flags = self.framing.fragment_flags(buf, start)
        if flags & FRAGMENT_START:
            unit = self.framing.fragmented_start(buf, start, end)
            return self._is_valid_unit(unit, 0, len(unit))
        header = self.framing.fragmented_header(buf, start)
        self.fragments += 1
        return flags & self.framing.reserved_flags == 0 and self.framing.is_in_use(
            self.framing.first_byte(header)
        )

    def _is_valid_aggregate(self, buf: bytes, at: i64, end: i64, sent_end: i64) -> bool:
        while at + 2 < end:
            unit_end = at + 2 + be16(buf, at)
            if unit_end > sent_end or not self._is_valid_unit(buf, at + 2, min(unit_end, end)):
                return False
            at = unit_end
        return True

    def _is_valid_unit(self, buf: bytes, start: i64, end: i64) -> bool:
        if start >= end or not self.framing.is_in_use(buf[start]):
            return False
        role = self.syntax.parse(buf, start, end)
        if role == SLICE:
            self.slices += 1
            self.pps_ids.add(self.syntax.pps_id)
            # No unit holds three zero bytes in a row (7.4.1), though some senders pad with them.
            return buf.find(b"\x00\x00\x00", start, min(end, start + 8)) < 0
        self.extensions += i64(role == EXTENSION)
        is_premature = role == EXTENSION and self.slices == 0 and self.framing.base_layer_leads
        return role != MALFORMED and not is_premature
