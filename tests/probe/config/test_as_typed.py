"""Units, letter case, and the settings that can be obeyed but not meant."""

import pytest

from probe.common.text import topic_level
from probe.config import read_settings
from probe.config.secrets import read_passphrase
from probe.errors import InputError


@pytest.mark.parametrize(
    ("section", "key", "text", "value"),
    [
        ("analysis", "max_gop_s", "5s", 5),
        ("analysis", "max_gop_s", "200ms", 0.2),
        ("analysis", "max_gop_s", "1.5 Seconds", 1.5),
        ("analysis", "stream_timeout_s", "2min", 120),
        ("analysis", "stream_timeout_s", "1h", 3600),
        ("analysis", "reorder_window_ms", "200ms", 200),
        ("analysis", "reorder_window_ms", "1.1s", 1100),
        ("analysis", "reorder_window_ms", "30", 30),
        ("capture", "buffer_mb", "64MB", 64),
        ("capture", "buffer_mb", "1 GiB", 1024),
        ("mqtt", "keepalive_s", "1m", 60),
        ("capture", "spread_by", "Ports", "ports"),
        ("models", "display", "SMALL", "small"),
        ("models", "damage", "Paper", "paper"),
        ("models", "dmos", "SSIM", "ssim"),
    ],
)
def test_values(load, section, key, text, value):
    read = getattr(getattr(load(f"{section}:\n  {key}: {text}"), section), key)
    assert read == value
    assert key not in ("buffer_mb", "keepalive_s") or isinstance(read, int)


def test_a_rules_limit_is_in_the_unit_of_its_field(load):
    config = load(
        "streams:\n- match: {}\n  alerts: {jitter: {above: 0.1s}}\n"
        "alerts:\n  rules:\n"
        "    packet_loss: {above: 2%, hysteresis: 0.5 %, hold_s: 500ms, Severity: Critical}\n"
        "    jitter: {above: 30ms, field: Jitter_MS}\n"
        "    area: {field: damaged_area, above: 2%}\n"
        "    thin: {field: bitrate_kbps, below: 1.5Mbps}\n"
        "    old: {field: codec, equals: MPEG2}\n"
        "    who: {record: Stream, field: name, equals: News}\n"
    )
    rules = config.alerts.resolved()
    loss = rules["packet_loss"]
    assert (loss.above, loss.hysteresis, loss.hold_s, loss.severity) == (2, 0.5, 0.5, "critical")
    assert (rules["jitter"].above, config.streams[0].alerts["jitter"].above) == (30, 100)
    assert (rules["area"].above, rules["thin"].below) == (0.02, 1500)
    assert (rules["old"].equals, rules["who"].equals) == ("mpeg2", "News")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("analysis: {max_gop_s: 64MB}", "in seconds, or with a unit as in 200ms"),
        ("analysis: {max_gop_s: 2min}", "expected a number from 0.1 to 60"),
        ("analysis:\n  max_gop_s: 2,5", "with a point for decimals"),
        ("analysis: {max_flows: 5s}", "expected a whole number"),
        ("capture: {buffer_mb: 1500kB}", "expected a whole number"),
        ("alerts: {rules: {low_mos: {below: 2%}}}", "expected a number, not '2%'"),
        ("probe: a\nProbe: b", "line 2: duplicate key 'probe'"),
        ("dual_paths: [{name: a, legs: [{dport: 1}]}]", "expected a list of 2 values"),
        ("dual_paths: [{name: a, legs: [{dport: 1}, {dport: 1}]}]", "the two legs are the same"),
        ("dual_paths: [{name: a, legs: [{dport: 1}, {}]}]", "legs[1]: a leg needs"),
        (
            "dual_paths:\n- {name: a, legs: [{dport: 1}, {dport: 2}]}\n"
            "- {name: b, legs: [{dport: 3}, {dport: 2}]}",
            "line 3: dual_paths[1].legs[1]: this is a leg of dual_paths[0]",
        ),
    ],
)
def test_what_cannot_be_read_is_explained(error, text, expected):
    assert expected in error(text)


