"""Frames and GOPs of real encodings, and what a known loss does to them."""

import itertools

import msgspec
import pytest

from probe.lab.transmission.encode import AccessUnit, EncodedVideo, EncoderSettings, encode
from probe.lab.transmission.sources import synthetic_pictures
from tests.support import bitstreams, traffic
from tests.support.encodings import video
from tests.support.traffic import CARRIAGES, analyse_udp, datagrams, gop_patterns, sent, timed, without

every_carriage = pytest.mark.parametrize("carriage", CARRIAGES)
WAYS = [
    (codec, carriage)
    for codec in ("h264", "hevc", "mpeg2")
    for carriage in CARRIAGES
    if (codec, carriage) != ("mpeg2", "rtp")
]
every_way = pytest.mark.parametrize(("codec", "carriage"), WAYS)
STRUCTURES = {
    "low-delay": {"b_frames": 0, "references": 3},
    "intra-only": {"gop": 1, "b_frames": 0, "qp": 35},
    "open-gop": {"open_gop": True, "gop": 12},
    "b-pyramid": {"b_frames": 3, "b_pyramid": True, "gop": 13},
    "adaptive-b": {"b_frames": 3, "adaptive_b": True},
    "slices": {"slices": 2, "size": (256, 128)},
    "cropped-ntsc": {"size": (150, 90), "fps": 29.97},
}


def assert_clean(result, encoded):
    assert result.patterns == gop_patterns(encoded)
    assert not any(result.each("frames_damaged")) and not result.stream.frames_lost
    counts = (result.stream.frames_i, result.stream.frames_p, result.stream.frames_b)
    assert counts == tuple(encoded.pattern.count(kind) for kind in "IPB")


def joined(*videos):
    units = []
    for encoded in videos:
        units += [
            msgspec.structs.replace(u, pts=u.pts + len(units), dts=u.dts + len(units)) for u in encoded.units
        ]
    return msgspec.structs.replace(videos[0], units=units)


def losing(carriage, encoded, frames, part=slice(None), **settings):
    """The result without the `part` of the datagrams that carry these frames, and the video bytes lost."""
    carried = datagrams(carriage, encoded, ts_packets=1, **settings)
    gone = [n for n, datagram in enumerate(carried) if set(datagram.video_bytes) & set(frames)][part]
    assert gone
    return analyse_udp(timed(without(carried, gone))), sum(sum(carried[n].video_bytes.values()) for n in gone)


@every_way
@pytest.mark.parametrize("structure", STRUCTURES)
def test_structures(structure, codec, carriage):
    encoded = video(codec=codec, **STRUCTURES[structure])
    result = analyse_udp(sent(carriage, encoded, ts_packets=7))
    assert_clean(result, encoded)
    assert (result.stream.codec, result.stream.width, result.stream.height) == (
        codec,
        encoded.width,
        encoded.height,
    )
    assert result.each("fps") == pytest.approx([encoded.fps] * len(result.gops), abs=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"profile": "baseline", "b_frames": 0},
        {"extra": "cqm=jvt:weightp=2:weightb=1", "references": 4},
        {"extra": "cqm4iy=" + ",".join(str(9 + n) for n in range(16))},
        {"extra": "interlaced=1"},
        {"extra": "fake-interlaced=1:pic-struct=1:aud=1:sps-id=7"},
    ],
    ids=["baseline", "weighted", "scaling-list", "mbaff", "fake-interlaced"],
)
def test_the_qp_is_read_through_every_header_option(settings):
    encoded = video(**settings | {"extra": "ipratio=1:pbratio=1:" + settings.get("extra", "")})
    result = analyse_udp(sent("rtp", encoded))
    assert_clean(result, encoded)
    assert (result.each("qp"), result.stream.height, result.stream.fps) == ([16] * 3, 96, 25)


def test_hevc_qp():
    encoded = video(codec="hevc", b_frames=3, b_pyramid=True, extra="ipratio=1:pbratio=1:weightp=1:weightb=1")
    assert analyse_udp(sent("rtp", encoded)).each("qp") == [16] * 3


@every_way
def test_joined_mid_gop(codec, carriage):
    encoded = video(codec=codec)
    carried = datagrams(carriage, encoded, max_payload=100, ts_packets=1)
    first = next(n for n, datagram in enumerate(carried) if 4 in datagram.video_bytes) + 1
    result = analyse_udp(timed(carried[first:]))
    assert result.patterns[-2:] == gop_patterns(encoded)[-2:]
    assert ["partial_gop" in flags for flags in result.each("flags")][:2] == [True, False]
    assert result.stream.packets == len(carried) - first
    assert not result.stream.packets_lost and not any(result.each("frames_damaged"))


