"""SMPTE 2022-1, ULPFEC, FlexFEC and RED."""

import random

import pytest

from benchmarks.repair.packets import COLUMN_PORT_STEP, ROW_PORT_STEP, matrix_fec_packet
from probe.analysis.order.repair.parity import MAX_KEPT_PACKETS, MAX_PARITIES
from probe.scoring.analyzer import Analyzer
from tests.support.encodings import video
from tests.support.packets import DPORT, rtp
from tests.support.repair import (
    FEC_TYPE,
    analyse_with,
    assert_whole,
    configured,
    damaged,
    flexfec,
    in_red,
    renumbered,
    ulpfec_payload,
    with_matrix_fec,
    with_ulpfec,
)
from tests.support.traffic import MS, feed, merged, on_wire, sent, shifted, without


def stream(carriage="rtp-ts", **settings):
    return sent(carriage, video(frames=60, b_frames=0), first_sequence=65_450, **settings)


def run(pairs, **settings):
    return analyse_with(on_wire(pairs), **settings)


def is_fec(pair):
    return pair[0][1] & 0x7F == FEC_TYPE


@pytest.mark.parametrize("carriage", ["rtp-ts", "rtp"])
@pytest.mark.parametrize(
    "lost",
    [{7, 60, 111}, {52, 53, 54, 55, 56}, {50, 51, 56, 57, 62}],
    ids=["singles", "a burst as long as a row", "a staircase that needs rows and columns in turn"],
)
def test_a_matrix_repairs(carriage, lost):
    pairs = stream(carriage)
    result = analyse_with(with_matrix_fec(pairs, lost, 5, 5))
    assert_whole(result, run(pairs), len(lost))
    record = result.stream
    assert (record.repair, record.fec_columns, record.fec_rows) == (["fec-2022-1"], 5, 5)
    assert record.repair_used_pct == 20 * record.max_burst_length


def test_the_last_fec_packet_sets_off_a_chain_of_repairs():
    """Each repair completes a line whose FEC came earlier, and no later packet gives a second chance."""
    pairs, lost = stream()[:100], {50, 55, 56, 61, 62}
    last_column = 75 + 2 * 5

    def keep(fec):
        is_first_row = fec.port_step == ROW_PORT_STEP and fec.after == 54
        return fec.after <= last_column and not is_first_row

    packets = [
        each
        for each in with_matrix_fec(pairs, lost, 5, 5, keep=keep)
        if each[1] <= pairs[last_column][1] + 1000
    ]
    assert analyse_with(packets).stream.packets_repaired == len(lost)


def test_a_square_is_beyond_a_matrix():
    pairs, square = stream(), {51, 52, 56, 57}
    result = analyse_with(with_matrix_fec(pairs, square | {70}, 5, 5))
    assert (result.stream.packets_repaired, result.stream.packets_unrepaired) == (1, 4)
    assert result.each("frame_states") == run(without(pairs, square)).each("frame_states")


def test_columns_alone_repair_a_burst_and_not_a_longer_one():
    pairs = stream()
    assert_whole(analyse_with(with_matrix_fec(pairs, range(62, 66), 4, 5, False)), run(pairs), 4)
    beyond = analyse_with(with_matrix_fec(pairs, range(62, 67), 4, 5, False)).stream
    assert (beyond.packets_repaired, beyond.packets_unrepaired, beyond.repair_used_pct) == (3, 2, 125)


@pytest.mark.parametrize("port_step", [ROW_PORT_STEP, COLUMN_PORT_STEP])
def test_lost_fec_is_no_loss(port_step):
    pairs = stream()
    packets = with_matrix_fec(
        pairs, {60}, 5, 5, keep=lambda fec: fec.port_step != port_step or fec.after < 40
    )
    assert_whole(analyse_with(packets), run(pairs), 1)


def test_parity_that_does_not_add_up_repairs_nothing():
    pairs = stream("rtp")
    short = min(range(50, 100), key=lambda n: len(pairs[n][0]))
    spoilt = [
        (frame[:-1] + b"\xa5" if frame[37] != DPORT % 256 else frame, t)
        for frame, t in with_matrix_fec(pairs, {short}, 5, 5)
    ]
    assert analyse_with(spoilt).stream.packets_unrepaired == 1


