import io

import pytest
from msgspec.structs import replace
from rich.cells import cell_len

from probe.outputs import overview
from probe.outputs.table import TableOutput
from probe.records import GopRecord, StreamRecord, ViewRecord
from tests.support.records import (
    START,
    alert,
    capture,
    gop,
    incident,
    outage_records,
    repaired_records,
    stream_records,
)

LONG_ID = "2001:db8:85a3:8d3:1319:8a2e:370:7348:40000-ff3e:30:2001:db8:1319:8a2e:370:7348:5004-pid8190"


class Tty(io.StringIO):
    def isatty(self):
        return True


def table(records, file=None, live=False):
    file = file or io.StringIO()
    output = TableOutput(file, live=live)
    output.write(records)
    output.close()
    return file.getvalue()


def rows(text):
    return text[text.rindex("STREAM") :].split("\n\n")[0].splitlines()[1:]


def last_sentence(text):
    return " ".join(text.split("\n\n")[-1].split())


def test_lists_streams_worst_first_and_ends_on_the_worst_moment():
    text = table(stream_records("clean") + stream_records("lossy", hits={3: 22, 6: 0}))
    assert text.startswith("1 of 2 streams had loss.")
    assert [line.split()[0] for line in rows(text)] == ["lossy", "clean"]
    assert rows(text)[0].split()[4:6] == ["4", "0.20%"]
    assert last_sentence(text) == (
        "The worst moment was at 22:13:26 UTC, 6.0 s in, on lossy, with MOS 1.7 (4.3 without loss): "
        "2 packets lost in an I frame; 25 of 25 frames damaged."
    )


def test_one_bad_stream_does_not_hide_another():
    text = table(stream_records("bad", hits=dict.fromkeys(range(10), 0)) + stream_records("b", hits={3: 22}))
    assert "b, GOP 3" in text
    assert text.count("bad, GOP") == overview.MOMENTS - 1


def test_the_networks_loss_outranks_the_probes_own_drops():
    records = [gop("a", 0, hit=0, flags=["capture_drops"]), gop("a", 1, hit=22), capture(capture_drops=2)]
    sentence = last_sentence(table(records))
    assert "host dropped 2 packets" in sentence
    assert "worst moment was at 22:13:21" in sentence


def test_clean_and_empty_captures_say_so():
    assert last_sentence(table(stream_records())).startswith("No loss was seen in the stream.")
    assert table([capture(packets=5)]) == "No video streams were found.\n"


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("stream", ["a", "x" * 30, "x" * 75, LONG_ID, "频道" * 30])
def test_fits_80_columns_and_cuts_no_id(stream, live):
    records = stream_records(stream, hits={2: 0}, name="新闻 " * 60, bitrate_kbps=2.5e6, packets_lost=10**9)
    text = table(
        [*records, alert(stream, message="why " * 50), incident(stream, message="why " * 50)], live=live
    )
    assert max(map(cell_len, text.splitlines())) <= 80
    assert stream in "".join(text[text.rindex("STREAM") :].split("\n\n")[0].split())


def test_colour_only_on_a_terminal_that_wants_it(monkeypatch):
    records = stream_records(hits={2: 0})
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert "\x1b[" in table(records, Tty())
    assert "\x1b" not in table(records)
    monkeypatch.setenv("NO_COLOR", "1")
    assert table(records, Tty()) == table(records)


@pytest.mark.parametrize("live", [False, True])
def test_control_characters_are_spelled_out(live):
    hostile = "a\x1b[2J\x07\u202e\r\nb"
    records = [*stream_records(hostile, hits={2: 0}, name=hostile + "!"), alert(hostile, message=hostile)]
    records.append(incident(hostile, name=hostile + "?", message=hostile))
    text = table(records, live=live)
    assert text.replace("\n", "").isprintable()
    assert r"a\x1b[2J\x07\u202e\r\nb!" in text


