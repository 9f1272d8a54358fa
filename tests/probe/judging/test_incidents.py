"""Where an incident begins and ends, what it blames, and how it reads."""

import pytest
from msgspec.structs import replace

from probe.common.events import CAME_LATE, FRAMES_LOST, Absence, Freeze, Presence, StreamIdentity, Tick
from probe.config import Config
from probe.judging.monitor import Monitor
from probe.records import GopRecord, StreamRecord

CHANNEL = StreamIdentity(stream="a", src="192.0.2.1", dst="239.1.1.1", pid=256)
CAMERA = StreamIdentity(stream="a", src="192.0.2.1", dst="192.0.2.9")
GOOD = {
    "frames": 10,
    "frame_states": "." * 10,
    "frames_damaged": 0,
    "packets_lost": 0,
    "mos": 4.0,
    "mos_coding": 4.0,
}
HIT = {"frame_states": "....hddddd", "frames_damaged": 6, "frames_hit": 1, "packets_lost": 2, "mos": 2.5}


def gop(time, **fields):
    record = GopRecord(probe="p", time=time, stream="a", gop=0, duration_s=1.0, **GOOD | fields)
    return [record, Tick(time + 1.0, time + 1.0)]


def course(*changes):
    return [event for time, fields in enumerate(changes) for event in gop(float(time), **fields)]


def freeze(start, seconds, number=1, cause=FRAMES_LOST):
    return [
        Freeze(
            stream="a",
            number=number,
            cause=cause,
            start_time=start,
            duration_s=seconds,
            added_s=seconds,
            is_over=True,
        )
    ]


def incidents(events, identity=CHANNEL, live=False):
    monitor = Monitor(Config(probe="p"), live=live)
    records = monitor.process([Presence(identity, True, 0.0), *events]) + monitor.finish()
    return [record for record in records if record.type == "incident"]


def test_damage_runs_from_the_first_spoilt_frame_to_the_last():
    (incident,) = incidents(course({}, HIT, {}, HIT, {}, {}))
    assert (incident.start_time, incident.time, incident.duration_s) == (1.4, 4.0, 2.6)
    assert (incident.where, incident.packets_lost, incident.frames_damaged, incident.mos_min) == (
        "network",
        4,
        12,
        2.5,
    )
    assert incident.message == "Damaged picture for 2.6 s: 4 packets lost on the way here; 12 frames damaged"


def test_two_seconds_of_good_video_part_incidents_with_repeatable_ids():
    events = course(HIT, {}, {}, HIT)
    first, second = incidents(events)
    assert first.id != second.id and incidents(events) == [first, second]


def test_a_live_probe_tells_of_an_incident_when_it_opens():
    opened, closed = incidents(course(HIT, HIT, {}, {}), live=True)
    assert (opened.id, opened.final, opened.duration_s, closed.final) == (closed.id, False, 0.6, True)


@pytest.mark.parametrize(
    ("fields", "where", "words"),
    [
        ({"packets_lost": 0, "flags": ["upstream_damage"]}, "upstream", "spoilt upstream"),
        ({"packets_lost": 0, "cc_errors": 3}, "upstream", "3 continuity errors from upstream"),
        ({"packets_lost": None}, "unknown", ": 6 frames damaged"),
        ({"flags": ["loss_estimated"]}, "network", "about 2 packets lost"),
        (
            {"packets_lost": 25, "packets_repaired": 15},
            "network",
            "25 packets lost on the way here, 15 repaired",
        ),
    ],
)
def test_damage_says_whom_to_call(fields, where, words):
    (incident,) = incidents(course(HIT | fields))
    assert incident.where == where and words in incident.message


@pytest.mark.parametrize(
    "fields",
    [
        {"packets_lost": 14, "packets_repaired": 14, "packets_unrepaired": 0, "frames": None},
        {"packets_lost": 3},  # of the audio
        HIT | {"flags": ["capture_drops"]},
        HIT | {"flags": ["shed"]},
    ],
)
def test_loss_that_no_viewer_saw_is_no_incident(fields):
    assert incidents(course({}, fields, {})) == []


