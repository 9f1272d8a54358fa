"""RED (RFC 2198): an RTP payload wrapped together with copies of earlier ones."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be32

NOT_RED: Final = -1

_MORE_BLOCKS: Final = 0x80
_BLOCK_HEADER_BYTES: Final = 4
_MAX_COPIES: Final = 8


class RedCopy:
    def __init__(self, payload_type: i64, age: i64, payload: bytes) -> None:
        self.payload_type = payload_type
        self.age = age  # in timestamp units
        self.payload = payload


def primary_header(buf: bytes, start: i64, end: i64) -> i64:
    """Where the byte with the primary block's payload type is, or NOT_RED."""
    at = start
    while at < end and at - start <= _MAX_COPIES * _BLOCK_HEADER_BYTES:
        if buf[at] & _MORE_BLOCKS == 0:
            return at
        at += _BLOCK_HEADER_BYTES
    return NOT_RED


def primary_start(buf: bytes, start: i64, header: i64) -> i64:
    """Where the primary block begins, which may be beyond the packet's end if that is not RED."""
    at = header + 1
    for block in range(start, header, _BLOCK_HEADER_BYTES):
        at += be32(buf, block) & 0x3FF
    return at


def read_copies(buf: bytes, start: i64, header: i64) -> list[RedCopy]:
    """Oldest first. The caller has checked that the primary block begins within the packet."""
    copies: list[RedCopy] = []
    at = header + 1
    for block in range(start, header, _BLOCK_HEADER_BYTES):
        word = be32(buf, block)
        copies.append(RedCopy(word >> 24 & 0x7F, word >> 10 & 0x3FFF, buf[at : at + (word & 0x3FF)]))
        at += word & 0x3FF
    return copies
