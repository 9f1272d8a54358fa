"""Rarer turns that a flow takes: tables that change, clocks that jump, and loss at awkward places."""

import struct

import pytest

from tests.support import traffic
from tests.support.bitstreams import noise
from tests.support.encodings import video
from tests.support.packets import rtp
from tests.support.programme import FRAME_PCR, Programme, assert_clean, errors
from tests.support.traffic import MS, SECOND, START, analyse_udp, sent, shifted, without
from tests.support.transport_stream import AUDIO_PID, PMT_PID, VIDEO_PID, crc32, pes, pid_of, pmt


def in_rtp(packets):
    """One transport packet to a datagram, so that a test can drop exactly the ones it means."""
    return [(rtp(packet, n, n * 90, 1, 33), START + n * MS) for n, packet in enumerate(packets)]


def test_a_sender_that_restarts_with_a_later_clock_lost_nothing():
    again = Programme(pcr=lambda n: (n + 90_000) * FRAME_PCR)
    stream = analyse_udp(Programme().datagrams() + shifted(again.datagrams(), 1200 * MS)).stream
    assert (stream.restarts, stream.packets_lost, stream.cc_errors, stream.gops) == (1, 0, 0, 6)


def test_a_pmt_that_is_not_yet_in_force_changes_nothing():
    coming = bytearray(pmt([(0x02, VIDEO_PID)], version=1)[:-4])
    coming[5] &= 0xFE  # current_next_indicator
    coming += struct.pack(">I", crc32(coming))
    assert_clean(Programme(pmt=lambda n: bytes(coming) if n == 12 else pmt()).result())


def test_audio_that_the_pmt_withdraws_is_not_missed():
    def section(n):
        return pmt([(0x1B, VIDEO_PID), (0x03, AUDIO_PID)]) if n < 5 else pmt(version=1)

    programme = Programme(video(frames=150), pmt=section, audio=lambda n: n < 5 and Programme().audio(n))
    assert errors(programme.result()) == {}


def test_the_halves_of_two_sections_are_not_joined_across_a_loss():
    def section(n):
        return pmt(descriptors=b"\x80\xc8" + noise(200, n), version=n % 32)

    packets = [packet for frame in Programme(pmt=section).frames() for packet in frame]
    own = [n for n, packet in enumerate(packets) if pid_of(packet) == PMT_PID]
    assert errors(analyse_udp(without(in_rtp(packets), own[21:23]))) == {"cc_errors": 1}


def test_a_pes_length_says_how_much_of_a_gap_was_its_frame():
    units = video(size=(320, 192), b_frames=0).units

    def bounded(n):
        filled = units[n].data + (b"\xaa" * 9000 if n == 14 else b"")
        return [pes(filled, (units[n].pts + 10) * 3600, bounded=True)]

    frames = list(Programme(video(size=(320, 192), b_frames=0), video=bounded, audio=lambda n: None).frames())
    begin = sum(map(len, frames[:14])) + 3
    lost = range(begin, sum(map(len, frames[:17])))
    gop = analyse_udp(without(in_rtp([packet for frame in frames for packet in frame]), lost)).gops[1]
    assert gop.frame_bytes[4] == pytest.approx(len(units[14].data) + 9000, rel=0.1)


def test_jitter_is_not_sampled_across_a_loss():
    # The path changes during the gap, and is as steady after it as before.
    pairs = sent("rtp", video(b_frames=0), max_payload=60000)
    stream = analyse_udp(pairs[:20] + shifted(pairs[22:], 30 * MS)).stream
    assert (stream.packets_lost, stream.jitter_ms) == (2, pytest.approx(0, abs=0.01))


def test_a_timestamp_that_jumps_ahead_is_no_jitter():
    def jump(n, data):
        data[4:8] = struct.pack(">I", int.from_bytes(data[4:8]) + (n >= 20) * 3600 * 90_000)

    pairs = traffic.rewritten(sent("rtp", video(b_frames=0), max_payload=60000), jump)
    assert analyse_udp(pairs).stream.jitter_ms == pytest.approx(0, abs=0.01)


def test_the_media_loss_rate_counts_packets_out_of_order():
    pairs = sent("rtp-ts", video(frames=100), ts_packets=7, mux_rate_kbps=1504)
    pairs[200], pairs[201] = (pairs[201][0], pairs[200][1]), (pairs[200][0], pairs[201][1])
    stream = analyse_udp(pairs).stream
    assert (stream.packets_lost, stream.mdi_mlr) == (0, pytest.approx(7, rel=0.01))


def test_a_sender_that_was_not_video_is_looked_at_again():
    sound = [(rtp(bytes(160), n, n * 160, 1, 0), START - 30 * SECOND + n * 20 * MS) for n in range(1000)]
    units = [traffic.nal_units(unit.data) for unit in video(frames=150, b_frames=0).units]
    result = analyse_udp(sound + traffic.as_rtp(units, ssrc=1))
    assert result.stream.codec == "h264" and result.stream.gops >= 5
