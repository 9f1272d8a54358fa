import json
import math
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from probe.errors import InputError
from probe.lab.hybrid.descriptors import complexity, discontinuity
from probe.lab.hybrid.examples import Example
from probe.lab.hybrid.model import SHIPPED, Network, predictions, read_model
from probe.lab.hybrid.slices import INPUTS, ViewFrame, view_frames
from probe.lab.hybrid.training import evaluate, train
from probe.lab.picture.captured_stream import Arrival, CapturedStream
from probe.lab.stereo.dataset import Plan, Source, build_scene
from probe.lab.stereo.scenes import layered_scene
from probe.lab.stereo.truth import pack
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.packetise import PacketSettings, packetise
from probe.lab.transmission.sources import from_luma
from tests.support.videos import lab, lab_json, pictures, write_capture, write_video

SETTINGS = EncoderSettings(gop=10, b_frames=0, slices=8, qp=26, references=1)


@cache
def sent(kind, first_timestamp=0):
    """30 frames with a datagram for each of their eight slices."""
    scene = list(layered_scene(pictures(30, 160, 128), 2))
    makers = {"texture": lambda frame: frame.texture, "depth": lambda frame: from_luma(frame.depth)}
    video = encode(map(makers.get(kind, lambda frame: pack(frame, kind)), scene), SETTINGS)
    return packetise(
        video, PacketSettings(max_payload=9000, aggregate=False, first_timestamp=first_timestamp)
    )


def without(datagrams, frame, number):
    slices = [each for each in datagrams if frame in each.video_bytes and each.payload[12] & 0x1F in (1, 5)]
    return [each for each in datagrams if each is not slices[number]]


def stream(datagrams):
    return CapturedStream([Arrival(each.time_ns, each.payload) for each in datagrams], "rtp")


def marked(frames, name):
    return [tuple(place) for place in np.argwhere([f.inputs[:, INPUTS.index(name)] for f in frames]).tolist()]


def test_complexity_of_a_small_slice():
    pixels = np.zeros((16, 32), np.uint8)
    pixels[:8, 16:] = 80  # a quarter of the pixels, and half of the second macroblock
    entropy = -(0.25 * math.log2(0.25) + 0.75 * math.log2(0.75))
    assert complexity(pixels) == pytest.approx((20, math.sqrt(0.25 * 60**2 + 0.75 * 20**2), 20, entropy))


def test_discontinuity_counts_visible_steps_on_macroblock_borders():
    picture = np.zeros((32, 32), np.uint8)
    picture[16:] += 10
    picture[:, 16:] += 5  # too small to count
    picture[:, 24:] += 100  # not on a border
    everything = slice(0, 32)
    assert discontinuity(picture, everything, everything) == pytest.approx(math.sqrt(32 * 10**2 / 63))
    assert discontinuity(picture, slice(0, 16), everything) == 0
    assert discontinuity(picture, slice(16, 32), everything) == pytest.approx(math.sqrt(32 * 10**2 / 47))


def test_packet_facts_follow_a_loss_to_the_next_i_frame():
    depth = without(sent("depth", first_timestamp=2**32 - 9000), frame=16, number=2)
    frames = list(view_frames([stream(without(sent("texture"), frame=20, number=5)), stream(depth)]))
    assert marked(frames, "depth_self_loss") == marked(frames, "depth_initial_loss") == [(16, 2)]
    assert marked(frames, "depth_impaired") == [(frame, 2) for frame in range(16, 20)]
    assert marked(frames, "texture_intra") == marked(frames, "texture_self_loss") == [(20, 5)]
    assert marked(frames, "texture_impaired") == [(frame, 5) for frame in range(20, 30)]
    assert np.argwhere([frame.initial for frame in frames]).tolist() == [[16, 2], [20, 5]]


def test_a_depth_stream_that_starts_late_is_paired_by_time():
    late = [
        each for each in without(sent("depth"), frame=16, number=2) if min(each.video_bytes, default=0) >= 10
    ]
    start_ns = late[0].time_ns - 10_000_000
    depth = [each for each in without(sent("depth"), frame=16, number=2) if each.time_ns >= start_ns]
    assert marked(list(view_frames([stream(sent("texture")), stream(depth)])), "depth_self_loss") == [(16, 2)]


@pytest.mark.parametrize(
    ("packing", "in_texture", "in_depth"), [("side-by-side", [5], [5]), ("top-bottom", [], [2, 3])]
)
def test_a_packed_stream(packing, in_texture, in_depth):
    frames = list(view_frames([stream(without(sent(packing), frame=13, number=5))], packing))
    assert marked(frames, "texture_self_loss") == [(13, number) for number in in_texture]
    assert marked(frames, "depth_self_loss") == [(13, number) for number in in_depth]


