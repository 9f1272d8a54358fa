"""A transport stream as the endless body of an HTTP response, as udpxy and encoders serve it."""

import re
from typing import Final

from mypy_extensions import i64

from parsers.tcp_framing import TS_PACKET, TS_SYNC, TcpFraming

MAX_HEADER_BYTES: Final = 16384
# Some servers give an endless stream a huge length. Anything shorter is a file or an HLS segment,
# which arrives in one burst and says nothing of when it is played.
ENDLESS_LENGTH: Final = 1 << 30
SYNCS_TO_LOCK: Final = 3
MAX_PACKETS_IN_ITEM: Final = 7
MAX_CHUNK_LINE: Final = 12

_RESPONSE: Final = b"HTTP/1."
_BLANK_LINE: Final = re.compile(rb"\n\r?\n")
_LENGTH: Final = re.compile(rb"\ncontent-length[ \t]*:[ \t]*(\d{1,18})", re.IGNORECASE)
_CHUNKED: Final = re.compile(rb"\ntransfer-encoding[ \t]*:[^\n]*chunked", re.IGNORECASE)
_STREAM_TYPE: Final = re.compile(
    rb"\ncontent-type[ \t]*:[ \t]*(?:video/(?:x-)?mp(?:2t|eg)|application/octet-stream)", re.IGNORECASE
)
_CHUNK_LINE: Final = re.compile(rb"\r\n([0-9a-fA-F]{1,8})\r\n")

# What the bytes are:
_JOINED: Final = 0  # a body whose beginning was not seen, so it may be in chunks
_PLAIN: Final = 1
_IN_CHUNKS: Final = 2
_PASSED_OVER: Final = 3  # a body that is no stream, up to the next response


def might_be_http_ts(buf: bytes, start: i64, end: i64) -> bool:
    """Whether a TCP segment starts with transport packets, or with a response that may hold them."""
    if end - start > TS_PACKET and buf[start] == TS_SYNC:
        return _has_syncs(buf, start, end)
    if end - start < 16 or buf[start] != _RESPONSE[0] or not buf.startswith(_RESPONSE, start):
        return False
    return _STREAM_TYPE.search(buf, start, end) is not None or holds_transport_packets(buf, start, end)


def holds_transport_packets(buf: bytes, start: i64, end: i64) -> bool:
    """Whether a segment ends in a run of transport packets, wherever they begin. Slower."""
    first = end - (SYNCS_TO_LOCK + 1) * TS_PACKET
    if first < start:
        return False
    at: i64 = buf.find(b"G", first, first + TS_PACKET)
    while at >= 0 and not _has_syncs(buf, at, end):
        at = buf.find(b"G", at + 1, first + TS_PACKET)
    return at >= 0


def _has_syncs(buf: bytes, at: i64, end: i64) -> bool:
    while at < end:
        if buf[at] != TS_SYNC:
            return False
        at += TS_PACKET
    return True


class _Packets(TcpFraming):
    """Cuts a body into runs of whole transport packets."""

    def parse(self, buf: bytes, end: i64, items: list[tuple[int, bytes]]) -> i64:
        at: i64 = 0
        while at + (1 if self.locked else SYNCS_TO_LOCK) * TS_PACKET <= end:
            if not self.locked:
                self.locked = _has_syncs(buf, at, at + SYNCS_TO_LOCK * TS_PACKET)
                at += 0 if self.locked else 1
                continue
            stop = at
            limit = min(at + MAX_PACKETS_IN_ITEM * TS_PACKET, end)
            while stop + TS_PACKET <= limit and buf[stop] == TS_SYNC:
                stop += TS_PACKET
            if stop == at:
                self.lose_lock()
            else:
                items.append((0, buf[at:stop]))
                at = stop
        return at


class HttpTsReader(TcpFraming):
    """Gives the transport packets as channel 0."""

    def __init__(self) -> None:
        super().__init__()
        self.has_seen_response = False
        self._state: i64 = _JOINED
        self._chunk_left: i64 = 0
        self._expects_response = True
        self._packets = _Packets()

    def gap(self) -> None:
        super().gap()
        self._packets.gap()
        if self._state == _IN_CHUNKS:
            self._state = _JOINED

    def parse(self, buf: bytes, end: i64, items: list[tuple[int, bytes]]) -> i64:
        at: i64 = 0
        while at < end:
            stop = self._read(buf, at, end, items)
            if stop < 0:
                break
            at = stop
        self.locked = self._packets.locked
        return at

    def _read(self, buf: bytes, at: i64, end: i64, items: list[tuple[int, bytes]]) -> i64:
        """Returns how far it got, or -1 to wait for more."""
        if self._state == _IN_CHUNKS:
            return self._read_chunk(buf, at, end, items)
        if self._state != _PLAIN:
            if buf.startswith(_RESPONSE, at):
                return self._read_response(buf, at, end)
            if self._expects_response and _RESPONSE.startswith(buf[at : at + len(_RESPONSE)]):
                return -1
        self._expects_response = False
        if self._state == _PASSED_OVER:
            return end
        if self._state == _JOINED:
            end = self._end_of_plain_bytes(buf, at, end)
            if end == at:
                return at if self._state == _IN_CHUNKS else i64(-1)
        items += self._packets.feed(buf[at:end])
        return end

    def _end_of_plain_bytes(self, buf: bytes, at: i64, end: i64) -> i64:
        """Video holds a chunk's size line by chance about once in 50 GB."""
        line = _CHUNK_LINE.search(buf, at, end)
        if line is not None:
            self._state = _IN_CHUNKS
            self._chunk_left = 0
            return line.start()
        unfinished: i64 = buf.find(b"\r", max(end - MAX_CHUNK_LINE + 1, at), end)
        return end if unfinished < 0 else unfinished

    def _read_response(self, buf: bytes, at: i64, end: i64) -> i64:
        blank = _BLANK_LINE.search(buf, at, at + MAX_HEADER_BYTES)
        if blank is None and end - at < MAX_HEADER_BYTES:
            return -1
        self.has_seen_response = self._expects_response = True
        self._packets.gap()
        self._state = _PASSED_OVER
        if blank is None:
            return end
        length = _LENGTH.search(buf, at, blank.end())
        if buf[at + 9 : at + 11] != b"20" or (length is not None and int(length.group(1)) < ENDLESS_LENGTH):
            return blank.end()
        if _CHUNKED.search(buf, at, blank.end()) is None:
            self._state = _PLAIN
            return blank.end()
        self._state = _IN_CHUNKS
        self._chunk_left = 0
        return blank.end() - 2  # the first size line then looks like the others

    def _read_chunk(self, buf: bytes, at: i64, end: i64, items: list[tuple[int, bytes]]) -> i64:
        """RFC 9112 7.1."""
        if self._chunk_left > 0:
            stop = min(at + self._chunk_left, end)
            self._chunk_left -= stop - at
            items += self._packets.feed(buf[at:stop])
            return stop
        line = _CHUNK_LINE.match(buf, at, end)
        if line is None:
            if end - at < MAX_CHUNK_LINE:
                return -1
            self._state = _JOINED
            return at
        self._chunk_left = int(line.group(1), 16)
        if self._chunk_left == 0:
            self._state = _JOINED
            self._packets.gap()
        return line.end()
