import pytest

from benchmarks.repair.packets import matrix_fec_packet, srt_ack, srt_handshake
from fuzz.repair import repair_packet_seeds, repair_packets
from parsers.fec import read_flexfec, read_matrix_fec, read_ulpfec
from parsers.srt import UNKNOWN, is_srt_control, read_control, read_key_material
from tests.support.packets import rtp
from tests.support.repair import flexfec, ulpfec_payload

PACKETS = [rtp(bytes(range(n, 9 * n)), 65_534 + n, 3000 * n, 7, marker=n == 2) for n in range(1, 5)]


def test_every_truncation_is_survived():
    seeds = repair_packet_seeds()
    assert len(seeds) > 30
    for packet in seeds:
        for length in range(min(len(packet), 150) + 1):
            repair_packets(packet[:length])


@pytest.mark.parametrize(
    ("packet", "read"),
    [
        (matrix_fec_packet(PACKETS, 1, True, 0), lambda data: read_matrix_fec(data, 0, len(data))),
        (ulpfec_payload(PACKETS), lambda data: read_ulpfec(data, 0, len(data))),
        (flexfec(PACKETS, 0, "mask"), lambda data: read_flexfec(data, 0, 16, len(data))),
        (flexfec(PACKETS, 0, "draft"), lambda data: read_flexfec(data, 0, 12, len(data))),
    ],
)
def test_parity_rebuilds_any_one_packet_to_the_byte(packet, read):
    parity = read(packet)
    assert (parity.base, parity.offsets) == (65_535, [0, 1, 2, 3])
    for index, lost in enumerate(PACKETS):
        assert parity.rebuild(PACKETS[:index] + PACKETS[index + 1 :], parity.base + index, 7) == lost


def control(packet):
    assert is_srt_control(packet, 0, len(packet), len(packet))
    return read_control(packet, 0, len(packet))


def test_srts_control_packets():
    ack, handshake = control(srt_ack(2**31 - 1, 1234)), control(srt_handshake(250))
    assert (ack.acknowledged, ack.rtt_us, ack.receiving_latency_ms) == (2**31 - 1, 1234, UNKNOWN)
    assert (handshake.receiving_latency_ms, handshake.drops_late_packets, handshake.keys) == (250, True, None)
    light = control(srt_ack(5)[:20])
    assert (light.acknowledged, light.rtt_us) == (5, UNKNOWN)
    older = control(bytes.fromhex("ffff0002") + bytes(12) + bytes.fromhex("00010200 00000002 00000078"))
    assert older.receiving_latency_ms == 120


@pytest.mark.parametrize(
    ("keys", "words", "is_valid"), [(1, 4, True), (3, 8, True), (0, 4, False), (2, 5, False)]
)
def test_key_material_must_add_up(keys, words, is_valid):
    message = b"\x12\x20\x29" + bytes([keys]) + bytes(4) + b"\2\0\2\0\0\0\4" + bytes([words])
    message += bytes(16 + 8 + 4 * words * keys.bit_count())
    assert (read_key_material(message) is not None) == is_valid
    assert read_key_material(message[:-4]) is None
