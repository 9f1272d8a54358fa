import random

import pytest

from models.damage import WEIGHTS
from probe.common.events import Presence, Tick
from probe.config import Config, load_config
from probe.config.pairs import Pair
from probe.config.streams import Match
from probe.errors import InputError
from probe.records import StreamRecord
from probe.scoring.pairs import Pairing
from probe.scoring.pairs.alignment import MAX_WAITING_GOPS
from tests.support.gop_events import START, events, gops

TEXTURE, DEPTH = Match(dport=5004), Match(dport=5006)


def config(scheme="sim", **settings):
    return Config(pairs=(Pair(scheme=scheme, **{"texture": TEXTURE, "depth": DEPTH, **settings}),))


def evenly_busy(all_gops):
    """Every part of the picture holds its share of the motion and the detail."""
    for gop in all_gops:
        for frame in gop.frames:
            frame.hit_motion = frame.hit_detail = frame.hit_area
        yield gop


def texture(length=15, total=90, **settings):
    return events("texture", evenly_busy(gops(length, total, **settings)), dport=5004)


def depth(length=30, total=90, **settings):
    return events("depth", evenly_busy(gops(length, total, size=150, **settings)), dport=5006)


def feed(pairing, all_events):
    return [view for event in all_events for view in pairing.process(event)]


def views(all_events, settings=None):
    pairing = Pairing(settings or config())
    return feed(pairing, all_events) + pairing.finish()


def damaged(found):
    return [view.gop for view in found if view.psnr_db < 60]


@pytest.mark.parametrize("model", ["default", "paper"])
@pytest.mark.parametrize("scheme", ["dol", "sim", "fra", "sca"])
def test_an_undamaged_view_is_exactly_60_and_1_and_a_damaged_one_is_less(scheme, model):
    found = views(texture(30, hit={35, 36, 40}) + depth(hit={35, 36, 40}), config(scheme, model=model))
    assert [(view.psnr_db, view.ssim) for view in found[::2]] == [(60, 1)] * 2
    assert 15 < found[1].psnr_db < 50
    assert 0.5 < found[1].ssim <= 1
    assert found[1].dmos > found[0].dmos
    assert {(v.stream, v.texture, v.depth) for v in found} == {(f"{scheme}-5004-5006", "texture", "depth")}


@pytest.mark.parametrize(("hit", "expected"), [({35}, [2, 3]), ({50}, [3]), ({29}, [1]), ({30}, [2, 3])])
def test_depth_damage_reaches_the_texture_gops_of_its_time(hit, expected):
    assert damaged(views(texture() + depth(hit=hit))) == expected


def test_the_halves_may_differ_in_frame_rate_and_start():
    found = views(texture(25, 100) + depth(7, 40, hit={22}, fps=10, start=START + 0.012))
    assert damaged(found) == [2]  # from 2.2 s to 2.8 s
    assert not any(view.flags for view in found if view.gop != 2)


def test_a_sender_faster_than_real_time_is_still_aligned():
    all_events = texture() + depth(hit={50})
    for event in all_events:
        if not isinstance(event, Presence):
            gop = event.measured
            gop.time, gop.end_time = (START + (time - START) / 20 for time in (gop.time, gop.end_time))
    assert damaged(views(all_events)) == [3]


@pytest.mark.parametrize("seed", range(20))
def test_the_result_does_not_depend_on_how_the_halves_interleave(seed):
    chance = random.Random(seed)
    halves = [
        texture(chance.choice([8, 15, 25]), 150, hit={70}, start=START + chance.choice([0, 1.3])),
        depth(chance.choice([7, 15, 40]), 130, hit={20, 99}, start=START + chance.choice([0, 0.9])),
    ]
    for detail in halves[0][1:] + halves[1][1:]:
        detail.measured.time += chance.uniform(-0.03, 0.03)
    expected = views(halves[0] + halves[1])
    assert views(halves[1] + halves[0]) == expected
    turns = [side for side, half in enumerate(halves) for _ in half]
    chance.shuffle(turns)
    sources = [iter(half) for half in halves]
    assert views([next(sources[side]) for side in turns]) == expected


def test_a_view_comes_as_soon_as_both_halves_cover_it():
    pairing = Pairing(config())
    assert feed(pairing, texture()[:4]) == []
    assert [view.gop for view in feed(pairing, depth()[:2])] == [0, 1]


@pytest.mark.parametrize(("present", "missing", "count"), [(texture, "depth", 6), (depth, "texture", 3)])
def test_a_missing_half_is_said_after_a_wait(present, missing, count, caplog):
    pairing = Pairing(config())
    assert feed(pairing, [*present(), Tick(START + 6, 6.0)]) == []
    found = pairing.process(Tick(START + 9, 9.0))
    assert [(v.flags, v.psnr_db, v.ssim, v.dmos) for v in found] == [
        ([f"{missing}_missing"], *[None] * 3)
    ] * count
    assert getattr(found[0], missing) is None
    assert caplog.text.count(f"its {missing} is missing") == 1


