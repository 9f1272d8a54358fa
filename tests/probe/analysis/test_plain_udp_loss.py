"""Loss, copies and restarts where there are no sequence numbers."""

import pytest

from tests.support.multiplexes import by_frame, in_sizes, multiplex
from tests.support.programme import FRAME_PCR, Programme
from tests.support.traffic import MS, analyse_files, analyse_udp, sent, shifted, without
from tests.support.transport_stream import VIDEO_PID, Muxer, pid_of, split, table
from tests.support.watching import cut, looped, stream, watch

SENDERS = {
    "whole": lambda packets: in_sizes(packets, [1316]),
    "cut": lambda packets: in_sizes(packets, [1472]),
    "ffmpeg": lambda packets: by_frame(packets, 1472),
}


def video_bytes(pairs, header=0):
    return 184 * sum(pid_of(packet) == VIDEO_PID for data, _ in pairs for packet in split(data[header:]))


@pytest.mark.parametrize("count", [10, 12, 16, 18, 32])
def test_a_long_burst_is_not_taken_for_a_short_one(count):
    pairs = sent("udp-ts", looped(6, qp=16), ts_packets=7, audio=True, spread=0.0)
    found = [analyse_udp(without(pairs, range(at, at + count))).stream.packets_lost for at in (90, 110, 130)]
    assert found == pytest.approx([count] * 3, rel=0.35) and found.count(count) >= 2


@pytest.mark.parametrize("sender", SENDERS)
@pytest.mark.parametrize("rate", [None, 600], ids=["variable", "constant"])
@pytest.mark.parametrize("seconds", [0.4, 2, 5])
def test_an_outage_is_counted(seconds, rate, sender):
    pairs = SENDERS[sender](stream("udp-ts", ts_packets=1, audio=True, mux_rate_kbps=rate))
    left = cut(pairs, 3.3, seconds)
    record = analyse_udp(left).stream
    assert record.packets_lost == pytest.approx(len(pairs) - len(left), rel=0.2) and record.restarts == 0


def test_an_outage_after_which_the_videos_counter_happens_to_go_on():
    pairs = stream("udp-ts", ts_packets=7, audio=True)
    ends = [end for end in range(90, len(pairs) - 30) if video_bytes(pairs[50:end]) % (16 * 184) == 0]
    assert ends
    for end in ends[:3]:
        assert analyse_udp(pairs[:50] + pairs[end:]).stream.packets_lost == pytest.approx(end - 50, rel=0.2)


def test_an_outage_that_only_a_rare_table_shows():
    muxer = Muxer()

    def add_table(n, packets):
        return packets + (muxer.section(0x11, table(0x42, 1, b"\0\1\xff")) if n % 12 == 2 else [])

    # Sixteen like seconds bring every other counter round. The table comes 0.32 s after them.
    pairs = Programme(looped(20), edit=add_table).datagrams()
    left = cut(pairs, 2, 16)
    assert analyse_udp(left).stream.packets_lost == pytest.approx(len(pairs) - len(left), rel=0.2)


def test_a_sender_that_pauses_lost_nothing_and_one_loss_across_the_pause_is_one():
    pairs = stream("udp-ts", ts_packets=7, audio=True)
    for lost in (0, 1):
        assert analyse_udp(pairs[:80] + shifted(pairs[80 + lost :], 3000 * MS)).stream.packets_lost == lost


@pytest.mark.parametrize("carriage", ["udp-ts", "rtp-ts", "file"])
def test_the_videos_share_of_a_long_gap(carriage, tmp_path):
    pairs = stream("rtp-ts" if carriage == "rtp-ts" else "udp-ts", ts_packets=7, audio=True)
    left = cut(pairs, 3.3, 4)
    if carriage == "file":
        result = analyse_files(tmp_path, b"".join(data for data, _ in left))
        assert result.stream.packets_lost == pytest.approx(7 * (len(pairs) - len(left)), rel=0.2)
    else:
        result = analyse_udp(left)
    header = 12 * (carriage == "rtp-ts")
    missing = video_bytes(pairs, header) - video_bytes(left, header)
    assert sum(result.each("lost_bytes")) == pytest.approx(0.85 * missing, rel=0.25)  # less the padding


