"""RTX, in the clear and in SRTP, and RIST."""

import random
import struct
from itertools import takewhile

import pytest

from parsers.rtp import RtpPacket
from probe.analysis.context import Context
from probe.analysis.order.repair.buffer import MAX_WAITING_PACKETS
from probe.analysis.order.repair.copies import MAX_COPIES, Copies
from probe.common.events import Presence, Tick
from tests.support.encodings import video
from tests.support.packets import DPORT, DST, SPORT, SRC, ipv4, rtp, udp
from tests.support.repair import (
    FEC_TYPE,
    analyse_with,
    as_rist,
    as_rtx,
    assert_whole,
    configured,
    damaged,
    in_red,
    resent,
    with_ulpfec,
)
from tests.support.traffic import ARRIVAL_FIELDS, MS, SECOND, merged, on_wire, sent, shifted, without

LOST = {7, 40, 41, 42, 90, 133}
RIST_ECHO = bytes.fromhex("80c90001 00001000 82cc0005 00001000") + b"RIST" + bytes(12)
schemes = pytest.mark.parametrize(("change", "name"), [(as_rtx, "rtx"), (as_rist, "rist")])


def stream(carriage="rtp", frames=60, **settings):
    return sent(carriage, video(frames=frames, b_frames=0), ssrc=0x1000, **settings)


def run(pairs, **settings):
    return analyse_with(on_wire(pairs), **settings)


def sealed(packet, sequence=None):
    """As SRTP leaves it: the header, then noise of the payload's length and a tag."""
    return packet[:12] + random.Random(packet).randbytes(len(packet) - 2)


def sealed_rtx(packet, sequence):
    return sealed(as_rtx(packet, sequence))[:-10]


@schemes
@pytest.mark.parametrize("carriage", ["rtp", "rtp-ts"])
def test_a_repaired_stream_is_its_loss_free_copy(change, name, carriage):
    pairs = sent(carriage, video(frames=60), ssrc=0x1000, first_sequence=65_500)
    result = run(resent(pairs, LOST, change))
    assert_whole(result, run(pairs), len(LOST))
    assert (result.stream.repair, result.stream.repair_packets) == ([name], len(LOST))
    assert (result.stream.max_burst_length, result.stream.mean_burst_length) == (3, 1.5)
    assert result.stream.loss_pct == pytest.approx(100 * len(LOST) / len(pairs), abs=1e-3)
    assert 30 <= result.stream.repair_needed_ms < 100 and result.stream.repair_wait_ms is None


@schemes
def test_what_is_never_resent_damages_as_a_plain_loss(change, name):
    pairs = stream()
    result = run(resent(pairs, LOST, change, only=LOST - {90}), then_s=4)
    plain = run(without(pairs, {90}), then_s=4)
    assert (result.stream.packets_repaired, result.stream.packets_unrepaired) == (len(LOST) - 1, 1)
    assert result.each("frame_states") == plain.each("frame_states") and damaged(result) > 0
    assert result.each("mos") == plain.each("mos")
    assert result.stream.loss_after_repair_pct == plain.stream.loss_pct


@schemes
def test_with_repair_switched_off_the_networks_loss_is_scored(change, name):
    pairs = stream()
    result = run(resent(pairs, LOST, change), analysis={"repair": False})
    assert result.gop_fields() == run(without(pairs, LOST)).gop_fields() and damaged(result) > 0
    assert (result.stream.packets_repaired, result.stream.repair) == (0, [name])


@schemes
@pytest.mark.parametrize(("wait_ms", "repaired"), [(160, len(LOST)), (140, 0)])
def test_a_configured_wait_decides_what_is_in_time(change, name, wait_ms, repaired):
    own = [{"match": {"dport": DPORT}, "repair_wait_ms": wait_ms}]
    result = run(resent(stream(), LOST, change, 150 * MS), analysis={"repair_wait_ms": 5}, streams=own)
    record = result.stream
    assert (record.packets_repaired, record.repairs_late) == (repaired, len(LOST) - repaired)
    assert record.repair_wait_ms == wait_ms
    assert record.repair_used_pct == pytest.approx(100 * record.repair_needed_ms / wait_ms, abs=0.1)