def test_a_configured_wait_can_be_too_short_for_the_columns():
    packets = with_matrix_fec(stream(), {52, 53}, 5, 5)
    record = analyse_with(packets, analysis={"repair_wait_ms": 50}).stream
    assert (record.packets_repaired, record.packets_unrepaired) == (0, 2)


def test_fec_of_a_neighbouring_stream_is_not_taken():
    other = sent("rtp-ts", video(frames=60), first_sequence=20_000)
    foreign = [packet for packet in with_matrix_fec(other, (), 5, 5) if packet[0][37] != DPORT % 256]
    result = analyse_with(merged(on_wire(without(stream(), {60})), foreign))
    assert (result.stream.repair, result.stream.packets_unrepaired) == ([], 1)


def test_with_repair_switched_off_fec_changes_nothing():
    pairs = stream()
    result = analyse_with(with_matrix_fec(pairs, {60}, 5, 5), analysis={"repair": False})
    assert result.gop_fields() == run(without(pairs, {60})).gop_fields()


@pytest.mark.parametrize("wrap", [in_red, bytes], ids=["in RED", "bare"])
@pytest.mark.parametrize("group", [1, 3, 40])
def test_ulpfec_repairs(wrap, group):
    protected = with_ulpfec(stream("rtp"), group)
    media = [n for n, pair in enumerate(protected) if not is_fec(pair)]
    lost = {media[2], media[70], media[140]}
    pairs = [(wrap(packet), time) for packet, time in protected]
    result, clean = run(without(pairs, lost)), run(pairs)
    assert_whole(result, clean, len(lost))
    assert result.stream.repair == ["ulpfec"]
    assert clean.each("frame_bytes") == run(stream("rtp")).each("frame_bytes")


def test_the_first_frame_is_repaired_though_the_second_is_long_in_coming():
    pairs = with_ulpfec(sent("rtp", video(frames=60, b_frames=0), spread=0.01))
    second = next(n for n in range(1, len(pairs)) if is_fec(pairs[n - 1]) and not is_fec(pairs[n]))
    last = next(n for n, pair in enumerate(pairs) if is_fec(pair)) - 2
    pairs = pairs[:second] + shifted(pairs[second:], 400 * MS)
    assert_whole(run(without(pairs, {last})), run(pairs), 1)


def test_ulpfec_covers_header_extensions():
    def extended(packet):
        return b"\x90" + packet[1:12] + bytes.fromhex("bede0001 10") + packet[3:4] + b"\0\0" + packet[12:]

    pairs = with_ulpfec([(extended(packet), time) for packet, time in stream("rtp")])
    lost = [n for n, pair in enumerate(pairs) if not is_fec(pair)][50::60]
    assert_whole(run(without(pairs, lost)), run(pairs), len(lost))


def test_a_browsers_timing_extension_does_not_spoil_what_is_rebuilt():
    def timed(packet, late=bytes(6)):
        """The late bytes lie where a packet without the extension has its slice header."""
        extension = bytes.fromhex("bede0004 7c 01 0001 0002 0003") + late + bytes(2)
        return b"\x90" + packet[1:12] + extension + packet[12:] if packet[1] & 0x80 else padded(packet)

    def padded(packet):
        return b"\x90" + packet[1:12] + bytes.fromhex("bede0002") + bytes(8) + packet[12:]

    pairs = stream("rtp")
    ends = [n for n in range(60, len(pairs) - 9) if pairs[n][0][1] & 0x80][::8]
    groups = [[timed(packet) for packet, _ in pairs[n : n + 2]] for n in ends]
    fec = [(flexfec(group, n, "draft"), pairs[n + 1][1]) for n, group in zip(ends, groups, strict=True)]
    fec.insert(0, (flexfec([timed(pairs[20][0])], 0, "draft"), pairs[21][1]))
    as_sent = [(timed(packet, b"\xff" * 6), time) for packet, time in pairs]
    result = run(merged(without(as_sent, [n + 1 for n in ends]), fec))
    assert_whole(result, run(as_sent), len(ends))
    assert result.stream.malformed == 0


