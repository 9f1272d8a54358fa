"""RTSP messages and the binary frames interleaved with them (RFC 2326 10.12)."""

import re
from typing import Final

from librt.strings import read_u16_be
from mypy_extensions import i64

from parsers.rtp_stream import find_later_frame
from parsers.tcp_framing import MESSAGE, SPOILT, TS_PACKET, TS_SYNC, TcpFraming

MAX_HEADER_BYTES: Final = 16384
MAX_BODY_BYTES: Final = 65536
MAX_START_LINE: Final = 2048

_DOLLAR: Final = 0x24
_MAX_GUESSED_CHANNEL: Final = 31
_METHODS: Final = (
    b"RTSP/",
    b"OPTIONS ",
    b"DESCRIBE ",
    b"ANNOUNCE ",
    b"SETUP ",
    b"PLAY ",
    b"PLAY_NOTIFY ",
    b"PAUSE ",
    b"RECORD ",
    b"REDIRECT ",
    b"TEARDOWN ",
    b"GET_PARAMETER ",
    b"SET_PARAMETER ",
)
_START_LINE: Final = re.compile(rb"RTSP/\d\.\d \d{3}|[A-Z_]{4,13} [!-~]{1,2000} RTSP/\d\.\d")
_BLANK_LINE: Final = re.compile(rb"\n\r?\n")
_CONTENT_LENGTH: Final = re.compile(rb"\ncontent-length[ \t]*:[ \t]*(\d{1,9})", re.IGNORECASE)

# In place of a length:
_INCOMPLETE: Final = 0
_INVALID: Final = -1


def _looks_like_frame(buf: bytes, at: i64, end: i64) -> bool:
    """A frame header on a low channel, then the first byte of RTP, RTCP or whole transport packets."""
    if at + 5 > end or buf[at] != _DOLLAR or buf[at + 1] > _MAX_GUESSED_CHANNEL:
        return False
    length = i64(read_u16_be(buf, at + 2))
    if buf[at + 4] == TS_SYNC:
        return length > 0 and length % TS_PACKET == 0
    return buf[at + 4] >> 6 == 2 and length >= 8


def might_be_rtsp(buf: bytes, start: i64, end: i64) -> bool:
    """Whether a TCP segment starts with an RTSP message or a frame. It looks at a few bytes only."""
    if end - start < 4:
        return False
    first: i64 = buf[start]
    if first == _DOLLAR:
        # Some servers write the frame header on its own.
        return _looks_like_frame(buf, start, end) or (
            end - start == 4 and buf[start + 1] <= _MAX_GUESSED_CHANNEL
        )
    if not (0x41 <= first <= 0x54 and 0x41 <= buf[start + 1] <= 0x5A and 0x41 <= buf[start + 2] <= 0x5A):
        return False
    return _START_LINE.match(buf, start, end) is not None


def holds_frames(buf: bytes, start: i64, end: i64) -> bool:
    """Whether a frame starts anywhere in a segment, for senders whose frames never start one. Slower."""
    at: i64 = buf.find(b"$", start, end)
    while at >= 0:
        if _looks_like_frame(buf, at, end) and i64(read_u16_be(buf, at + 2)) <= 1500:
            return True
        at = buf.find(b"$", at + 1, end)
    return False


def _message_length(buf: bytes, at: i64, end: i64) -> i64:
    head = buf[at : at + 14]
    if not any(head.startswith(method) or method.startswith(head) for method in _METHODS):
        return _INVALID
    if _START_LINE.match(buf, at, end) is None:
        return _INVALID if end - at >= MAX_START_LINE or buf.find(b"\n", at) >= 0 else _INCOMPLETE
    blank = _BLANK_LINE.search(buf, at, at + MAX_HEADER_BYTES)
    if blank is None:
        return _INVALID if end - at >= MAX_HEADER_BYTES else _INCOMPLETE
    declared = _CONTENT_LENGTH.search(buf, at, blank.end())
    body: i64 = int(declared.group(1)) if declared else 0
    return _INVALID if body > MAX_BODY_BYTES else blank.end() - at + body


class InterleavedReader(TcpFraming):
    """A text message has the channel MESSAGE."""

    def parse(self, buf: bytes, end: i64, items: list[tuple[int, bytes]]) -> i64:
        at: i64 = 0
        while at < end:
            first: i64 = buf[at]
            length: i64 = _INVALID
            if first == _DOLLAR:
                length = self._frame_length(buf, at, end)
            elif 0x41 <= first <= 0x54:
                length = _message_length(buf, at, end)
            if length == _INVALID:
                if first != 0x0D and first != 0x0A:
                    self.lose_lock()
                at += 1
            elif length == _INCOMPLETE or at + length > end:
                self.needed = max(self.needed, length)
                break
            else:
                self.locked = True
                if first == _DOLLAR:
                    at = self._take_frame(buf, at, at + length, end, items)
                else:
                    items.append((MESSAGE, buf[at : at + length]))
                    at += length
        return at

    def _take_frame(self, buf: bytes, at: i64, stop: i64, end: i64, items: list[tuple[int, bytes]]) -> i64:
        """Returns where the next frame begins: inside this one, if the sender skipped part of its write."""
        channel: i64 = buf[at + 1]
        if stop < end and not _looks_like_frame(buf, stop, end):
            later = find_later_frame(buf, at + 4, min(stop + 16, end)) - 4
            if at + 16 <= later < stop and buf[later] == _DOLLAR:
                self.lost_locks += 1
                items.append((channel + SPOILT, buf[at + 4 : later]))
                return later
        items.append((channel, buf[at + 4 : stop]))
        return stop

    def _frame_length(self, buf: bytes, at: i64, end: i64) -> i64:
        if at + (4 if self.locked else 5) > end:
            return _INCOMPLETE
        length = 4 + i64(read_u16_be(buf, at + 2))
        if self.locked:
            return length
        if not _looks_like_frame(buf, at, end):
            return _INVALID
        # Video holds such bytes by chance, so the next frame or message must confirm them.
        following = at + length
        if following + 5 > end:
            self.needed = length + 5
            return _INCOMPLETE
        is_confirmed = _looks_like_frame(buf, following, end) or buf[following : following + 5] == b"RTSP/"
        return length if is_confirmed else _INVALID
