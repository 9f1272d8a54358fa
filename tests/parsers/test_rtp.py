import struct

import dpkt
import pytest

from parsers.other_udp import name_udp
from parsers.rtp import RtpPacket, is_rtcp, is_rtp, merged_length
from tests.support.packets import rtp

# Two contributing sources, an extension of one word and three bytes of padding.
DECORATED = b"\xb2" + rtp(bytes(8) + b"\xbe\xde\0\1\x10\xff\0\0" + b"payload" + b"\0\0\3", 1)[1:]


def read(data, size=None):
    packet = RtpPacket()
    packet.read(b"xx" + data, 2, 2 + len(data), size or len(data), 0)
    return packet


def payload(packet):
    return packet.buf[packet.start : packet.end]


def test_fields_equal_dpkts():
    theirs = dpkt.rtp.RTP(seq=65535, ts=2**32 - 2, ssrc=2**32 - 3, data=b"payload")
    theirs.m, theirs.pt = 1, 127
    for ours in (read(bytes(theirs)), read(bytes(theirs)).copy()):
        assert (ours.marker, ours.payload_type, ours.sequence) == (True, 127, 65535)
        assert (ours.timestamp, ours.ssrc, payload(ours), ours.size) == (2**32 - 2, 2**32 - 3, b"payload", 7)


def test_sources_extension_and_padding_are_skipped():
    assert (payload(read(DECORATED)), read(DECORATED).size) == (b"payload", 7)


def test_every_truncation():
    for length in range(12, len(DECORATED)):
        by_sender, by_capture = read(DECORATED[:length]), read(DECORATED[:length], len(DECORATED))
        assert by_sender.is_malformed == (length < 28) and not by_capture.is_malformed
        assert payload(by_capture) == DECORATED[28:length]


def test_rtcp_is_told_by_its_second_byte():
    for second in range(256):
        data = bytes([0x80, second]) + bytes(10)
        assert (is_rtcp(data, 0, 12), is_rtp(data, 0, 12)) == (192 <= second <= 223, not 192 <= second <= 223)
    assert not is_rtp(DECORATED, 0, 11)


@pytest.mark.parametrize(("second_sequence", "length"), [(0, 42), (1, 42), (100, 0), (65535, 0)])
def test_only_neighbouring_packets_count_as_merged(second_sequence, length):
    data = rtp(b"x" * 30, 65535, ssrc=0x1234ABCD) + rtp(b"y" * 30, second_sequence, ssrc=0x1234ABCD)
    assert merged_length(data, 0, len(data)) == length


OTHER_UDP = {
    "rtcp": b"\x80\xc9\0\1" + bytes(4),
    "stun": b"\0\1\0\0\x21\x12\xa4\x42" + bytes(12),
    "dtls": b"\x16\xfe\xfd" + bytes(10),
    "quic": b"\xc3\0\0\0\1" + bytes(30),
    "srt": struct.pack(">IIII", 5, 0xC0000001, 0, 1) + b"\x47" * 188,
    "other_udp": b"hello, world",
}


@pytest.mark.parametrize("name", OTHER_UDP)
def test_other_payloads_are_named_at_every_snap_length(name):
    data = OTHER_UDP[name]
    names = [name_udp(data[:length], 0, length, len(data), 1, 2) for length in range(len(data) + 1)]
    assert names[-1] == name and set(names) <= {name, "other_udp"}


@pytest.mark.parametrize(
    ("before", "sequence", "timestamp"), [(b"", 12, 0), (b"", 11, 10**6), (b"\x47", 11, 0)], ids=range(3)
)
def test_a_start_code_is_not_the_ssrc_of_a_merged_packet(before, sequence, timestamp):
    lookalike = rtp(b"\x09\xf0", sequence, timestamp, ssrc=1, payload_type=33)
    data = rtp((before + b"\xff" * 20 + lookalike).ljust(188, b"\xff"), 10, ssrc=1, payload_type=33)
    assert merged_length(data, 0, len(data)) == 0
