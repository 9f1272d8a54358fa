"""What users stored with version 0.1.0 opens whole, and works as it did."""

import json
import shutil

import msgspec
import pytest
import yaml
import zstandard

from probe.lab.damage.dataset import encoding_paths, read_encoding
from probe.lab.stereo.store import read_scene, scene_paths
from tests.compatibility import observe
from tests.compatibility.observe import RELEASED
from tests.support.command import run
from tests.support.daemon import Running
from tests.support.mosquitto import HOST, Mosquitto, free_port, make_certificates
from tests.support.videos import lab, lab_json

RESULTS = json.loads((RELEASED / "results.json").read_text())
# Room for the last printed digit, and for another processor's floating point.
PSNR_TOLERANCE_DB, SSIM_TOLERANCE = 0.05, 0.001


def cut_to(released, now):
    """`now` without the keys that were added since the release."""
    if isinstance(released, dict) and isinstance(now, dict):
        return {key: cut_to(value, now[key]) for key, value in released.items() if key in now}
    if isinstance(released, list) and isinstance(now, list) and len(released) == len(now):
        return [cut_to(*pair) for pair in zip(released, now, strict=True)]
    return now


def assert_same_estimates(now, released):
    assert any(psnr < 45 for psnr, _ in released.values() if psnr), "the model must have had work to do"
    for column, tolerance in enumerate((PSNR_TOLERANCE_DB, SSIM_TOLERANCE)):
        wanted = {gop: values[column] for gop, values in released.items()}
        assert {gop: values[column] for gop, values in now.items()} == pytest.approx(wanted, abs=tolerance)


def numbers_in(value, path=""):
    if isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {name: leaf for key, part in parts for name, leaf in numbers_in(part, f"{path}/{key}").items()}
    return {path: value}


@pytest.fixture(scope="module")
def configured():
    return observe.replayed(RELEASED / "config.yaml")


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    return observe.write_clips(tmp_path_factory.mktemp("clips"))


def test_every_setting_of_the_config_is_read_as_it_was():
    written = yaml.safe_load((RELEASED / "config.yaml").read_text())
    assert cut_to(written, observe.settings(RELEASED)) == cut_to(written, RESULTS["settings"])


def test_the_config_names_the_same_streams_and_raises_the_same_alerts(configured):
    assert observe.stream_ids(configured) == RESULTS["stream_ids"]
    assert set(RESULTS["alerts"]) - set(observe.fired(configured)) == set()


def test_the_config_passes_check_config(tmp_path):
    shutil.copytree(RELEASED / "models", tmp_path / "models")
    shutil.copy(RELEASED / "config.yaml", tmp_path)
    make_certificates(tmp_path)
    (tmp_path / "mqtt-password").write_text("secret\n")
    result = run("check-config", tmp_path / "config.yaml")
    assert result.returncode == 0, result.stderr


def test_spooled_alerts_are_delivered_in_order(tmp_path):
    spool = RELEASED / "alerts-edge-1.json"
    spooled = json.loads(spool.read_text())["undelivered"]
    (tmp_path / "daemon/state").mkdir(parents=True)
    shutil.copy(spool, tmp_path / "daemon/state")
    with Mosquitto(tmp_path) as broker:
        subscriber = broker.subscribe()
        options = ("--listen", f"udp://{HOST}:{free_port()}", "--mqtt", broker.url)
        with Running(tmp_path / "daemon", *options, name="edge-1") as daemon:
            daemon.ready().wait_for(lambda: broker.retained().get("qoe/edge-1/status"), "the broker")
            daemon.stop()
        subscriber.catch_up()
        assert list(broker.retained()) == ["qoe/edge-1/status"]
    assert len(spooled) >= 2
    assert cut_to(spooled, subscriber.records("alert")[: len(spooled)]) == spooled


@pytest.mark.parametrize(
    ("folder", "paths", "read", "unpack"),
    [
        ("dataset", encoding_paths, read_encoding, bytes),
        ("view-dataset", scene_paths, read_scene, zstandard.decompress),
    ],
    ids=["damage", "view"],
)
def test_nothing_in_a_dataset_is_lost_by_reading_it(folder, paths, read, unpack):
    found = paths(RELEASED / folder)
    assert len(found) == len(list((RELEASED / folder).glob("*.msgpack*"))) > 1
    for path in found:
        stored = msgspec.msgpack.decode(unpack(path.read_bytes()))
        assert cut_to(stored, msgspec.msgpack.decode(msgspec.msgpack.encode(read(path)))) == stored


def test_a_dataset_can_be_resumed_and_trained_on(tmp_path, clips):
    dataset = shutil.copytree(RELEASED / "dataset", tmp_path / "dataset")
    assert "0 of them new" in lab("dataset", *clips, "-o", dataset, *observe.DATASET_OPTIONS)
    lab("train", dataset, "-o", tmp_path, "--all-clips", "--epochs", 1, "--jobs", 1)
    (tmp_path / "new.yaml").write_text("models: {damage: damage.onnx}")
    estimates = observe.estimates(observe.replayed(tmp_path / "new.yaml"), "gop")
    assert min(psnr for psnr, _ in estimates.values()) < 60


def test_a_view_dataset_can_be_resumed_and_evaluated_on(tmp_path, clips):
    dataset = shutil.copytree(RELEASED / "view-dataset", tmp_path / "dataset")
    assert "0 of them new" in lab("view", "dataset", *clips, "-o", dataset, *observe.VIEW_DATASET_OPTIONS)
    figures = lab("view", "evaluate", dataset, "--jobs", 1)
    assert all(scheme in figures for scheme in ("dol", "sim", "fra", "sca"))


@pytest.mark.parametrize("model", ["damage.onnx", "paper.onnx"])
def test_a_damage_model_gives_the_estimates_that_it_gave(model, tmp_path):
    records = observe.replayed(observe.with_model(tmp_path, model))
    assert_same_estimates(observe.estimates(records, "gop"), RESULTS[model])


def test_a_view_model_gives_the_estimates_that_it_gave(configured):
    assert_same_estimates(observe.estimates(configured, "view"), RESULTS["view-sim.onnx"])


@pytest.mark.parametrize(
    ("stored", "command", "tolerance"),
    [
        ("side-information", observe.SIDE_INFORMATION_SCORE, 0.001),
        # This one decodes damaged video, and each version of libavcodec conceals a little differently.
        ("hybrid.json", observe.HYBRID_SCORE, 0.02),
    ],
    ids=["side information", "hybrid model"],
)
def test_a_picture_method_gives_the_scores_that_it_gave(stored, command, tolerance):
    now = cut_to(RESULTS[stored], lab_json(*command))
    assert numbers_in(now) == pytest.approx(numbers_in(RESULTS[stored]), abs=tolerance)
