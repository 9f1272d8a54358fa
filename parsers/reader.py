"""The base of the capture readers: blocks of any size in, packets out, no I/O."""

from typing import Final

from librt.strings import read_u16_be, read_u16_le, read_u32_be, read_u32_le
from mypy_extensions import i64

from parsers.sink import PacketSink

MAX_PACKET_BYTES: Final = 1 << 20
NS_PER_SECOND: Final = 1_000_000_000
# The end of 32-bit Unix time. Sums and differences of two such times fit 64 bits.
MAX_TIME_NS: Final = 4_294_967_296_000_000_000


class CorruptCapture(Exception):
    """The file's framing is broken, so nothing after this point can be trusted."""


def u16(buf: bytes, at: i64, big_endian: bool) -> i64:
    return i64(read_u16_be(buf, at)) if big_endian else i64(read_u16_le(buf, at))


def u32(buf: bytes, at: i64, big_endian: bool) -> i64:
    return i64(read_u32_be(buf, at)) if big_endian else i64(read_u32_le(buf, at))


class CaptureReader:
    """Parses records where they lie in a block, and copies only one that straddles two blocks."""

    def __init__(self) -> None:
        self.needed: i64 = 0
        self._pieces: list[bytes] = []
        self._held: i64 = 0

    def parse(self, buf: bytes, at: i64, end: i64, sink: PacketSink) -> i64:
        """Consume whole records. Return where they end, with `needed` set to the bytes wanted from there."""
        raise NotImplementedError

    def feed(self, block: bytes, sink: PacketSink) -> None:
        at: i64 = 0
        end: i64 = len(block)
        while self._held:
            taken: i64 = min(self.needed - self._held, end - at)
            self._hold(block[at : at + taken])
            at += taken
            if self._held < self.needed:
                return
            joined = self.take_held()
            left: i64 = len(joined) - self.parse(joined, 0, len(joined), sink)
            if left <= at:
                at -= left
            else:
                self._hold(joined[len(joined) - left :])
        self._hold(block[self.parse(block, at, end, sink) :])

    def finish(self, sink: PacketSink) -> bool:
        """Hand over what is left. False if the input ended inside a record."""
        return not self.take_held()

    def take_held(self) -> bytes:
        joined = b"".join(self._pieces)
        self._pieces = []
        self._held = 0
        return joined

    def _hold(self, piece: bytes) -> None:
        if piece:
            self._pieces.append(piece)
            self._held += len(piece)