def test_a_name_outside_the_terminals_encoding_is_escaped():
    file = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    output = TableOutput(file)
    output.write(stream_records(name="Télé"))
    output.close()
    assert rb"T\xe9l\xe9" in file.buffer.getvalue()


@pytest.mark.parametrize("live", [False, True])
def test_unknown_figures_are_dashes(live):
    bare = {"probe": "p", "time": 1e18, "stream": "s"}
    view = ViewRecord(**bare, texture=None, depth=None, scheme="sim", gop=0)
    text = table([GopRecord(**bare, gop=0), StreamRecord(**bare), view], live=live)
    assert "None" not in text
    assert ["s", "unknown", "-", "-", "-", "-", "-"] in [line.split() for line in text.splitlines()]


def test_live_prints_records_as_they_come():
    file = io.StringIO()
    output = TableOutput(file, live=True)
    output.write([gop("s", 1, hit=0), alert("s", 2)])
    _, row, firing = file.getvalue().splitlines()
    assert row.split()[:2] + row.split()[3:] == ["22:13:21", "s", "2", "25/25", "1.7"]
    assert firing.startswith("22:13:22  ALERT low-mos (critical) on s: 2 packets lost")


def test_shows_the_worst_view_of_a_pair():
    pair = {"probe": "p", "stream": "pair", "texture": "t", "depth": "d", "scheme": "sim"}
    views = [ViewRecord(**pair, time=START + i, gop=i, psnr_db=db) for i, db in enumerate([60, 31.5, None])]
    assert "22:13:21  pair (sim, 3 GOPs): at worst PSNR 31.5 dB" in table(stream_records() + views)


def test_endless_streams_keep_the_worst(monkeypatch):
    monkeypatch.setattr(overview, "MAX_STREAMS", 20)
    text = table([gop("lossy", hit=0), *(gop(f"clean{index}") for index in range(100))])
    assert text.count("\nclean") < 20
    assert "Only the worst" in text
    assert "on lossy" in last_sentence(text)


def test_a_stream_that_ends_and_comes_back_keeps_its_earlier_loss():
    first, second = stream_records("s", 10, hits={3: 0}), stream_records("s", 30, coding=3.5)
    periodic = replace(second[-1], final=False)
    row = rows(table([*first, periodic, *second]))[0]
    assert row.split()[4:] == ["2", "0.03%", "3.6", "1.7"]


def test_unmeasured_loss_is_not_called_none():
    assert "Loss could not be measured" in table(stream_records(packets_lost=None, loss_pct=None))


RED, GREEN = "\x1b[1;31m", "\x1b[32m"


