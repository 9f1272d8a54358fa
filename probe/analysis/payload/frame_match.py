"""Recognises VP8, VP9 and AV1 in RTP by reading it."""

from mypy_extensions import i64

from parsers.av1 import OBU_FRAME, OBU_FRAME_HEADER, Av1Syntax, obu_type
from parsers.coded_frames import FrameSyntax
from parsers.frame_payload import Av1Descriptor, Descriptor
from parsers.octets import signed_step
from parsers.rtp import SEQUENCE_MODULUS, RtpPacket
from parsers.syntax import MALFORMED, SLICE
from probe.analysis.payload.nal_match import ENOUGH, ENOUGH_WITH_PARAMETERS

FEWEST_FRAMES = 3  # where no key frame gives proof
PACKETS_PER_FAULT = 16


class FrameMatch:
    """How well the payloads read as frames: their headers, and fragment bits that fit the timestamps."""

    def __init__(
        self, descriptor: Descriptor, syntax: FrameSyntax, packets: list[RtpPacket], offset: i64
    ) -> None:
        self.descriptor = descriptor
        self.syntax = syntax
        self.packets: i64 = len(packets)
        self.faults: i64 = 0
        self.frames: i64 = 0
        self.has_key_frame = False
        self.has_marker = any(packet.marker for packet in packets)
        before: RtpPacket | None = None
        for packet in packets:
            if not self._fits(before, packet, packet.start + offset):
                self.faults += 1
            before = packet

    def is_convincing(self, is_lenient: bool, sounds_like_audio: bool) -> bool:
        if self.faults > self.packets // PACKETS_PER_FAULT:
            return False
        if self.has_key_frame:
            return is_lenient or self.packets >= ENOUGH_WITH_PARAMETERS
        enough = ENOUGH // 2 if is_lenient else ENOUGH
        return not sounds_like_audio and self.frames >= FEWEST_FRAMES and self.packets >= enough

    def _fits(self, before: RtpPacket | None, packet: RtpPacket, start: i64) -> bool:
        descriptor = self.descriptor
        had_ended = descriptor.ends
        at = descriptor.read(packet.buf, start, packet.end, packet.marker)
        if at < 0:
            return packet.end - packet.start < packet.size
        if before is not None and signed_step(packet.sequence - before.sequence, SEQUENCE_MODULUS) == 1:
            if packet.timestamp != before.timestamp and not descriptor.starts:
                return False
            if self.has_marker and descriptor.starts != had_ended:
                return False
        if isinstance(descriptor, Av1Descriptor):
            return packet.buf[start] & 7 == 0 and self._units_fit(descriptor, packet, at)
        return not descriptor.starts or self._header_fits(packet.buf, at, packet.end)

    def _units_fit(self, units: Av1Descriptor, packet: RtpPacket, at: i64) -> bool:
        sent_end = packet.start + packet.size
        starts = units.starts
        while at < packet.end:
            start = units.next_unit(packet.buf, at, packet.end, sent_end)
            if start < 0:
                return packet.end < sent_end
            at = units.unit_end
            if starts and start < min(at, packet.end):
                kind = obu_type(packet.buf[start])
                is_whole = at <= packet.end and (at < sent_end or units.ends)
                is_read = is_whole or kind == 0 or kind == OBU_FRAME or kind == OBU_FRAME_HEADER
                if is_read and not self._header_fits(packet.buf, start, min(at, packet.end)):
                    return False
            starts = True
        return True

    def _header_fits(self, buf: bytes, start: i64, end: i64) -> bool:
        syntax = self.syntax
        role = syntax.parse(buf, start, end)
        if role == SLICE and start < end:
            self.frames += 1
            # AV1 has no start code, so its key frame must be read as far as the quantiser.
            is_proof = syntax.width > 0 and not (isinstance(syntax, Av1Syntax) and syntax.is_cut_short)
            self.has_key_frame = self.has_key_frame or (syntax.is_key and is_proof)
        return role != MALFORMED
