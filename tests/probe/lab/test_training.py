"""A tiny dataset and model, made as a user would make them."""

import json
import shutil

import av
import numpy as np
import pytest
from click.testing import CliRunner

from models.damage import DamageModel, StreamState
from models.features import PAPER_INPUTS, is_damaged
from models.neural import Description, Network, psnr_of
from probe.cli.main import cli
from probe.errors import InputError
from probe.lab.damage import export, paper_models
from probe.lab.damage.dataset import Manifest, encoding_paths, read_encoding, write_encoding
from probe.lab.damage.error_chain import Batch, ErrorChain
from probe.lab.damage.examples import examples_of
from probe.lab.damage.frame_network import Layers, Schedule, fit_frame_network, gop_errors
from probe.lab.damage.generate import make_encoding
from probe.lab.damage.observe import observe
from probe.lab.damage.train import Plan, fit_ensemble, fit_models
from probe.lab.transmission.packetise import ethernet_packets, packetise
from probe.lab.transmission.sources import synthetic_pictures
from probe.sources.pcap_writer import PcapWriter
from tests.support.command import records_in, run

OPTIONS = ("--trials", 5, "--max-height", 144, "--codec", "h264", "--target", "ssim_box", "--as-is")
QUICK = Plan([], [], Schedule(epochs=10))


def lab(*arguments):
    """In this process, which spares each call the import of scikit-learn."""
    return CliRunner().invoke(cli, ["lab", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    (folder / "notes.txt").write_text("not a video\n" * 500)
    for seed, name in enumerate("abc"):
        with av.open(folder / f"{name}.mp4", "w") as container:
            stream = container.add_stream(
                "libx264", 25, width=192, height=144, options={"preset": "ultrafast"}
            )
            for picture in synthetic_pictures(192, 144, 30, seed, speed=seed + 1):
                container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="yuv420p")))
            container.mux(stream.encode(None))
    return folder


