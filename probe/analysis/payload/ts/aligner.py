"""Makes whole transport packets of datagrams that cut them anywhere, or that are padded."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import SYNC, TS_BYTES, count_syncs, find_packets, padding_start

SYNCS_TO_LOCK: Final = 3
SYNCS_AT_END: Final = 2  # will do if their packets end where the datagram does


class Aligner:
    """FFmpeg, unless it is told a packet size, cuts its output at 1472 bytes whatever the packets."""

    def __init__(self) -> None:
        self.carry = b""  # the start of a packet that the last datagram cut, or the bytes being searched
        self.is_searching = False  # for the next packet's start
        self.has_cut = False  # a packet has been cut, so that a missing sync byte means missing bytes
        # Of the last datagram:
        self.is_torn = False  # it did not go on where the one before ended
        self.is_joined = False  # its first packet began in an earlier one
        self.dropped: i64 = 0  # bytes that were part of no whole packet
        self.padding: i64 = 0

    def copy(self) -> "Aligner":
        other = Aligner()
        other.take_state(self)
        return other

    def take_state(self, other: "Aligner") -> None:
        self.carry = other.carry
        self.is_searching = other.is_searching
        self.has_cut = other.has_cut

    def reset(self) -> None:
        """The next datagram may begin anywhere."""
        self.carry = b""
        self.is_searching = True

    def is_whole(self, datagram: Datagram) -> bool:
        """Whether it is whole packets, as nearly all are, and `align` would return it as it is."""
        if len(self.carry) > 0 or self.is_searching or datagram.size % TS_BYTES != 0 or datagram.size == 0:
            return False
        return datagram.buf[datagram.start] == SYNC and datagram.buf[datagram.end - TS_BYTES] == SYNC

    def align(self, datagram: Datagram) -> Datagram:
        """The packets that it completes, which may be none."""
        self.is_torn = self.is_joined = False
        self.dropped = self.padding = 0
        if datagram.end - datagram.start < datagram.size or self.is_whole(datagram):
            return datagram
        data = datagram.buf[datagram.start : datagram.end]
        if not self.has_cut:
            data = self._without_padding(data)
        if not self.is_searching and not self._goes_on(data):
            self.is_torn = True
            self.dropped = len(self.carry)
            self.reset()
        self.is_joined = len(self.carry) > 0 and not self.is_searching
        data = self._search(data) if self.is_searching else self.carry + data
        length = 0 if self.is_searching else len(data) - len(data) % TS_BYTES
        self.carry = data[length:]
        self.has_cut = self.has_cut or (len(self.carry) > 0 and not self.is_searching)
        whole = Datagram()
        whole.point_at(data, 0, length, length, datagram.arrival)
        return whole

    def _without_padding(self, data: bytes) -> bytes:
        end = padding_start(data, 0, len(data))
        self.padding = len(data) - end
        return data[:end]

    def _goes_on(self, data: bytes) -> bool:
        """One wrong sync byte among right ones is an error in that packet alone."""
        if not self.has_cut and len(data) % TS_BYTES == 0:
            return True
        first = -len(self.carry) % TS_BYTES
        places = (len(data) - first + TS_BYTES - 1) // TS_BYTES
        return places <= 0 or 2 * count_syncs(data, first, len(data)) > places

    def _search(self, data: bytes) -> bytes:
        """From the first packet on, or else what is still worth searching."""
        if len(data) == TS_BYTES and data[0] == SYNC and not self.has_cut:
            self.is_searching = False
            self.dropped += len(self.carry)
            return data
        data = self.carry + data
        first = find_packets(data, 0, len(data), SYNCS_TO_LOCK)
        last_two = len(data) - SYNCS_AT_END * TS_BYTES
        if first < 0 and last_two >= 0 and count_syncs(data, last_two, len(data)) == SYNCS_AT_END:
            first = last_two
        self.is_searching = first < 0
        skipped = max(len(data) - SYNCS_TO_LOCK * TS_BYTES, 0) if first < 0 else first
        self.dropped += skipped
        return data[skipped:]
