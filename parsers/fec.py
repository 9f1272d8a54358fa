"""Parity packets: SMPTE 2022-1, ULPFEC (RFC 5109) and FlexFEC (RFC 8627, and draft 03 as browsers send it).

Each holds the exclusive or of some RTP packets, so any one of those can be rebuilt from the others.
"""

import struct
from typing import Final

from mypy_extensions import i64

from parsers.octets import be16, be32
from parsers.rtp import RTP_HEADER_BYTES

ANY_SSRC: Final = -1

_MATRIX_HEADER_BYTES: Final = 16
_ULPFEC_HEADER_BYTES: Final = 10
_FLAG_BITS: Final = 0x3FFF  # of an RTP header's first two bytes: all but the version


class Parity:
    def __init__(self, base: i64, offsets: list[int], buf: bytes, start: i64, end: i64) -> None:
        self.base = base  # a sequence number
        self.offsets = offsets  # of the packets that it covers, from `base` upwards
        self.buf = buf  # from `start` to `end`: the sum of all that follows their fixed headers
        self.start = start
        self.end = end
        # The sums of their header fields.
        self.flags: i64 = 0
        self.length: i64 = 0
        self.timestamp: i64 = 0
        self.ssrc: i64 = ANY_SSRC
        self.columns: i64 = 0  # of its matrix, where it has one
        self.rows: i64 = 0  # 0 if it covers a row, which does not tell
        self.arrival: i64 = 0

    def detach(self) -> None:
        """Lets it outlive the block that it was read from."""
        self.buf = self.buf[self.start : self.end]
        self.start = 0
        self.end = len(self.buf)

    def rebuild(self, others: list[bytes], sequence: i64, ssrc: i64) -> bytes | None:
        """The packet that `others` lack, or None if the sums cannot be right."""
        flags, length, timestamp = self.flags, self.length, self.timestamp
        body = int.from_bytes(self.buf[self.start : self.end], "little")
        size = self.end - self.start
        for other in others:
            flags ^= be16(other, 0)
            length ^= len(other) - RTP_HEADER_BYTES
            timestamp ^= be32(other, 4)
            body ^= int.from_bytes(other[RTP_HEADER_BYTES : RTP_HEADER_BYTES + size], "little")
        # A shorter packet was padded with zeros, so anything else there shows a wrong sum.
        if length > size or body.bit_length() > 8 * length:
            return None
        header = struct.pack(">HHII", 0x8000 | flags & _FLAG_BITS, sequence & 0xFFFF, timestamp, ssrc)
        return header + body.to_bytes(length, "little")


def is_matrix_fec(buf: bytes, start: i64, end: i64) -> bool:
    """SMPTE 2022-1, from its RTP header on: the E bit, an empty mask, XOR, and an offset and a count."""
    at = start + RTP_HEADER_BYTES
    if end - at < _MATRIX_HEADER_BYTES or be32(buf, at + 4) & 0x80FF_FFFF != 0x8000_0000:
        return False
    return buf[at + 12] & 0xBF == 0 and buf[at + 13] > 0 and buf[at + 14] > 0


def read_matrix_fec(buf: bytes, start: i64, end: i64) -> Parity | None:
    """From the RTP header on, since that holds the sum of the flags (RFC 2733 6.1)."""
    if not is_matrix_fec(buf, start, end):
        return None
    at = start + RTP_HEADER_BYTES
    step: i64 = buf[at + 13]
    count: i64 = buf[at + 14]
    parity = Parity(be16(buf, at), _every(step, count), buf, at + _MATRIX_HEADER_BYTES, end)
    parity.flags = be16(buf, start) & 0x3F80 | buf[at + 4] & 0x7F
    parity.length = be16(buf, at + 2)
    parity.timestamp = be32(buf, at + 8)
    is_row = buf[at + 12] & 0x40 != 0
    parity.columns = count if is_row else step
    parity.rows = i64(0) if is_row else count
    return parity


def read_ulpfec(buf: bytes, start: i64, end: i64) -> Parity | None:
    """From the payload. Only protection level 0 is read; known senders use no other."""
    if end - start < _ULPFEC_HEADER_BYTES + 4 or buf[start] & 0x80:
        return None
    mask_at = start + _ULPFEC_HEADER_BYTES + 2
    body = mask_at + (6 if buf[start] & 0x40 else 2)
    if body + be16(buf, mask_at - 2) != end:
        return None
    offsets = _set_bits(buf, mask_at, body, 0, 0)
    if not offsets:
        return None
    parity = Parity(be16(buf, start + 2), offsets, buf, body, end)
    parity.flags = be16(buf, start)
    parity.timestamp = be32(buf, start + 4)
    parity.length = be16(buf, start + 8)
    return parity


def read_flexfec(buf: bytes, header: i64, start: i64, end: i64) -> Parity | None:
    """`header` is where its RTP header begins. Parity across several streams is not read."""
    if end - start < 12 or buf[start] & 0x80:
        return None
    sources = buf[header] & 0x0F
    if sources == 1 and header + RTP_HEADER_BYTES + 4 <= start:
        ssrc = be32(buf, header + RTP_HEADER_BYTES)
        is_matrix = buf[start] & 0x40 != 0
        parity = (
            _flexfec_line(buf, start + 8, end) if is_matrix else _flexfec_mask(buf, start + 8, end, False)
        )
    elif sources == 0 and end - start >= 20 and buf[start] < 0x40 and be32(buf, start + 8) == 1 << 24:
        ssrc = be32(buf, start + 12)
        parity = _flexfec_mask(buf, start + 16, end, True)
    else:
        return None
    if parity is not None:
        parity.ssrc = ssrc
        parity.flags = be16(buf, start)
        parity.length = be16(buf, start + 2)
        parity.timestamp = be32(buf, start + 4)
    return parity


def _flexfec_line(buf: bytes, at: i64, end: i64) -> Parity | None:
    """RFC 8627 4.2.2.2: a row if D is 0 or 1, and otherwise a column."""
    columns: i64 = buf[at + 2]
    rows: i64 = buf[at + 3]
    if columns == 0:
        return None
    parity = Parity(
        be16(buf, at), _every(columns, rows) if rows > 1 else _every(1, columns), buf, at + 4, end
    )
    parity.columns = columns
    parity.rows = rows if rows > 1 else i64(0)
    return parity


def _flexfec_mask(buf: bytes, at: i64, end: i64, is_draft: bool) -> Parity | None:
    """Up to three parts. A part's top bit says that another follows; in the draft, that none does."""
    base = be16(buf, at)
    at += 2
    offsets: list[int] = []
    first: i64 = 0
    for size in (2, 4, 8):
        if at + size > end:
            return None
        has_flag = is_draft or size < 8
        is_last = not has_flag or (buf[at] & 0x80 != 0) == is_draft
        offsets += _set_bits(buf, at, at + size, i64(has_flag), first)
        first += 8 * size - 1
        at += size
        if is_last:
            return Parity(base, offsets, buf, at, end) if offsets else None
    return None


def _every(step: i64, count: i64) -> list[int]:
    return [step * index for index in range(count)]


def _set_bits(buf: bytes, start: i64, end: i64, skipped: i64, first: i64) -> list[int]:
    """Their places, counting from `first` at the bit that follows the skipped ones."""
    places: list[int] = []
    for bit in range(skipped, 8 * (end - start)):
        if buf[start + (bit >> 3)] & 0x80 >> (bit & 7):
            places.append(first + bit - skipped)
    return places