def test_lost_ulpfec_packets_are_no_damage():
    pairs = with_ulpfec(stream("rtp"))
    lost = random.Random(1).sample([n for n, pair in enumerate(pairs[:-9]) if is_fec(pair) and n > 60], 25)
    result = run(without(pairs, lost))
    assert (result.stream.packets_lost, result.stream.packets_repaired, result.stream.packets_unrepaired) == (
        25,
        0,
        0,
    )
    assert sum(result.each("packets_lost")) == 25
    assert result.each("mos") == run(pairs).each("mos") and damaged(result) == 0


@pytest.mark.parametrize("part", ["first", "last", "all"])
def test_media_that_is_lost_with_its_ulpfec_is_damage(part):
    pairs = with_ulpfec(stream("rtp"))
    frames = {}
    for n, (packet, _) in enumerate(pairs):
        frames.setdefault(packet[4:8], []).append(n)
    frame = list(frames.values())[24]
    media, fec = [n for n in frame if not is_fec(pairs[n])], [n for n in frame if is_fec(pairs[n])]
    result = run(without(pairs, fec + {"first": media[:1], "last": media[-1:], "all": media}[part]))
    assert result.stream.packets_unrepaired > 0 and damaged(result) > 0


def test_a_packet_that_fec_names_is_media_wherever_it_lies():
    """A delimiter is lost before a slice, where FEC would be, and the FEC that names it cannot rebuild it."""
    frames = []
    for packet, time in stream("rtp"):
        if not frames or frames[-1][0][1] & 0x80:
            frames.append((packet[:1] + b"\x60" + packet[2:12] + b"\x09\xf0", time))
        frames.append((packet, time))
    pairs = with_ulpfec(frames, 40)
    starts = [n for n, (packet, _) in enumerate(pairs) if packet[12:] == b"\x09\xf0"]
    delimiter = next(n for n in starts[22:] if not pairs[n + 1][0][1] & 0x80)
    assert run(without(pairs, {delimiter, delimiter + 2})).stream.packets_unrepaired == 2


def test_ulpfec_under_its_own_ssrc():
    pairs = stream("rtp")
    fec = [
        (
            rtp(
                ulpfec_payload([p for p, _ in pairs[n - 4 : n]]),
                7000 + n // 4,
                int.from_bytes(pairs[n][0][4:8]),
                9,
                FEC_TYPE,
            ),
            pairs[n][1],
        )
        for n in range(4, len(pairs), 4)
    ]
    assert_whole(run(merged(without(pairs, {50, 90}), fec)), run(pairs), 2)


@pytest.mark.parametrize(
    ("form", "group"), [("row", 6), *((form, n) for form in ("mask", "draft") for n in (5, 20, 50))]
)
def test_flexfec_repairs(form, group):
    pairs = stream("rtp")
    fec = [
        (flexfec([p for p, _ in pairs[n - group : n]], n // group, form), pairs[n - 1][1] + 1)
        for n in range(group, len(pairs), group)
    ]
    result = run(merged(without(pairs, {149, 199}), fec))
    assert_whole(result, run(pairs), 2)
    assert result.stream.repair == ["flexfec"]


def test_redundant_blocks_repair():
    pairs = stream("rtp")
    wrapped = [
        (in_red(packet, [p for p, _ in pairs[max(n - 1, 0) : n]]), time)
        for n, (packet, time) in enumerate(pairs)
    ]
    lost = set(range(30, 200, 11))
    result = run(without(wrapped, lost))
    assert_whole(result, run(pairs), len(lost))
    assert result.stream.repair == ["red"]


def test_a_stream_may_move_into_red():
    pairs = stream("rtp")
    result = run(pairs[:100] + [(in_red(packet), time) for packet, time in pairs[100:]])
    assert result.gop_fields(["mdi_df_ms"]) == run(pairs).gop_fields(["mdi_df_ms"])


def test_fec_that_never_resolves_is_kept_within_bounds():
    pairs = stream()
    analyzer = Analyzer(configured())
    feed(analyzer, on_wire(pairs))
    last, time = pairs[-1]
    future = [renumbered(last, int.from_bytes(last[2:4]) + 5 + n) for n in range(2)]
    fec = matrix_fec_packet(future, 1, True, 0)
    feed(analyzer, on_wire([(fec, time)] * (MAX_PARITIES + 200), dport=DPORT + ROW_PORT_STEP))
    assert (
        0
        < analyzer.engine.context.held_bytes
        <= MAX_PARITIES * (len(fec) + 200)
        < MAX_KEPT_PACKETS * len(fec)
    )
