import random
import runpy
from pathlib import Path

import pytest

import parsers
from parsers.bits import BitReader
from parsers.octets import find_be32, signed_step
from parsers.start_codes import find_start_code, payload_is_plain
from tests.support.bitstreams import nal, packed, se, u, ue


def reader(data, escaped=True):
    bits = BitReader(escaped)
    bits.open(b"\xff" + data + b"\xff", 1, 1 + len(data))
    return bits


def test_the_codes_of_h264_table_9_2():
    data = packed("1", "010", "011", "00100", "00101", "0001000")
    unsigned, signed = reader(data), reader(data)
    assert [unsigned.ue() for _ in range(6)] == [0, 1, 2, 3, 4, 7]
    assert [signed.se() for _ in range(6)] == [0, 1, -1, 2, -2, 4]


def test_fields_read_back_through_emulation_prevention():
    rng = random.Random(0)
    fields = [(width, rng.choice([0, 1, 2**width - 2])) for width in rng.choices(range(1, 33), k=300)]
    data = nal(0, *(u(value, width) + ue(value) + se(-(value // 2)) for width, value in fields))[1:]
    assert b"\0\0\3" in data
    bits = reader(data)
    for width, value in fields:
        assert (bits.u(width), bits.ue(), bits.se()) == (value, value, -(value // 2))
    assert not bits.failed


def test_mpeg2_has_no_emulation_prevention():
    assert (reader(b"\0\0\3\1", False).u(24), reader(b"\0\0\3\1").u(24)) == (3, 1)


@pytest.mark.parametrize("data", [b"", b"\0", b"\x01", bytes(5) + b"\xff" * 9])
def test_a_code_that_is_cut_or_too_long_fails_without_raising(data):
    bits = reader(data)
    bits.ue()
    assert bits.failed


@pytest.mark.parametrize(
    ("difference", "step"), [(1, 1), (-65535, 1), (65535, -1), (32767, 32767), (32768, -32768)]
)
def test_counters_wrap(difference, step):
    assert signed_step(difference, 65536) == step


def test_start_codes_are_where_bytes_find_says():
    rng = random.Random(1)
    for _ in range(2000):
        data = bytes(rng.choices([0, 0, 1, 2, 255], k=20))
        start, end = sorted(rng.sample(range(21), 2))
        found = data.find(b"\0\0\1", start, end)
        assert find_start_code(data, start, end) == (found + 3 if found >= 0 else -1)


@pytest.mark.parametrize("fill", [b"\xff", b"\x80", b"\x02"])
def test_no_payload_with_a_start_code_or_its_beginning_is_plain(fill):
    assert payload_is_plain(fill * 184, 0)
    for at in range(184):
        assert not payload_is_plain(b"x" + (fill * at + b"\0\0\1" + fill * 184)[:184], 1)


def test_the_compiled_scan_and_the_python_one_agree():
    python = runpy.run_path(str(Path(parsers.__file__).with_name("start_codes.py")))["payload_is_plain"]
    rng = random.Random(2)
    for _ in range(3000):
        data = bytearray(rng.choices([2, 3, 63, 255], k=200))
        at = rng.randrange(199)
        data[at : at + 2] = rng.choices([0, 1, 2], k=2)
        start = rng.randrange(17)
        assert payload_is_plain(bytes(data), start) == python(bytes(data), start)


@pytest.mark.parametrize("start", [-1, 17, 1 << 62])
def test_a_payload_outside_its_block_is_not_read(start):
    with pytest.raises((IndexError, ValueError)):
        payload_is_plain(b"\xff" * 200, start)


def test_four_bytes_are_found_where_python_finds_them():
    rng = random.Random(3)
    for _ in range(3000):
        data, wanted = bytes(rng.choices([0, 1, 65, 255], k=60)), bytes(rng.choices([0, 1, 65, 255], k=4))
        start, end = sorted(rng.sample(range(61), 2))
        assert find_be32(data, int.from_bytes(wanted, "big"), start, end) == data.find(wanted, start, end)


def test_skipping_ends_where_reading_would():
    rng = random.Random(4)
    for _ in range(3000):
        data = bytes(rng.choices([0, 0, 3, 4, 200], k=24))
        skipping, reading, lead, count = reader(data), reader(data), rng.choice([0, 3, 8]), rng.randrange(200)
        for bits in (skipping, reading):
            bits.u(lead)
        skipping.skip(count)
        for _ in range(count):
            reading.u(1)
        assert (skipping.u(16), skipping.failed) == (reading.u(16), reading.failed)