def test_a_single_retransmission_is_no_stream():
    pairs = stream("rtp-ts")
    result = run(resent(pairs, {50}, as_rist))
    assert_whole(result, run(pairs), 1)
    assert result.skipped == {"repair": 1}


def test_rists_reports_make_a_stream_wait_before_its_first_retransmission():
    pairs = stream("rtp-ts")
    packets = on_wire(resent(pairs, {50}, as_rist, 400 * MS))
    reports = on_wire([(RIST_ECHO, time) for _, time in pairs[::10]], sport=41001, dport=DPORT + 1)
    assert_whole(analyse_with(merged(packets, reports)), run(pairs), 1)
    alone = analyse_with(packets).stream
    assert (alone.packets_repaired, alone.repair) == (0, ["rist"])


@pytest.mark.parametrize("change", [as_rtx, lambda packet, _: packet], ids=["by RTX", "unchanged"])
def test_a_receivers_request_makes_a_stream_wait_across_a_long_round_trip(change):
    pairs = stream()
    nack = bytes.fromhex("81cd0003 00000001 00001000") + pairs[90][0][2:4] + bytes(2)
    back = on_wire([(nack, pairs[92][1])], src=DST, sport=DPORT, dst=SRC, dport=SPORT)
    result = analyse_with(merged(on_wire(resent(pairs, {90}, change, 300 * MS)), back))
    assert (result.stream.packets_lost, result.stream.packets_repaired) == (1, 1)
    assert result.each("mos") == run(pairs).each("mos")


def test_a_blackout_within_the_receivers_buffer_is_no_freeze():
    pairs = stream("rtp-ts", frames=100)
    start = pairs[0][1] + 2 * SECOND
    lost = {20} | {n for n, (_, time) in enumerate(pairs) if start < time < start + 800 * MS}
    result = run(resent(pairs, lost, as_rist))
    assert_whole(result, run(pairs), len(lost))
    assert [event.sending for event in result.events if isinstance(event, Presence)] == [True]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda packet, n: bytes.fromhex("000088b6 800107b0") + packet,
        lambda packet, n: struct.pack(">HHIHH", 0x1008, 0x88B6, n, 32769, 1968) + packet,
        lambda packet, n: struct.pack(">HHIIHH", 0x1010, 0xCCE0, n, 0, 32769, 1968) + packet,
        lambda packet, n: bytes.fromhex("00000800") + ipv4(udp(packet)),
    ],
    ids=["reduced", "numbered", "vsf", "full"],
)
def test_rists_main_profile(wrap):
    pairs = stream("rtp-ts")
    inner = merged(resent(pairs, LOST, as_rist, 300 * MS), [(RIST_ECHO, time) for _, time in pairs[::20]])
    result = run([(wrap(packet, n), time) for n, (packet, time) in enumerate(inner)])
    assert_whole(result, run(pairs), len(LOST))
    assert result.skipped == {"repair": len(LOST), "rtcp": len(pairs[::20])}


def test_encrypted_rist_is_named():
    pairs = stream("rtp-ts")
    result = run(
        [(struct.pack(">HHII", 0x3008, 0x88B6, 7, n) + sealed(data), t) for n, (data, t) in enumerate(pairs)]
    )
    assert (result.streams, result.skipped) == ([], {"rist": len(pairs)})


def test_two_streams_with_neighbouring_ssrcs_stay_two():
    first = without(stream(), LOST)
    second = shifted(sent("rtp", video(frames=60), ssrc=0x1001, first_sequence=30_000), 250 * MS)
    result = run(merged(first, second))
    assert [(each.packets_lost, each.repair) for each in result.streams] == [(len(LOST), []), (0, [])]


