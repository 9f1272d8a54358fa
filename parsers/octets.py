"""Big-endian fields and counters that wrap."""

from librt.strings import read_u16_be, read_u32_be
from mypy_extensions import i64


def be16(buf: bytes, at: i64) -> i64:
    return i64(read_u16_be(buf, at))


def be32(buf: bytes, at: i64) -> i64:
    return i64(read_u32_be(buf, at))


def signed_step(difference: i64, modulus: i64) -> i64:
    """The shortest way round a counter whose modulus is a power of two."""
    half = modulus >> 1
    return ((difference + half) & (modulus - 1)) - half


def distance(a: i64, b: i64) -> i64:
    return a - b if a > b else b - a