def test_a_model_folder_named_like_a_keyword_stays_a_folder(load, tmp_path):
    (tmp_path / "Paper").mkdir()
    assert load("models: {damage: Paper}").models.damage == str(tmp_path / "Paper")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "streams:\n- {match: {dport: 1}, name: news}\n- {match: {dport: 2}, name: news}",
            "line 3: streams[1].name: 'news' has the same name as streams[0]",
        ),
        ("streams:\n- {match: {dport: 1}, name: a b}\n- {match: {dport: 2}, name: a/b}", "same id, 'a-b'"),
        ("streams:\n- {match: {dport: 1}, name: a}\n- {match: {dport: 1}, name: b}", "'b' is never used"),
        (
            "alerts:\n  rules:\n    low_mos: {below: 35}",
            "line 3: alerts.rules.low_mos.below: mos runs from 1",
        ),
        ("streams:\n- match: {}\n  alerts: {low_mos: {below: 0.35}}", "0.35 would never fire"),
        ("alerts: {rules: {a: {field: ssim, below: 95}}}", "95 would always fire"),
        ("alerts: {rules: {packet_loss: {above: 200}}}", "200 would never fire"),
        ("alerts: {rules: {low_mos: {hysteresis: 3}}}", "could never clear"),
    ],
)
def test_a_doubtful_setting_fails_the_check_but_a_stored_config_still_opens(
    load, tmp_path, caplog, text, expected
):
    load(text)
    assert expected in caplog.text
    with pytest.raises(InputError) as refusal:
        read_settings(tmp_path / "probe.yaml", strict=True)
    assert expected in str(refusal.value)


def test_sound_settings_raise_no_doubt(load, tmp_path, caplog):
    load(
        "streams:\n- {match: {dport: 1}, name: a}\n- {match: {dport: 1}, expected: true}\n"
        "dual_paths: [{name: a, legs: [{dport: 1}, {dport: 2}]}]\n"
        "alerts: {rules: {low_mos: {below: 4}, b: {field: dmos, above: 35}}}\n"
        "mqtt: {spool_dir: not/yet/made}"
    )
    read_settings(tmp_path / "probe.yaml", strict=True)
    assert caplog.text == ""
    assert [path.name for path in tmp_path.iterdir()] == ["probe.yaml"]


@pytest.mark.parametrize(
    "text", ["mqtt: {spool_dir: probe.yaml/spool}", "capture: {evidence: {directory: /proc/version}}"]
)
def test_a_folder_that_cannot_be_written_fails_the_check(load, tmp_path, text):
    load(text)
    with pytest.raises(InputError, match=r"line 1: .*this user cannot"):
        read_settings(tmp_path / "probe.yaml", strict=True)


@pytest.mark.parametrize(
    ("name", "level"),
    [
        ("आज तक", "आज-तक"),
        ("हिन्दी समाचार", "हिन्दी-समाचार"),
        ("ไทยพีบีเอส", "ไทยพีบีเอส"),
        ("Te\u0301le\u0301/+", "Te\u0301le\u0301-"),
        ("\u0301a \u0301b \u2764\ufe0f", "-a-b-"),
    ],
)
def test_ids_keep_the_marks_that_belong_to_letters(name, level):
    assert topic_level(name) == level == topic_level(level)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_passphrase_is_the_first_line_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "secret").write_bytes("open sesame \r\nnote".encode(encoding))
    assert read_passphrase(tmp_path / "secret") == b"open sesame "


def test_a_short_passphrase_is_refused_without_being_shown(tmp_path):
    (tmp_path / "secret").write_text("hunter2\n")
    with pytest.raises(InputError, match="10 to 80") as refusal:
        read_passphrase(tmp_path / "secret")
    assert "hunter2" not in str(refusal.value)
