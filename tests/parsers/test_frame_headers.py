"""The frame headers of VP8, VP9 and AV1, against FFmpeg's reading of the same bytes."""

import re
import subprocess

import pytest

from parsers.av1 import OBU_FRAME, OBU_FRAME_HEADER, Av1Syntax, obu_type
from parsers.coded_frames import PICTURE_BUFFERS
from parsers.frame_payload import ABSENT, Av1Descriptor, Vp8Descriptor, Vp9Descriptor
from parsers.syntax import MALFORMED, SLICE
from parsers.vp8 import ALTERNATE, GOLDEN, LAST, Vp8Syntax
from parsers.vp9 import Vp9Syntax, superframe_sizes
from tests.support.capture_files import needs
from tests.support.frame_codecs import LAYERED, coded_frames, encoded

pytestmark = needs("ffmpeg")
SYNTAXES = {"vp8": Vp8Syntax, "vp9": Vp9Syntax, "av1": Av1Syntax}


def units(codec, ivf):
    for data in coded_frames(ivf):
        at = 0
        if codec != "av1":
            for size in (codec == "vp9" and superframe_sizes(data, 0, len(data))) or [len(data)]:
                yield data[at : at + size]
                at += size
        while codec == "av1" and at < len(data):
            lengths = Av1Descriptor()
            assert lengths.next_unit(data, at + 1 + (data[at] >> 2 & 1), len(data), len(data)) > 0
            yield data[at : lengths.unit_end]
            at = lengths.unit_end


def headers(codec, ivf, after_loss=False):
    syntax = SYNTAXES[codec]()
    for unit in units(codec, ivf):
        if after_loss:
            syntax.note_loss()
        role = syntax.parse(unit, 0, len(unit))
        assert role != MALFORMED
        if role == SLICE:
            yield syntax


def traced(ivf):
    """The fields of each frame header."""
    command = "ffmpeg -hide_banner -i - -c copy -bsf:v trace_headers -f null -"
    log = subprocess.run(command.split(), input=ivf, capture_output=True, check=True).stderr.decode()
    frames = []
    for name, value in re.findall(r"\] \d+ +(\S+) +[01]+ = (\d+)", log):
        if name == "show_existing_frame":
            frames.append({})
        if frames:
            frames[-1].setdefault(name, int(value))
    return frames


@pytest.mark.parametrize(
    ("codec", "options", "passes"),
    [
        ("vp9", "", 1),
        ("vp9", LAYERED, 1),
        ("vp9", "-pix_fmt yuv444p10le", 1),
        ("vp9", "-pix_fmt gbrp", 1),
        ("vp9", "-deadline good -cpu-used 5 -lag-in-frames 16 -auto-alt-ref 6", 2),
        ("av1", "", 1),
        ("av1", "-tiles 3x2 -error-resilience default", 1),
        ("av1", "-tiles 2x2 -aom-params timing-info=model:tune-content=screen:num-tile-groups=2", 1),
        ("av1", "-c:v libsvtav1 -preset 12", 1),
    ],
)
def test_headers_read_as_ffmpeg_reads_them(codec, options, passes):
    ivf = encoded(codec, options, frames=20, gop=18, passes=passes)
    expected = traced(ivf)
    assert len(expected) >= 20
    for syntax, fields in zip(headers(codec, ivf), expected, strict=True):
        assert (syntax.width, syntax.height) == (176, 100)
        if fields["show_existing_frame"]:
            assert (syntax.frame_reads, syntax.frame_writes) == (1 << fields["frame_to_show_map_idx"], 0)
            continue
        references = {value for name, value in fields.items() if name.startswith("ref_frame_idx")}
        assert syntax.frame_reads & PICTURE_BUFFERS == sum(1 << index for index in references)
        assert syntax.frame_writes & PICTURE_BUFFERS == fields.get("refresh_frame_flags", 255)
        assert (syntax.is_key, syntax.is_shown) == (fields["frame_type"] == 0, fields["show_frame"] == 1)
        assert syntax.quantiser == fields["base_q_idx"]


@pytest.mark.parametrize(("setting", "index", "qp"), [(0, 0, 10.0), (40, 59, 34.5), (63, 127, 46.9)])
def test_vp8_quantiser_is_the_one_libvpx_was_given(setting, index, qp):
    """libvpx spreads its settings 0 to 63 over the indexes 0 to 127."""
    ivf = encoded("vp8", f"-qmin {setting} -qmax {setting} -crf {setting} -error-resilient 1", frames=4)
    assert {(h.quantiser, round(h.qp, 1), h.width, h.height) for h in headers("vp8", ivf)} == {
        (index, qp, 176, 100)
    }