def test_a_packet_that_was_only_overtaken_by_its_copy_is_not_lost():
    pairs = stream()
    result = run(merged(resent(pairs, {40}, as_rtx, 5 * MS), shifted([pairs[40]], 90 * MS)))
    assert (result.stream.packets_lost, result.stream.packets_repaired, result.stream.reordered) == (0, 0, 1)


@pytest.mark.parametrize("copied", [2, 60], ids=["on probation", "later"])
def test_copies_that_probe_the_bandwidth_are_no_stream(copied):
    """Their original sequence number begins as an H.264 slice does, and the stream is slow to start."""
    pairs = stream(first_sequence=0x419A - copied - 40)[40:]
    pairs = pairs[:3] + shifted(pairs[3:], 600 * MS)
    probes = [(as_rtx(pairs[copied][0], n), pairs[copied][1] + n * MS) for n in range(1, 6)]
    record = run(merged(pairs, probes)).stream
    assert (record.ssrc, record.repair, record.repair_packets) == (0x1000, ["rtx"], 5)


def test_rtx_of_a_stream_in_red():
    pairs = [(in_red(packet), time) for packet, time in stream()]
    assert_whole(run(resent(pairs, LOST, as_rtx)), run(stream()), len(LOST))


def test_encrypted_retransmissions_are_placed_by_their_timestamps():
    pairs = [(sealed(packet), time) for packet, time in stream()]
    lost = LOST | {3, 200, 202}  # the first while the stream is still on probation
    padding = [(b"\xa0" + rtp(bytes(200), 900 + n, 0, 77, 97)[1:], pairs[0][1] + n * MS) for n in range(5)]
    probes = [(sealed_rtx(pairs[n][0], 500 + n), pairs[n][1] + 15 * MS) for n in range(60, 80)]
    result = run(merged(resent(pairs, lost, sealed_rtx), padding, probes))
    assert_whole(result, run(pairs), len(lost))
    assert (result.stream.codec, result.stream.repair) == ("encrypted", ["rtx"])


@pytest.mark.parametrize(("burst", "is_damaged"), [(1, False), (20, True)])
def test_with_fec_inside_srtp_a_short_gap_that_nothing_was_resent_for_is_no_damage(burst, is_damaged):
    protected = with_ulpfec(stream())
    fec = [n for n, (packet, _) in enumerate(protected) if packet[1] == FEC_TYPE]
    media = [n for n in range(len(protected)) if n not in fec]
    pairs = [(sealed(bytes([0x80, packet[1] & 0x80 | 96]) + packet[2:]), time) for packet, time in protected]
    within = next(n for n in media[100:] if n - 1 in media and not pairs[n - 1][0][1] & 0x80)
    lost = {media[30], fec[20], fec[33], *range(within, within + burst)}
    result = run(resent(pairs, lost, sealed_rtx, only={media[30]}), then_s=4)
    record = result.stream
    assert (record.repair, record.packets_lost, damaged(result) > 0) == (
        ["rtx", "ulpfec"],
        len(lost),
        is_damaged,
    )
    assert (record.packets_repaired, record.packets_unrepaired) == ((1, burst) if is_damaged else (2, 0))


