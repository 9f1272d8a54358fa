import random

import pytest

from parsers.bits import BitReader
from parsers.octets import signed_step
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
