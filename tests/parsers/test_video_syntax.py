"""Slice headers of the three codecs against FFmpeg's trace of the same bits."""

import math
import random
import re
import subprocess

import pytest

from parsers import syntax
from parsers.h264 import H264Syntax
from parsers.hevc import HevcSyntax
from parsers.mpeg2 import Mpeg2Syntax
from tests.support import bitstreams
from tests.support.capture_files import needs
from tests.support.encodings import video

PARSERS = {"h264": H264Syntax, "hevc": HevcSyntax, "mpeg2": Mpeg2Syntax}
RICH = {
    "frames": 16,
    "gop": 8,
    "qp": None,
    "b_frames": 3,
    "b_pyramid": True,
    "references": 4,
    "size": (250, 130),
}
ENCODINGS = {
    "h264-baseline": {"profile": "baseline", "b_frames": 0, "qp": None, "slices": 3},
    "h264-weighted": RICH | {"slices": 2, "open_gop": True, "extra": "weightp=2:cqm=jvt"},
    "h264-mbaff": RICH | {"extra": "interlaced=1", "size": (160, 96)},
    "hevc-plain": {"codec": "hevc"},
    "hevc-weighted": RICH | {"codec": "hevc", "slices": 2, "open_gop": True, "extra": "weightp=1:weightb=1"},
    "hevc-tools": RICH
    | {"codec": "hevc", "extra": "temporal-layers=2:scaling-list=default:deblock=1,2:sao=0"},
    "mpeg2": {"codec": "mpeg2", "frames": 10},
}
FIELDS = [
    ("I", 0, 0, "top", True),
    ("P", 0, 1, "bottom"),
    ("P", 1, 4),
    ("B", 2, 2, "top"),
    ("B", 2, 3, "bottom"),
]


def bitstream(name):
    if name == "h264-fields":
        units = bitstreams.interlaced_parameter_sets() + [bitstreams.h264_slice(*each) for each in FIELDS]
        return b"".join(b"\0\0\0\1" + unit for unit in units)
    if name == "mpeg2-fields":
        pictures = [
            ("I", 0, "top"),
            ("P", 0, "bottom"),
            ("P", 2, "frame"),
            ("B", 1, "top"),
            ("B", 1, "bottom"),
        ]
        return bitstreams.mpeg2_sequence() + b"".join(bitstreams.mpeg2_picture(*each) for each in pictures)
    return b"".join(unit.data for unit in video(**ENCODINGS[name]).units)


def units_of(name):
    return bitstream(name).split(b"\0\0\1")[1:]


def new_parser(name):
    return PARSERS[name.partition("-")[0]]()


def parse(parser, unit):
    return parser.parse(unit, 0, min(len(unit), parser.wanted(unit[0])))


def traced_slices(name):
    """For each slice, the latest value of every syntax element."""
    demuxer = {"mpeg2": "mpegvideo"}.get(name.partition("-")[0], name.partition("-")[0])
    command = f"ffmpeg -nostats -f {demuxer} -i - -c copy -bsf:v trace_headers -f null -"
    trace = subprocess.run(
        command.split(), input=bitstream(name), capture_output=True, check=True
    ).stderr.decode()
    latest = {}
    for element, value in re.findall(r"\] \d+ +(\w+) +[01]+ = (-?\d+)", trace):
        latest[element] = int(value)
        if element in ("slice_qp_delta", "quantiser_scale_code"):
            yield dict(latest)


def expected_h264(seen):
    is_field = not seen["frame_mbs_only_flag"] and seen["field_pic_flag"]
    order = seen.get("pic_order_cnt_lsb", 0) + min(0, seen.get("delta_pic_order_cnt_bottom", 0))
    return {
        "kind": "IPB".index("PBI"[seen["slice_type"] % 5]),
        "is_first": seen["first_mb_in_slice"] == 0,
        "is_idr": seen["nal_unit_type"] == 5,
        "is_reference": seen["nal_ref_idc"] > 0,
        "frame_num": seen["frame_num"],
        "field": 1 + seen["bottom_field_flag"] if is_field else 0,
        "qp": 26 + seen["pic_init_qp_minus26"] + seen["slice_qp_delta"],
    } | ({"order": order} if seen["pic_order_cnt_type"] == 0 else {})


