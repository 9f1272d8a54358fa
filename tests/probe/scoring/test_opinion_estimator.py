import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.g1070 import SETS
from models.measurements import KIND_I, KIND_P, UNKNOWN_QP, Frame, Gop
from probe.config import Config, load_config
from probe.errors import InputError
from probe.records import GopRecord, StreamRecord
from probe.scoring.opinion import OpinionEstimator

UNDAMAGED = {"psnr_db": 60.0, "ssim": 1.0, "damaged_area": 0.0, "loss_pct": 0.0}
DAMAGED = {"psnr_db": 26.0, "ssim": 0.9, "damaged_area": 0.6, "loss_pct": 2.0}
UNREADABLE = {"psnr_db": None, "ssim": None, "damaged_area": None}


def estimator(**models):
    return OpinionEstimator(msgspec.convert({"models": models}, Config))


def score(
    scorer=None,
    *,
    frames=25,
    qp=28.0,
    intra_offset=-3,
    intra=60_000,
    inter=8000,
    size=(1280, 720),
    codec="h264",
    frozen=0,
    starts_intra=True,
    repaired=False,
    **fields,
):
    """Scores one GOP of an I frame and P frames; `fields` overrides the record's."""
    gop = Gop()
    gop.codec, gop.profile, (gop.width, gop.height) = codec, 100, size
    for index in range(frames):
        frame = Frame()
        is_intra = starts_intra and index == 0
        frame.kind, frame.size = (KIND_I, intra) if is_intra else (KIND_P, inter)
        frame.qp = UNKNOWN_QP if qp is None else float(qp + is_intra * intra_offset)
        frame.is_decodable = index < frames - frozen
        gop.frames.append(frame)
    fps = fields.get("fps") or 25.0
    seconds = frames / fps or 1.0
    kbps = sum(frame.size for frame in gop.frames) / 125 / seconds
    usual = {"stream": "a", "fps": fps, "duration_s": seconds, "bitrate_kbps": kbps, **UNDAMAGED}
    record = GopRecord(probe="test", time=0.0, gop=0, **(usual | fields))
    gop.packets_lost = 0 if repaired else round((record.loss_pct or 0) * 10_000)
    gop.packets = 1_000_000 - gop.packets_lost
    (scorer or estimator()).score(gop, record)
    return record


def at_qp(qp, scorer=None, **fields):
    """With the frame sizes that go with the quantiser."""
    scale = 2 ** ((28 - qp) / 6)
    return score(scorer, qp=qp, intra=round(60_000 * scale), inter=round(8000 * scale), **fields)


