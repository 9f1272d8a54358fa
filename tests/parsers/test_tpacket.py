"""Damaged blocks. Real ones come from the kernel in tests/probe/sources/test_ring.py."""

import struct

from parsers.sink import PacketSink
from parsers.tpacket import BlockParser
from tests.support.packets import udp_frame

FRAME = udp_frame(bytes(range(100)))


class Counter(PacketSink):
    def __init__(self):
        self.sizes, self.skipped = [], []

    def packet(self, buf, start, end, link_type, time_ns):
        assert 0 <= start <= end <= len(buf)
        self.sizes.append(end - start)

    def skip(self, reason):
        self.skipped.append(reason)


def block(segment_size=0):
    head = struct.pack("=12xII28x", 1, 48)
    packet = struct.pack("=6IHH28xH14x", 0, 1, 2, len(FRAME), len(FRAME), 1, 82, 96, 1)
    offload = struct.pack("=BBHH4x", 0, 5 if segment_size else 0, 42, segment_size)
    return head + packet + offload + FRAME


def feed(data):
    sink = Counter()
    BlockParser(True, 1500, restore_vlan=True).feed(data, sink)
    return sink


def test_a_merged_packet_is_cut_at_the_segment_size():
    assert feed(block()).sizes == [142]
    assert feed(block(segment_size=40)).sizes == [82, 82, 62]


def test_every_truncation_is_counted():
    for length in range(len(block())):
        sink = feed(block()[:length])
        assert (sink.sizes, sink.skipped) == ([], ["malformed"])


def test_no_changed_byte_leads_outside_the_block():
    whole = block(segment_size=40)
    for at in range(16, len(whole)):
        for value in (0, 0x10, 0x4F, 0xFF):
            sink = feed(whole[:at] + bytes([value]) + whole[at + 1 :])
            assert sink.sizes or sink.skipped
