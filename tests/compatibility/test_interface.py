"""Programs written against version 0.1.0 keep working: things are added, never renamed or removed."""

import json

import pytest

from tests.compatibility import observe

INTERFACE = json.loads((observe.RELEASED / "interface.json").read_text())


def missing(part, present):
    return sorted(set(INTERFACE[part]) - set(present))


@pytest.fixture(scope="module")
def commands():
    return observe.commands()


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    return observe.live(tmp_path_factory.mktemp("live"))


@pytest.mark.parametrize("command", INTERFACE["commands"])
def test_a_released_command_line_is_still_accepted(command, commands):
    released, now = INTERFACE["commands"][command], commands[command]
    assert set(released) - set(now) == set()
    for name, was in released.items():
        assert now[name]["values"] == was["values"], name
        assert now[name]["repeatable"] or not was["repeatable"], name
        assert not now[name]["choices"] or set(was["choices"] or ["any value"]) <= set(now[name]["choices"])
    required = {name for name in now if now[name]["required"]}
    assert required <= {name for name in released if released[name]["required"]}


def test_config_keys():
    assert missing("config_keys", observe.config_keys()) == []


def test_default_rules_keep_their_names_and_severities():
    assert INTERFACE["default_rules"].items() <= observe.default_rules().items()


@pytest.mark.parametrize("record", INTERFACE["record_fields"])
def test_record_fields_keep_their_names_and_types(record):
    released, now = INTERFACE["record_fields"][record], observe.record_fields()[record]
    assert {name: now.get(name) for name in released} == released


def test_new_csv_columns_come_after_the_released_ones():
    assert observe.csv_columns()[: len(INTERFACE["csv_columns"])] == INTERFACE["csv_columns"]


def test_stream_ids():
    assert observe.stream_ids(observe.replayed()) == INTERFACE["stream_ids"]


def test_exported_names_keep_their_parameters_and_bases():
    now = observe.exports()
    assert missing("exports", now) == []
    for name, shape in INTERFACE["exports"].items():
        assert now[name][: len(shape)] == shape


def test_topics(live):
    assert missing("topics", live["topics"]) == []


def test_metrics_keep_their_names_types_and_labels(live):
    # One more label would make it another series, and break queries that match on labels.
    assert {name: live["metrics"].get(name) for name in INTERFACE["metrics"]} == INTERFACE["metrics"]


def test_routes(live):
    assert live["routes"] == INTERFACE["routes"]
    assert {key: live["healthz"].get(key) for key in INTERFACE["healthz"]} == INTERFACE["healthz"]