@pytest.fixture
def coloured(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    return lambda records, live=False: table(records, Tty(), live)


def test_leads_with_the_incidents_and_the_longer_outage_comes_first():
    records = [*outage_records("brief", 30, 3, 2), *outage_records("long", 30, 12, 5), *stream_records("ok")]
    lines = table(records).splitlines()
    assert lines[0] == "Viewers saw faults on 2 of 3 streams."
    assert [" ".join(line.split()) for line in lines[3:6]] == [
        "22:13:32 long",
        "No picture for 5.0 s: 331 packets lost on the way here",
        "22:13:23 brief",
    ]
    assert rows(table(records))[1].strip() == "frozen for 5.0 s, 83.3% available"
    assert "began at 22:13:32 UTC, 12.0 s in, on long. No picture for 5.0 s" in last_sentence(table(records))


@pytest.mark.parametrize(
    ("records", "headline", "note"),
    [
        (outage_records("s", 400, 390, 10), "The stream had no picture at the end", "DOWN at the end"),
        ([incident("s", ongoing=True)], "The stream had no picture at the end", "DOWN at the end"),
        ([incident("s")], "The stream had no picture at the end", "none came"),
        (stream_records("s", state="ended"), "The stream ended before the capture did", "ended after 10.0 s"),
    ],
    ids=["died", "never came", "given up on", "ended"],
)
def test_a_stream_that_is_gone_is_never_green(coloured, records, headline, note):
    assert GREEN in coloured(stream_records("s"))
    text = coloured(records)
    assert headline in text and note in text
    assert GREEN not in text and "No loss" not in text


@pytest.mark.parametrize("live", [False, True])
def test_a_repaired_stream_is_never_red(coloured, live):
    text = coloured([*repaired_records("s"), alert("s", rule="packet_loss", severity="warning")], live)
    assert RED not in text
    assert f"{GREEN}The stream lost packets, and all were repaired." in text
    assert "40 packets lost, all repaired (srt)" in text
    assert RED in coloured(repaired_records("s", packets_repaired=39, packets_unrepaired=1), live)


def test_no_number_of_alerts_hides_a_critical_one():
    lesser = [alert(f"s{n}", n, rule=f"rule{n % 7}", severity="warning") for n in range(500)]
    common = [alert("a", n, rule="low_mos") for n in range(50)]
    text = table([*stream_records(), *lesser, *common, alert("b", 900, rule="stream_stopped")])
    lines = text[text.index("Alerts") :].splitlines()[1:3]
    assert [line[10:] for line in lines] == [
        "critical low_mos, 50 times on a",
        "critical stream_stopped on b",
    ]
    assert text.startswith("51 critical alerts fired: low_mos, stream_stopped.")


def test_slow_delivery_is_a_fault_but_no_dead_channel():
    slow = incident("s", kind="stall", ongoing=True, mos_min=2.3)
    assert table([*stream_records("s"), slow]).startswith("Viewers saw faults on the stream.")
    assert table([*stream_records("s"), replace(slow, mos_min=1.0)]).startswith("The stream had no picture")


def test_a_warning_about_the_programme_spoils_a_clean_headline():
    text = table([*stream_records("s"), alert("s", rule="audio_missing", severity="warning")])
    assert text.startswith("No loss was seen in the stream, but see the warning about audio_missing.")


def test_a_name_that_became_the_id_takes_no_line_of_its_own():
    records = [*stream_records("News-10", name="News 10"), *stream_records("News-9", name="News 9")]
    assert [row[:7].strip() for row in rows(table(records))] == ["News 9", "News 10"]


def test_one_cause_is_one_line():
    records = [record for n in range(200) for record in outage_records(f"s{n}", 6, 2, 3)]
    assert " ".join(table(records).split("\n\n")[1].split()).count("o picture for") == 1
    assert "All 200 streams" in table(records).split("\n\n")[1]


def test_endless_incidents_keep_the_worst(monkeypatch):
    monkeypatch.setattr(overview, "MAX_INCIDENTS", 50)
    records = [incident("s", 0, 9.0), *(incident("s", 10 * n, 1.0) for n in range(1, 500))]
    text = table(records)
    assert "No picture for 9.0 s" in text.splitlines()[4]
    assert "and 490 lesser incidents" in text


def test_live_tells_of_an_incident_when_it_opens_and_when_it_is_over():
    file = io.StringIO()
    output = TableOutput(file, live=True)
    output.write([incident("s", 3, 1.0, final=False, ongoing=True)])
    output.write([incident("s", 3, 4.0, final=False, ongoing=True)])
    output.write([incident("s", 3, 5.0)])
    assert len(file.getvalue().split("INCIDENT")) == 3
    assert "22:13:23  INCIDENT on s: No picture for 1.0 s" in file.getvalue()
    assert "22:13:23  INCIDENT OVER on s: No picture for 5.0 s" in file.getvalue()


def test_runs_add_up_by_the_time_watched():
    first, second = (
        outage_records("s", 40, 10, 30, state="sending"),
        stream_records("s", 10, availability_pct=100),
    )
    assert "frozen for 30.0 s, 40.0% available" in table([*first, *second])
