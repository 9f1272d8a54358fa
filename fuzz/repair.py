"""Fuzzes the parsers of SRT, RIST, RED and FEC, and the repair of flows that depend on one another."""

import struct
from collections.abc import Iterator
from typing import Final

import msgspec

from benchmarks.repair.packets import matrix_fec, srt_ack, srt_data, srt_handshake, sums_of
from fuzz.targets import START_NS, join_packets, split_packets
from parsers.fec import read_flexfec, read_matrix_fec, read_ulpfec
from parsers.red import NOT_RED, primary_header, primary_start, read_copies
from parsers.rist import tunnelled_start
from parsers.rtcp import find_feedback
from parsers.sink import LINK_RAW_IP
from parsers.srt import is_srt_control, may_be_srt_data, read_control, read_key_material
from probe.config import Config
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.packetise import Carriage, PacketSettings, packetise
from probe.lab.transmission.sources import synthetic_pictures
from probe.records import StreamRecord
from probe.scoring.analyzer import Analyzer

# The top bits of a packet's control byte pick its flow, and the rest are milliseconds squared.
_MEDIA, _COLUMNS, _ROWS, _BACK, _FIRST_LEG, _SECOND_LEG, _REPORTS, _CUT = range(0, 256, 32)
_FLOWS: Final = {
    _MEDIA: (1, 2, 4000, 5004),
    _COLUMNS: (1, 2, 4002, 5006),
    _ROWS: (1, 2, 4004, 5008),
    _BACK: (2, 1, 5004, 4000),
    _FIRST_LEG: (1, 3, 4000, 5004),
    _SECOND_LEG: (1, 4, 4000, 5004),
    _REPORTS: (1, 2, 4001, 5005),
    _CUT: (1, 2, 4000, 5004),  # by a snap length
}
_LEGS: Final = [{"dst": "0.0.0.3"}, {"dst": "0.0.0.4"}]
_CONFIG: Final = msgspec.convert({"dual_paths": [{"name": "both", "legs": _LEGS}]}, Config)
_STEP: Final = 4
_LOST: Final = 12


def repair_packets(data: bytes) -> None:
    """Whatever a parser accepts lies within the packet."""
    end = len(data)
    may_be_srt_data(data, 0, end, end)
    if is_srt_control(data, 0, end, end):
        read_control(data, 0, end)
    read_key_material(data)
    assert tunnelled_start(data, 0, end) <= end
    find_feedback(data, 0, end)
    header = primary_header(data, 0, end)
    if header != NOT_RED and primary_start(data, 0, header) <= end:
        copies = read_copies(data, 0, header)
        assert header + 1 + sum(len(copy.payload) for copy in copies) == primary_start(data, 0, header)
    parities = [read_matrix_fec(data, 0, end), read_ulpfec(data, 0, end)]
    parities += [read_flexfec(data, 0, start, end) for start in (12, 16) if start <= end]
    for parity in parities:
        if parity is not None:
            assert parity.offsets and parity.start <= parity.end <= end
            parity.rebuild([data.ljust(12)], 1, 1)


def repair_flows(data: bytes) -> None:
    """No more is repaired than was lost, and every held byte is given back."""
    analyzer, time_ns = Analyzer(_CONFIG), START_NS
    analyzer.engine.faults.is_strict = True
    for control, payload in split_packets(data):
        time_ns += 10**6 * (control & 31) ** 2
        src, dst, sport, dport = _FLOWS[control & 0xE0]
        size = min(8 + len(payload) + 100 * (control & 0xE0 == _CUT), 65_000)
        packet = struct.pack(">BxH5xB2xIIHHH2x", 0x45, 20 + size, 17, src, dst, sport, dport, size) + payload
        analyzer.sink.packet(packet, 0, len(packet), LINK_RAW_IP, time_ns)
    analyzer.finish()
    for record in analyzer.drain():
        if isinstance(record, StreamRecord) and record.packets_lost is not None:
            assert (
                0 <= (record.packets_repaired or 0) + (record.packets_unrepaired or 0) <= record.packets_lost
            )
            assert record.packets >= 0
    assert analyzer.engine.context.held_bytes == 0


