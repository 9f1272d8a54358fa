"""An MPEG program stream (H.222.0 2.5.3), or its MPEG-1 forerunner, cut into pieces anywhere."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32
from parsers.pes import NO_TIMESTAMP, PES_FIXED_BYTES, header_length, is_video_id, read_dts, read_pts
from parsers.start_codes import find_start_code

PROGRAM_END: Final = 0xB9  # video's own start codes all lie below this
PACK_HEADER: Final = 0xBA
STREAM_MAP: Final = 0xBC
PACK_START: Final = b"\x00\x00\x01\xba"
MAX_HEADER_BYTES: Final = 1024  # a stream map's limit; every other header is shorter
MAX_MPEG1_STUFFING: Final = 16
# H.222.0 table 2-34. GB/T 28181 adds SVAC.
VIDEO_TYPES: Final = {1: "mpeg2", 2: "mpeg2", 0x10: "mpeg4", 0x1B: "h264", 0x24: "hevc", 0x80: "svac"}

# In place of a header's length:
_INCOMPLETE: Final = 0
_INVALID: Final = -1


class ProgramStream:
    """Finds the payload of the first video stream. Call `advance` until a piece is used up."""

    def __init__(self) -> None:
        self.video_id: i64 = -1
        self.listed_codec = ""  # by the stream map
        self.is_video = False  # what `advance` last passed over
        self.pts: i64 = NO_TIMESTAMP  # of the last video packet that had one; its taker resets it
        self.dts: i64 = NO_TIMESTAMP
        self.video_left: i64 = 0  # of the open packet
        self.other_left: i64 = 0
        self.is_adrift = True  # between a loss and the next header, when bytes are taken for video
        self.broken_lengths: i64 = 0  # times that no header followed where a packet ended
        self._header = b""  # while it spans pieces

    def lose(self) -> None:
        self.is_adrift = True
        self.video_left = self.other_left = 0
        self.pts = self.dts = NO_TIMESTAMP
        self._header = b""

    def is_in_step(self) -> bool:
        """Whether the next byte is known to be video or else the first of a header."""
        return not self.is_adrift and self.other_left == 0 and len(self._header) == 0

    def advance(self, buf: bytes, at: i64, end: i64) -> i64:
        """Passes over one header or one stretch of payload, and returns where it ends."""
        self.is_video = self.video_left > 0
        if self.is_video:
            stop = min(at + self.video_left, end)
            self.video_left -= stop - at
            return stop
        if self.other_left > 0:
            stop = min(at + self.other_left, end)
            self.other_left -= stop - at
            return stop
        if self.is_adrift:
            stop = _find_system_code(buf, at, end)
            self.is_adrift = stop == end
            if stop > at:
                self.is_video = self.video_id >= 0
                return stop
        return self._take_header(buf, at, end)

    def skip_unseen(self, size: i64) -> i64:
        """The capture cut so many bytes off. Returns how many of them count as video."""
        if size <= self.other_left:
            self.other_left -= size
            return 0
        if size <= self.video_left:
            self.video_left -= size
        else:
            self.is_adrift = True
            self.video_left = self.other_left = 0
            self._header = b""
        return size

    def _take_header(self, buf: bytes, at: i64, end: i64) -> i64:
        held: i64 = len(self._header)
        if held == 0:
            length = self._read_header(buf, at, end)
        else:
            joined = self._header + buf[at : min(at + MAX_HEADER_BYTES, end)]
            length = self._read_header(joined, 0, len(joined))
        if length == _INCOMPLETE:
            self._header += buf[at:end]
            return end
        if length == _INVALID and held > 0 and not any(self._header):
            self._header = self._header[1:]  # padding, which a start code may follow
            return at
        self._header = b""
        if length != _INVALID:
            return at + max(length - held, 0)
        if held == 0 and (buf[at] == 0xFF or buf[at] == 0):
            return at + 1  # cameras pad between packets
        self.is_adrift = True
        self.broken_lengths += 1
        return at if held > 0 else at + 1

    def _read_header(self, buf: bytes, at: i64, end: i64) -> i64:
        if end - at < 4:
            return _INCOMPLETE if PACK_START.startswith(buf[at:end]) else _INVALID
        code = be32(buf, at) - 0x100
        if not PROGRAM_END <= code <= 0xFF:
            return _INVALID
        if code == PROGRAM_END:
            return 4
        if end - at < 6:
            return _INCOMPLETE
        if code == PACK_HEADER:
            return self._read_pack_header(buf, at, end)
        length = 6 + be16(buf, at + 4)
        if is_video_id(code) and (self.video_id < 0 or code == self.video_id):
            return self._read_video_header(buf, at, end, length)
        if code == STREAM_MAP and length <= MAX_HEADER_BYTES:
            if at + length > end:
                return _INCOMPLETE
            self._read_map(buf, at, at + length)
            return length
        self.other_left = length - 6
        return 6

    def _read_pack_header(self, buf: bytes, at: i64, end: i64) -> i64:
        is_mpeg1 = buf[at + 4] >> 4 == 2
        length: i64 = 12 if is_mpeg1 else 14
        if at + length > end:
            return _INCOMPLETE
        if not is_mpeg1:
            self.other_left = buf[at + 13] & 7  # pack_stuffing_length
        return length

    def _read_video_header(self, buf: bytes, at: i64, end: i64, packet_bytes: i64) -> i64:
        if end - at < 7:
            return _INCOMPLETE
        is_mpeg1 = buf[at + 6] >> 6 != 2
        length = self._read_mpeg1_fields(buf, at, end) if is_mpeg1 else header_length(buf, at, end)
        if length <= 0 or at + length > end:
            return _INVALID if length == _INVALID else _INCOMPLETE
        if 6 < packet_bytes < length:
            return _INVALID
        if not is_mpeg1 and read_pts(buf, at) != NO_TIMESTAMP:
            self.pts = read_pts(buf, at)
            self.dts = read_dts(buf, at)
        self.video_id = buf[at + 3]
        # Some cameras leave the length 0, as only a transport stream may.
        self.is_adrift = packet_bytes == 6
        self.video_left = max(packet_bytes - length, 0)
        return length

    def _read_mpeg1_fields(self, buf: bytes, start: i64, end: i64) -> i64:
        """ISO 11172-1 2.4.3.3: stuffing, perhaps a buffer size, then none, one or two timestamps."""
        at = start + 6
        while at < min(end, start + 6 + MAX_MPEG1_STUFFING) and buf[at] == 0xFF:
            at += 1
        if at < end and buf[at] >> 6 == 1:
            at += 2
        if at >= end:
            return _INCOMPLETE
        kind: i64 = buf[at] >> 4
        if kind != 2 and kind != 3:
            return at + 1 - start if buf[at] == 0x0F else i64(_INVALID)
        size = 5 * (kind - 1)
        if at + size <= end:
            header = bytes(PES_FIXED_BYTES - 2) + bytes([kind << 6, size]) + buf[at : at + size]
            self.pts = read_pts(header, 0)
            self.dts = read_dts(header, 0)
        return at + size - start

    def _read_map(self, buf: bytes, start: i64, end: i64) -> None:
        """2.5.4. Cameras get its CRC wrong too often for it to be checked."""
        if end - start < 16:
            return
        at = start + 12 + be16(buf, start + 8)
        while at + 4 <= end - 4:
            if buf[at + 1] == self.video_id or (self.video_id < 0 and is_video_id(buf[at + 1])):
                self.listed_codec = VIDEO_TYPES.get(buf[at], "unknown")
                return
            at += 4 + be16(buf, at + 2)


def starts_packet(buf: bytes, at: i64, end: i64) -> bool:
    return end - at >= 4 and PROGRAM_END <= be32(buf, at) - 0x100 <= 0xFF


def _find_system_code(buf: bytes, at: i64, end: i64) -> i64:
    """Where the next pack or packet begins, or else `end`."""
    while True:
        at = find_start_code(buf, at, end)
        if at < 0 or at >= end:
            return end
        if buf[at] >= PROGRAM_END:
            return at - 3
