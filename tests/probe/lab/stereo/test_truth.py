import random
from functools import cache

import numpy as np
import pytest
from skimage.metrics import mean_squared_error, structural_similarity

from probe.lab.stereo.losses import coupled_losses
from probe.lab.stereo.scenes import layered_scene, luma
from probe.lab.stereo.simulation import send
from probe.lab.stereo.synthesis import synthesize_view
from probe.lab.stereo.truth import Receiver, Viewer, pack
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.loss import gilbert_elliott
from probe.lab.transmission.packetise import PacketSettings
from probe.lab.transmission.sources import from_luma, synthetic_pictures


@cache
def scene():
    return list(layered_scene(synthetic_pictures(160, 128, 60), 2))


@cache
def flows():
    settings = EncoderSettings(gop=10, b_frames=0, slices=8, qp=30)
    halves = ([frame.texture for frame in scene()], [from_luma(frame.depth) for frame in scene()])
    return [
        send(encode(half, settings), PacketSettings(aggregate=False, max_payload=9000)) for half in halves
    ]


def slice_numbers(flow, lost):
    slices = [at for at, payload in enumerate(flow.payloads) if payload[12] & 0x1F in (1, 5)]
    return {slices.index(at) for at in lost}


def test_working_on_changed_rows_equals_comparing_whole_views():
    receivers, lost = [Receiver(flow) for flow in flows()], [[30], [48, 49]]
    errors, similarities = Viewer(receivers, "flows").measure(lost)
    intact, received = (
        synthesize_view(*(list(each.pictures(own))[8] for each, own in zip(receivers, losses, strict=True)))
        for losses in ([[], []], lost)
    )
    assert errors[8] == pytest.approx(mean_squared_error(intact, received))
    expected = structural_similarity(intact, received, gaussian_weights=True, use_sample_covariance=False)
    assert similarities[8] == pytest.approx(expected, abs=1e-5)
    assert errors[8] > 0
    assert (errors[10:], similarities[10:]) == ([0] * 50, [1] * 50)


def test_coupled_loss_takes_the_texture_with_three_in_four_lost_depth_slices():
    lost = coupled_losses(*flows(), gilbert_elliott(0.6, 3, seed=1), 8, random.Random(1))
    texture, depth = map(slice_numbers, flows(), lost)
    assert texture < depth
    assert len(texture) / len(depth) == pytest.approx(0.75, abs=0.07)


@pytest.mark.parametrize(("layout", "axis"), [("side-by-side", 1), ("top-bottom", 0)])
def test_packing_puts_the_texture_first(layout, axis):
    frame = scene()[0]
    halves = np.split(luma(pack(frame, layout)), 2, axis)
    expected = [luma(frame.texture).mean(), frame.depth.mean()]
    assert [half.mean() for half in halves] == pytest.approx(expected, abs=1.5)