@pytest.fixture(scope="module")
def dataset(clips, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dataset")
    result = run("lab", "dataset", clips, "-o", folder, "--encodings", 6, "--jobs", 2, *OPTIONS)
    assert "6 encodings of 3 clips" in result.stdout, result.stderr
    assert "notes.txt" in result.stderr
    return folder


@pytest.fixture(scope="module")
def trained(dataset, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    options = ("--hold-out", "b", "--target", "ssim_box", "--epochs", 60, "--jobs", 1)
    return folder, lab("train", dataset, "-o", folder, "--report", folder / "report", *options)


@pytest.fixture(scope="module")
def examples(dataset):
    return [each for path in encoding_paths(dataset)[:3] for each in examples_of(path, ["ssim"], [])]


def test_resuming_makes_only_what_is_missing_and_makes_it_the_same(clips, dataset, tmp_path):
    copy = shutil.copytree(dataset, tmp_path / "copy")
    (copy / "000001.msgpack").unlink()
    assert "1 of them new" in lab("dataset", clips, "-o", copy, "--encodings", 6, "--jobs", 1, *OPTIONS)
    assert (copy / "000001.msgpack").read_bytes() == (dataset / "000001.msgpack").read_bytes()
    with pytest.raises(InputError, match="begun with seed = 0"):
        lab("dataset", clips, "-o", copy, "--seed", 1, *OPTIONS)


def test_heights_can_be_bounded_from_below(clips, tmp_path):
    options = ("dataset", clips, "-o", tmp_path / "made", "--encodings", 3, "--trials", 1, "--jobs", 1)
    with pytest.raises(InputError, match=r"720 to 1080 lines; the lab encodes hevc at 144, .* 540"):
        lab(*options, "--min-height", 720)
    lab(*options, "--min-height", 270, "--max-height", 270, "--codec", "mpeg2")
    assert {read_encoding(path).video.height for path in encoding_paths(tmp_path / "made")} == {270}


def test_a_scene_that_cuts_to_a_held_out_clip_is_not_trained_on(clips, tmp_path):
    paths = sorted(clips.glob("*.mp4"))
    manifest = Manifest(seed=0, clips=[], trials=2, max_height=144, codecs=["h264"])
    encodings = (make_encoding(number, paths, manifest) for number in range(50))
    encoding = next(each for each in encodings if len(each.clips) == 2)
    write_encoding(tmp_path / "cut.msgpack", encoding)
    [other] = encoding.clips - {encoding.clip}
    assert examples_of(tmp_path / "cut.msgpack", ["ssim"], [])
    assert not examples_of(tmp_path / "cut.msgpack", ["ssim"], [other])


def test_observations_cover_every_frame_and_error_begins_with_loss(dataset):
    for path in encoding_paths(dataset):
        encoding = read_encoding(path)
        for trial in encoding.trials:
            observations = observe(encoding, trial)
            assert sum(each.frames for each in observations) == len(encoding.video.units)
            first_loss = next(
                (at for at, each in enumerate(observations) if each.has_loss), len(observations)
            )
            assert all(each.mean("mse") == 0 for each in observations[: max(0, first_loss - 1)])


def test_training_reports_on_the_held_out_clip_beside_the_papers_models(trained):
    folder, table = trained
    assert Network(folder / "damage.onnx").description.clips == ["a.mp4", "c.mp4"]
    figures = json.loads((folder / "report/accuracy.json").read_text())["figures"]
    overall = {(f["model"], f["metric"]): f for f in figures if (f["level"], f["subset"]) == ("gop", "h264")}
    assert overall["damage", "psnr_db"]["pearson"] > 0.4
    assert overall["damage", "ssim_box"]["pearson"] > 0.4
    assert {model for model, _ in overall} == {
        "damage",
        "paper, 10 inputs",
        "paper, 3 inputs",
        "paper, 1 input",
    }
    assert "Whole sequences" in table and "b.mp4" in table and "a.mp4" not in table
    assert (folder / "report/scatter-gop.png").read_bytes().startswith(b"\x89PNG")


def test_evaluate_repeats_the_figures(dataset, trained):
    assert lab("evaluate", dataset, "--model", trained[0], "--jobs", 1) == trained[1]


def test_the_probe_runs_the_users_model(dataset, trained, tmp_path):
    encoding = read_encoding(encoding_paths(dataset)[0])
    datagrams = packetise(encoding.video, encoding.trials[0].packets)
    with (tmp_path / "lossy.pcap").open("wb") as file:
        writer = PcapWriter(file)
        for packet, time_ns in ethernet_packets(datagrams[:-20] + datagrams[-17:]):
            writer.write(packet, time_ns)
    (tmp_path / "probe.yaml").write_text(f"models: {{damage: {trained[0] / 'damage.onnx'}}}")
    result = run("replay", tmp_path / "lossy.pcap", "--config", tmp_path / "probe.yaml", "--format", "jsonl")
    gops = records_in(result.stdout, "gop")
    assert {gop["target"] for gop in gops} == {"ssim_box"}
    assert 0 < min(gop["target_value"] for gop in gops) < gops[0]["target_value"] == 1


def test_onnx_agrees_with_scikit_learn(examples, tmp_path):
    rows = np.concatenate([example.paper_inputs for example in examples])
    errors = np.concatenate([example.gop_errors for example in examples])
    regressor = paper_models.fit_networks(rows, np.log1p(errors[:, 0]), errors[:, 1], units=20, seed=0)
    inputs = export.describe_inputs(PAPER_INPUTS, rows)
    description = Description(kind="gop", inputs=inputs, measures=["psnr_db", "ssim"], codecs=[], clips=[])
    (tmp_path / "paper.onnx").write_bytes(export.network_file(regressor, description))
    outputs, is_outside = Network(tmp_path / "paper.onnx").run(rows)
    assert np.allclose(outputs, regressor.predict(rows), atol=1e-3)
    assert np.corrcoef(outputs[:, 0], np.log1p(errors[:, 0]))[0, 1] > 0.8
    assert not any(is_outside)


def test_the_probes_inference_agrees_with_scikit_learn_and_the_training_chain(dataset, examples, tmp_path):
    regressor, _ = fit_ensemble(examples, ["a.mp4", "b.mp4", "c.mp4"], QUICK)
    (tmp_path / "damage.onnx").write_bytes(fit_models(examples, QUICK)["damage.onnx"])
    batch = Batch([each for each in examples if each.clip == "a.mp4" and each.is_plain_view])
    expected = ErrorChain(batch, regressor.predict(batch.inputs)).gop_means
    model, encoding, found = (
        DamageModel(tmp_path / "damage.onnx"),
        read_encoding(encoding_paths(dataset)[0]),
        [],
    )
    for trial in encoding.trials:
        gops, state = [each.gop for each in observe(encoding, trial)], StreamState()
        estimates = model.estimate([(gop, state) for gop in gops])
        found += [estimate for gop, estimate in zip(gops, estimates, strict=True) if is_damaged(gop)]
    assert [each.psnr_db for each in found] == pytest.approx(list(map(psnr_of, expected[:, 0])), abs=1e-3)
    assert [each.ssim for each in found] == pytest.approx(1 - expected[:, 3], abs=1e-5)


def test_a_line_passes_through_the_relus_unchanged():
    chance = np.random.default_rng(0)
    weights = [chance.normal(size=shape) for shape in ((5, 7), (7, 6), (6, 3))]
    layers = Layers(weights, [chance.normal(size=each.shape[1]) for each in weights])
    rows, slopes = chance.normal(size=(40, 5)), chance.normal(size=(5, 3))
    expected = layers.activations(rows)[-1] + rows @ slopes
    assert np.allclose(layers.plus_line(slopes).activations(rows)[-1], expected)


def test_a_fitted_network_takes_raw_inputs_and_fits_what_it_was_shown(examples):
    errors = gop_errors(fit_frame_network(examples, Schedule(epochs=200), 0), examples)
    truth = np.concatenate([example.gop_errors for example in examples])
    assert (
        np.abs([psnr_of(a) - psnr_of(b) for a, b in zip(errors[:, 0], truth[:, 0], strict=True)]).mean() < 1.5
    )
    assert np.abs(errors[:, 3] - truth[:, 1]).mean() < 0.3 * truth[:, 1].mean()


def test_the_chains_gradient_matches_finite_differences(examples):
    chance = np.random.default_rng(0)
    batch = Batch(examples[:4])
    outputs, direction = chance.normal(size=(2, len(batch.inputs), 10))
    chain = ErrorChain(batch, outputs)
    of_shown, of_means = chance.normal(size=chain.shown.shape), chance.normal(size=chain.gop_means.shape)

    def loss(step):
        moved = ErrorChain(batch, outputs + step * direction)
        return np.vdot(moved.shown, of_shown) + np.vdot(moved.gop_means, of_means)

    slope = np.vdot(chain.gradient(of_shown, of_means), direction)
    assert slope == pytest.approx((loss(1e-6) - loss(-1e-6)) / 2e-6, rel=1e-4)


def test_bad_input_is_named(clips, dataset, tmp_path):
    newer = shutil.copytree(dataset, tmp_path / "newer")
    (newer / "dataset.json").write_text('{"version": 2}')
    for arguments, message in (
        (("dataset", clips / "notes.txt", "-o", tmp_path / "new"), "holds no video"),
        (("dataset", clips, "-o", clips), "neither empty nor a dataset"),
        (("evaluate", newer), "has version 2"),
        (("train", dataset, "-o", tmp_path / "out", "--hold-out", "z"), "no clip z"),
        (("train", dataset, "-o", tmp_path / "out", "--target", "pqm2d"), "does not hold pqm2d"),
    ):
        with pytest.raises(InputError, match=message):
            lab(*arguments)