def test_depth_that_starts_late_and_stops_early():
    found = views(texture(25, 125) + depth(20, 60, start=START + 1))
    expected = [["depth_missing"], [], [], ["partial_depth"], ["depth_missing"]]
    assert [view.flags for view in found] == expected


@pytest.mark.parametrize("half", [texture, depth])
def test_without_ticks_the_wait_is_bounded_in_count(half):
    assert len(feed(Pairing(config()), half(1, MAX_WAITING_GOPS + 40))) == 40


def test_a_clock_that_steps_back_starts_afresh():
    earlier = START - 1e6
    found = views(texture() + depth() + texture(start=earlier)[1:] + depth(hit={50}, start=earlier)[1:])
    assert [view.psnr_db < 60 for view in found] == [False] * 9 + [True, False, False]


def test_depth_only_scheme_does_not_overlook_damaged_texture():
    all_events = texture(hit={20}) + depth()
    found = views(all_events, config("dol"))
    assert "texture_damaged" in found[1].flags
    assert found[1].psnr_db == views(all_events)[1].psnr_db < 60


def test_in_a_top_bottom_frame_loss_in_the_texture_half_costs_more():
    settings = config("fra", depth=None, packing="top-bottom")
    top, bottom = (views(texture(hit={17}, hit_bands=0xFFF << at), settings)[1] for at in (6, 30))
    assert top.psnr_db < bottom.psnr_db - 3 < 57
    assert (top.stream, top.texture, top.depth) == ("fra-5004", "texture", "texture")


def test_a_stream_without_an_upper_layer_has_no_depth():
    assert views(texture(), config("sca", depth=None))[0].flags == ["depth_missing"]


def test_the_closer_match_wins_a_stream():
    both = events("b", gops(15, 30), dport=5004, pid=257) + events("a", gops(15, 30), dport=5004, pid=256)
    found = views(both, config(depth=Match(dport=5004, pid=257)))
    assert [(view.texture, view.depth) for view in found] == [("a", "b")] * 2


def test_a_second_matching_stream_takes_over_only_when_the_first_falls_silent(caplog):
    first, second = texture(30, 30), events("spare", gops(30, 60, start=START + 0.001), dport=5004)
    silence = Presence(first[0].identity, False, START + 1.2)
    found = views([first[0], second[0], first[1], second[1], silence, second[2], *depth(total=60)])
    assert [view.texture for view in found] == ["texture", "spare"]
    assert "several streams match its texture" in caplog.text


def test_frames_that_cannot_be_told_apart_give_no_score_and_flags_carry_over():
    opaque = depth()
    opaque[1].measured.frames, opaque[1].measured.flags = [], ["truncated"]
    found = views(texture() + opaque)
    assert (found[0].psnr_db, found[0].flags) == (None, ["frames_unknown", "truncated"])
    assert found[2].psnr_db == 60


def test_a_new_config_keeps_waiting_gops_and_knows_the_running_streams():
    pairing, first, second = Pairing(config()), texture(30), depth()
    assert feed(pairing, [first[0], second[0], first[1]]) == []
    pairing.reconfigure(Config(pairs=config().pairs + config("dol", name="new").pairs))
    found = feed(pairing, [second[1], first[2], second[2]])
    scored = [(view.stream, view.gop) for view in found if view.psnr_db]
    assert sorted(scored) == [("new", 1), ("sim-5004-5006", 0), ("sim-5004-5006", 1)]
    feed(pairing, [first[3]])
    pairing.reconfigure(Config())
    assert [view.gop for view in pairing.finish()] == [2, 2]


def test_streams_that_began_before_the_first_pair_are_found_by_their_totals():
    totals = [
        StreamRecord(probe="test", time=START, stream=name, dport=dport, final=False)
        for name, dport in (("texture", 5004), ("depth", 5006))
    ]
    assert [view.psnr_db for view in views(totals + texture()[1:] + depth()[1:])] == [60] * 6


@pytest.mark.parametrize(
    ("model", "reason"),
    [("view-dol.onnx", "it is for dol, not for scheme sim"), ("absent.onnx", "No such file")],
)
def test_an_unfit_model_is_refused(model, reason):
    with pytest.raises(InputError, match=reason):
        Pairing(config(model=str(WEIGHTS / model)))


@pytest.mark.parametrize(
    ("pair", "reason"),
    [
        ("{scheme: sim, texture: {dport: 1}}", "needs `depth`"),
        ("{scheme: sca, texture: {dport: 1}, packing: top-bottom}", "`packing` is for scheme fra"),
        ("{scheme: fra, texture: {dport: 1}}, {scheme: fra, texture: {dport: 1}}", "own `name`"),
    ],
)
def test_a_senseless_pair_is_refused(tmp_path, pair, reason):
    (tmp_path / "c.yaml").write_text(f"pairs: [{pair}]")
    with pytest.raises(InputError, match=reason):
        Pairing(load_config(str(tmp_path / "c.yaml")))
