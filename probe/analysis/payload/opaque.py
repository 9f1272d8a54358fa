"""Reads RTP video whose payload is encrypted, or of a format that we cannot parse."""

from parsers.rtp import RtpPacket
from probe.analysis.payload.single import SingleStreamReader
from probe.analysis.video.assembler import Assembler


class OpaqueReader(SingleStreamReader):
    """Each timestamp is a frame, and the frame one unit."""

    def read_video(self, packet: RtpPacket, assembler: Assembler) -> None:
        if assembler.picture is None or packet.pts != assembler.slice_pts:
            assembler.begin(assembler.syntax.assume_slice(False))
        elif not self.in_unit:
            assembler.stray_fragment(0)
        self.in_unit = True
        assembler.data(packet.size)
        assembler.note_payload(packet.size)
        if packet.marker:
            assembler.end_unit()
        else:
            assembler.full_fragment(packet.size)
