import pytest

from models.view import shipped_model
from models.view_frames import FrameTracker
from models.view_inputs import PAPER_INPUTS, SCHEMES, Span, view_inputs
from tests.support.gop_events import gops


def frames(region="whole", **settings):
    tracker = FrameTracker()
    return [frame for gop in gops(10, 20, **settings) for frame in tracker.follow(gop, region)]


def test_the_shipped_paper_models_take_the_inputs_of_table_5_5():
    for scheme, count in zip(SCHEMES, (10, 19, 16, 19), strict=True):
        names = tuple(each.name for each in shipped_model(scheme, "paper").description.inputs)
        assert names == PAPER_INPUTS[scheme]
        assert len(names) == count


def test_the_papers_inputs_worked_out_by_hand():
    inputs = view_inputs(Span(frames(hit={8}), frames(hit={10}, size=100), "flows", False))
    assert inputs["affected_frame_rate"] == 12 / 20
    assert inputs["texture_loss_pct_p"] == pytest.approx(100 / 72)
    assert (inputs["texture_lost_bytes_p"], inputs["texture_bytes_p"]) == (225, 18 * 900)
    assert (inputs["depth_loss_pct_i"], inputs["depth_lost_bytes_i"], inputs["depth_bytes_i"]) == (
        12.5,
        200,
        1600,
    )
    assert inputs["depth_loss_pct_b"] == inputs["depth_lost_bytes_p"] == 0


def test_damage_adds_up_along_the_references_and_ends_at_an_i_frame():
    areas = [frame.carried[0] for frame in frames(hit={6, 8})]
    assert areas == [0] * 6 + [0.25, 0.25, 0.5, 0.5] + [0] * 10


def test_a_loss_falls_in_its_own_half_of_a_top_bottom_frame_and_in_both_of_a_side_by_side_one():
    areas = [frames(region, hit={3})[3].hit_area for region in ("top", "bottom", "left", "right")]
    assert areas == [0.5, 0, 0.25, 0.25]


def test_an_upper_layer_is_damaged_by_its_own_loss_and_by_the_bases():
    [gop] = gops(10, 10, hit={7})
    for frame in gop.frames:
        frame.extension_bytes, frame.extension_packets = 100, 2
    gop.frames[4].extension_packets = gop.frames[4].extension_packets_lost = 1
    areas = [frame.damaged_area for frame in FrameTracker().follow(gop, "extension")]
    assert areas == [0] * 4 + [0.5] * 3 + [0.625] * 3
