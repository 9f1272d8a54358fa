import pytest

from probe.errors import InputError
from probe.lab.metrics.registry import METRICS
from probe.lab.stereo.scenes import layered_scene
from probe.lab.transmission.sources import from_luma
from tests.support.videos import lab, lab_json, luma, noisy, pictures, write_video

SCENE = list(layered_scene(pictures(6, 100, 76), 1))
COLOUR = [frame.texture for frame in SCENE]
DEPTH = [from_luma(frame.depth) for frame in SCENE]


@pytest.fixture
def side(tmp_path):
    """The sender's videos are gone by the time the receiver scores."""
    videos = write_video(tmp_path / "colour.mkv", COLOUR), write_video(tmp_path / "depth.mkv", DEPTH)
    path = tmp_path / "sent.side"
    report = lab("reduced-reference", "extract", videos[0], path, "--depth", videos[1])
    assert f"{path.stat().st_size:,} bytes for 6 frames" in report
    for video in videos:
        video.unlink()
    return path


def score(side, colour, depth=None, stamps=None):
    arguments = [side, write_video(side.with_name("got.mkv"), colour, stamps)]
    if depth:
        arguments += ["--depth", write_video(side.with_name("got-depth.mkv"), depth)]
    return lab_json("reduced-reference", "score", *arguments)


def test_side_information_alone_gives_the_scores_of_the_pictures(side):
    colour, depth = ([noisy(each, 15) for each in video] for video in (COLOUR, DEPTH))
    result, clean = score(side, colour, depth), score(side, COLOUR, DEPTH)["overall"]
    for column, metric, sent, got in (
        ("edge_similarity", "edge_similarity", COLOUR, colour),
        ("edge_displacement_ratio", "edge_displacement_ratio", COLOUR, colour),
        ("depth_edge_ssim", "edge_ssim", DEPTH, depth),
    ):
        expected = [METRICS[metric].measure(luma(a), luma(b)) for a, b in zip(sent, got, strict=True)]
        assert [frame[column] for frame in result["frames"]] == pytest.approx(expected, abs=1e-6)
        assert clean[column] == 1
    assert result["overall"]["colour_edge_ssim"] < clean["colour_edge_ssim"]
    assert result["overall"]["side_bytes"] == side.stat().st_size


def test_a_lost_frame_does_not_shift_the_rest(side):
    kept = [0, 1, 3, 4, 5]
    result = score(side, [COLOUR[n] for n in kept], DEPTH, kept)
    assert [frame["frame"] for frame in result["frames"] if frame["edge_similarity"] == 1] == kept


def test_every_nth_frame_without_depth(side, tmp_path):
    whole = side.stat().st_size
    lab("reduced-reference", "extract", write_video(tmp_path / "a.mkv", COLOUR), side, "--every", 4)
    result = score(side, COLOUR)
    assert ([frame["frame"] for frame in result["frames"]], result["notes"]) == ([0, 4], [])
    assert side.stat().st_size < whole / 5
    with pytest.raises(InputError, match="without --depth"):
        score(side, COLOUR, DEPTH)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.replace(b'"version":1', b'"version":2'), "version 2"),
        (lambda data: data.replace(b'"width":100', b'"width":-10'), "header"),
        (lambda data: data[:-5], "cut short"),
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data[: data.index(b"\n") + 1], "cut short"),
        (lambda data: data[:-200] + bytes([data[-200] ^ 1]) + data[-199:], "damaged"),
        (lambda data: data[300:], "not side information"),
    ],
)
def test_bad_side_information_is_refused(side, change, message):
    side.write_bytes(change(side.read_bytes()))
    with pytest.raises(InputError, match=message):
        score(side, COLOUR)


def test_another_size_is_refused(side):
    with pytest.raises(InputError, match="100x76"):
        score(side, pictures(2))


def test_swapped_arguments_cost_no_video(tmp_path):
    first, second = (write_video(tmp_path / name, COLOUR) for name in ("a.mkv", "b.mkv"))
    before = second.read_bytes()
    with pytest.raises(InputError, match="left alone"):
        lab("reduced-reference", "extract", first, second)
    assert second.read_bytes() == before
