"""Holds one capture's packets back while another capture has earlier ones."""

from typing import Final

from mypy_extensions import i64

from parsers.sink import PacketSink

DROPS: Final = -1  # in place of a link type: a count of dropped packets, held in its turn


class TimeGate(PacketSink):
    """Passes packets on, in their own order, up to the first one that is later than the limit."""

    def __init__(self, sink: PacketSink) -> None:
        self.next_time_ns: i64 = 0  # of the first packet held, or else of the last one passed
        self._sink = sink
        self._limit_ns: i64 = -1
        self._held: list[tuple[bytes, i64, i64, i64, i64]] = []
        self._first: i64 = 0

    def packet(self, buf: bytes, start: i64, end: i64, link_type: i64, time_ns: i64) -> None:
        if not self._held:
            self.next_time_ns = time_ns
            if time_ns <= self._limit_ns:
                self._sink.packet(buf, start, end, link_type, time_ns)
                return
        self._held.append((buf, start, end, link_type, time_ns))

    def skip(self, reason: str) -> None:
        self._sink.skip(reason)

    def note_drops(self, count: i64) -> None:
        if self._held:
            self._held.append((b"", count, 0, DROPS, self._held[-1][4]))
        else:
            self._sink.note_drops(count)

    def expect_drops(self, count: i64) -> None:
        self._sink.expect_drops(count)

    def open_until(self, limit_ns: i64) -> bool:
        """Move the limit. True if nothing is held any more."""
        self._limit_ns = limit_ns
        while self._first < len(self._held):
            buf, start, end, link_type, time_ns = self._held[self._first]
            self.next_time_ns = time_ns
            if time_ns > limit_ns:
                return False
            self._first += 1
            if link_type == DROPS:
                self._sink.note_drops(start)
            else:
                self._sink.packet(buf, start, end, link_type, time_ns)
        self._held = []
        self._first = 0
        return True
