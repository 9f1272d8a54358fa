import io
import time

import msgspec
import pytest

from probe.outputs.mqtt.topics import record_topic
from probe.outputs.terminal import Terminal
from probe.watch import board as limits
from probe.watch.board import Board
from probe.watch.view import Choices, draw
from tests.support.records import alert, gop, incident, repaired_records, stream_records, totals


def board_of(*records, now=0.0, board=None):
    board = board or Board("qoe")
    for record in records:
        board.hear(record_topic("qoe", record), msgspec.json.encode(record), now)
    return board


def picture(board, now=0.0, most_rows=None, file=None, **choices):
    file = file or io.StringIO()
    draw(Terminal(file), board, now, Choices(**choices), most_rows=most_rows)
    return file.getvalue()


def test_probes_stand_side_by_side_and_the_hop_is_named():
    text = picture(board_of(gop(probe="access", hit=0), gop(probe="core"), gop("quiet", probe="core")))
    row = next(line for line in text.splitlines() if line.startswith("239.1.1.1:5004"))
    assert row.split()[1:] == ["core", "4.3", "0%", "access", "1.7", "1.00%"]
    assert "loss begins after core and before access" in text
    assert text.index("239.1.1.1") < text.index("quiet")


def test_many_probes_wrap_within_the_width():
    text = picture(board_of(*(gop(probe=f"edge-{number}", hit=0) for number in range(9))))
    assert all(f"edge-{number}" in text for number in range(9))
    assert max(map(len, text.splitlines())) <= 80
    assert "upstream of them all" in text


def test_duplicates_and_a_probes_own_drops_are_not_loss():
    board = board_of(
        gop(index=0, hit=0), gop(index=0, hit=0), gop(index=1), gop(index=2, hit=0, flags=["capture_drops"])
    )
    assert next(iter(board.sightings.values())).loss_pct == 0.5


def test_streams_that_end_or_go_quiet_are_marked_and_later_forgotten():
    board = board_of(gop(probe="a"), gop(probe="b"))
    board_of(gop(probe="c"), gop(probe="d"), totals([gop()], probe="d"), now=20.0, board=board)
    assert "no longer seen at a, b, d" in picture(board, now=21.0)
    board.forget_old(310.0)
    assert [probe for _, probe in board.sightings] == ["c", "d"]


def test_alerts_show_while_they_fire():
    board = board_of(gop(), alert(), alert("other", 9))
    assert picture(board, only_alerts=True).count("2 packets lost in an I frame") == 2
    assert "MOS" not in picture(board, only_alerts=True)
    board_of(alert(state="cleared"), board=board)
    board.hear(record_topic("qoe", alert("other")), b"", 0.0)
    assert "0 alerts firing" in picture(board)


def test_broker_text_stays_text():
    text = "[red]\x1b]0;title\x07\u202e"
    board = board_of(gop(text), alert(text, message=text, rule=text, severity=text))
    board_of(incident(text, name=text, message=text, final=False, ongoing=True), board=board)
    board.hear(f"qoe/{text}/status", b"online", 0.0)
    assert all(line.isprintable() for line in picture(board).splitlines())
    assert "[red]\\x1b" in picture(board)


@pytest.mark.parametrize(
    "junk",
    [
        b"\xff\xfe",
        b"[1]",
        b'{"type": "gop"}',
        b'{"type": "other"}',
        b'{"type": "gop", "x": ' + b"[" * 100_000,
        msgspec.json.encode(gop()).replace(b'"schema":1', b'"schema":2'),
        msgspec.json.encode(gop()).replace(b"239", b"\xff"),
    ],
    ids=range(7),
)
def test_junk_is_counted(junk):
    board = Board("qoe")
    assert board.hear("qoe/a/b/gop", junk, 0.0) is None
    assert "1 unreadable message ignored" in picture(board)


def test_absurd_numbers_are_survived():
    board = board_of(gop(packets=-2, packets_lost=10**400), gop("b", mos=1e308), alert(time=-1e300))
    board_of(incident(seconds=1e308, packets_lost=10**400, final=False, ongoing=True), board=board)
    assert "NOW" in picture(board, is_local_time=True)
    assert "1 alert firing" in picture(board)


