"""However a stream was captured, its records are the same."""

import random

import pytest

from probe.common.events import Tick
from probe.lab.transmission.packetise import mux_transport_stream
from tests.support import traffic
from tests.support.capture_files import FORMATS, pcap
from tests.support.encodings import video
from tests.support.packets import DST6, SRC6, WRAPPINGS, ethernet, ipv4, ipv4_fragments, ipv6_fragments, udp
from tests.support.traffic import (
    ARRIVAL_FIELDS,
    CARRIAGES,
    MS,
    SECOND,
    analyse,
    analyse_udp,
    on_wire,
    sent,
)
from tests.support.transport_stream import split

LOST = (20, 41, 42)
every_carriage = pytest.mark.parametrize("carriage", CARRIAGES)


def lossy(carriage):
    return traffic.without(sent(carriage), LOST)


@pytest.fixture(scope="module")
def expected():
    results = {carriage: analyse_udp(lossy(carriage)) for carriage in CARRIAGES}
    assert all(len(result.gops) == 3 and result.stream.packets_lost for result in results.values())
    return results


@every_carriage
@pytest.mark.parametrize("name", FORMATS)
def test_every_format(name, carriage, expected, tmp_path):
    result = traffic.analyse_files(tmp_path, FORMATS[name](on_wire(lossy(carriage))))
    assert (result.gops, result.streams) == (expected[carriage].gops, expected[carriage].streams)


@pytest.mark.parametrize(("name", "carriage"), [(name, CARRIAGES[n % 3]) for n, name in enumerate(WRAPPINGS)])
def test_every_wrapping(name, carriage, expected):
    link_type, wrap = WRAPPINGS[name]
    result = analyse([(wrap(frame[14:]), time) for frame, time in on_wire(lossy(carriage))], link_type)
    assert (result.gops, result.streams) == (expected[carriage].gops, expected[carriage].streams)


@every_carriage
def test_rotated_files(carriage, expected, tmp_path):
    packets = on_wire(lossy(carriage))
    result = traffic.analyse_files(tmp_path, pcap(packets[50:]), pcap(packets[:25]), pcap(packets[25:50]))
    assert result.gops == expected[carriage].gops


@every_carriage
def test_ipv6(carriage, expected):
    result = analyse(on_wire(lossy(carriage), src=SRC6, dst=DST6))
    assert result.gop_fields(["stream"]) == expected[carriage].gop_fields(["stream"])
    assert (result.stream.src, result.stream.dst) == (SRC6, DST6)


@every_carriage
@pytest.mark.parametrize("cut", [ipv4_fragments, ipv6_fragments])
def test_fragments_shuffled_and_mirrored(cut, carriage, expected):
    rng = random.Random(1)
    packets = []
    for number, (payload, time) in enumerate(lossy(carriage)):
        parts = cut(udp(payload), number, 200) * 2
        packets += [(part, time) for part in rng.sample(parts, len(parts))]
    assert analyse(packets, 101).gop_fields(["stream"]) == expected[carriage].gop_fields(["stream"])


def test_a_lost_fragment_is_a_lost_packet():
    packets = []
    for number, (payload, time) in enumerate(sent("rtp-ts")):
        packets += [(part, time) for part in ipv4_fragments(udp(payload), number, 200)[number == 30 :]]
    result = analyse(packets, 101)
    assert (result.stream.packets_lost, result.skipped["fragment_timeout"]) == (1, 1)


@every_carriage
@pytest.mark.parametrize("delay_ns", [0, 50_000, 15 * MS])
def test_a_mirror_that_shows_each_packet_twice(delay_ns, carriage, expected):
    packets = on_wire(lossy(carriage))
    result = analyse(traffic.merged(packets, traffic.shifted(packets, delay_ns)))
    assert result.gops == expected[carriage].gops
    assert (result.stream.packets, result.stream.duplicates) == (len(packets), len(packets))
    assert result.stream.reordered == 0


@pytest.mark.parametrize("carriage", ["rtp", "rtp-ts"])
@pytest.mark.parametrize("seed", range(4))
def test_reordered_by_up_to_96_ms(seed, carriage, expected):
    rng = random.Random(seed)
    result = analyse_udp(
        traffic.merged([(data, time + rng.randrange(96) * MS) for data, time in lossy(carriage)])
    )
    assert result.gop_fields(ARRIVAL_FIELDS) == expected[carriage].gop_fields(ARRIVAL_FIELDS)
    assert result.stream.reordered > 10 and result.stream.packets_lost == len(LOST)


@pytest.mark.parametrize("place", [15, 30, 55])
def test_plain_udp_with_two_neighbours_swapped(place):
    pairs = sent("udp-ts")
    (first, early), (second, late) = pairs[place : place + 2]
    result = analyse_udp([*pairs[:place], (second, early), (first, late), *pairs[place + 2 :]])
    assert result.gop_fields(ARRIVAL_FIELDS) == analyse_udp(pairs).gop_fields(ARRIVAL_FIELDS)


@every_carriage
def test_datagrams_from_a_socket(carriage, expected):
    analyzer = traffic.new_analyzer()
    for payload, time in lossy(carriage):
        analyzer.datagram("192.0.2.1", 40000, "239.1.1.1", 5004, payload, time)
    assert traffic.finish(analyzer).gops == expected[carriage].gops


