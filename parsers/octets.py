"""Big-endian fields and counters that wrap."""

from typing import Final

from librt.strings import read_i64_le, read_u16_be, read_u32_be
from mypy_extensions import i64

# Adding _LOW_BITS to the low six bits of each byte sets its _CARRIED bit unless they are all zero.
_EACH_BYTE: Final = 0x0101_0101_0101_0101
_LOW_BITS: Final = 0x3F3F_3F3F_3F3F_3F3F
_CARRIED: Final = 0x4040_4040_4040_4040


def be16(buf: bytes, at: i64) -> i64:
    return i64(read_u16_be(buf, at))


def be32(buf: bytes, at: i64) -> i64:
    return i64(read_u32_be(buf, at))


def find_be32(buf: bytes, value: i64, start: i64, end: i64) -> i64:
    """The first place of these four bytes, or -1. It is several times as fast as `bytes.find`."""
    lasts = (value & 0x3F) * _EACH_BYTE
    at = start
    while at + 4 <= end:
        if at + 11 <= end and ~(((read_i64_le(buf, at + 3) ^ lasts) & _LOW_BITS) + _LOW_BITS) & _CARRIED == 0:
            at += 8
            continue
        for place in range(at, min(at + 8, end - 3)):
            if be32(buf, place) == value:
                return place
        at += 8
    return -1


def signed_step(difference: i64, modulus: i64) -> i64:
    """The shortest way round a counter whose modulus is a power of two."""
    half = modulus >> 1
    return ((difference + half) & (modulus - 1)) - half


def distance(a: i64, b: i64) -> i64:
    return a - b if a > b else b - a