def test_the_board_is_bounded(monkeypatch):
    for name in ("MAX_PROBES", "MAX_SIGHTINGS", "MAX_ALERTS", "MAX_INCIDENTS"):
        monkeypatch.setattr(limits, name, 5)
    board = board_of(*(make(f"s{number}") for number in range(50) for make in (gop, alert, incident)))
    for number in range(50):
        board.hear(f"qoe/p{number}/status", b"online", 0.0)
    assert (len(board.sightings), len(board.alerts), len(board.is_online)) == (5, 5, 5)
    assert len(board.incidents(0.0)) == 5


class Tty(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def colour(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)


def running(stream, **options):
    return stream_records(stream, 3, final=False, **options)


def lasting(stream, **fields):
    return incident(stream, 3, 1.0, final=False, ongoing=True, **fields)


def rows(text):
    return [line.split() for line in text[text.index("STREAM") :].split("\n\n")[0].splitlines()[1:]]


def test_shows_names_and_ranks_by_what_viewers_see():
    board = board_of(
        *running("1", name="Clean"),
        *running("3", name="Soft", coding=3.0),
        *running("4", name="Hit", hits={1: 22}),
        incident("4", 1, 0.2, "damage"),
        *running("5", name="Dead"),
        lasting("5"),
        *running("8", name="Quiet", state="silent"),
        *stream_records("6", name="Over", coding=2.0),
        lasting("7", name="Absent"),
    )
    found = rows(picture(board))
    assert [row[0] for row in found] == ["Dead", "Absent", "Hit", "Quiet", "Soft", "Clean", "Over"]
    assert [row[2] for row in found if not row[2][0].isdigit()] == ["DOWN", "DOWN", "silent", "ended"]


def test_a_name_that_two_streams_share_gives_way_to_their_ids():
    board = board_of(*running("one", name="Service01"), *running("two", name="Service01"))
    assert [row[0] for row in rows(picture(board))] == ["one", "two"]


def test_an_outage_grows_between_its_records_and_then_is_history():
    board = board_of(*running("news"), lasting("news"))
    text = picture(board, now=6.0)
    assert "1 stream in trouble now" in text
    assert "22:13:23 UTC  NOW news at test\n              No picture for 7.0 s" in text
    board_of(incident("news", 3, 8.0), lasting("news"), gop("news", 11), now=7.0, board=board)
    text = picture(board, now=9.0)
    assert "No picture for 8.0 s" in text and "NOW" not in text and "DOWN" not in text
    board.forget_old(400.0)
    assert board.incidents(400.0) == []


def test_an_outage_stops_growing_when_its_probe_goes():
    board = board_of(lasting("news"))
    board.hear("qoe/test/status", b"offline", 0.0)
    assert "news at test (offline)\n              No picture for 1.0 s" in picture(board, now=60.0)


def test_says_where_a_stream_stops():
    board = board_of(gop("news", probe="core"), gop("news", probe="edge"), lasting("news", probe="edge"))
    assert "it reaches core but not edge" in picture(board)


def test_repaired_is_never_red_and_stopped_never_green(colour):
    repaired = picture(board_of(*repaired_records("s", final=False)), file=Tty())
    assert "2.00%" in repaired and "all of the loss is repaired" in repaired
    assert "\x1b[1;31m" not in repaired and "\x1b[32m" in repaired
    for state in ("down", "silent", "ended"):
        assert "\x1b[32m" not in picture(board_of(*running("s", state=state)), file=Tty())


def test_on_a_short_screen_one_cause_is_one_line_and_critical_alerts_come_first():
    streams = [f"s{number}" for number in range(200)]
    warnings = [alert(stream, 5, rule=f"rule{n % 9}", severity="warning") for n, stream in enumerate(streams)]
    board = board_of(*map(gop, streams), *map(lasting, streams), *warnings, alert("s7", 9, rule="dead"))
    head = picture(board, most_rows=24).split("STREAM")[0]
    assert head.count("NOW") == 1 and "All 200 streams" in head
    assert head.index("critical dead on s7") < head.index("warning")
    assert len(head.splitlines()) <= 16


def test_filters_by_name_id_or_probe_in_any_case():
    board = board_of(*running("1", name="Télé Sport"), *running("2", name="News"), gop("3", probe="paris"))
    board_of(alert("2"), lasting("2"), board=board)
    text = picture(board, filters=["TÉLÉ", "paris"])
    assert [row[0] for row in rows(text)] == ["3", "Télé"]
    assert "News" not in text and "0 alerts firing" in text
    assert "No stream matches" in picture(board, filters=["golf"])


def test_local_time(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "IST-5:30")
        time.tzset()
        text = picture(board_of(alert()), is_local_time=True)
    time.tzset()
    assert "03:43:20 IST  critical" in text
