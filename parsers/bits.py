"""Bit and Exp-Golomb reading over a NAL unit."""

from typing import Final

from mypy_extensions import i64

MAX_GOLOMB_ZEROS: Final = 32


class BitReader:
    """Never raises: past the end it gives zeros and sets `failed`, so callers check once."""

    def __init__(self, escaped: bool = True) -> None:
        self.escaped = escaped  # drop emulation prevention bytes (H.264 7.4.1)
        self.buf = b""
        self.at: i64 = 0
        self.end: i64 = 0
        self.cache: i64 = 0
        self.cached: i64 = 0
        self.zeros: i64 = 0
        self.escapes: i64 = 0
        self.failed = False

    def open(self, buf: bytes, start: i64, end: i64) -> None:
        self.buf = buf
        self.at = start
        self.end = end
        self.cache = 0
        self.cached = 0
        self.zeros = 0
        self.failed = False

    def close(self) -> None:
        """Let go of the block, which is far larger than the header in it."""
        self.buf = b""
        self.end = 0

    def has_more(self) -> bool:
        return self.at + 1 < self.end

    def bits_read(self) -> i64:
        """A running count: only differences mean anything."""
        return (self.at - self.escapes) * 8 - self.cached

    def _next_byte(self) -> i64:
        while self.at < self.end:
            byte: i64 = self.buf[self.at]
            self.at += 1
            if byte == 3 and self.zeros >= 2 and self.escaped:
                self.zeros = 0
                self.escapes += 1
                continue
            self.zeros = self.zeros + 1 if byte == 0 else i64(0)
            return byte
        self.failed = True
        return 0

    def u(self, count: i64) -> i64:
        """The next `count` bits, 32 at most."""
        while self.cached < count:
            self.cache = self.cache << 8 | self._next_byte()
            self.cached += 8
        self.cached -= count
        value = self.cache >> self.cached
        self.cache -= value << self.cached
        return value

    def flag(self) -> bool:
        return self.u(1) == 1

    def skip(self, count: i64) -> None:
        if self.cached == 0:
            count -= 8 * self._skip_plain_bytes(count >> 3)
        while count > 0 and not self.failed:
            self.u(min(count, 32))
            count -= 32

    def _skip_plain_bytes(self, most: i64) -> i64:
        """Up to the first that may be part of an escape. Returns how many."""
        buf, first = self.buf, self.at
        at, end = first, min(first + most, self.end)
        while at < end and buf[at] > 3:
            at += 1
        if at > first:
            self.at, self.zeros = at, 0
        return at - first

    def ue(self) -> i64:
        zeros: i64 = 0
        while self.cache == 0:
            zeros += self.cached
            self.cached = 0
            if zeros > MAX_GOLOMB_ZEROS or self.failed:
                self.failed = True
                return 0
            self.cache = self._next_byte()
            self.cached = 8
        cache = self.cache
        left = self.cached - 1  # the bits after the first one that is set
        while cache >> left == 0:
            left -= 1
            zeros += 1
        self.cached = left
        self.cache = cache - (1 << left)
        if zeros == 0:
            return 0
        if zeros > MAX_GOLOMB_ZEROS or self.failed:
            self.failed = True
            return 0
        return (1 << zeros) - 1 + self.u(zeros)

    def ue_up_to(self, limit: i64) -> i64:
        value = self.ue()
        if value > limit:
            self.failed = True
            return 0
        return value

    def se(self) -> i64:
        code = self.ue()
        return (code + 1) >> 1 if code & 1 else -(code >> 1)

    def skip_golombs(self, count: i64) -> None:
        while count > 0 and not self.failed:
            self.ue()
            count -= 1
