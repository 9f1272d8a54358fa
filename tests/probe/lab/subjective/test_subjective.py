import csv
import io
import math

import pytest
from scipy import stats

import probe
from probe.errors import InputError
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.packetise import PacketSettings, packetise
from tests.support.command import run
from tests.support.videos import lab, lab_json, pictures, write_capture

VOTES = """video,viewer,group,score,psnr_db
café,ann,expert,1,28.125
café,bob,expert,2,28.125
café,cy,naive,3,28.125
match,ann,expert,2.5,33.5
match,bob,expert,3.5,33.5
match,cy,naive,3,33.5
news,ann,expert,4,38
news,bob,expert,3,38
news,cy,naive,5,38
show,ann,expert,5,45
show,bob,expert,4,45
show,cy,naive,5,45
"""
EUROPEAN = VOTES.replace(",", ";").replace(".", ",")


@pytest.fixture
def sheet(tmp_path):
    def write(content):
        path = tmp_path / "scores.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def on_a_curve(metric, values, slope, midpoint, low=0, high=100):
    rows = (f"v{x},{low + (high - low) / (1 + math.exp(slope * (x - midpoint)))},{x}" for x in values)
    return "\n".join([f"video,dmos,{metric}", *rows])


def test_mos_dmos_and_intervals(sheet):
    first = lab_json("subjective", sheet(VOTES))["videos"][0]
    half = 1.96 * 1 / math.sqrt(3)
    assert first == pytest.approx(
        {
            "group": None,
            "video": "café",
            "viewers": 3,
            "mos": 2,
            "mos_ci95": half,
            "dmos": 75,
            "dmos_ci95": 25 * half,
        }
    )
    wider = lab_json("subjective", sheet(VOTES), "--student")["videos"][0]["mos_ci95"]
    assert wider == pytest.approx(stats.t.interval(0.95, 2, scale=stats.sem([1, 2, 3]))[1])


def test_groups(sheet):
    result = lab_json("subjective", sheet(VOTES), "--group", "group")
    cafe = {
        each["group"]: (each["mos"], each["mos_ci95"]) for each in result["videos"] if each["video"] == "café"
    }
    assert (cafe["expert"], cafe["naive"]) == (pytest.approx((1.5, 0.98)), (3, None))
    naive = next(fit for fit in result["fits"] if fit["group"] == "naive")
    values = [28.125, 33.5, 38, 45], [50, 50, 0, 0]
    assert naive["pearson"] == pytest.approx(stats.pearsonr(*values).statistic)
    assert naive["spearman"] == pytest.approx(stats.spearmanr(*values).statistic)
    curve = [100 / (1 + math.exp(naive["slope"] * (x - naive["midpoint"]))) for x in values[0]]
    assert naive["rmse"] == pytest.approx(math.dist(curve, values[1]) / 2)


def test_a_viewers_repeats_count_once(sheet):
    result = lab_json("subjective", sheet("video,viewer,score\na,x,1\na,x,3\na,y,5\n"))
    assert (result["videos"][0]["viewers"], result["videos"][0]["mos"]) == (2, 3.5)


def test_hidden_references_are_subtracted_per_viewer(sheet):
    text = "video,reference,viewer1,viewer2,viewer3\nsource,,5,4,\ncoded,source,3,2,1\n"
    source, coded = lab_json("subjective", sheet(text))["videos"]
    assert (source["dmos"], coded["mos"], coded["dmos"], coded["dmos_ci95"]) == (None, 2, 50, 0)


def test_means_keep_their_intervals(sheet):
    [video] = lab_json("subjective", sheet("MOS,CI\n80,4\n"), "--scale", "0:100")["videos"]
    assert (video["viewers"], video["dmos"], video["dmos_ci95"]) == (None, 20, 4)


@pytest.mark.parametrize(
    ("metric", "values", "curve", "options"),
    [
        ("psnr_db", range(24, 52, 4), (0.1755, 36.63, 0, 100), ()),
        ("ssim", (0.95, 0.97, 0.98, 0.99, 0.995, 0.999), (126, 0.9891, 0, 100), ()),
        ("psnr_db", range(20, 56, 4), (0.3, 33, 12, 85), ("--free-ends",)),
    ],
)
def test_the_fit_recovers_a_curve(sheet, metric, values, curve, options):
    result = lab_json("subjective", sheet(on_a_curve(metric, values, *curve)), *options)
    assert result["curve"].pop("metric") == metric
    assert tuple(result["curve"].values()) == pytest.approx(curve, rel=1e-4)
    assert result["fits"][0]["pearson_fitted"] == pytest.approx(1)


def test_any_column_can_be_the_metric(sheet):
    result = lab_json("subjective", sheet(on_a_curve("Loss (%)", range(6), -1, 2)), "--metric", "loss")
    assert (result["fits"][0]["slope"], result["curve"]) == (pytest.approx(-1), None)


