"""The pictures that slice headers name, against what libavcodec and FFmpeg's trace make of them."""

import random
import re
import subprocess

import av
import pytest

from parsers import syntax
from parsers.h264 import H264Syntax
from parsers.hevc import HevcSyntax
from parsers.references import MAX_BUFFERS, UNDECLARED
from probe.lab.transmission.packetise import nal_units
from probe.lab.transmission.receiver import luma_of
from tests.support import reference_streams as streams
from tests.support.bitstreams import ue
from tests.support.capture_files import needs
from tests.support.encodings import video


def named_pictures(parser, frames):
    """For each picture, the numbers of the pictures in the buffers that it reads."""
    held, named = {}, []
    for number, frame in enumerate(frames):
        for unit in frame:
            if parser.parse(unit, 0, len(unit)) == syntax.SLICE and parser.is_first:
                assert parser.follow_references(True, False)
        found = parser.references
        assert found.reads != UNDECLARED and found.missing == found.lost_writes == 0, number
        named.append({held[bit] for bit in range(MAX_BUFFERS) if found.reads >> bit & 1})
        held |= {bit: number for bit in range(MAX_BUFFERS) if found.writes >> bit & 1}
    return named


def random_marking(rng, frame_num, short, long):
    """Legal commands, applied to `short` (frame numbers) and `long` (indexes). True if it turns long-term."""
    commands = []
    if rng.random() < 0.4 and short:
        other, index = short.pop(rng.randrange(len(short))), rng.randrange(3)
        commands.append(
            (3, frame_num - other - 1, index) if rng.random() < 0.5 else (1, frame_num - other - 1)
        )
        long |= {index} if commands[0][0] == 3 else set()
    if rng.random() < 0.2 and long:
        commands.append((2, long.pop()))
    elif rng.random() < 0.1 and not commands:
        commands += [(4, 1), (4, 3)]
        long &= {0}
    is_long = rng.random() < 0.15
    is_full = len(short) + len(long) >= 4
    if is_full or (short and frame_num - short[0] > 10):
        oldest = short.pop(0)
        if commands or is_long or not is_full:
            commands.append((1, frame_num - oldest - 1))
    if is_long:
        commands.append((6, rng.randrange(3)))
        long.add(commands[-1][1])
    return commands, is_long


def random_h264(seed):
    rng = random.Random(seed)
    frames = [[*streams.h264_parameters(), streams.h264_picture(0, 0, 0, "IDR")]]
    frames.append([streams.h264_picture(1, 1, 2, marking=[(4, 3)])])
    short, long, frame_num = [0, 1], set(), 2
    for number in range(2, 80):
        used = rng.randint(1, len(short) + len(long))
        modify, predicted = [], frame_num
        for _ in range(rng.randint(0, used)):
            if long and (not short or rng.random() < 0.4):
                modify.append((2, rng.choice(sorted(long))))
            elif (other := rng.choice(short)) != predicted:
                modify.append((int(other > predicted), abs(other - predicted) - 1))
                predicted = other
        is_reference = rng.random() < 0.8
        marking, is_long = random_marking(rng, frame_num, short, long) if is_reference else ([], False)
        options = {"used": used, "modify": modify, "marking": marking, "reference": is_reference}
        frames.append([streams.h264_picture(number, frame_num, 2 * number, **options)])
        short += [frame_num] * (is_reference and not is_long)
        frame_num += is_reference
    return frames


