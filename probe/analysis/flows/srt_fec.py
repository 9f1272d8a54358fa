"""SRT's optional FEC filter: rows and columns as in SMPTE 2022-1, sent among the data."""

import struct
from typing import Final

from mypy_extensions import i64

from parsers.fec import Parity
from parsers.octets import be16, be32, signed_step
from parsers.rtp import RTP_HEADER_BYTES, SEQUENCE_MODULUS
from parsers.srt import (
    EVEN_KEY,
    ODD_KEY,
    RETRANSMITTED,
    SRT_HEADER_BYTES,
    SRT_SEQUENCE_MODULUS,
    WHOLE_MESSAGE,
)
from probe.analysis.clock import NEVER
from probe.analysis.context import Context
from probe.analysis.order.repair.parity import ParityDecoder

FEC_HEADER_BYTES: Final = 4  # which line it covers, then the sums of the key bits and of the lengths
ROW: Final = 0xFF
KEY_SHIFT: Final = 27
MAX_SIDE: Final = 255
MAX_MATRIX: Final = 2048


class SrtFec:
    """Packets are kept in the shape of RTP, which is what the decoder sums."""

    def __init__(self, context: Context, columns: i64, rows: i64) -> None:
        """Without the handshake's word, the matrix is learnt from how far apart the FEC packets are."""
        self.columns = columns
        self.rows = rows
        self.decoder = ParityDecoder(context)
        self._is_told = columns > 0
        self._last_of_line: dict[int, int] = {}
        self._size: i64 = NEVER
        self._highest: i64 = 0

    def take_data(self, buf: bytes, start: i64, end: i64) -> None:
        sequence = be32(buf, start)
        keys = (be32(buf, start + 4) & (EVEN_KEY | ODD_KEY)) >> KEY_SHIFT
        header = struct.pack(">HHII", keys, sequence % SEQUENCE_MODULUS, be32(buf, start + 8), 0)
        self.decoder.keep(sequence, header + buf[start + SRT_HEADER_BYTES : end])
        self._highest = sequence

    def take_fec(self, buf: bytes, start: i64, end: i64) -> None:
        """It has the sequence number of the last packet that it covers."""
        at = start + SRT_HEADER_BYTES
        if end - at <= FEC_HEADER_BYTES:
            return
        last = be32(buf, start)
        is_row = buf[at] == ROW
        if not self._is_told:
            self._learn(buf[at], last)
        step: i64 = 1 if is_row else self.columns
        count = self.columns if is_row else self.rows
        if 0 < count <= MAX_SIDE and 0 < step * count <= MAX_MATRIX:
            parity = Parity(0, [step * index for index in range(count)], buf, at + FEC_HEADER_BYTES, end)
            parity.flags = buf[at + 1] & 3
            parity.length = be16(buf, at + 2)
            parity.timestamp = be32(buf, start + 8)
            parity.columns = self.columns
            parity.rows = i64(0) if is_row else count
            self.decoder.add(parity, last - step * (count - 1))

    def rebuilt(self) -> list[bytes]:
        """As data packets that were sent again."""
        packets: list[bytes] = []
        for each in self.decoder.solve(self._highest, NEVER, 0):
            wire = each.wire
            sequence = self._highest + signed_step(be16(wire, 2) - self._highest, SEQUENCE_MODULUS)
            flags = WHOLE_MESSAGE | (wire[1] & 3) << KEY_SHIFT | RETRANSMITTED | 1
            header = struct.pack(">4I", sequence % SRT_SEQUENCE_MODULUS, flags, be32(wire, 4), 0)
            packets.append(header + wire[RTP_HEADER_BYTES:])
        return packets

    def _learn(self, line: i64, last: i64) -> None:
        """A lost FEC packet only ever makes the distance longer."""
        distance: i64 = last - self._last_of_line.get(line, last)
        self._last_of_line[line] = last
        if distance <= 0:
            return
        if line == ROW:
            self.columns = min(self.columns or distance, distance)
            return
        self._size = min(self._size, distance)
        if ROW not in self._last_of_line:
            self.columns = max(self._last_of_line) + 1
        if self.columns > 0:
            self.rows = self._size // self.columns