@every_carriage
def test_no_idr_at_all(carriage):
    encoded = video(frames=48, open_gop=True, gop=12)
    later = msgspec.structs.replace(encoded, units=encoded.units[encoded.pattern.index("I", 1) :])
    assert_clean(analyse_udp(sent(carriage, later)), later)


def test_a_scene_cut_starts_a_gop():
    pictures = itertools.chain(
        synthetic_pictures(160, 96, 7), (255 - p for p in synthetic_pictures(160, 96, 13, seed=9))
    )
    encoded = encode(pictures, EncoderSettings(gop=50, scene_cut=True, extra="min-keyint=20:scenecut=90"))
    assert encoded.pattern.count("I") > 1
    assert_clean(analyse_udp(sent("rtp", encoded)), encoded)


@every_carriage
def test_intra_refresh_starts_gops_at_recovery_points_and_heals(carriage):
    encoded = video(frames=60, intra_refresh=True, b_frames=0, references=1)
    starts = [n for n, unit in enumerate(encoded.units) if unit.is_key] + [60]
    result, _ = losing(carriage, encoded, [14], slice(1, 2), max_payload=100)
    assert result.each("frames") == [end - start for start, end in itertools.pairwise(starts)]
    assert result.gops[1].frames_damaged and result.each("frames_damaged")[3:] == [0] * (len(starts) - 4)


def test_a_long_gop_is_reported_in_parts_that_carry_damage():
    encoded = video(frames=60, gop=50, b_frames=0)
    carried = datagrams("rtp", encoded)
    result = analyse_udp(timed(without(carried, [3])), max_gop_s=0.8)
    assert [(gop.gop, gop.part, gop.frames) for gop in result.gops] == [
        (0, 0, 20),
        (0, 1, 20),
        (0, 2, 10),
        (1, 0, 10),
    ]
    assert (result.each("frames_hit"), result.each("frames_damaged")) == ([1, 0, 0, 0], [20, 20, 10, 0])


@every_way
def test_the_size_changes(codec, carriage):
    encoded = joined(video(codec=codec), video(codec=codec, size=(256, 128), slices=2))
    result = analyse_udp(sent(carriage, encoded, ts_packets=7))
    assert_clean(result, encoded)
    assert result.each("width") == [160] * 3 + [256] * 3


@every_carriage
def test_the_slice_count_changes_from_frame_to_frame(carriage):
    encoded = video(slice_max_bytes=300)
    result = analyse_udp(sent(carriage, encoded))
    assert_clean(result, encoded)
    slices = sum(nal[0] & 31 in (1, 5) for unit in encoded.units for nal in traffic.nal_units(unit.data))
    assert sum(result.each("slices_per_frame")) * 10 == pytest.approx(slices, abs=0.2)


EXTRA_UNITS = {
    "filler": lambda units: [*units, b"\x0c" + b"\xff" * 900 + b"\x80"],
    "svc": lambda units: [
        *units[:-1],
        b"\x6e\xc0\x80\x07\x20",
        units[-1],
        b"\x74\x80\x10\x07" + units[-1][1:],
    ],
    "mvc": lambda units: [*units, b"\x74\x40\x00\x43" + units[-1][1:]],
}


@every_carriage
@pytest.mark.parametrize("kind", EXTRA_UNITS)
def test_filler_and_extension_layers_are_no_frames(kind, carriage):
    result = analyse_udp(
        sent(carriage, traffic.edited_units(video(), lambda _, units: EXTRA_UNITS[kind](units)))
    )
    assert_clean(result, video())
    assert result.each("slices_per_frame") == [1] * 3
    assert result.each("bytes_p") == pytest.approx(analyse_udp(sent(carriage)).each("bytes_p"), rel=0.03)


@pytest.mark.parametrize(("arrangement", "name"), [(3, "side-by-side"), (4, "top-bottom")])
def test_frame_packing_is_read(arrangement, name):
    assert analyse_udp(sent("rtp", video(extra=f"frame-packing={arrangement}"))).stream.stereo == name


