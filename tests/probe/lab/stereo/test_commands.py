import json

import cv2
import msgspec
import numpy as np
import pytest
from click.testing import CliRunner

import probe
from probe.cli.lab.view import command
from probe.errors import InputError
from probe.lab.stereo.scenes import layered_scene
from probe.lab.stereo.store import read_scene, scene_path, write_scene
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.sources import from_luma, synthetic_pictures, texture

SMALL = ("--size", 128, 128, "--frames", 32, "--runs", 5, "--jobs", 1)


def run(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def save(path, pictures):
    path.write_bytes(b"".join(unit.data for unit in encode(pictures, EncoderSettings(qp=12)).units))
    return path


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    frames = list(layered_scene(synthetic_pictures(128, 128, 32, seed=5), 1))
    clips = [save(folder / f"clip{seed}.264", synthetic_pictures(160, 128, 32, seed)) for seed in (1, 2)]
    own_texture = save(folder / "own.264", (frame.texture for frame in frames))
    own_depth = save(folder / "own-depth.264", (from_luma(frame.depth) for frame in frames))
    return (*clips, "--pair", own_texture, own_depth)


@pytest.fixture(scope="module")
def dataset(sources, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dataset")
    run("dataset", *sources, "-o", folder, "--scenes", 5, *SMALL)
    return folder


def test_a_build_resumes_and_gives_the_same_scene_again(sources, dataset):
    before = scene_path(dataset, 2).read_bytes()
    scene_path(dataset, 2).unlink()
    assert "1 of them new" in run("dataset", *sources, "-o", dataset, "--scenes", 5, *SMALL)
    assert scene_path(dataset, 2).read_bytes() == before
    scene = read_scene(scene_path(dataset, 2))
    assert (scene.source, scene.has_synthetic_depth) == ("own.264", False)
    assert {each.scheme for each in scene.runs} == {"dol", "sim", "fra", "sca"}
    with pytest.raises(InputError, match="was begun with seed = 0"):
        run("dataset", *sources, "-o", dataset, "--seed", 1, *SMALL)


def test_trained_models_are_evaluated_on_unseen_sources_and_run_in_the_probe(dataset, tmp_path):
    models, report = tmp_path / "models", tmp_path / "report"
    trained = run("train", dataset, "-o", models, "--hold-out", "own", "--report", report, "--jobs", 1)
    assert run("evaluate", dataset, "--model", models, "--jobs", 1) == trained
    assert all(f"paper, {count} inputs" in trained for count in (10, 16, 19))
    figures = json.loads((report / "sim" / "accuracy.json").read_text())["figures"]
    assert not any("clip1" in each["subset"] for each in figures)

    run("sample", tmp_path / "pair.pcap")
    pair = "pairs: [{scheme: sim, texture: {dport: 5004}, depth: {dport: 5006}, model: %s}]"
    scores = []
    for model in ("models/view-sim.onnx", "default"):
        (tmp_path / "c.yaml").write_text(pair % model)
        records = probe.analyze(tmp_path / "pair.pcap", tmp_path / "c.yaml")
        scores.append([record.psnr_db for record in records if record.type == "view"])
    assert scores[0] != scores[1]
    assert scores[0][0] == 60 > scores[0][6] > 10


def test_the_random_split_reports_every_scheme(dataset):
    output = run("evaluate", dataset, "--random-split", "--jobs", 1)
    assert all(f"| {scheme} " in output for scheme in ("dol", "sim", "fra", "sca"))


def test_newer_damaged_and_empty_datasets_are_refused(dataset, tmp_path):
    with pytest.raises(InputError, match="holds no 3D dataset"):
        run("evaluate", tmp_path)
    write_scene(tmp_path, msgspec.structs.replace(read_scene(scene_path(dataset, 0)), version=2))
    with pytest.raises(InputError, match="format version 2"):
        run("evaluate", tmp_path)
    scene_path(tmp_path, 0).write_bytes(scene_path(dataset, 0).read_bytes()[:100])
    with pytest.raises(InputError, match="delete it"):
        run("evaluate", tmp_path)


def test_unfit_pairs_are_refused_before_anything_is_written(sources, tmp_path):
    short = save(tmp_path / "own.264", synthetic_pictures(64, 48, 3))
    with pytest.raises(InputError, match="has 3 frames"):
        run("dataset", "--pair", short, short, "-o", tmp_path / "out")
    with pytest.raises(InputError, match=r"two sources are named own\.264"):
        run("dataset", *sources, "--pair", short, short, "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_synthesize_compares_with_the_right_picture(tmp_path):
    left, right, disparity = tmp_path / "left.png", tmp_path / "right.png", tmp_path / "disparity.npy"
    picture = texture(100, 40, 1)
    cv2.imwrite(left, picture)
    cv2.imwrite(right, np.pad(picture[:, 4:], ((0, 0), (0, 4)), "edge"))
    np.save(disparity, np.full((40, 100), 4.0))
    output = run("synthesize", left, disparity, "--right", right, "-o", tmp_path / "view.png")
    assert output.splitlines()[1] == "synthesized view: PSNR 60.00 dB, SSIM 1.000"
    assert np.array_equal(cv2.imread(tmp_path / "view.png"), cv2.imread(right))
    np.save(disparity, np.zeros((4, 4)))
    with pytest.raises(InputError, match="is 4x4, but the left picture is 100x40"):
        run("synthesize", left, disparity, "--right", right)
