"""The base of the ways in which media is framed in a TCP connection."""

from typing import Final

from mypy_extensions import i64

MESSAGE: Final = -1  # in place of a channel: a text message
SPOILT: Final = 0x100  # added to a channel: the sender left some of this frame's bytes out

TS_SYNC: Final = 0x47
TS_PACKET: Final = 188


class TcpFraming:
    """One direction of a connection, which may be joined at any byte."""

    def __init__(self) -> None:
        self.locked = False  # it knows where the next frame begins
        self.lost_locks: i64 = 0  # times the framing broke without a gap
        self.needed: i64 = 0  # bytes that must be there before parsing is worth another try
        self._pieces: list[bytes] = []
        self._held: i64 = 0

    def parse(self, buf: bytes, end: i64, items: list[tuple[int, bytes]]) -> i64:
        """Adds the whole frames in `buf` to `items`, and returns where the rest begins."""
        raise NotImplementedError

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """The (channel, payload) pairs that `data` completes."""
        items: list[tuple[int, bytes]] = []
        self._pieces.append(data)
        self._held += len(data)
        if self._held < self.needed:
            return items
        buf = b"".join(self._pieces)
        self.needed = 0
        rest = buf[self.parse(buf, len(buf), items) :]
        self._pieces = [rest] if rest else []
        self._held = len(rest)
        return items

    def gap(self) -> None:
        """Bytes are missing here."""
        self.locked = False
        self.needed = 0
        self._pieces = []
        self._held = 0

    def lose_lock(self) -> None:
        if self.locked:
            self.locked = False
            self.lost_locks += 1
