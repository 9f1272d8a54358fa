import io

import msgspec
import pytest

from probe.outputs.mqtt.topics import record_topic
from probe.outputs.terminal import Terminal
from probe.watch import board as limits
from probe.watch.board import Board
from probe.watch.view import draw
from tests.support.records import alert, gop, totals


def board_of(*records, now=0.0, board=None):
    board = board or Board("qoe")
    for record in records:
        board.hear(record_topic("qoe", record), msgspec.json.encode(record), now)
    return board


def picture(board, now=0.0, only_alerts=False):
    file = io.StringIO()
    draw(Terminal(file), board, now, only_alerts=only_alerts, most_rows=None)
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
    board = board_of(gop(), alert(), alert("other"))
    assert picture(board, only_alerts=True).count("2 packets lost in an I frame") == 2
    assert "MOS" not in picture(board, only_alerts=True)
    board_of(alert(state="cleared"), board=board)
    board.hear(record_topic("qoe", alert("other")), b"", 0.0)
    assert "0 alerts firing" in picture(board)


def test_broker_text_stays_text():
    text = "[red]\x1b]0;title\x07\u202e"
    board = board_of(gop(text), alert(text, message=text, rule=text, severity=text))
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
    assert "1 alert firing" in picture(board)


def test_the_board_is_bounded(monkeypatch):
    for name in ("MAX_PROBES", "MAX_SIGHTINGS", "MAX_ALERTS"):
        monkeypatch.setattr(limits, name, 5)
    board = board_of(*(make(f"s{number}") for number in range(50) for make in (gop, alert)))
    for number in range(50):
        board.hear(f"qoe/p{number}/status", b"online", 0.0)
    assert (len(board.sightings), len(board.alerts), len(board.is_online)) == (5, 5, 5)
