"""The arithmetic decoder that VP8's frame header is written with (RFC 6386 7)."""

from typing import Final

from mypy_extensions import i64

EVEN: Final = 128
# How likely it is that each token probability stays as it is (RFC 6386 13.4).
TOKEN_UPDATE_PROBABILITIES: Final = bytes.fromhex(
    "ffffffffffffffffffffff ffffffffffffffffffffff ffffffffffffffffffffff b0f6ffffffffffffffffff"
    "dff1fcffffffffffffffff f9fdfdffffffffffffffff fff4fcffffffffffffffff eafefeffffffffffffffff"
    "fdffffffffffffffffffff fff6feffffffffffffffff effdfeffffffffffffffff fefffeffffffffffffffff"
    "fff8feffffffffffffffff fbfffeffffffffffffffff ffffffffffffffffffffff fffdfeffffffffffffffff"
    "fbfefeffffffffffffffff fefffeffffffffffffffff fffefdfffeffffffffffff fafffefffeffffffffffff"
    "feffffffffffffffffffff ffffffffffffffffffffff ffffffffffffffffffffff ffffffffffffffffffffff"
    "d9ffffffffffffffffffff e1fcf1fdfffffeffffffff eafaf1fafdfffdfeffffff fffeffffffffffffffffff"
    "dffefeffffffffffffffff eefdfefeffffffffffffff fff8feffffffffffffffff f9feffffffffffffffffff"
    "ffffffffffffffffffffff fffdffffffffffffffffff f7feffffffffffffffffff ffffffffffffffffffffff"
    "fffdfeffffffffffffffff fcffffffffffffffffffff ffffffffffffffffffffff fffefeffffffffffffffff"
    "fdffffffffffffffffffff ffffffffffffffffffffff fffefdffffffffffffffff faffffffffffffffffffff"
    "feffffffffffffffffffff ffffffffffffffffffffff ffffffffffffffffffffff ffffffffffffffffffffff"
    "bafbfaffffffffffffffff eafbf4feffffffffffffff fbfbf3fdfefffeffffffff fffdfeffffffffffffffff"
    "ecfdfeffffffffffffffff fbfdfdfefeffffffffffff fffefeffffffffffffffff fefefeffffffffffffffff"
    "ffffffffffffffffffffff fffeffffffffffffffffff fefeffffffffffffffffff feffffffffffffffffffff"
    "ffffffffffffffffffffff feffffffffffffffffffff ffffffffffffffffffffff ffffffffffffffffffffff"
    "ffffffffffffffffffffff ffffffffffffffffffffff ffffffffffffffffffffff ffffffffffffffffffffff"
    "ffffffffffffffffffffff ffffffffffffffffffffff ffffffffffffffffffffff ffffffffffffffffffffff"
    "f8ffffffffffffffffffff fafefcfeffffffffffffff f8fef9fdffffffffffffff fffdfdffffffffffffffff"
    "f6fdfdffffffffffffffff fcfefbfefeffffffffffff fffefcffffffffffffffff f8fefdffffffffffffffff"
    "fdfffefeffffffffffffff fffbfeffffffffffffffff f5fbfeffffffffffffffff fdfdfeffffffffffffffff"
    "fffbfdffffffffffffffff fcfdfeffffffffffffffff fffeffffffffffffffffff fffcffffffffffffffffff"
    "f9fffeffffffffffffffff fffffeffffffffffffffff fffffdffffffffffffffff faffffffffffffffffffff"
    "ffffffffffffffffffffff ffffffffffffffffffffff feffffffffffffffffffff ffffffffffffffffffffff"
)


class BoolReader:
    """Never raises: past the end it reads zeros and sets `failed`, so callers check once."""

    def __init__(self) -> None:
        self.buf = b""
        self.at: i64 = 0
        self.end: i64 = 0
        self.value: i64 = 0
        self.span: i64 = 0
        self.spare_bits: i64 = 0  # of `value`, below the eight that are compared
        self.failed = False

    def open(self, buf: bytes, start: i64, end: i64) -> None:
        self.buf = buf
        self.at = start
        self.end = end
        self.value = 0
        self.span = 255
        self.spare_bits = -8
        self.failed = False

    def close(self) -> None:
        self.buf = b""
        self.end = 0

    def read(self, probability: i64) -> bool:
        """One bit, which is 0 with this probability in 256."""
        if self.spare_bits < 0:
            self.value <<= 8
            self.spare_bits += 8
            if self.at < self.end:
                self.value |= i64(self.buf[self.at])
                self.at += 1
            else:
                self.failed = True
        split = 1 + ((self.span - 1) * probability >> 8)
        is_set = self.value >> self.spare_bits >= split
        if is_set:
            self.span -= split
            self.value = (self.value - (split << self.spare_bits)) & 0xFFFF
        else:
            self.span = split
        while self.span < 128:
            self.span <<= 1
            self.spare_bits -= 1
        return is_set

    def flag(self) -> bool:
        return self.read(EVEN)

    def u(self, count: i64) -> i64:
        value: i64 = 0
        for _ in range(count):
            value = value << 1 | i64(self.read(EVEN))
        return value

    def skip_optional(self, fields: i64, bits: i64) -> None:
        """Fields that each follow a flag that says whether they are there."""
        for _ in range(fields):
            if self.flag():
                self.u(bits)
