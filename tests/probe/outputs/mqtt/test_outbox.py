import json
from itertools import islice

import pytest

from probe.errors import InputError
from probe.outputs.mqtt.connection import back_off
from probe.outputs.mqtt.outbox import Outbox
from probe.outputs.mqtt.spool import Spool, Spooled
from probe.outputs.mqtt.topics import record_topic
from tests.support.records import alert, capture, gop, totals


def contents(letters):
    return [(record["type"], record.get("gop")) for record in (json.loads(each.payload) for each in letters)]


def test_topics_keep_outside_text_in_one_level():
    assert record_topic("qoe", gop()) == "qoe/test/239.1.1.1:5004/gop"
    assert record_topic("a/b", capture()) == "a/b/test/capture"
    assert record_topic("qoe", alert(stream="x/#+\0", probe="$SYS")) == "qoe/-SYS/x-/alert/low-mos"


def test_gops_are_shed_first_then_final_totals_then_alerts():
    outbox = Outbox(limit=3)
    outbox.put("qoe", [alert(), totals([gop()]), *(gop(index=index) for index in range(5))])
    assert (outbox.shed, outbox.shed_alerts) == (4, 0)
    assert contents(outbox.take(10)) == [("alert", None), ("stream", None), ("gop", 4)]
    outbox.put_back()
    outbox.put("qoe", [alert(index=1), alert(index=2)])
    assert (outbox.shed, outbox.shed_alerts, len(outbox.alert_letters())) == (6, 0, 3)
    outbox.put("qoe", [alert(index=3)])
    assert (outbox.shed, outbox.shed_alerts, len(outbox)) == (7, 1, 3)


@pytest.mark.parametrize(("limit", "first"), [(100, "alert"), (None, "gop")])
def test_alerts_overtake_a_live_backlog_only(limit, first):
    outbox = Outbox(limit)
    outbox.put("qoe", [*(gop(index=index) for index in range(9)), alert()])
    assert contents(outbox.take(2))[0][0] == first


def test_what_goes_again_keeps_its_order_and_displaces_nothing():
    outbox = Outbox(limit=5)
    outbox.put("qoe", [gop(index=index) for index in range(4)])
    acknowledged = outbox.take(2)
    outbox.settle()
    outbox.take(1)
    outbox.put("qoe", [gop(index=4), gop(index=5)])
    outbox.put_back(acknowledged)
    assert [number for _, number in contents(outbox.take(10))] == [1, 2, 3, 4, 5]
    assert outbox.shed == 0


def test_back_off_grows_but_stays_within_ten_seconds():
    delays = list(islice(back_off(), 50))
    assert delays == sorted(delays)
    assert delays[0] < 1 < delays[-1] <= 10


def test_a_newer_spool_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "alerts.json"
    path.write_text('{"version": 2, "undelivered": 7}')
    with pytest.raises(InputError, match="has version 2"):
        Spool(path).load()
    assert path.exists()


def test_a_damaged_spool_is_set_aside(tmp_path, caplog):
    (tmp_path / "alerts.json").write_bytes(b'{"version": 1, "fir\xff')
    assert Spool(tmp_path / "alerts.json").load() == Spooled()
    assert "damaged" in caplog.text
    assert [path.name for path in tmp_path.iterdir()] == ["alerts.damaged"]


def test_an_unwritable_spool_warns_once(tmp_path, caplog):
    (tmp_path / "file").touch()
    spool = Spool(tmp_path / "file" / "alerts.json")
    assert [spool.save(Spooled(firing=[alert()])) for _ in range(2)] == [False, False]
    assert caplog.text.count("cannot write the alert spool") == 1