def test_an_encrypted_copy_that_came_before_the_gap_is_of_another_packet():
    pairs = [(sealed(packet), time) for packet, time in stream()]
    lost = next(n for n in range(150, 200) if not any(pairs[k][0][1] & 0x80 for k in (n - 1, n)))
    probe = [(sealed_rtx(pairs[lost - 1][0], 9), pairs[lost - 1][1])]
    packets = merged(resent(pairs, {lost - 4, lost}, sealed_rtx, MS // 2, only={lost - 4}), probe)
    assert run(packets, then_s=4).stream.packets_unrepaired == 1


def test_encrypted_copies_of_other_frames_repair_nothing():
    pairs = [(sealed(packet), time) for packet, time in stream()]
    probes = [(sealed_rtx(pairs[n][0], n), pairs[151][1] + n * 1000) for n in range(110, 130)]
    result = run(merged(without(pairs, {150}), probes), then_s=4)
    assert (result.stream.repair, result.stream.packets_repaired, result.stream.packets_unrepaired) == (
        ["rtx"],
        0,
        1,
    )


@pytest.mark.parametrize("is_sealed", [False, True])
def test_a_late_repair_is_a_freeze_where_the_receiver_waits(is_sealed):
    pairs = [(sealed(packet) if is_sealed else packet, time) for packet, time in stream(frames=100)]
    change = sealed_rtx if is_sealed else as_rtx
    packets = merged(
        resent(pairs, {30, 200}, change, only={30}), [(change(pairs[200][0], 1), pairs[200][1] + 1500 * MS)]
    )
    result = run(packets)
    assert (result.stream.packets_repaired, damaged(result)) == (2, 0)
    assert result.stream.frozen_s == pytest.approx(1.5, abs=0.35)
    impatient = run(packets, analysis={"repair_wait_ms": 200})
    assert (impatient.stream.packets_repaired, impatient.stream.frozen_s) == (1, 0) and damaged(impatient) > 0


def test_lost_padding_is_no_damage():
    padded = []
    for packet, time in stream():
        padded.append((packet[:2] + len(padded).to_bytes(2) + packet[4:], time))
        for _ in range(2 if packet[1] & 0x80 else 0):
            padded.append((b"\xa0\x60" + len(padded).to_bytes(2) + packet[4:12] + bytes(99) + b"\x64", time))
    padding = [n for n, (packet, _) in enumerate(padded) if packet[0] == 0xA0]
    result = run(without(padded, {padding[20], padding[43]}))
    assert (result.stream.packets_lost, result.stream.packets_unrepaired, damaged(result)) == (2, 0, 0)
    assert result.each("mos") == run(padded).each("mos")
    assert run(without(padded, {padding[20] - 1})).stream.packets_unrepaired == 1


def test_a_repair_that_the_end_of_the_capture_cut_off_is_no_damage():
    pairs = stream()
    lost = {40, len(pairs) - 3}
    result = run(resent(pairs, lost, as_rist, only={40}))
    assert (result.stream.packets_lost, result.stream.packets_unrepaired, damaged(result)) == (2, 0, 0)
    assert damaged(run(resent(pairs, lost, as_rist, only={40}), then_s=2)) > 0


def test_a_stream_without_repair_traffic_is_reported_as_soon_as_ever():
    def reported_after(result):
        before = takewhile(lambda event: event is not result.gops[1], result.events)
        return [event.time for event in before if isinstance(event, Tick)][-1]

    pairs = stream(frames=100)
    lost = {next(n for n, (_, time) in enumerate(pairs) if time > pairs[0][1] + 700 * MS)}
    waiting = run(resent(pairs, lost | {7}, as_rist, only={7}))
    assert reported_after(waiting) - reported_after(run(without(pairs, lost))) >= 0.4
    assert run(pairs).gop_fields(ARRIVAL_FIELDS) == run(pairs, analysis={"repair": False}).gop_fields(
        ARRIVAL_FIELDS
    )


def test_no_more_than_so_many_packets_wait_for_a_repair():
    pairs = stream("rtp-ts")
    null = b"\x47\x1f\xff\x10" + bytes(184)
    last, time = pairs[-1]
    first, timestamp = int.from_bytes(last[2:4]) + 1, int.from_bytes(last[4:8])
    flood = [
        (rtp(null, first + n, timestamp, 0x1000, 33), time + 10 * n) for n in range(MAX_WAITING_PACKETS + 9)
    ]
    copy = [(as_rist(flood[0][0]), time + 50 * MS)]
    result = run(resent(pairs, {50}, as_rist) + flood[1:] + copy)
    assert (result.stream.packets_repaired, result.stream.packets_unrepaired) == (1, 1)


def test_no_more_than_so_many_copies_are_kept():
    copies, packet = Copies(Context(configured())), RtpPacket()
    for number in range(MAX_COPIES + 5):
        copies.add(packet, number)
    assert copies.count == MAX_COPIES
