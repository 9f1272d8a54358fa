import random

import pytest

from parsers import tsfile
from parsers.tsfile import PcrClock, TsFileReader, is_transport_stream
from tests.support.capture_files import pieces, read
from tests.support.transport_stream import split, ts_packet

MS = 27_000


def stream(pcrs, between=9, pid=0x100):
    packets = []
    for pcr in pcrs:
        packets.append(ts_packet(pid, 0, pcr=pcr))
        packets += [ts_packet(0x101, len(packets) + n, bytes([n % 64]) * 184) for n in range(between)]
    return packets


PACKETS = stream(range(5000 * MS, 5200 * MS, 40 * MS))
LAYOUTS = {
    "188": b"".join(PACKETS),
    "192": b"".join(b"G\0\0\0" + packet for packet in PACKETS)[1:],
    "204": b"".join(packet + b"\xaa" * 16 for packet in PACKETS),
    "leading-junk": b"Go, junk!" * 50 + b"".join(PACKETS),
}


def groups(data, size=10**9):
    return read(TsFileReader(PcrClock()), pieces(data, size))[0].packets


def packets_in(data):
    return split(b"".join(group.data for group in groups(data)))


def pcr_times_ms(packets):
    return [group.time_ns / 1e6 for group in groups(b"".join(packets)) if group.data[3] & 0x20]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("size", [1, 100, 188, 1000, 10**6])
def test_groups_and_times_depend_on_neither_layout_nor_blocks(layout, size):
    expected = []
    for first in range(0, 50, 10):
        expected.append((b"".join(PACKETS[first : first + 7]), 243, first * 4_000_000))
        expected.append((b"".join(PACKETS[first + 7 : first + 10]), 243, (first + 7) * 4_000_000))
    assert is_transport_stream(LAYOUTS[layout], True)
    assert groups(LAYOUTS[layout], size) == expected


def test_every_truncation_gives_the_whole_packets():
    for length in range(376, 1500):
        collector, is_whole = read(TsFileReader(PcrClock()), [LAYOUTS["188"][:length]])
        assert b"".join(group.data for group in collector.packets) == b"".join(PACKETS[: length // 188])
        assert is_whole == (length % 188 == 0)


@pytest.mark.parametrize("count", [1, 2])
def test_bad_sync_bytes_are_handed_over(count):
    packets = [b"\0" + packet[1:] if 12 <= n < 12 + count else packet for n, packet in enumerate(PACKETS)]
    assert packets_in(b"".join(packets)) == packets


def test_sync_is_found_again_after_a_slip():
    found = packets_in(b"".join(PACKETS[:12]) + bytes(50) + b"".join(PACKETS[12:]))
    assert found[:12] + found[14:] == PACKETS[:12] + PACKETS[14:]
    assert found[12][0] != 0x47 and found[13][0] != 0x47


def test_damaged_files_are_read_alike_in_any_blocks():
    rng = random.Random(2)
    for _ in range(200):
        data = bytearray(rng.choice(list(LAYOUTS.values())))
        for _ in range(4):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(300)] = rng.randbytes(rng.randrange(300))
        whole = groups(bytes(data))
        assert whole == groups(bytes(data), rng.randrange(1, 2000))
        assert [group.time_ns for group in whole] == sorted(group.time_ns for group in whole)


@pytest.mark.parametrize(
    "pcrs",
    [
        [tsfile.PCR_WRAP - 60 * MS + n * 40 * MS for n in range(4)],
        [9000 * MS, 9040 * MS, 0, 40 * MS],
        [0, 40 * MS, 3_600_000 * MS, 3_600_040 * MS],
    ],
    ids=["wrap", "splice-back", "splice-forward"],
)
def test_time_runs_on_evenly(pcrs):
    assert pcr_times_ms(stream(pcrs)) == [0, 40, 80, 120]


def test_only_the_first_pcr_pid_keeps_time():
    packets = stream([0, 40 * MS]) + stream([900 * MS], pid=0x200) + stream([120 * MS])
    assert pcr_times_ms(packets)[-1] == 120


def test_a_file_without_pcr_is_not_held_whole():
    clock = PcrClock()
    reader = TsFileReader(clock)
    collector, _ = read(TsFileReader(PcrClock()), [])
    reader.feed(PACKETS[1] * (tsfile.MAX_WAITING_PACKETS + 10), collector)
    assert clock.waiting == 10
    assert collector.packets[1].time_ns == 7 * 188 * 8 * 10**9 // 20_000_000


@pytest.mark.parametrize(
    "data", [b"G" * 5000, b"GIF89a" + bytes(400), random.Random(3).randbytes(250_000)], ids=len
)
def test_other_files_are_no_transport_stream(data):
    assert not is_transport_stream(data, True)