def expected_hevc(seen):
    is_first, is_idr = seen["first_slice_segment_in_pic_flag"], seen["nal_unit_type"] in (19, 20)
    return {
        "kind": 2 - seen["slice_type"],
        "position": 0 if is_first else seen["slice_segment_address"],
        "is_idr": is_idr,
        "order": 0 if is_idr else seen["slice_pic_order_cnt_lsb"],
        "qp": 26 + seen["init_qp_minus26"] + seen["slice_qp_delta"],
    }


def expected_mpeg2(seen):
    return {
        "kind": seen["picture_coding_type"] - 1,
        "position": seen["slice_vertical_position"] - 1,
        "order": seen["temporal_reference"],
        "field": seen["picture_structure"] % 3,
        "qp": pytest.approx(4 + 6 * math.log2(2 * seen["quantiser_scale_code"])),
    }


@needs("ffmpeg")
@pytest.mark.parametrize("name", [*ENCODINGS, "h264-fields", "mpeg2-fields"])
def test_slice_headers_equal_ffmpegs_trace(name):
    expect = {"h264": expected_h264, "hevc": expected_hevc, "mpeg2": expected_mpeg2}[name.partition("-")[0]]
    expected = [expect(seen) for seen in traced_slices(name)]
    parser = new_parser(name)
    slices = (unit for unit in units_of(name) if parse(parser, unit) == syntax.SLICE)
    assert [{field: getattr(parser, field) for field in expected[0]} for _ in slices] == expected
    size = ENCODINGS[name].get("size", (160, 96)) if name in ENCODINGS else (720, 576)
    assert (parser.width, parser.height) == size


@pytest.mark.parametrize("name", ["h264-weighted", "hevc-weighted"])
def test_a_cut_slice_header_gives_the_right_value_or_none(name):
    parser = new_parser(name)
    for unit in units_of(name):
        if parse(parser, unit) == syntax.SLICE:
            kind, qp = parser.kind, parser.qp
            for length in range(1, min(len(unit), 30)):
                if parse(parser, unit[:length]) == syntax.SLICE:
                    assert parser.kind in (kind, syntax.UNKNOWN) and parser.qp in (qp, -1)


@pytest.mark.parametrize("name", ["h264-weighted", "hevc-tools", "mpeg2"])
def test_a_cut_parameter_set_gives_the_right_size_or_none(name):
    whole = new_parser(name)
    header = next(unit for unit in units_of(name) if parse(whole, unit) == syntax.PREFIX and whole.width)
    for length in range(1, len(header)):
        parser = new_parser(name)
        role = parse(parser, header[:length])
        assert (role, parser.height) in ((syntax.PREFIX, whole.height), (syntax.MALFORMED, 0))
        assert parser.problem or role == syntax.PREFIX


@pytest.mark.parametrize("name", ENCODINGS)
def test_corrupt_units_keep_every_field_in_range(name):
    rng, parser = random.Random(name), new_parser(name)
    for unit in units_of(name) * 15:
        damaged = bytearray(unit[:100])
        damaged[rng.randrange(min(len(damaged), 24))] = rng.choice([0, 255, rng.randrange(256)])
        if parse(parser, bytes(damaged) if rng.random() < 0.5 else unit) == syntax.SLICE:
            assert -1 <= parser.qp <= 51 and -1 <= parser.kind <= 2 and parser.blocks >= 0
            assert parser.blocks == 0 or parser.position < parser.blocks
        assert 0 <= parser.width < 2 * syntax.MAX_SIDE


def test_h264_slice_types_need_no_parameter_sets():
    parser, kinds = H264Syntax(), ""
    for unit in units_of("h264-mbaff"):
        if unit[0] & 31 in (1, 5) and parse(parser, unit) == syntax.SLICE:
            kinds += "IPB"[parser.kind]
    assert kinds == video(**ENCODINGS["h264-mbaff"]).pattern and parser.lacks_parameters