@pytest.mark.parametrize("before, after", [(0, 0), (4, 0), (0, 16)], ids=["188", "192", "204"])
def test_a_bare_transport_stream_file(before, after, tmp_path):
    packets = split(mux_transport_stream(video()))
    result = traffic.analyse_files(
        tmp_path, b"".join(bytes(before) + packet + bytes(after) for packet in packets)
    )
    assert result.patterns == traffic.gop_patterns(video())
    assert (result.stream.carriage, result.stream.cc_errors, result.stream.fps) == ("ts-file", 0, 25)
    assert result.stream.src is None and result.stream.jitter_ms is None


@every_carriage
@pytest.mark.parametrize("snap_length", [68, 128, 300])
def test_a_short_snap_length_is_not_loss(snap_length, carriage):
    packets = on_wire(sent(carriage))
    whole, result = analyse(packets), analyse([(data[:snap_length], time) for data, time in packets])
    assert result.stream.packets == len(packets)
    assert not result.stream.packets_lost and not result.stream.cc_errors and not result.stream.frames_lost
    assert not any(result.each("frames_damaged")) and not any(result.each("lost_bytes"))
    assert "truncated" in result.stream.flags
    assert result.stream.bitrate_kbps == pytest.approx(whole.stream.bitrate_kbps, rel=0.3)


@pytest.mark.parametrize("carriage", ["rtp", "rtp-ts"])
def test_loss_is_still_counted_under_a_short_snap_length(carriage):
    result = analyse([(data[:96], time) for data, time in on_wire(lossy(carriage))])
    assert result.stream.packets_lost == len(LOST)


@every_carriage
def test_icmp_errors_that_quote_the_stream(carriage, expected):
    packets = on_wire(lossy(carriage))
    quotes = [
        (ethernet(ipv4(b"\3\3" + bytes(6) + data[14:], 1)), time) for data, time in on_wire(sent(carriage))
    ]
    result = analyse(traffic.merged(packets, quotes))
    assert (result.gops, result.streams) == (expected[carriage].gops, expected[carriage].streams)
    assert result.skipped == {"icmp": len(quotes)}
    assert (result.capture.packets, result.capture.video_packets) == (len(packets + quotes), len(packets))


CLOCKS = {
    "frozen": lambda n, time: traffic.START,
    "zero": lambda n, time: 0,
    "a-microsecond-a-packet": lambda n, time: n * 1000,
    "steps-back": lambda n, time: time - 3600 * SECOND * (n >= 50),
    "runs-backwards": lambda n, time: 2 * traffic.START - time,
    "one-packet-from-1970": lambda n, time: 0 if n == 50 else time,
    "one-packet-from-2060": lambda n, time: time + 36 * 31_536_000 * SECOND * (n == 50),
    "jumps-by-decades": lambda n, time: time - 50 * 31_536_000 * SECOND * (n < 50),
}


@every_carriage
@pytest.mark.parametrize("clock", CLOCKS)
def test_rates_come_from_the_media_clock(clock, carriage):
    pairs = sent(carriage)
    result = analyse_udp([(data, CLOCKS[clock](n, time)) for n, (data, time) in enumerate(pairs)])
    fields = ("pattern", "fps", "bitrate_kbps", "duration_s", "packets_lost", "frames_damaged")
    clean = analyse_udp(pairs)
    assert [result.each(field) for field in fields] == [clean.each(field) for field in fields]
    assert sum(isinstance(event, Tick) for event in result.events) < 100


def test_drops_by_the_probes_own_host_flag_the_gops_around():
    packets = on_wire(sent("rtp", video(frames=150)))
    middle = len(packets) // 2
    analyzer = traffic.new_analyzer(live=True)
    traffic.feed(analyzer, packets[:middle])
    analyzer.capture_drops(3)
    traffic.feed(analyzer, packets[middle + 3 :])
    result = traffic.finish(analyzer)
    flagged = ["capture_drops" in flags for flags in result.each("flags")]
    assert result.capture.capture_drops == 3
    assert all(
        is_flagged for is_flagged, lost in zip(flagged, result.each("packets_lost"), strict=True) if lost
    )
    assert any(flagged) and not flagged[0] and not flagged[-1]


@pytest.mark.parametrize("carriage", ["rtp-ts", "udp-ts"])
def test_datagrams_merged_by_offload_are_not_the_networks_loss(carriage):
    pairs = sent(carriage)
    joined = (b"".join(data for data, _ in pairs[40:44]), pairs[43][1])
    result = analyse_udp([*pairs[:40], joined, *pairs[44:]])
    assert result.patterns == traffic.gop_patterns(video())
    assert not result.stream.packets_lost and not result.stream.cc_errors


def test_merged_fragmentation_units_are_split_or_flagged():
    carried = traffic.datagrams()
    first = next(n for n, datagram in enumerate(carried) if 10 in datagram.video_bytes) + 1
    pairs = traffic.timed(carried)
    joined = (b"".join(data for data, _ in pairs[first : first + 5]), pairs[first + 4][1])
    result = analyse_udp([*pairs[:first], joined, *pairs[first + 5 :]])
    assert all("capture_drops" in gop.flags for gop in result.gops if gop.packets_lost)
    assert result.patterns == traffic.gop_patterns(video())