def test_damage_after_an_outage_belongs_to_it_and_does_not_lengthen_it():
    inherited = {"frame_states": "d" * 10, "frames_damaged": 10, "mos": 1.5}
    (incident,) = incidents(
        freeze(1.0, 5.2) + gop(6.0, **HIT) + gop(7.0, **inherited) + gop(8.0, **inherited)
    )
    assert (incident.kind, incident.duration_s, incident.frames_damaged) == ("outage", 5.2, 26)
    assert incident.message == "No picture for 5.2 s: 2 packets lost on the way here"


def test_a_long_freeze_amid_damage_is_an_incident_of_its_own_and_a_brief_one_is_not():
    events = course(HIT, HIT, HIT) + freeze(2.5, 0.3) + gop(3.0, **HIT) + freeze(4.0, 3.0, 2, CAME_LATE)
    damage, stall = incidents(events)
    assert (damage.kind, stall.kind, stall.duration_s) == ("damage", "stall", 3.0)
    assert damage.message.endswith("and no new picture for 0.3 s in all") and stall.impact > damage.impact


def test_a_spell_of_loss_that_begins_with_a_brief_freeze_is_one_incident():
    events = freeze(0.2, 0.4) + gop(0.0, **HIT) + freeze(1.5, 0.4, 2) + gop(1.0, **HIT) + gop(2.0, **HIT)
    (incident,) = incidents(events)
    assert (incident.kind, incident.start_time, incident.duration_s) == ("damage", 0.2, 2.8)
    assert incident.message.endswith("18 frames damaged, and no new picture for 0.8 s in all")


def test_corrupt_video_lasts_as_long_as_its_gops():
    corrupt = {"flags": ["corrupt"], "frames": None, "frame_states": None, "mos": 1.0}
    (incident,) = incidents(course({}, corrupt, corrupt, corrupt, {}))
    assert (incident.kind, incident.duration_s, incident.impact, incident.ongoing) == ("corrupt", 3, 3, False)


@pytest.mark.parametrize(
    ("identity", "seconds", "expected"), [(CHANNEL, 12, [12]), (CHANNEL, 9, []), (CAMERA, 12, [])]
)
def test_a_still_picture_counts_after_10_s_in_a_transport_stream(identity, seconds, expected):
    events = course({}, *[{"flags": ["still_picture"]}] * seconds, {})
    assert [incident.duration_s for incident in incidents(events, identity)] == expected


def test_listed_video_that_never_comes_is_an_outage():
    absence = Absence(StreamIdentity(stream="b", pid=300), "video", "PID_error", 300, 0.0, 5.0, False, False)
    (incident,) = incidents([Tick(5.0, 5.0), absence, Tick(20.0, 20.0)])
    assert (
        incident.message
        == "No picture for 20.0 s, until the watch ended: the PMT lists video on PID 300, and none came"
    )


@pytest.mark.parametrize(("after", "is_ongoing"), [([], True), ([Tick(9.1, 9.1)], False)])
def test_video_that_is_no_longer_waited_for_was_missing_to_the_end_only_if_the_watch_ended(after, is_ongoing):
    began = Absence(StreamIdentity(stream="b", pid=300), "video", "PID_error", 300, 0.0, 5.0, False, False)
    (incident,) = incidents(
        [began, Tick(9.0, 9.0), replace(began, time=9.0, is_over=True, is_back=False), *after]
    )
    assert (incident.duration_s, incident.ongoing, incident.where) == (9, is_ongoing, "upstream")


def test_an_incident_ends_with_its_stream():
    monitor = Monitor(Config(probe="p"))
    records = monitor.process([*course(HIT), StreamRecord(probe="p", time=1.0, stream="a")])
    assert [record.final for record in records if record.type == "incident"] == [True]
    assert monitor.finish() == []
