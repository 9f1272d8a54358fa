import json
import random
import subprocess
import sys

import onnx
import pytest

from models.damage import SHIPPED, WEIGHTS
from models.measurements import UNKNOWN_QP
from models.neural import METADATA_KEY
from probe.config import Config
from probe.config.models import ModelsConfig
from probe.errors import InputError
from probe.records import GopRecord
from probe.scoring.damage import DamageEstimator
from tests.support.command import environment
from tests.support.gops import measured_gop


def config(model="default"):
    return Config(models=ModelsConfig(damage=str(model)))


def blank(stream="a"):
    return GopRecord(probe="test", time=0, stream=stream, gop=0)


def scored(*gops, model="default", estimator=None):
    """The record of the last GOP."""
    batch = [(gop, blank()) for gop in gops]
    (estimator or DamageEstimator(config(model))).score(batch)
    return batch[-1][1]


def continuation():
    """A second part in which nothing is lost, but every frame inherits damage."""
    part = measured_gop(number=1, part=1)
    for frame in part.frames:
        frame.damaged_area = 0.5
    return part


def edited_model(tmp_path, edit):
    model = onnx.load(SHIPPED["default"])
    [entry] = [each for each in model.metadata_props if each.key == METADATA_KEY]
    description = json.loads(entry.value)
    edit(description)
    entry.value = json.dumps(description)
    onnx.save(model, tmp_path / "mine.onnx")
    return tmp_path / "mine.onnx"


@pytest.mark.parametrize("model", SHIPPED)
def test_an_undamaged_gop_is_exactly_perfect_even_after_damage(model):
    record = scored(measured_gop({3: 1}), measured_gop(number=1), model=model)
    assert (record.psnr_db, record.ssim, record.flags) == (60, 1, [])


def test_a_clean_stream_never_loads_the_runtime():
    script = (
        "import sys; from tests.support.gops import measured_gop; from models.damage import *;"
        "print(DamageModel(SHIPPED['default']).estimate([(measured_gop(), StreamState())])[0].psnr_db,"
        "{'numpy', 'onnxruntime'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment(), text=True)
        == "60.0 set()\n"
    )


def test_damage_gives_an_estimate_inside_its_interval():
    record = scored(measured_gop({3: 0.5}))
    assert 15 < record.psnr_low_db < record.psnr_db < record.psnr_high_db < 60
    assert 0.5 < record.ssim < 1
    assert (record.flags, record.target) == ([], None)


def test_the_papers_model_is_selectable_and_has_no_interval():
    record = scored(measured_gop({3: 0.5}), model="paper")
    assert 10 < record.psnr_db < 60
    assert record.psnr_low_db is None


@pytest.mark.parametrize(
    "steps",
    [
        [{5: 0.25}, {5: 0.5}, {5: 0.75}],
        [{5: 0.25}, {5: 0.25, 9: 0.25}, {2: 0.5, 5: 0.25, 9: 0.25}, dict.fromkeys(range(1, 20), 0.5)],
        [{19: 0.5}, {12: 0.5}, {2: 0.5}],
        [{8: 1}, {8: 1, 9: 1}, {8: 1, 9: 1, 10: 1, 11: 1}],
    ],
    ids=["area", "count", "duration", "whole frames"],
)
def test_more_damage_gives_a_worse_estimate(steps):
    records = [scored(measured_gop(), measured_gop(hits, number=1)) for hits in steps]
    for metric in ("psnr_db", "ssim"):
        values = [getattr(record, metric) for record in records]
        assert values == sorted(set(values), reverse=True)


def test_the_same_loss_costs_more_in_moving_video():
    assert (
        scored(measured_gop({5: 1}, p_size=6000)).psnr_db
        < scored(measured_gop({5: 1}, p_size=200)).psnr_db - 5
    )


def test_error_is_carried_into_the_next_part_until_the_stream_is_forgotten():
    estimator = DamageEstimator(config())
    scored(measured_gop({15: 0.5}), estimator=estimator)
    estimator.reconfigure(config())
    carried = scored(continuation(), estimator=estimator)
    scored(measured_gop({15: 0.5}), estimator=estimator)
    estimator.forget("a")
    assert carried.psnr_db < scored(continuation(), estimator=estimator).psnr_db - 1


def test_results_do_not_depend_on_batching():
    chance = random.Random(1)
    gops = [
        (
            measured_gop({chance.choice([3, 12, 19]): chance.random()}, number=n // 3, part=n // 3 % 2),
            "abc"[n % 3],
        )
        for n in range(60)
    ]
    results = []
    for size in (1, 7, 60):
        estimator = DamageEstimator(config())
        batch = [(gop, blank(stream)) for gop, stream in gops]
        for start in range(0, len(batch), size):
            estimator.score(batch[start : start + size])
        results.append([record for _, record in batch])
    assert results[0] == results[1] == results[2]


def test_without_frames_only_a_loss_free_gop_is_scored():
    assert scored(measured_gop(frames=0)).psnr_db == 60
    assert scored(measured_gop(frames=0, packets_lost=3)).psnr_db is None


def test_a_stream_without_parameter_sets_is_still_scored():
    gop = measured_gop({3: 0.5}, width=0, height=0, fps=0.0)
    for frame in gop.frames:
        frame.qp = UNKNOWN_QP
    assert scored(gop).psnr_db == pytest.approx(scored(measured_gop({3: 0.5})).psnr_db, abs=6)


@pytest.mark.parametrize("fields", [{"codec": "av1"}, {"width": 7680, "height": 4320}])
def test_what_training_never_saw_is_flagged(fields):
    record = scored(measured_gop({3: 0.5}, **fields))
    assert record.flags == ["outside_model_range", "damage_extrapolated"]
    assert 0 < record.psnr_db < 60


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda description: description["inputs"][4].update(name="moon_phase"),
            "does not measure: moon_phase",
        ),
        (
            lambda description: description["inputs"].pop(),
            r"does not take the \d+ inputs",
        ),
        (lambda description: description["measures"].append("pqm2d"), "outputs instead of"),
        (lambda description: description.update(version=99, kind="future"), "version 99"),
        (lambda description: description.pop("inputs"), "description is damaged"),
    ],
)
def test_a_users_model_that_does_not_match_is_refused_at_start(tmp_path, edit, message):
    with pytest.raises(InputError, match=f"mine.onnx.*{message}"):
        DamageEstimator(config(edited_model(tmp_path, edit)))


def test_a_file_that_is_no_model_is_refused_and_a_reload_keeps_the_old_one(tmp_path):
    estimator = DamageEstimator(config())
    (tmp_path / "junk.onnx").write_text("junk")
    for name, message in (("junk.onnx", "not an ONNX model"), ("absent.onnx", "No such file")):
        with pytest.raises(InputError, match=message):
            estimator.reconfigure(config(tmp_path / name))
    assert scored(measured_gop({3: 0.5}), estimator=estimator) == scored(measured_gop({3: 0.5}))


def test_shipped_models_are_at_most_2_mb():
    assert 0 < max(path.stat().st_size for path in WEIGHTS.glob("*.onnx")) <= 2_000_000