def test_every_lost_size_limited_slice_is_damage():
    """Until several I frames have come, such slices can pass for a fixed layout with nothing missing."""
    encoded = video(frames=12, gop=6, b_frames=0, qp=30, size=(640, 352), slice_max_bytes=200)
    carried = datagrams("rtp", encoded, aggregate=False)
    slices = [n for n, each in enumerate(carried) if each.video_bytes.get(6, 0) > 50]
    assert len(slices) > 8
    for gone in slices[::8]:
        assert analyse_udp(timed(without(carried, [gone]))).each("frames_damaged") == [0, 6], gone


def interlaced(codec, mixed):
    """Four GOPs of IPBBPBB. An I frame's second field is a P field; `mixed` codes some frames whole."""
    units = []
    for gop, (position, display) in itertools.product(range(4), enumerate([0, 3, 1, 2, 6, 4, 5])):
        kind, frame_num = "IPBBPBB"[position], [0, 1, 2, 2, 2, 3, 3][position]
        fields = (
            [(kind, "frame")]
            if mixed and position % 3 == 1
            else [(kind, "top"), (kind.replace("I", "P"), "bottom")]
        )
        if codec == "mpeg2":
            data = bitstreams.mpeg2_sequence() * (kind == "I")
            data += b"".join(bitstreams.mpeg2_picture(own, display, structure) for own, structure in fields)
        else:
            nals = bitstreams.interlaced_parameter_sets() * (kind == "I") + [
                bitstreams.h264_slice(
                    own, frame_num, 2 * display + n, structure, own == "I", 900 if own == "I" else 300
                )
                for n, (own, structure) in enumerate(fields)
            ]
            data = b"".join(b"\0\0\0\1" + nal for nal in nals)
        units.append(AccessUnit(data, 7 * gop + display, len(units) - 1, kind, kind == "I"))
    return EncodedVideo(codec, 720, 576, 25, units)


@pytest.mark.parametrize(("codec", "carriage"), [way for way in WAYS if way[0] != "hevc"])
@pytest.mark.parametrize("mixed", [False, True], ids=["fields", "fields-and-frames"])
def test_two_fields_are_one_frame(mixed, codec, carriage):
    encoded = interlaced(codec, mixed)
    result = analyse_udp(sent(carriage, encoded))
    assert_clean(result, encoded)
    assert (result.stream.width, result.stream.height, result.stream.fps) == (720, 576, 25)


@pytest.mark.parametrize("field", [slice(0, 1), slice(1, 2)], ids=["first", "second"])
def test_a_lost_field_hits_its_frame(field):
    result, _ = losing("rtp", interlaced("h264", False), [16], field)
    assert result.patterns == ["IPBBPBB"] * 4 and result.each("frames_damaged") == [0, 0, 1, 0]


