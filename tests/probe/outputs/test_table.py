import io

import pytest
from msgspec.structs import replace
from rich.cells import cell_len

from probe.outputs import overview
from probe.outputs.table import TableOutput
from probe.records import GopRecord, StreamRecord, ViewRecord
from tests.support.records import START, alert, capture, gop, stream_records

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


def last_sentence(text):
    return " ".join(text.split("\n\n")[-1].split())


def test_lists_streams_worst_first_and_ends_on_the_worst_moment():
    text = table(stream_records("clean") + stream_records("lossy", hits={3: 22, 6: 0}))
    assert [line.split()[0] for line in text.splitlines()[:3]] == ["STREAM", "lossy", "clean"]
    assert text.splitlines()[1].split()[4:6] == ["4", "0.20%"]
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
    assert last_sentence(table(stream_records())).startswith("No loss was seen.")
    assert table([capture(packets=5)]) == "No video streams were found.\n"


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("stream", ["a", "x" * 30, "x" * 75, LONG_ID, "频道" * 30])
def test_fits_80_columns_and_cuts_no_id(stream, live):
    records = stream_records(stream, hits={2: 0}, name="新闻 " * 60, bitrate_kbps=2.5e6, packets_lost=10**9)
    text = table([*records, alert(stream, message="why " * 50)], live=live)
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
    row = table([*first, periodic, *second]).splitlines()[1]
    assert row.split()[4:] == ["2", "0.03%", "3.6", "1.7"]


def test_unmeasured_loss_is_not_called_none():
    assert "Loss could not be measured" in table(stream_records(packets_lost=None, loss_pct=None))
