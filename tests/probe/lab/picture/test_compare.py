import csv
import io
import re
import shutil
import subprocess

import pytest
from skimage.metrics import mean_squared_error, structural_similarity

from probe.errors import InputError
from probe.lab.metrics.full_reference import psnr_from_mse
from tests.support.command import run
from tests.support.videos import lab, lab_json, luma, noisy, pictures, write_video

FRAMES = pictures()
NOISY = [noisy(picture, 2 * index, index) for index, picture in enumerate(FRAMES)]
ONLY_PSNR = ("--metric", "psnr_db")


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return write_video(tmp_path_factory.mktemp("videos") / "reference.mkv", FRAMES)


def psnr_by_frame(result):
    return {frame["frame"]: frame["psnr_db"] for frame in result["frames"]}


def test_scores_agree_with_scikit_image(reference, tmp_path):
    result = lab_json("compare", reference, write_video(tmp_path / "noisy.mkv", NOISY))
    pairs = [(luma(first), luma(second)) for first, second in zip(FRAMES, NOISY, strict=True)]
    errors = [mean_squared_error(*pair) for pair in pairs]
    similarities = [
        structural_similarity(*pair, gaussian_weights=True, use_sample_covariance=False) for pair in pairs
    ]
    assert list(psnr_by_frame(result).values()) == pytest.approx(list(map(psnr_from_mse, errors)))
    assert [frame["ssim"] for frame in result["frames"]] == pytest.approx(similarities, abs=1e-5)
    assert result["overall"]["psnr_db"] == pytest.approx(psnr_from_mse(sum(errors) / 8))
    assert all(0 < result["overall"][name] < 1 for name in ("ssim_box", "ms_ssim", "ms_ssim_box", "pqm2d"))
    assert result["notes"] == []


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_overall_psnr_agrees_with_ffmpeg(reference, tmp_path):
    coded = write_video(tmp_path / "coded.mkv", FRAMES, codec="libx264", crf="30")
    command = ["ffmpeg", "-nostdin", "-i", coded, "-i", reference, "-lavfi", "psnr", "-f", "null", "-"]
    expected = re.search(r"PSNR y:([\d.]+)", subprocess.run(command, capture_output=True, text=True).stderr)
    found = lab_json("compare", reference, coded, *ONLY_PSNR)["overall"]["psnr_db"]
    assert found == pytest.approx(float(expected[1]), abs=1e-4)


def test_table_and_csv(reference):
    rows = list(csv.DictReader(io.StringIO(lab("compare", reference, reference, "--format", "csv"))))
    assert [row["frame"] for row in rows] == [*map(str, range(8)), "overall"]
    assert (rows[1]["time_s"], rows[-1]["psnr_db"], rows[-1]["pqm2d"]) == ("0.04", "60.0", "1.0")
    table = lab("compare", reference, reference, "--summary").splitlines()
    assert table[1].split() == ["overall", "60.00", *["1.0000"] * 5]


def test_a_missing_frame_repeats_the_last_and_the_rest_stay_aligned(reference, tmp_path):
    kept = [0, 1, 2, 5, 6, 7]
    result = lab_json("compare", reference, write_video(tmp_path / "a.mkv", [FRAMES[n] for n in kept], kept))
    assert [number for number, psnr in psnr_by_frame(result).items() if psnr == 60] == kept
    assert psnr_by_frame(result)[4] == pytest.approx(
        psnr_from_mse(mean_squared_error(luma(FRAMES[4]), luma(FRAMES[2])))
    )
    assert [frame["frame"] for frame in result["frames"] if frame["repeated"]] == [3, 4]
    assert "lacks 2 frames" in result["notes"][0]


@pytest.mark.parametrize("suffix", ["mp4", "ts", "avi", "h264"])
def test_b_frames_in_any_container_line_up(reference, tmp_path, suffix):
    options = {"codec": "libx264", "qp": "4", "x264-params": "bframes=2:b-adapt=0"}
    result = lab_json(
        "compare", reference, write_video(tmp_path / f"b.{suffix}", FRAMES, **options), *ONLY_PSNR
    )
    assert len(result["frames"]) == 8
    assert min(psnr_by_frame(result).values()) > 45
    assert any("paired in order" in note for note in result["notes"]) == (suffix == "h264")