class TestLoss:
    """The GOPs are IPBBPBBPBB in decode order; the third one has frames 20 to 29."""

    def encoded(self, codec="h264", **settings):
        return video(frames=40, codec=codec, **settings)

    @every_way
    @pytest.mark.parametrize(
        ("frames", "pattern", "states"),
        [
            ([22], "IPbBPBBPBB", "..x......."),
            ([24], "IPBBpBBPBB", "....xddddd"),
            ([20], "iPBBPBBPBB", "xddddddddd"),
            ([29], "IPBBPBBPBb", ".........x"),
            ([23, 24, 25], "IPBbpbBPBB", "...xxxdddd"),
        ],
        ids=["b", "p", "i", "last", "three"],
    )
    def test_frames_lost_whole(self, frames, pattern, states, codec, carriage):
        encoded = self.encoded(codec) if codec != "mpeg2" else self.encoded(codec, gop=11)
        assert gop_patterns(encoded)[:3] == ["IPBBPBBPBB"] * 3
        result, lost_bytes = losing(carriage, encoded, frames)
        assert (result.patterns[2], result.gops[2].frame_states) == (pattern, states)
        assert result.each("frames_lost") == [0, 0, len(frames), 0] == result.each("frames_hit")
        assert result.each("frames_damaged") == [0, 0, 10 - states.count("."), 0]
        assert result.gops[2].affected_frame_rate == pytest.approx(1 - states.count(".") / 10)
        assert result.gops[2].lost_bytes == pytest.approx(lost_bytes, rel=0.35, abs=190)

    @every_carriage
    @pytest.mark.parametrize(("frame", "kind", "damaged"), [(20, "i", 10), (24, "p", 6), (25, "b", 1)])
    def test_a_hole_inside_a_frame(self, frame, kind, damaged, carriage):
        result, lost_bytes = losing(
            carriage, self.encoded(size=(320, 192)), [frame], slice(2, 3), max_payload=150
        )
        gop = result.gops[2]
        assert (gop.pattern, gop.frames_lost, gop.frames_hit, gop.frames_damaged) == (
            "IPBBPBBPBB",
            0,
            1,
            damaged,
        )
        assert getattr(gop, f"lost_bytes_{kind}") == gop.lost_bytes == pytest.approx(lost_bytes, abs=2)
        assert [getattr(gop, f"loss_pct_{each}") > 0 for each in "ipb"] == [each == kind for each in "ipb"]
        assert 0 < gop.damaged_area <= damaged / 10 and gop.psnr_db < 60 and gop.mos < gop.mos_coding

    @every_carriage
    def test_a_gap_that_spans_two_frames_and_two_gops(self, carriage):
        carried = datagrams(carriage, self.encoded(size=(320, 192)), ts_packets=1)
        ends = [n for n, datagram in enumerate(carried) if 19 in datagram.video_bytes][-1:]
        starts = [n for n, datagram in enumerate(carried) if 20 in datagram.video_bytes][:3]
        result = analyse_udp(timed(without(carried, range(ends[0], starts[-1] + 1))))
        assert [pattern.upper() for pattern in result.patterns] == ["IPBBPBBPBB"] * 4
        assert result.each("frames_damaged") == [0, 1, 10, 0]

    def test_one_slice_of_four_is_a_quarter_of_the_picture(self):
        encoded = self.encoded(slices=4, size=(160, 128))
        result, _ = losing("rtp", encoded, [22], slice(1, 2), aggregate=False, max_payload=60000)
        assert (result.gops[2].damaged_area, result.gops[2].slices_per_frame) == (
            pytest.approx(0.025, abs=0.003),
            4,
        )

    def test_a_lost_first_slice_makes_no_extra_frame(self):
        result, _ = losing(
            "rtp", self.encoded(slices=4), [24], slice(0, 1), aggregate=False, max_payload=60000
        )
        assert (result.patterns[2], result.gops[2].frame_states) == ("IPBBPBBPBB", "....hddddd")

    @pytest.mark.parametrize("codec", ["h264", "hevc"])
    def test_repeated_parameter_sets_are_lost_without_harm(self, codec):
        result, _ = losing("rtp", self.encoded(codec), [20], slice(0, 1))
        assert result.patterns == ["IPBBPBBPBB"] * 4
        assert result.stream.packets_lost == 1 and not any(result.each("frames_damaged"))

    @every_way
    def test_damage_crosses_into_an_open_gops_leading_frames(self, codec, carriage):
        encoded = video(frames=48, codec=codec, open_gop=True, gop=12)
        third = [n for n, kind in enumerate(encoded.pattern) if kind == "I"][2]
        assert encoded.pattern[third - 3 : third + 4] == "PBBIBBP"
        result, _ = losing(carriage, encoded, [third - 3])
        assert result.gops[2].frame_states == ".dd........." and result.gops[3].frames_damaged == 0

    @pytest.mark.parametrize("codec", ["h264", "hevc"])
    def test_a_pyramids_reference_b_frame_damages_its_neighbours(self, codec):
        encoded = video(frames=39, codec=codec, b_frames=3, b_pyramid=True, gop=13)
        assert gop_patterns(encoded)[1] == "IPBBBPBBBPBBB"
        reference, leaf = losing("rtp", encoded, [23])[0], losing("rtp", encoded, [24])[0]
        assert (reference.gops[1].frame_states[9:], leaf.gops[1].frame_states[9:]) == (".xdd", "..x.")

    @every_carriage
    def test_a_whole_gop_lost(self, carriage):
        result, _ = losing(carriage, self.encoded(), range(20, 30))
        assert result.patterns == ["IPBBPBBPBB", "IPBBPBBPBB", "ipbbpbbpbb", "IPBBPBBPBB"]

    def test_frames_that_the_encoder_skipped_are_not_lost(self):
        encoded = video(b_frames=0)
        units = [
            msgspec.structs.replace(unit, pts=unit.pts + 3 * (n > 14)) for n, unit in enumerate(encoded.units)
        ]
        assert_clean(analyse_udp(sent("rtp", msgspec.structs.replace(encoded, units=units))), encoded)
