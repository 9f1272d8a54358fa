"""Recognition claims no more than it knows, and the capture's own doings are not the network's loss."""

import random
import struct

import pytest

from parsers.rtp import RtpPacket
from probe.analysis.payload import recognise
from tests.support import traffic
from tests.support.capture_files import block, enhanced_packet, interface, pcapng, section
from tests.support.encodings import video
from tests.support.frame_codecs import frame_numbers
from tests.support.packets import rtp
from tests.support.traffic import (
    analyse,
    analyse_files,
    analyse_udp,
    as_rtp,
    on_wire,
    rewritten,
    sent,
    without,
)

RNG = random.Random(0)


def renumbered(pairs, first=0):
    return rewritten(pairs, lambda n, data: data.__setitem__(slice(2, 4), ((first + n) % 65536).to_bytes(2)))


def announced(pairs, encoding):
    announcement = b"\x20\0\0\1\xc0\0\2\1application/sdp\0" + traffic.sdp(video(), encoding)
    return on_wire([(announcement, pairs[0][1])], dport=9875) + on_wire(pairs)


def test_jpeg_xs_is_not_vp8():
    def header(frame, packet):
        return struct.pack(">I", 1 << 31 | (packet == 9) << 29 | frame % 32 << 22 | packet)

    frames = [[header(n, k) + RNG.randbytes(300) for k in range(10)] for n in range(12)]
    assert analyse_udp(as_rtp(frames)).stream.codec == "jpegxs"


def test_empty_ancillary_packets_are_no_video():
    result = analyse_udp(as_rtp([[bytes([0, 2, 0, 0, 0, 0x80 | n % 2 << 6, 0, 0])] for n in range(70)], 1800))
    assert (result.streams, result.skipped) == ([], {"metadata": 70})


def test_a_lone_stream_with_a_header_of_its_own_is_not_repair():
    pairs = rewritten(sent(), lambda _, data: data.__setitem__(slice(12, 12), b"\x00\x2a"))
    assert analyse_udp(pairs).stream.codec == "unknown"
    assert analyse(announced(pairs, "enc-mpeg4-generic")).stream.codec == "encrypted"


def test_an_sdp_names_vp8_only_where_the_payload_cannot_contradict_it():
    link = announced(as_rtp([[b"\x4f" + RNG.randbytes(400)] * 3 for _ in range(30)]), "VP8")
    assert analyse(link).stream.codec == "unknown"
    stream = analyse([link[0], *[(frame[:54], time) for frame, time in link[1:]]]).stream
    assert stream.codec == "vp8" and "frames_inferred" in stream.flags


def test_no_first_byte_makes_noise_a_parsed_codec():
    """Opus begins with any byte, and here its timestamps do not give it away."""
    for first in range(256):
        packets = [RtpPacket() for _ in range(16)]
        for number, packet in enumerate(packets):
            data = rtp(
                bytes([first]) + RNG.randbytes(RNG.randrange(40, 160)), number, 3600 * number, marker=True
            )
            packet.read(data, 0, len(data), len(data), 0)
        sample = recognise.Sample(packets, 0, True, False)
        tests = (recognise.is_vp8, recognise.is_vp9, recognise.is_av1, recognise.is_mpeg_video)
        assert not any(test(sample) for test in tests), first


@pytest.mark.parametrize("payload_type", [64, 72, 73, 80, 95])
@pytest.mark.parametrize("first", [0, 30000])
def test_payload_types_that_look_like_rtcp(payload_type, first):
    pairs = renumbered(sent(), first)
    pairs = rewritten(pairs, lambda _, data: data.__setitem__(1, data[1] & 0x80 | payload_type))
    report = b"\x80\xc8\0\6" + pairs[0][0][8:12] + RNG.randbytes(20) + b"\x81\xca\0\1" + bytes(4)
    result = analyse_udp(traffic.merged(pairs, [(report, pairs[50][1])]))
    assert (result.stream.packets, result.stream.packets_lost) == (len(pairs), 0)
    assert result.skipped == {"rtcp": 1}


