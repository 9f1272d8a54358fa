import random
import struct

import pytest

from parsers.rtp import RtpPacket
from probe.analysis.context import Context
from probe.analysis.order.held import HeldPackets
from probe.config import Config


def packet(number):
    data = b"junk" + struct.pack(">BBHII", 0x80, 96, number & 0xFFFF, number, 1) + payload(number)
    result = RtpPacket()
    result.read(data, 4, len(data), len(data) - 4, 1000 - number % 7)
    return result


def payload(number):
    return bytes([number & 0xFF]) * (number % 50)


def payload_of(held):
    return held.buf[held.start : held.end]


@pytest.mark.parametrize("seed", range(10))
def test_behaves_like_a_sorted_dictionary(seed):
    chance = random.Random(seed)
    context = Context(Config())
    held, expected = HeldPackets(context), set()
    for _ in range(400):
        number = chance.randrange(65_500, 65_560)
        if chance.random() < 0.15 and expected:
            first = min(expected)
            run = held.take_run(first)
            assert [payload_of(each) for each in run] == [payload(first + n) for n in range(len(run))]
            expected -= set(range(first, first + len(run)))
            assert run and first + len(run) not in expected
        elif number in expected:
            assert payload_of(held.find(number)) == payload(number)
        else:
            assert held.find(number) is None
            held.add(packet(number), number)
            expected.add(number)
            assert held.earliest_arrival() == min(1000 - each % 7 for each in expected)
        assert [each.sequence for each in held.packets] == sorted(expected)
    while held.count():
        held.take_run(held.packets[0].sequence)
    assert context.held_bytes == 0


def test_a_packet_that_stays_does_not_keep_the_others_bytes():
    held = HeldPackets(Context(Config()))
    for number in (10, 11, 12, 20):
        held.add(packet(number), number)
    assert len(held.take_run(10)) == 3
    assert held.packets[0].buf == payload(20)