@pytest.mark.parametrize("place", range(0, 7, 2))
def test_a_player_restarts_its_file_in_the_middle_of_a_datagram(place):
    once = multiplex("variable")
    first = once[: len(once) // 7 * 7 - 7 + place]
    seen = watch(in_sizes(first + shifted(once, first[-1][1] - once[0][1] + MS), [1316]))
    assert (seen.stream.packets_lost, seen.stream.restarts) == (0, 1) and "packet_loss" not in seen.fired


@pytest.mark.parametrize("sender", SENDERS)
@pytest.mark.parametrize("delay", [0, 1, 5])
def test_a_copy_is_a_duplicate(delay, sender):
    pairs = SENDERS[sender](multiplex("variable"))
    at = next(n for n in range(30, len(pairs)) if len(pairs[n][0]) > 1000)
    copy = (pairs[at][0], pairs[at + delay][1])
    record = analyse_udp([*pairs[: at + delay + 1], copy, *pairs[at + delay + 1 :]]).stream
    assert (record.duplicates, record.packets_lost, record.cc_errors) == (1, 0, 0)


@pytest.mark.parametrize("sender", SENDERS)
@pytest.mark.parametrize("kind", ["padded", "stuffed"])
def test_a_mirror_port_that_shows_everything_twice(kind, sender):
    pairs = SENDERS[sender](multiplex(kind))
    record = analyse_udp([pair for pair in pairs for _ in range(2)]).stream
    assert (record.packets_lost, record.cc_errors) == (0, 0)
    assert record.duplicates == pytest.approx(len(pairs), abs=2)


def test_stuffing_that_repeats_byte_for_byte_is_no_duplicate_after_a_loss():
    pairs = in_sizes(multiplex("stuffed"), [1316])
    repeats = [n for n in range(17, len(pairs) - 1) if pairs[n + 1][0] == pairs[n - 15][0]]
    assert len(repeats) > 10
    for place in repeats[::8]:
        record = analyse_udp(without(pairs, [place])).stream
        assert (record.packets_lost, record.duplicates, record.cc_errors) == (1, 0, 1)


@pytest.mark.parametrize("place", [20, 33, 47])
def test_datagrams_that_cut_packets_may_swap_places(place):
    pairs = in_sizes(multiplex("variable"), [1472])
    (first, early), (second, late) = pairs[place : place + 2]
    record = analyse_udp([*pairs[:place], (second, early), (first, late), *pairs[place + 2 :]]).stream
    assert (record.packets_lost, record.reordered, record.cc_errors) == (0, 1, 0)


def test_a_stray_datagram_in_the_flow_is_no_loss():
    pairs = in_sizes(multiplex("variable"), [1316])
    for stray in (b"keep-alive", b"GET"):
        record = analyse_udp([*pairs[:30], (stray, pairs[30][1]), *pairs[30:]]).stream
        assert (record.packets_lost, record.cc_errors) == (0, 0)


def test_a_table_whose_counter_is_stuck_is_no_network_loss():
    def stuck(packet, n):
        return packet[:3] + b"\x10" + packet[4:] if pid_of(packet) == 0 else packet

    packets = [(stuck(packet, n), time) for n, (packet, time) in enumerate(multiplex("padded"))]
    record = analyse_udp(in_sizes(packets, [1316])).stream
    assert record.packets_lost == 0 and record.cc_errors > 10


def test_a_switch_to_a_source_with_a_later_clock_is_no_loss():
    again = Programme(looped(2), pcr=lambda n: (n + 200) * FRAME_PCR)
    record = analyse_udp(Programme(looped(2)).datagrams() + shifted(again.datagrams(), 2000 * MS)).stream
    assert (record.packets_lost, record.restarts) == (0, 1)