def test_videos_that_end_together_share_a_clock(tmp_path):
    options = {"codec": "libx264", "qp": "0"}
    whole = write_video(tmp_path / "whole.ts", FRAMES, range(100, 108), **options)
    late = write_video(tmp_path / "late.ts", FRAMES[3:], range(103, 108), **options)
    result = lab_json("compare", whole, late, *ONLY_PSNR)
    assert psnr_by_frame(result) == dict.fromkeys(range(3, 8), 60)
    assert "first 3 frames" in result["notes"][0]


def test_unrelated_clocks_are_explained_and_can_be_overridden(reference, tmp_path):
    part = write_video(tmp_path / "part.mkv", FRAMES[2:5], range(2, 5))
    assert "--offset 0.080" in lab_json("compare", reference, part, *ONLY_PSNR)["notes"][0]
    result = lab_json("compare", reference, part, "--offset", 0.08, *ONLY_PSNR)
    assert psnr_by_frame(result) == {2: 60, 3: 60, 4: 60}
    with pytest.raises(InputError, match="no moment in common"):
        lab("compare", reference, part, "--offset", 9)


def test_different_lengths_and_rates_are_explained(reference, tmp_path):
    short = write_video(tmp_path / "short.mkv", FRAMES[:5])
    assert "reference's last 3 frames" in lab_json("compare", reference, short, *ONLY_PSNR)["notes"][0]
    assert "longer: its last 3 frames" in lab_json("compare", short, reference, *ONLY_PSNR)["notes"][0]
    doubled = write_video(tmp_path / "doubled.mkv", [each for each in FRAMES for _ in "ab"], fps=50)
    result = lab_json("compare", reference, doubled, *ONLY_PSNR)
    assert result["overall"]["psnr_db"] == 60
    assert "25 frames/s" in result["notes"][0]


def test_different_sizes_are_refused_in_one_line(reference, tmp_path):
    result = run("lab", "compare", reference, write_video(tmp_path / "small.mkv", pictures(2, 96, 64)))
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert "192x176" in result.stderr and "96x64" in result.stderr


def test_a_size_change_is_named(tmp_path):
    parts = [write_video(tmp_path / f"{n}.h264", pictures(3, n, 64), codec="libx264") for n in (64, 96)]
    (joined := tmp_path / "joined.h264").write_bytes(b"".join(part.read_bytes() for part in parts))
    with pytest.raises(InputError, match="changes size from 64x64 to 96x64"):
        lab("compare", joined, joined)


def test_a_picture_too_small_for_five_scales_gets_no_ms_ssim(tmp_path):
    small = write_video(tmp_path / "a:b.mkv", pictures(2, 176, 144))
    result = lab_json("compare", small, small)
    assert (result["overall"]["ms_ssim"], result["overall"]["ms_ssim_box"]) == (None, 1)
    assert "at least 176" in result["notes"][0]


@pytest.mark.parametrize("pix_fmt", ["yuv420p10le", "yuv444p", "gray"])
def test_other_pixel_formats(reference, tmp_path, pix_fmt):
    other = write_video(tmp_path / "other.mkv", FRAMES, pix_fmt=pix_fmt)
    assert lab_json("compare", reference, other, *ONLY_PSNR)["overall"]["psnr_db"] > 55


@pytest.mark.parametrize(
    ("name", "content"), [("a.mp4", b""), ("a.txt", b"words\n" * 999), ("a.h264", bytes(99))]
)
def test_what_is_not_video_is_named(reference, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        lab("compare", reference, tmp_path / name)


def test_no_reference_rises_with_broken_blocks_and_with_loss(reference, tmp_path):
    broken = [picture.copy() for picture in FRAMES]
    for index, picture in enumerate(broken[2:]):
        picture[48:112, 32:160] = pictures(1, seed=index + 5)[0][:64, :128]
    damaged = write_video(tmp_path / "damaged.mkv", broken)
    clean, hit, lossy = (
        lab_json("no-reference", video, "--loss", loss)
        for video, loss in ((reference, 0), (damaged, 0), (damaged, 5))
    )
    assert len(hit["frames"]) == 8
    assert hit["overall"]["clustered"] > clean["overall"]["clustered"] + 0.02
    assert hit["overall"]["vqm_nr_refitted"] > clean["overall"]["vqm_nr_refitted"]
    assert lossy["overall"]["vqm_nr_colour"] > hit["overall"]["vqm_nr_colour"]
    assert "no --loss" in lab_json("no-reference", reference)["notes"][0]
