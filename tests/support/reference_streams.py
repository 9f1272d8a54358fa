"""Hand-written streams with the reference structures that x264 and x265 do not make.

The H.264 ones can be decoded. Each picture is a row of macroblocks: the first shows the picture's
number, and each of the others copies the first macroblock of one entry of its reference list.
"""

import re

from probe.lab.transmission.encode import AccessUnit, EncodedVideo
from tests.support.bitstreams import nal, noise, packed, se, u, ue

COLUMNS = 5
PCM_IN_I, PCM_IN_P = 25, 30


def h264_parameters(references=4, gaps_allowed=False, columns=COLUMNS):
    """Baseline, with 4 bits of frame_num and 8 of picture order count."""
    sps = [u(66, 8), u(0, 8), u(30, 8), ue(0), ue(0), ue(0), ue(4), ue(references), u(gaps_allowed, 1)]
    sps += [ue(columns - 1), ue(0), "1", "1", "0", "0"]
    pps = [ue(0), ue(0), "0", "0", ue(0), ue(0), ue(0), "0", u(0, 2), se(0), se(0), se(0), "1", "0", "0"]
    return [nal(0x67, *sps), nal(0x68, *pps)]


def _with_pcm(bits, mb_type, number):
    bits += ue(mb_type)
    return bits + "0" * (-len(bits) % 8) + u(16 + number % 200, 8) * 384


def h264_picture(number, frame_num, order, kind="P", *, used=1, modify=(), marking=(), reference=True):
    """`kind` is P, I or IDR. `modify` and `marking` hold the commands of 7.3.3.1 and 7.3.3.3."""
    is_idr = kind == "IDR"
    bits = (
        ue(0)
        + ue(0 if kind == "P" else 2)
        + ue(0)
        + u(frame_num % 16, 4)
        + ue(0) * is_idr
        + u(order % 256, 8)
    )
    if kind == "P":
        bits += "1" + ue(used - 1) + ("1" + _commands(modify) + ue(3) if modify else "0")
    if is_idr:
        bits += "01" if marking else "00"
    elif reference:
        bits += "1" + _commands(marking) + ue(0) if marking else "0"
    bits += se(0) + ue(1)  # the QP, and no deblocking
    if kind == "P":
        bits = _with_pcm(bits + ue(0), PCM_IN_P, number)
        for column in range(COLUMNS - 1):
            entry = min(column, used - 1)
            index = "" if used == 1 else u(1 - entry, 1) if used == 2 else ue(entry)
            bits += ue(0) + ue(0) + index + se(-64) + se(0) + ue(0)
    else:
        for _ in range(COLUMNS):
            bits = _with_pcm(bits, PCM_IN_I, number)
    return nal(0x65 if is_idr else 0x41 if reference else 0x01, bits)


def _commands(commands):
    return "".join(ue(value) for command in commands for value in command)


def as_video(frames, codec="h264", times=None):
    """From lists of NAL units, one list a frame."""
    units = [
        AccessUnit(b"".join(b"\0\0\0\1" + unit for unit in frame), time, time, "P", False)
        for time, frame in zip(times or range(len(frames)), frames, strict=True)
    ]
    return EncodedVideo(codec, 16 * COLUMNS, 16, 25, units)


def three_temporal_layers(frames=48, gop=24, gaps_allowed=True):
    """Layers 0, 2, 1, 2 in turn, as conference encoders send them. The top one is no reference."""
    result = []
    for number in range(frames):
        place = number % gop
        frame_num = (place + 1) // 2
        if place == 0:
            result.append([*h264_parameters(4, gaps_allowed), h264_picture(number, 0, 0, "IDR")])
        else:
            modify = [(0, 1)] if place % 4 == 0 else []
            result.append(
                [h264_picture(number, frame_num, 2 * place, modify=modify, reference=place % 2 == 0)]
            )
    return result


def _hevc_nal(nal_type, *fields, size=0):
    body = packed(*fields, "1") + noise(size)
    return bytes([nal_type << 1, 1]) + re.sub(rb"\0\0(?=[\0-\3])", b"\0\0\3", body)


def hevc_parameters(short_term_sets=()):
    """64x64, with 8 bits of order count, long-term pictures and list modifications."""
    profile = u(1, 8) + u(0x60000000, 32) + u(0x9000, 16) + u(0, 32) + u(30, 8)
    vps = [u(0, 4), "11", u(0, 6), u(0, 3), "1", u(0xFFFF, 16), profile, "0", ue(6), ue(0), ue(0)]
    sps = [u(0, 4), u(0, 3), "1", profile, ue(0), ue(1), ue(64), ue(64), "0", ue(0), ue(0), ue(4)]
    sps += ["0", ue(6), ue(0), ue(0), ue(0), ue(3), ue(0), ue(3), ue(0), ue(0), "0000"]
    sps += [ue(len(short_term_sets)), *short_term_sets, "1", ue(0), "0000"]
    pps = [
        ue(0),
        ue(0),
        "00",
        u(0, 3),
        "00",
        ue(0),
        ue(0),
        se(0),
        "000",
        se(0),
        se(0),
        "0" * 9,
        "1",
        ue(0),
        "00",
    ]
    return [_hevc_nal(32, *vps, u(0, 6), ue(0), "00"), _hevc_nal(33, *sps), _hevc_nal(34, *pps)]


def hevc_idr():
    return _hevc_nal(19, "1", "0", ue(0), ue(2), se(4), size=300)


def hevc_picture(order, short_term=(), long_term=(), entry=None, nal_type=1):
    """The sets hold (order count, is used) pairs, nearest first. The list has one entry."""
    is_intra = nal_type >= 16
    fields = ["1", "0" * is_intra, ue(0), ue(2 if is_intra else 1), u(order % 256, 8), "0"]
    fields += [ue(len(short_term)), ue(0)]
    previous = order
    for other, is_used in short_term:
        fields += [ue(previous - other - 1), u(is_used, 1)]
        previous = other
    fields += [ue(len(long_term)), *(u(other, 8) + u(is_used, 1) + "0" for other, is_used in long_term)]
    used = sum(is_used for _, is_used in (*short_term, *long_term))
    if not is_intra:
        modification = "0" if entry is None else "1" + u(entry, (used - 1).bit_length())
        fields += ["0", modification * (used > 1), ue(0)]
    return _hevc_nal(nal_type, *fields, se(4), size=100)