@pytest.mark.parametrize("seed", range(12))
def test_h264_lists_after_random_marking_equal_the_decoders(seed):
    frames = random_h264(seed)
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    packets = [av.Packet(unit.data) for unit in streams.as_video(frames).units]
    rows = [
        luma_of(picture)[8, 8::16] - 16 for packet in [*packets, None] for picture in decoder.decode(packet)
    ]
    assert [row[0] for row in rows] == list(range(len(frames)))
    assert named_pictures(H264Syntax(), frames)[1:] == [set(row[1:].tolist()) for row in rows[1:]]


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_b_frames_name_their_neighbours_in_display_order(codec):
    encoded = video(frames=13, codec=codec, b_frames=3, b_pyramid=True, gop=13, references=1)
    parser = H264Syntax() if codec == "h264" else HevcSyntax()
    named = named_pictures(parser, [nal_units(unit.data) for unit in encoded.units])
    shown = {
        encoded.units[n].pts: {encoded.units[other].pts for other in each} for n, each in enumerate(named)
    }
    for slot, nearest in {5: {4, 6}, 6: {4, 8}, 7: {6, 8}}.items():
        assert nearest <= shown[slot] <= {4, 6, 8}


def hevc_frames():
    return [
        [*streams.hevc_parameters(), streams.hevc_idr()],
        [streams.hevc_picture(1, [(0, True)])],
        [streams.hevc_picture(2, [(1, True)], [(0, False)])],
        [streams.hevc_picture(3, [(2, False), (1, True)], [(0, False)])],
        [streams.hevc_picture(4, [(3, True), (2, True)], [(0, True)], entry=1)],
        [streams.hevc_picture(5, [(4, True)], [(0, True)], entry=1)],
        [streams.hevc_picture(6, [(5, True), (4, True)])],
    ]


def test_hevc_sets_long_term_pictures_and_list_entries():
    assert named_pictures(HevcSyntax(), hevc_frames()) == [set(), {0}, {1}, {1}, {2}, {0}, {5}]


@needs("ffmpeg")
def test_ffmpeg_reads_the_hand_written_hevc_headers_as_they_are_meant():
    data = b"".join(unit.data for unit in streams.as_video(hevc_frames(), "hevc").units)
    command = "ffmpeg -nostats -f hevc -i - -c copy -bsf:v trace_headers -f null -"
    trace = subprocess.run(command.split(), input=data, capture_output=True, check=True).stderr.decode()
    assert re.findall(r"slice_qp_delta +[01]+ = (\d+)", trace) == ["4"] * 7
    assert re.findall(r"list_entry_l0\[0\] +[01]+ = (\d+)", trace) == ["1", "1"]


def test_an_hevc_set_predicted_from_another():
    """7.4.8: {-1, -3, +2} moved by -2 gives -3, -5, 0 and -2. The flags drop the -5, and 0 is no picture."""
    first = ue(2) + ue(1) + ue(0) + "1" + ue(1) + "1" + ue(1) + "1"
    second = "1" + "1" + ue(1) + "01" + "00" + "1" + "1"
    parser = HevcSyntax()
    for unit in streams.hevc_parameters([first, second]):
        assert parser.parse(unit, 0, len(unit)) == syntax.PREFIX
    sets = parser.sps[0].short_term_sets
    assert [[each.delta(n) for n in range(each.pictures)] for each in sets] == [[-1, -3, 2], [-2, -3]]
    assert sets[1].used == 0b01


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_spoilt_and_cut_headers_never_name_more_than_the_buffers(codec):
    rng = random.Random(codec)
    parser = H264Syntax() if codec == "h264" else HevcSyntax()
    units = [unit for frame in (random_h264(0) if codec == "h264" else hevc_frames() * 10) for unit in frame]
    for unit in units * 20:
        spoilt = bytearray(unit[: rng.choice([4, 6, 8, 96, 96, 96])])
        spoilt[rng.randrange(min(len(spoilt), 10))] ^= rng.choice([0, 0, 1 << rng.randrange(8)])
        if parser.parse(bytes(spoilt), 0, len(spoilt)) == syntax.SLICE:
            parser.follow_references(rng.random() < 0.5, rng.random() < 0.5)
            found = parser.references
            assert UNDECLARED <= found.reads < 1 << MAX_BUFFERS and 0 <= found.writes < 1 << 18