def _media(carriage: Carriage) -> list[bytes]:
    video = encode(synthetic_pictures(64, 48, 12), EncoderSettings(gop=6, qp=36, b_frames=0))
    settings = PacketSettings(carriage=carriage, max_payload=60, ts_packets=1, ssrc=2)
    return [datagram.payload for datagram in packetise(video, settings)][:40]


def _flexfec(covered: list[bytes]) -> bytes:
    sums = sums_of(covered)
    header = b"\x81\x76" + bytes(9) + b"\x09" + covered[0][8:12]
    fields = struct.pack(">HHI2sH", sums.flags, sums.length, sums.timestamp, covered[0][2:4], 0x7800)
    return header + fields + sums.body


def _ulpfec_in_red(covered: list[bytes], stand_in: bytes) -> bytes:
    sums = sums_of(covered)
    fields = struct.pack(
        ">H2sIHHH", sums.flags, covered[0][2:4], sums.timestamp, sums.length, len(sums.body), 0xF000
    )
    return b"\x80\x74" + stand_in[2:12] + b"\x75" + fields + sums.body


def _srt_row_fec(covered: list[bytes]) -> bytes:
    sums = sums_of([bytes(4) + packet[8:] for packet in covered])
    header = covered[-1][:4] + struct.pack(">II", 0xC000_0000, sums.timestamp) + covered[-1][12:16]
    return header + struct.pack(">BxH", 0xFF, sums.length) + sums.body


def _with_repair(packets: list[bytes], *repairs: tuple[int, bytes]) -> list[tuple[int, bytes]]:
    sent = [(_MEDIA + _STEP, packet) for packet in packets]
    return [*sent[:_LOST], *sent[_LOST + 1 : _LOST + 3], *repairs, *sent[_LOST + 3 :]]


def _flows() -> Iterator[list[tuple[int, bytes]]]:
    nal, ts = _media("rtp"), _media("rtp-ts")
    lost, group = nal[_LOST], nal[_LOST - 1 : _LOST + 3]
    yield _with_repair(nal, (_MEDIA, b"\x80\x61\0\1" + lost[4:11] + b"\7" + lost[2:4] + lost[12:]))
    yield _with_repair(nal, (_MEDIA, _flexfec(group)))
    red = [
        b"\x80" + bytes([packet[1] & 0x80 | 0x74]) + packet[2:12] + b"\x60" + packet[12:] for packet in nal
    ]
    red[_LOST + 3] = _ulpfec_in_red(group, nal[_LOST + 3])
    yield _with_repair(red)
    resent = ts[_LOST][:11] + b"\3" + ts[_LOST][12:]
    yield _with_repair(ts, (_REPORTS, b"\x82\xcc\0\2\0\0\0\2RIST"), (_MEDIA, resent))
    tunnel = b"\0\0\x88\xb6\x80\1\7\xb0"
    yield _with_repair([tunnel + packet for packet in ts], (_MEDIA, tunnel + resent))
    yield _with_repair(ts, *((16 * fec.port_step, fec.packet) for fec in matrix_fec(ts, 3, 3)))
    yield [(leg + _STEP, p) for n, p in enumerate(ts) for leg in (_FIRST_LEG, _SECOND_LEG) if n != leg // 8]
    keys = bytes.fromhex("12202901 00000000 02000200 00000404") + bytes(40)
    for payloads in ([packet[12:] for packet in ts], [b"\0\0\1" + packet[12:] for packet in nal]):
        data = [srt_data(payload, n, 16_000 * n) for n, payload in enumerate(payloads)]
        rows = [(_MEDIA, _srt_row_fec(data[first : first + 5])) for first in (0, 5, 10)]
        yield _with_repair(data, *rows)
        again = srt_data(payloads[_LOST], _LOST, 16_000 * _LOST, resent=True)
        yield [
            (_MEDIA, srt_handshake(120, keys)),
            *_with_repair(data, (_BACK, srt_ack(_LOST)), (_MEDIA, again)),
        ]


def repair_flow_seeds() -> list[bytes]:
    return [join_packets(flow) for flow in _flows()]


def repair_packet_seeds() -> list[bytes]:
    """One packet of each kind, and its payload."""
    kinds = {packet[:2]: packet for flow in _flows() for _, packet in flow}
    return [packet[start:] for packet in kinds.values() for start in (0, 12, 13)]
