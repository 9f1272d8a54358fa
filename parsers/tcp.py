"""Puts one direction of a TCP connection back in order (RFC 9293 3.4)."""

from typing import Final

from mypy_extensions import i64

FIN: Final = 1
SYN: Final = 2
RST: Final = 4
MAX_HELD_SEGMENTS: Final = 1024
MAX_HELD_BYTES: Final = 2 << 20
MAX_DISTANCE: Final = 1 << 25  # further than any window: another connection, or a stray segment
_HALF: Final = 1 << 31
_MASK: Final = (1 << 32) - 1


class TcpReassembler:
    """Returns bytes in order, each once, with None where some are missing for good."""

    def __init__(self) -> None:
        self.held_bytes: i64 = 0
        self._is_started = False
        self._next: i64 = 0  # a sequence number that does not wrap
        self._stray_end: i64 = -1
        self._held: list[tuple[i64, i64, bytes]] = []  # position, size on the wire, captured bytes; sorted

    def add(
        self, sequence: i64, flags: i64, buf: bytes, start: i64, end: i64, size: i64
    ) -> list[bytes | None]:
        chunks: list[bytes | None] = []
        if flags & SYN:
            sequence = (sequence + 1) & _MASK
            if not self._is_started or not -MAX_HELD_BYTES <= self._distance(sequence) <= 0:
                self._restart(sequence, chunks)
        if size == 0 or flags & RST:
            return chunks
        if not self._is_started:
            self._restart(sequence, chunks)
        if not -MAX_DISTANCE < self._distance(sequence) < MAX_DISTANCE:
            if sequence != self._stray_end:  # two in a row confirm the jump
                self._stray_end = (sequence + size) & _MASK
                return chunks
            self._restart(sequence, chunks)
        position = self._next + self._distance(sequence)
        if position <= self._next:
            self._deliver(position, size, buf[start:end], chunks)
        else:
            self._hold(position, size, buf[start:end])
        while self._held and (self._held[0][0] <= self._next or self._is_full()):
            self._release_first(chunks)
        return chunks

    def flush(self) -> list[bytes | None]:
        """Stop waiting for the holes. The connection can go on afterwards."""
        chunks: list[bytes | None] = []
        while self._held:
            self._release_first(chunks)
        return chunks

    def _distance(self, sequence: i64) -> i64:
        return ((sequence - self._next + _HALF) & _MASK) - _HALF

    def _is_full(self) -> bool:
        return len(self._held) > MAX_HELD_SEGMENTS or self.held_bytes > MAX_HELD_BYTES

    def _restart(self, sequence: i64, chunks: list[bytes | None]) -> None:
        if self._is_started:
            chunks.extend(self.flush())
            chunks.append(None)
        self._is_started = True
        self._next = sequence
        self._stray_end = -1

    def _hold(self, position: i64, size: i64, data: bytes) -> None:
        index: i64 = len(self._held)
        while index and self._held[index - 1][0] > position:
            index -= 1
        if index and self._held[index - 1][0] + self._held[index - 1][1] >= position + size:
            return
        self._held.insert(index, (position, size, data))
        self.held_bytes += len(data)

    def _release_first(self, chunks: list[bytes | None]) -> None:
        position, size, data = self._held.pop(0)
        self.held_bytes -= len(data)
        if position > self._next:
            chunks.append(None)
            self._next = position
        self._deliver(position, size, data, chunks)

    def _deliver(self, position: i64, size: i64, data: bytes, chunks: list[bytes | None]) -> None:
        seen = self._next - position
        if seen >= size:
            return
        if seen < len(data):
            chunks.append(data[seen:])
        if len(data) < size:
            chunks.append(None)
        self._next = position + size
