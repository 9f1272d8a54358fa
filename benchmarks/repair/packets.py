"""Builds the packets of SRT and SMPTE 2022-1, for workloads and tests."""

import struct
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

from parsers.rtp import RTP_HEADER_BYTES
from parsers.srt import ACK, HANDSHAKE, RETRANSMITTED, SRT_SEQUENCE_MODULUS, WHOLE_MESSAGE

COLUMN_PORT_STEP: Final = 2
ROW_PORT_STEP: Final = 4
SRT_SOCKET: Final = 0x2468_ACE0
_FEC_TYPE: Final = 96
_LIVE_FLAGS: Final = 0xBF  # what libsrt offers in live mode


def srt_data(
    payload: bytes,
    sequence: int,
    time_us: int,
    *,
    flags: int = 0,
    resent: bool = False,
    socket: int = SRT_SOCKET,
) -> bytes:
    word = WHOLE_MESSAGE | flags | (RETRANSMITTED if resent else 0) | (sequence % 0x03FF_FFFF + 1)
    return struct.pack(">4I", sequence % SRT_SEQUENCE_MODULUS, word, time_us & 0xFFFF_FFFF, socket) + payload


def srt_ack(wanted: int, rtt_us: int = 20_000) -> bytes:
    """`wanted` is the first sequence number that the receiver still waits for."""
    return struct.pack(">HH10I", ACK, 0, 1, 0, 1, wanted % SRT_SEQUENCE_MODULUS, rtt_us, 0, 8192, 0, 0, 0)


def srt_handshake(latency_ms: int, keys: bytes = b"", flags: int = _LIVE_FLAGS) -> bytes:
    """The caller's last, with its settings and any key material."""
    header = struct.pack(">HH3I", HANDSHAKE, 0, 0, 0, 0)
    conclusion = struct.pack(">IHH6I16x", 5, 0, 1, 0, 1500, 8192, 0xFFFF_FFFF, 1, 0)
    settings = struct.pack(">HHIIHH", 1, 3, 0x0001_0501, flags, latency_ms, latency_ms)
    return header + conclusion + settings + (struct.pack(">HH", 3, len(keys) // 4) + keys if keys else b"")


class Sums(NamedTuple):
    """The exclusive or of some RTP packets' fields."""

    flags: int
    length: int
    timestamp: int
    body: bytes


def sums_of(packets: Sequence[bytes]) -> Sums:
    flags = length = timestamp = body = 0
    for packet in packets:
        flags ^= int.from_bytes(packet[:2])
        length ^= len(packet) - RTP_HEADER_BYTES
        timestamp ^= int.from_bytes(packet[4:8])
        body ^= int.from_bytes(packet[RTP_HEADER_BYTES:], "little")
    size = max(map(len, packets)) - RTP_HEADER_BYTES
    return Sums(flags & 0x3FFF, length, timestamp, body.to_bytes(size, "little"))


def matrix_fec_packet(covered: Sequence[bytes], step: int, is_row: bool, sequence: int) -> bytes:
    sums = sums_of(covered)
    header = struct.pack(">HHII", 0x8000 | sums.flags & 0x3F80 | _FEC_TYPE, sequence & 0xFFFF, 0, 0)
    fields = (sums.length, 0x80 | sums.flags & 0x7F, sums.timestamp, 0x40 * is_row, step, len(covered))
    return header + covered[0][2:4] + struct.pack(">HB3xIBBBx", *fields) + sums.body


class MatrixFec(NamedTuple):
    after: int  # the index of the media packet that it is sent after
    port_step: int
    packet: bytes


def matrix_fec(
    media: Sequence[bytes], columns: int, rows: int, with_rows: bool = True
) -> Iterator[MatrixFec]:
    """A row's packet follows the row. A matrix's columns are spread over the next matrix."""
    size = columns * rows
    for index in range(len(media)):
        if with_rows and (index + 1) % columns == 0:
            row = media[index + 1 - columns : index + 1]
            yield MatrixFec(index, ROW_PORT_STEP, matrix_fec_packet(row, 1, True, index // columns))
        if index >= size and index % rows == 0:
            start = index - index % size - size
            column = media[start + index % size // rows : start + size : columns]
            yield MatrixFec(index, COLUMN_PORT_STEP, matrix_fec_packet(column, columns, False, index // rows))