@pytest.mark.parametrize("which", [0, -1], ids=["first", "last"])
def test_fragment_bits_show_what_a_relay_lost_before_it_renumbered(which):
    pairs = sent(encoded=video(b_frames=0))
    numbers = frame_numbers(pairs)
    lost = [n for n, (data, _) in enumerate(pairs) if numbers[n] == 10 and data[12] & 31 == 28][which]
    result = analyse_udp(renumbered(without(pairs, [lost])))
    assert (result.each("frames_damaged"), result.stream.packets_lost) == ([0, 10, 0], 0)
    assert "upstream_damage" in result.gops[1].flags


@pytest.mark.parametrize("keeps_markers", [True, False])
def test_a_sender_that_never_sets_the_end_bit_is_not_damaged(keeps_markers):
    def clear(_, data):
        data[13] &= 0xBF if data[12] & 31 == 28 else 0xFF
        data[1] &= 0xFF if keeps_markers else 0x7F

    result = analyse_udp(rewritten(sent(encoded=video(slices=2)), clear))
    assert sum(result.each("frames_damaged")) == 0 and "upstream_damage" not in result.stream.flags


def offloaded(pairs):
    """Runs of packets of one size, and a shorter one, as one datagram."""
    runs = []
    for data, time in pairs:
        run = runs[-1][0] if runs else []
        if run and len(run[0]) == len(run[-1]) >= len(data) and run[0][4:8] == data[4:8]:
            run.append(data)
        else:
            runs.append(([data], time))
    return [(b"".join(run), time) for run, time in runs]


@pytest.mark.parametrize("lost", [[], [70]])
def test_datagrams_merged_by_offload_count_as_they_were_sent(lost):
    pairs = without(sent(), lost)
    merged = offloaded(pairs)
    assert min(len(data) for data, _ in merged if len(data) > 420) < 1000
    fields = traffic.ARRIVAL_FIELDS
    assert analyse_udp(merged).gop_fields(fields) == analyse_udp(pairs).gop_fields(fields)


def test_merged_datagrams_that_the_snap_length_cuts_are_the_captures_fault():
    def flags(pairs):
        result = analyse([(frame[:200], time) for frame, time in on_wire(pairs)])
        return {flag for gop in result.gops if gop.packets_lost for flag in gop.flags}

    assert "capture_drops" in flags(offloaded(sent(max_payload=1200)))
    jumbo = sent(max_payload=2500)
    last_long = max(n for n, (data, _) in enumerate(jumbo) if len(data) > 2400)
    assert "capture_drops" not in flags(without(jumbo, [last_long + 1])) != set()


def option(code, count, order):
    return struct.pack(order + "HHQ", code, 8, count)


def statistics(order="<", interface_drops=2**64 - 1, system_drops=0):
    return block(5, bytes(12) + option(5, interface_drops, order) + option(7, system_drops, order), order)


def excused(result):
    return [("capture_drops" in gop.flags) for gop in result.gops if gop.packets_lost]


@pytest.mark.parametrize("order", "<>")
def test_a_packet_block_tells_where_its_host_dropped(tmp_path, order):
    packets = without(on_wire(sent(encoded=video(frames=90))), [30, 31, 400])
    blocks = [enhanced_packet(data, time, 0, order) for data, time in packets]
    blocks[30] = block(6, blocks[30][8:-4] + option(4, 2, order), order)
    file = section(order) + interface(1, order, 9) + b"".join(blocks) + statistics(order, system_drops=2)
    result = analyse_files(tmp_path, file)
    assert (result.capture.capture_drops, excused(result)) == (2, [True, False])


@pytest.mark.parametrize(("drops", "expected"), [(0, [False] * 2), (2, [True, False]), (3, [True] * 2)])
@pytest.mark.parametrize("files", [1, 2])
def test_closing_statistics_excuse_as_many_packets_as_they_admit(tmp_path, drops, expected, files):
    packets = without(on_wire(sent(encoded=video(frames=90))), [30, 31, 300])
    contents = [pcapng(packets[n::files]) for n in range(files)]
    contents[0] += statistics(interface_drops=drops)
    result = analyse_files(tmp_path, *contents)
    assert (result.capture.capture_drops, excused(result)) == (drops, expected)
