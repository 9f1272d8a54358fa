import random

import pytest

from parsers.tcp import MAX_HELD_BYTES, MAX_HELD_SEGMENTS, RST, SYN, TcpReassembler


def add(reassembler, sequence, data, flags=0x10, size=None):
    size = len(data) if size is None else size
    return reassembler.add(sequence % 2**32, flags, b"xx" + data + b"yy", 2, 2 + len(data), size)


@pytest.mark.parametrize("first", [0, 2**31 - 900, 2**32 - 900])
@pytest.mark.parametrize("seed", range(10))
def test_any_order_overlap_and_repetition_across_the_wrap(first, seed):
    rng = random.Random(seed)
    data = rng.randbytes(3000)
    spans = [(at, at + 100) for at in range(0, 3000, 100)]
    spans += [(at, at + rng.randrange(400)) for at in rng.sample(range(3000), 30)]
    rng.shuffle(spans)
    reassembler = TcpReassembler()
    chunks = add(reassembler, first - 1, b"", SYN)
    for start, end in spans:
        chunks += add(reassembler, first + start, data[start:end])
    assert b"".join(chunks) == data
    assert reassembler.held_bytes == 0


def test_flush_gives_up_holes_and_goes_on():
    reassembler = TcpReassembler()
    assert add(reassembler, 10, b"ab") + add(reassembler, 20, b"ef") + add(reassembler, 14, b"cd") == [b"ab"]
    assert reassembler.flush() == [None, b"cd", None, b"ef"]
    assert add(reassembler, 12, b"zz") + add(reassembler, 22, b"gh") == [b"gh"]


@pytest.mark.parametrize(("size", "room"), [(1, MAX_HELD_SEGMENTS), (32768, MAX_HELD_BYTES // 32768)])
def test_a_hole_is_given_up_at_the_limit(size, room):
    reassembler = TcpReassembler()
    add(reassembler, 0, b"a")
    assert not any(add(reassembler, 2 + n * size, bytes(size)) for n in range(room))
    assert add(reassembler, 2 + room * size, bytes(size)) == [None] + [bytes(size)] * (room + 1)


def test_a_short_snap_length_leaves_a_hole_without_waiting():
    reassembler = TcpReassembler()
    assert add(reassembler, 0, b"ab", size=100) + add(reassembler, 100, b"cd") == [b"ab", None, b"cd"]


def test_a_new_connection_on_the_same_ports():
    reassembler = TcpReassembler()
    add(reassembler, 10**9, b"old")
    assert add(reassembler, 5, b"", SYN) + add(reassembler, 6, b"new") == [None, b"new"]
    assert add(reassembler, 5, b"", SYN) + add(reassembler, 9, b"er") == [b"er"]


def test_one_stray_segment_is_ignored_and_two_are_a_jump():
    reassembler = TcpReassembler()
    add(reassembler, 0, b"a")
    assert add(reassembler, 10**9, b"?") + add(reassembler, 1, b"why", RST) + add(reassembler, 1, b"b") == [
        b"b"
    ]
    assert add(reassembler, 2 * 10**9, b"c") + add(reassembler, 2 * 10**9 + 1, b"d") == [None, b"d"]