def settled(size, qp, gops=3, **models):
    """The score of a stream's last GOP of a second."""
    scorer, intra = estimator(**models), round(size[0] * size[1] / 16 * 2 ** ((28 - qp) / 6))
    return [score(scorer, size=size, qp=qp, intra=intra, inter=intra // 8).mos for _ in range(gops)][-1]


def pool(scorer, stream="a"):
    record = StreamRecord(probe="test", time=0.0, stream=stream)
    scorer.pool(record)
    return record


def falls(values):
    return values == sorted(set(values), reverse=True)


class TestPublishedModels:
    def test_g1070_takes_the_records_rates(self):
        record = score(bitrate_kbps=2048.0, fps=30.0)
        assert (record.mos_g1070, record.g1070_set, record.flags) == (4.2957, 20, [])

    @pytest.mark.parametrize("change", [{"fps": 50.0}, {"loss_pct": 4.0}, {"codec": "hevc"}])
    def test_outside_the_sets_range_is_scored_and_flagged_once(self, change):
        record = score(stereo="side-by-side", bitrate_kbps=1000.0, **change)
        assert record.mos_g1070 > 1
        assert record.flags == score(**change).flags == ["outside_model_range"]

    def test_display_and_fixed_set(self):
        assert score(estimator(display="small")).g1070_set == 12
        assert score(estimator(g1070=5), bitrate_kbps=1000.0, fps=30.0, loss_pct=1.0).mos_g1070 == 2.93

    def test_a_users_own_set(self):
        scorer = estimator(g1070={"coefficients": SETS[1].v, "name": "phones", "max_kbps": 600})
        record = score(scorer, bitrate_kbps=512.0, fps=15.0, loss_pct=1.0)
        assert (record.mos_g1070, record.g1070_set, record.flags) == (3.2527, "phones", [])
        assert score(scorer, bitrate_kbps=700.0).flags == ["outside_model_range"]

    def test_nvqm_is_for_stereoscopic_streams_only(self):
        assert score(bitrate_kbps=2000.0).mos_nvqm is None
        record = score(bitrate_kbps=2000.0, loss_pct=1.0, stereo="side-by-side")
        assert (record.mos_nvqm, record.flags) == (2.5271, [])
        assert score(bitrate_kbps=1000.0, stereo="mvc").flags == ["outside_model_range"]

    @pytest.mark.parametrize("unknown", ["fps", "bitrate_kbps", "loss_pct"])
    def test_g1070_is_null_without_its_inputs(self, unknown):
        record = score(**{unknown: None})
        assert (record.mos_g1070, record.g1070_set) == (None, None)
        assert record.mos > 3

    @pytest.mark.parametrize(
        ("setting", "dmos"),
        [
            ("psnr_db", 76.2),
            ("ssim", 75.89),
            ({"metric": "psnr_db", "slope": 0.3, "midpoint": 30, "low": 10, "high": 80}, 45),
            ({"metric": "ssim", "slope": 40, "midpoint": 0.98}, 50),
            ({"metric": "psnr_db", "slope": 1, "midpoint": 50, "high": 300}, 100),
        ],
    )
    def test_dmos_curves(self, setting, dmos):
        record = score(estimator(dmos=setting), psnr_db=30.0, ssim=0.98)
        assert (record.dmos, record.mos) == (dmos, score(psnr_db=30.0, ssim=0.98).mos)
        assert score(estimator(dmos=setting), **UNREADABLE).dmos is None

    @pytest.mark.parametrize(
        ("text", "named"),
        [
            ("g1070: 22", "21"),
            ("g1070: {coefficients: [1, 2, 3]}", "12"),
            ("g1070: {coefficients: [1, 1, 1, 0, 1, 1, 1, 1, 1, 1, 1, 1]}", "v4"),
            ("g1070: {coefficients: [1, .nan, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]}", "v2|coefficients"),
            ("dmos: {metric: ssim, slope: -1, midpoint: 0.9}", "slope"),
            ("dmos: {metric: ssim, slope: 1, midpoint: 0.9, low: 100}", "low"),
        ],
    )
    def test_bad_settings_are_named(self, tmp_path, text, named):
        path = tmp_path / "config.yaml"
        path.write_text(f"models:\n  {text}\n")
        with pytest.raises(InputError, match=named):
            load_config(path)


class TestCoding:
    def test_falls_with_the_quantiser_the_size_and_the_frame_rate(self):
        assert falls([at_qp(qp).mos_coding for qp in (18, 26, 34, 42, 51)])
        assert at_qp(45).mos_coding < 2.5
        sizes = ((1920, 1080), (960, 540), (480, 270))
        assert falls([score(size=(w, h), intra=w * h // 16, inter=w * h // 100).mos for w, h in sizes])
        assert falls([score(fps=fps, inter=20_000).mos for fps in (60.0, 30.0, 15.0, 5.0)])

    def test_easy_content_at_a_low_bit_rate_scores_well(self):
        record = score(intra=20_000, inter=300)
        assert record.bitrate_kbps < 250
        assert record.mos_g1070 < 2.7 < 3.5 < record.mos

    @pytest.mark.parametrize("fps", [24.0, 25.0, 60.0])
    def test_pristine_hd_scores_what_viewers_give_it(self, fps):
        assert 4.45 < score(size=(1920, 1080), qp=18, intra=400_000, inter=80_000, fps=fps).mos < 4.75

    @pytest.mark.parametrize(
        ("size", "intra", "inter", "qp"),
        [
            ((352, 288), 40_000, 20_000, 49),
            ((720, 576), 60_000, 12_000, 42),
            ((1920, 1080), 200_000, 35_000, 44),
        ],
    )
    def test_a_coarse_slice_header_is_not_believed_against_plenty_of_bits(self, size, intra, inter, qp):
        assert score(size=size, intra=intra, inter=inter, qp=qp).mos > 3.5
        assert score(size=size, intra=intra // 30, inter=inter // 60, qp=qp).mos < 2.5

    def test_a_still_picture_needs_no_frame_rate(self):
        assert (
            score(fps=2.0, frames=10, inter=100).mos > 3.5 > 2 > score(fps=2.0, frames=10, inter=30_000).mos
        )

    def test_a_small_picture_is_judged_in_a_window_unless_told_otherwise(self):
        small = {"size": (320, 180), "intra": 5000, "inter": 400}
        assert score(**small).mos > 3 > 2.5 > score(estimator(screen_height=1080), **small).mos

    @pytest.mark.parametrize("size", [(640, 360), (960, 540)])
    def test_a_starved_small_picture_is_judged_full_screen(self, size):
        assert falls([settled(size, qp) for qp in range(27, 50)])
        assert settled(size, 27) > 4 > 3.4 > settled(size, 34)
        assert settled(size, 39) == settled(size, 39, screen_height=1080) < 2.5

    def test_a_thumbnail_or_a_coarse_start_is_not_judged_full_screen(self):
        assert settled((320, 180), 37) > 2.5
        assert settled((640, 360), 37, gops=2) > 3 > 2.5 > settled((640, 360), 37)

    def test_small_frames_alone_do_not_condemn_a_small_picture(self):
        assert score(size=(640, 360), qp=None, intra=1500, inter=50, frames=100).mos > 3.3

    def test_without_a_readable_quantiser_the_frame_sizes_decide(self):
        assert falls([score(qp=None, intra=20 * inter, inter=inter).mos for inter in (10_000, 2000, 300)])
        assert falls([score(qp=None, codec=codec).mos for codec in ("hevc", "h264", "mpeg2")])

    def test_a_quantiser_left_at_26_is_not_believed(self):
        starved = {"intra": 4000, "inter": 300}
        assert score(qp=26, intra_offset=0, **starved).mos == score(qp=None, **starved).mos
        assert score(qp=26, **starved).mos > score(qp=None, **starved).mos + 0.3

    def test_a_hidden_picture_size_is_flagged_and_raises_no_alarm(self):
        record = score(codec="encrypted", size=(0, 0), qp=None, intra=2000, inter=100)
        assert "coding_assumed" in record.flags
        assert record.mos > 3

    def test_nothing_known_gives_null(self):
        record = score(frames=0, size=(0, 0), fps=None, bitrate_kbps=None, duration_s=None, **UNREADABLE)
        assert (record.mos, record.mos_coding, record.dmos, record.mos_g1070) == (None,) * 4

    @pytest.mark.parametrize(
        "odd",
        [{"frames": 1, "qp": 45}, {"frames": 1, "fps": None, "duration_s": None}, {"frames": 2, "fps": 12.5}],
    )
    def test_a_short_gop_does_not_swing_the_score(self, odd):
        scorer = estimator()
        steady = [score(scorer).mos for _ in range(5)][-1]
        assert score(scorer, **odd).mos == pytest.approx(steady, abs=0.15)

    def test_gop_length_and_a_first_lone_i_frame_hardly_matter(self):
        scores = [score(frames=frames).mos for frames in (1, 2, 12, 125)]
        assert max(scores) - min(scores) < 0.15

    def test_follows_a_real_change_within_seconds_even_without_i_frames(self):
        scorer = estimator()
        score(scorer)
        later = [at_qp(44, scorer, starts_intra=False).mos for _ in range(20)]
        assert falls(later[:10])
        assert later[-1] == pytest.approx(at_qp(44, starts_intra=False).mos, abs=0.25)

    def test_a_coarse_first_i_frame_that_is_then_refined(self):
        assert score(qp=28, intra_offset=12).mos == score(qp=28, intra_offset=0).mos

    def test_small_frames_alone_raise_no_alarm(self):
        assert score(qp=None, size=(352, 288), intra=500, inter=20).mos > 2.5

    def test_a_new_picture_size_starts_afresh(self):
        scorer = estimator()
        score(scorer, qp=45)
        assert score(scorer, size=(640, 360)).mos == score(size=(640, 360)).mos


class TestDamage:
    def test_only_damage_separates_the_two_scores(self):
        clean, damaged = score(), score(**DAMAGED)
        assert damaged.mos < 2.5 < clean.mos == clean.mos_coding == damaged.mos_coding

    @pytest.mark.parametrize("measures", [{}, UNREADABLE])
    def test_loss_that_was_repaired_costs_nothing_in_any_score(self, measures):
        clean = score(stereo="mvc", **measures)
        repaired = score(stereo="mvc", loss_pct=5.0, repaired=True, **measures)
        assert msgspec.structs.replace(repaired, loss_pct=0.0) == clean

    def test_damage_counts_without_any_lost_packet(self):
        assert score(**DAMAGED | {"loss_pct": 0.0}).mos == score(**DAMAGED).mos < 2.5

    def test_frozen_frames_cost_more(self):
        scores = [score(frozen=frozen, **DAMAGED).mos for frozen in (0, 5, 20, 25)]
        assert falls(scores)
        assert scores[-1] == 1

    def test_a_freeze_alarms_only_if_the_picture_would_have_moved(self):
        assert score(frozen=18, psnr_db=52.0, ssim=0.9995).mos > 3.5
        assert score(frozen=18, psnr_db=38.0, ssim=0.993).mos < 2.5 < score(psnr_db=38.0, ssim=0.993).mos

    def test_loss_stands_in_for_unreadable_damage(self):
        assert falls(
            [score(frames=0, bitrate_kbps=2e3, loss_pct=x, **UNREADABLE).mos for x in (0, 0.1, 1, 10)]
        )

    def test_a_bad_frame_counts_fully_when_it_is_all_there_is(self):
        assert score(frames=1, **DAMAGED).mos < 2

    def test_one_bad_frame_is_not_a_bad_second_but_many_are(self):
        scorer = estimator()
        clean = score(scorer).mos
        scores = [score(scorer, frames=1, **DAMAGED).mos for _ in range(50)]
        assert clean - 0.4 < scores[0] < clean
        assert scores[-1] == pytest.approx(score(**DAMAGED).mos, abs=0.1)
        recovered = score(scorer, frames=1)
        assert recovered.mos == recovered.mos_coding

    @given(
        frames=st.integers(0, 3),
        qp=st.none() | st.integers(3, 90),
        intra=st.integers(0, 10**8),
        inter=st.integers(0, 10**8),
        size=st.tuples(st.integers(0, 16384), st.integers(0, 16384)),
        fps=st.none() | st.floats(1e-3, 9e4),
        bitrate_kbps=st.none() | st.just(0.0) | st.floats(1e-3, 1e10),
        duration_s=st.none() | st.just(0.0) | st.floats(1e-6, 1e9),
        loss_pct=st.floats(0, 100),
    )
    def test_any_measurements_give_scores_on_the_scale(self, **odd):
        scorer = estimator()
        records = [score(scorer, stereo="mvc", **UNREADABLE, **odd), score(scorer), score(scorer, **odd)]
        scores = [each for r in records for each in (r.mos, r.mos_coding, r.mos_g1070, r.mos_nvqm)]
        assert all(1 <= each <= 5 for each in (*scores, pool(scorer).mos) if each is not None)


class TestPooling:
    def test_a_clean_stream(self):
        scorer = estimator()
        mos = [score(scorer).mos for _ in range(3)][-1]
        total = pool(scorer)
        assert (total.mos, total.mos_min, total.mos_coding) == (mos, mos, mos)
        assert (total.psnr_db, total.ssim) == (60, 1)

    def test_a_bad_moment(self):
        scorer = estimator()
        good, bad = score(scorer, frames=225), score(scorer, **DAMAGED)
        total = pool(scorer)
        assert bad.mos == total.mos_min < total.mos < 0.9 * good.mos + 0.1 * bad.mos - 0.1
        assert total.mos_coding == good.mos
        assert (total.psnr_db, total.ssim) == (35.98, 0.99)  # from the mean squared error

    def test_streams_are_apart_survive_a_reload_and_are_forgotten(self):
        scorer = estimator()
        bad = score(scorer, **DAMAGED)
        assert score(scorer, stream="b").mos == score().mos
        scorer.reconfigure(msgspec.convert({"models": {"display": "small"}}, Config))
        assert score(scorer).g1070_set == 12
        assert pool(scorer).mos_min == bad.mos
        scorer.forget("a")
        assert (pool(scorer).mos, pool(scorer).psnr_db) == (None, None)
        assert pool(scorer, "b").mos is not None