def test_vp8_temporal_layers_show_in_the_buffers():
    found = [(h.frame_reads, h.frame_writes) for h in headers("vp8", encoded("vp8", LAYERED), True)][:12]
    assert [writes & PICTURE_BUFFERS for _, writes in found[4:8]] == [LAST, 0, GOLDEN, 0]
    assert [reads & (LAST | GOLDEN | ALTERNATE) for reads, _ in found[4::4]] == [LAST, LAST]
    assert any(reads & GOLDEN for reads, _ in found[3::4])


@pytest.mark.parametrize("codec", SYNTAXES)
def test_a_header_cut_short_is_never_misread(codec):
    whole, cut = SYNTAXES[codec](), SYNTAXES[codec]()
    for unit in list(units(codec, encoded(codec)))[:8]:
        role = whole.parse(unit, 0, len(unit))
        if codec != "av1" or obu_type(unit[0]) in (OBU_FRAME, OBU_FRAME_HEADER):
            for length in range(1, 48):
                assert cut.parse(b"\xff" + unit, 1, 1 + min(length, len(unit))) == role
                assert cut.quantiser in (-1, whole.quantiser)
                assert cut.frame_writes & whole.frame_writes == whole.frame_writes
                assert cut.width in (0, whole.width)
        else:
            for length in range(len(unit)):
                SYNTAXES[codec]().parse(unit, 0, length)
        cut.parse(unit, 0, len(unit))


@pytest.mark.parametrize(
    ("codec", "data", "problem"),
    [
        ("vp8", "3e0100", "frame tag"),
        ("vp8", "100200 9d012b 4001 b400", "start code"),
        ("vp8", "100200 9d012a 0000 b400", "frame size"),
        ("vp9", "42498342", "frame_marker"),
        ("vp9", "82498343 00000000", "frame_sync_code"),
        ("av1", "b000", "obu_header"),
        ("av1", "08 e0000000 00000000", "sequence_header"),
    ],
)
def test_a_bad_header_names_its_field(codec, data, problem):
    syntax, unit = SYNTAXES[codec](), bytes.fromhex(data)
    assert (syntax.parse(unit, 0, len(unit)), syntax.problem) == (MALFORMED, problem)


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        (Vp8Descriptor, "10", (True, ABSENT, ABSENT, 0, ABSENT)),
        (Vp8Descriptor, "11", (False, ABSENT, ABSENT, 0, ABSENT)),
        (Vp8Descriptor, "90 80 11", (True, 17, ABSENT, 0, ABSENT)),
        (Vp8Descriptor, "b0 f0 9267 05 9f", (True, 4711, 2, 0, 5)),
        (Vp8Descriptor, "80 10 df", (False, ABSENT, ABSENT, 0, ABSENT)),
        (Vp9Descriptor, "0c", (True, ABSENT, ABSENT, 0, ABSENT)),
        (Vp9Descriptor, "e4 9267 43 09", (False, 4711, 2, 1, 9)),
        (Vp9Descriptor, "f8 11 24 03 05 08", (True, 17, 1, 2, ABSENT)),
        (Vp9Descriptor, "aa 11 00 07 38 00a0005a 014000b4 02 0404 280102", (True, 17, 0, 0, 7)),
    ],
)
def test_descriptors_whole_and_cut_short(kind, text, expected):
    data, found = b"\xff" + bytes.fromhex(text), kind()
    for end in range(1, len(data)):
        assert found.read(data[:end], 1, end, False) == -1
    assert found.read(data, 1, len(data), False) == len(data)
    assert (found.starts, found.picture_id, found.temporal_id, found.spatial_id, found.base_index) == expected


def test_vp9_references_by_distance_and_by_declared_cycle():
    found = Vp9Descriptor()

    def distances(text):
        data = bytes.fromhex(text)
        assert found.read(data, 0, len(data), False) == len(data)
        return found.distances

    assert distances("f8 11 24 03 05 08") == 0x010204
    assert distances("aa 7f 00 07 08 02 0402 280103") == 0
    assert [distances(text) for text in ("e8 00 20 07", "e8 01 00 08", "e8 02 00 09")] == [0x0103, 2, 0]


def test_ffmpegs_stray_length_before_the_last_av1_unit():
    data, found = bytes.fromhex("10 8101 30") + bytes(128), Av1Descriptor()
    for end, expected in ((len(data), (3, True)), (len(data) - 1, (1, False))):
        assert (
            found.next_unit(data, found.read(data, 0, end, True), end, end),
            found.has_stray_length,
        ) == expected


def test_av1_units_with_and_without_lengths():
    data, found = bytes.fromhex("60 8101") + bytes(129) + b"last", Av1Descriptor()
    at = found.read(data, 0, len(data), False)
    assert (found.starts, found.ends) == (True, False)
    assert (found.next_unit(data, at, len(data), len(data)), found.unit_end) == (3, 132)
    assert (found.next_unit(data, 132, len(data), len(data)), found.unit_end) == (132, 136)
    for end in range(1, 132):
        assert found.next_unit(data[:end], found.read(data, 0, end, False), end, end) == -1