def test_the_feedback_is_the_monitors_own_prediction():
    def frame(impaired, initial=False):
        return ViewFrame(0, np.full(8, impaired), np.full(8, initial), np.zeros((8, len(INPUTS)), np.float32))

    adding = Network([[0.0]] * len(INPUTS) + [[1.0]], [0.0], [1.0], 0.1)  # tanh(feedback) + 0.1
    constant = Network([[0.0]] * len(INPUTS), [0.0], [0.0], 0.5)
    model = replace(read_model(SHIPPED), single=adding, initial=constant, continued=adding)
    frames = [frame(True, initial=True), frame(True), frame(False), frame(True, initial=True)]
    for architecture, first in ((1, 0.1), (2, 0.5)):
        expected = 1 - np.array([first, math.tanh(first) + 0.1, 0, first]) ** 2
        assert [each[0] for each in predictions(model, architecture, frames)] == pytest.approx(expected)
        # Damage that the packets did not show counts against the monitor.
        result = evaluate(model, architecture, [Example("", "sim", frames, np.full((4, 8), 0.2))])
        assert (result.count, result.bias) == (32, pytest.approx(expected.mean() - 0.2))


def test_training_does_not_rely_on_a_true_feedback():
    """The damage stays as it began, which only later frames show. Copying the feedback would do in a fit."""
    chance = np.random.default_rng(0)

    def example():
        damage = chance.uniform(0.1, 0.7, 8)
        inputs = np.zeros((10, 8, len(INPUTS)), np.float32)
        inputs[0, :, 1] = 1
        inputs[1:, :, 0] = damage + chance.normal(0, 0.15, (9, 8))
        frames = [ViewFrame(0, np.full(8, True), np.full(8, at == 0), inputs[at]) for at in range(10)]
        return Example("", "sim", frames, np.tile(1 - damage**2, (10, 1)))

    model, unseen = train([example() for _ in range(30)], seed=0), [example() for _ in range(20)]
    for architecture in (1, 2):
        misses = [[*predictions(model, architecture, each.frames)][2] - each.measured[2] for each in unseen]
        assert np.std(misses) < 0.11


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    flows = {5004: without(sent("texture"), frame=12, number=5), 5006: sent("depth")}
    return write_capture(tmp_path_factory.mktemp("hybrid") / "pair.pcap", flows)


@pytest.mark.parametrize("architecture", [1, 2])
def test_the_command_scores_the_impaired_slices(capture, architecture):
    result = lab_json(
        "hybrid", "score", capture, "--texture", 5004, "--depth", 5006, "--architecture", architecture
    )
    assert (result["overall"]["frames"], result["overall"]["slices_impaired"]) == (30, 8)
    assert {frame["frame"] for frame in result["frames"] if frame["ssim"] < 1} <= set(range(12, 20))
    assert result["overall"]["slice_5"] < result["overall"]["slice_4"] == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "version 2"), ({"single": 3}, "not a model"), ({"inputs": ["a"]}, "other inputs")],
)
def test_a_bad_model_is_refused(tmp_path, change, message):
    (path := tmp_path / "model.json").write_text(json.dumps(json.loads(SHIPPED.read_text()) | change))
    with pytest.raises(InputError, match=message):
        read_model(path)


def test_training_learns_and_its_model_can_be_used(capture, tmp_path):
    clips = [
        Source(str(write_video(tmp_path / f"{n}.mkv", pictures(20, 160, 128, seed=n)))) for n in range(2)
    ]
    for number in range(2):
        build_scene(tmp_path, Plan(sources=clips, setup="paper", runs=2, size=(128, 96), frames=32), number)
    model = tmp_path / "model.json"
    report = lab("hybrid", "train", tmp_path, model, "--hold-out", "1.mkv", "--runs", 2, "--jobs", 1)
    assert read_model(model).sources == ["0.mkv"]
    correlations = [float(line.split()[3].rstrip(",")) for line in report.splitlines()[1:]]
    assert len(correlations) == 2 and min(correlations) > 0.3
    result = lab_json("hybrid", "score", capture, "--texture", 5004, "--depth", 5006, "--model", model)
    assert result["overall"]["ssim"] < 1
    lab("hybrid", "train", tmp_path, model, "--scenes", 1, "--runs", 2, "--jobs", 1)
    assert read_model(model).sources == ["0.mkv"]
    with pytest.raises(InputError, match="no clip other"):
        lab("hybrid", "train", tmp_path, model, "--hold-out", "other.mkv")
