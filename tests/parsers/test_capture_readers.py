import contextlib
import io
import random
import struct

import dpkt
import pytest

from parsers.pcap import PcapReader
from parsers.pcapng import MAX_BLOCK_BYTES, MAX_INTERFACES, PcapngReader
from parsers.reader import MAX_PACKET_BYTES, MAX_TIME_NS, CorruptCapture
from parsers.rtpdump import RtpdumpReader
from tests.support import capture_files as files
from tests.support.capture_files import FORMATS, pieces, read
from tests.support.packets import udp_frame

START = 1_700_000_000 * 10**9
PACKETS = [(udp_frame(bytes([n]) * (n * 7)), START + n * 3_000_000) for n in range(8)]
PLAIN = [name for name in FORMATS if name not in ("gzip", "zstd")]


def reader_for(name):
    return PcapngReader() if "ng" in name else RtpdumpReader() if name == "rtpdump" else PcapReader()


def ip_packets(collector):
    return [(data[14:] if link_type == 1 else data, time) for data, link_type, time in collector.packets]


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("size", [1, 2, 7, 16, 61, 200, 10**6])
def test_any_block_size_gives_the_packets_written(name, size):
    collector, is_whole = read(reader_for(name), pieces(FORMATS[name](PACKETS), size))
    assert ip_packets(collector) == [(data[14:], time) for data, time in PACKETS]
    assert is_whole


@pytest.mark.parametrize("name", PLAIN)
def test_every_truncation_gives_the_packets_before_it(name):
    data = FORMATS[name](PACKETS)
    everything = read(reader_for(name), [data])[0].packets
    count = 0
    for length in range(len(data) + 1):
        collector, is_whole = read(reader_for(name), [data[:length]])
        assert collector.packets == everything[: len(collector.packets)]
        if len(collector.packets) > count:
            assert is_whole and not read(reader_for(name), [data[: length - 1]])[1]
        count = len(collector.packets)
    assert count == len(PACKETS)


@pytest.mark.parametrize("name", PLAIN)
def test_corruption_is_refused_or_read_alike_in_any_blocks(name):
    def outcome(blocks):
        with contextlib.suppress(CorruptCapture):
            return read(reader_for(name), blocks)[0].packets

    rng = random.Random(1)
    for _ in range(150):
        data = bytearray(FORMATS[name](PACKETS))
        for _ in range(3):
            data[rng.randrange(len(data))] = rng.choice([0, 255, rng.randrange(256)])
        whole = outcome([bytes(data)])
        assert whole == outcome(pieces(bytes(data), rng.randrange(1, 90)))
        assert all(0 <= packet.time_ns < 2**62 for packet in whole or [])


@pytest.mark.parametrize(
    ("writer", "reader"), [(dpkt.pcap.Writer, PcapReader), (dpkt.pcapng.Writer, PcapngReader)]
)
def test_reads_what_dpkt_writes(writer, reader):
    file = io.BytesIO()
    output = writer(file)
    for count, (data, _) in enumerate(PACKETS):
        output.writepkt(data, 1000 + count / 4)
    expected = [(data, 1, 10**12 + count * 250_000_000) for count, (data, _) in enumerate(PACKETS)]
    assert read(reader(), [file.getvalue()])[0].packets == expected


def test_pcap_link_type_ignores_the_fcs_bits():
    assert read(PcapReader(), [files.pcap(PACKETS, link_type=0x24000001)])[0].packets[0].link_type == 1


def test_pcap_record_length_limit():
    assert read(PcapReader(), [files.pcap([(bytes(MAX_PACKET_BYTES), START)])])[0].packets
    with pytest.raises(CorruptCapture, match=str(MAX_PACKET_BYTES + 1)):
        read(PcapReader(), [files.pcap([(bytes(MAX_PACKET_BYTES + 1), START)])[:100]])


def test_pcap_padded_with_zeros_by_a_crash_is_damaged():
    with pytest.raises(CorruptCapture):
        read(PcapReader(), [files.pcap(PACKETS) + bytes(4096)])


@pytest.mark.parametrize(
    ("resolution", "offset_s", "ticks", "time_ns"),
    [
        (None, None, 1_500_000, 1_500_000_000),
        (0, None, 7, 7 * 10**9),
        (3, 100, 1500, 101_500_000_000),
        (12, None, 1_500_000_000_999, 1_500_000_000),
        (0x80 | 10, None, 1536, 1_500_000_000),
        (6, -10, 5, 0),
        (6, None, 2**64 - 1, MAX_TIME_NS),
        (9, None, 2**64 - 1, MAX_TIME_NS),
        (127, 2**63 - 1, 1, MAX_TIME_NS),
    ],
)
def test_pcapng_clocks(resolution, offset_s, ticks, time_ns):
    data = (
        files.section() + files.interface(1, "<", resolution, offset_s) + files.enhanced_packet(b"x", ticks)
    )
    assert read(PcapngReader(), [data])[0].packets == [(b"x", 1, time_ns)]


def test_pcapng_simple_obsolete_and_unknown_blocks():
    blocks = [
        files.section(),
        files.interface(113, snap_length=5),
        files.block(2, struct.pack("<HHIIII", 0, 9, 0, 7, 3, 3) + b"old"),
        files.block(0xBAD, b"custom"),
        files.simple_packet(b"abc"),
        files.simple_packet(b"abcde", wire_length=60),
    ]
    assert read(PcapngReader(), blocks)[0].packets == [
        (data, 113, 7000) for data in (b"old", b"abc", b"abcde")
    ]


def test_pcapng_counts_bad_packet_blocks_and_goes_on():
    overlong = files.block(6, struct.pack("<IIIII", 0, 0, 0, 99, 99) + b"x")
    bad = [files.enhanced_packet(b"x", 0, index=1), overlong, files.block(6, b""), files.block(3, b"")]
    collector, _ = read(PcapngReader(), [files.pcapng([]), *bad, files.enhanced_packet(b"good", 0)])
    assert collector.skipped == ["malformed"] * 4
    assert [packet.data for packet in collector.packets] == [b"good"]


@pytest.mark.parametrize(
    "tail",
    [
        struct.pack("<III", 6, MAX_BLOCK_BYTES + 4, 0),
        struct.pack("<III", 6, 0, 0),
        struct.pack("<III", 99, 12, 16),
        files.interface() * MAX_INTERFACES,
    ],
    ids=["too-long", "empty", "lengths-differ", "too-many-interfaces"],
)
def test_pcapng_limits(tail):
    with pytest.raises(CorruptCapture):
        read(PcapngReader(), [files.pcapng([]), tail])


def test_rtpdump_of_headers_only_keeps_the_size_as_sent():
    data = b"#!rtpplay1.0 camera.example/5004\n" + bytes(16) + struct.pack(">HHI", 20, 1200, 40) + bytes(12)
    (packet,) = read(RtpdumpReader(), [data])[0].packets
    ip = dpkt.ip.IP(packet.data)
    assert (ip.len, ip.udp.ulen, ip.udp.dport, len(ip.udp.data), packet.time_ns) == (
        1228,
        1208,
        5004,
        12,
        40e6,
    )