def test_the_fitted_curve_goes_into_the_probe(sheet, tmp_path):
    config = tmp_path / "viewers.yaml"
    scores = sheet(on_a_curve("psnr_db", range(16, 44, 4), 0.25, 27))
    table = lab("subjective", scores, "--save-config", config)
    assert table.endswith(config.read_text())
    datagrams = packetise(encode(pictures(30), EncoderSettings(gop=10, slices=4)), PacketSettings())
    del datagrams[len(datagrams) // 2]
    records = probe.analyze(write_capture(tmp_path / "lossy.pcap", {5004: datagrams}), config)
    [gop] = [record for record in records if record.type == "gop" and record.packets_lost]
    assert gop.dmos == pytest.approx(100 / (1 + math.exp(0.25 * (gop.psnr_db - 27))), abs=0.1)
    with pytest.raises(InputError, match="exists"):
        lab("subjective", scores, "--save-config", config)


def test_a_curve_that_runs_the_wrong_way_is_not_offered(sheet):
    result = lab_json("subjective", sheet(VOTES), "--scale", "5:1")
    assert result["curve"] is None
    assert "--scale" in result["notes"][-1]


@pytest.mark.parametrize(
    "content",
    [
        VOTES.encode("utf-8-sig"),
        VOTES.encode("utf-16"),
        VOTES.encode("utf-16-be"),
        VOTES.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        VOTES.replace("\n", "\r"),
        VOTES.replace(",", " , ").replace("é", "e\u0301"),
        VOTES.replace("\n", ",,\n,,,,,,\n\n"),
        VOTES.replace("score,psnr_db", "Score,PSNR (dB)"),
        VOTES.replace("2.5", '"2,5"').replace("3.5,", '"3,5",', 1).replace("28.125", "28.1250"),
        "Viewing test, room 2, March\n\n" + VOTES,
        VOTES + VOTES.splitlines()[0],
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        ("Test, März;;;;\r\n;;;;\r\n" + EUROPEAN).encode("utf-16"),
    ],
    ids=range(14),
)
def test_every_way_of_saving_gives_the_same(sheet, content):
    assert lab_json("subjective", sheet(content)) == lab_json("subjective", sheet(VOTES))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (VOTES.encode("cp1252"), "line 2: byte 0xE9 .* --encoding"),
        ("video;score;psnr_db\na;3;28,125\n", "line 2: '28,125' .* --decimal"),
        ("video;score;psnr_db\na;3,5;31.5\nb;2;28.125\n", "line 3: '28.125' .* --decimal"),
        (VOTES.replace("2.5", "2,5"), "line 5: 6 cells .* decimal comma"),
        (VOTES.replace("2.5", "25"), "line 5: the score 25 is outside .* --scale"),
        (VOTES.replace("2.5", "good"), "line 5: 'good' under 'score'"),
        (VOTES.replace("naive,5,38", "naive,5,39"), "line 10: 'news' has psnr_db 39 here but 38 on line 8"),
        (VOTES.replace("show,cy", "Show,cy"), "'show' and 'Show' may be the same"),
        (VOTES.replace("news,bob", ",bob"), "line 9: the cell under 'video' is empty"),
        (VOTES.replace("match,bob", '"match,bob'), "line 6: a quotation mark"),
        (VOTES.replace("group", "rating"), "both 'score' and 'rating'"),
        (VOTES.replace("group", "Score"), "2 columns named 'score'"),
        (VOTES.replace("score", "mark"), "--score .* video, viewer, group, mark"),
        (VOTES + "Average,,,3.4,\n", "line 14: .* totals or averages"),
        ("video,score\n", "no rows"),
        ("", "no table"),
        (b"PK\x03\x04", "workbook"),
    ],
    ids=range(17),
)
def test_what_is_ambiguous_or_wrong_is_named(sheet, content, message):
    with pytest.raises(InputError, match=message):
        lab("subjective", sheet(content))


def test_options_settle_the_ambiguities(sheet):
    content = "video;score\ncafé;1,250\n".encode("cp1252")
    [video] = lab_json("subjective", sheet(content), "--encoding", "cp1252", "--decimal", "comma")["videos"]
    assert (video["video"], video["mos"]) == ("café", 1.25)


def test_names_stay_text_in_terminals_and_spreadsheets(sheet):
    scores = sheet("video,score\n=1+1,3\n\x1b[31mé,4\n")
    assert "\x1b" not in lab("subjective", scores)
    output = run("lab", "subjective", scores, "--format", "csv", env={"PYTHONIOENCODING": "ascii"}).stdout
    assert [row["video"] for row in csv.DictReader(io.StringIO(output))] == ["'=1+1", "\\x1b[31mé"]
