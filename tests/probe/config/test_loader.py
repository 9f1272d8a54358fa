import codecs
from pathlib import Path

import pytest

from probe.common.events import StreamIdentity
from probe.config import Config, load_config
from probe.config.document import MAX_BYTES
from probe.config.mqtt import parse_broker_url
from probe.errors import InputError


@pytest.mark.parametrize("text", ["", "# nothing\n", "---\n", "mqtt:\nstreams:\nalerts:\n  rules:\n"])
def test_empty_files_and_sections_give_the_defaults(load, text):
    assert load(text) == Config()


def test_the_documented_stream_and_pair_keys(load):
    config = load(
        "streams:\n  - match: {dport: 5004}\n    name: studio-3d\n    stereo: side-by-side\n"
        "pairs:\n  - {scheme: sim, texture: {dport: 5004}, depth: {dport: 5006}}\n"
    )
    assert (config.streams[0].name, config.streams[0].stereo) == ("studio-3d", "side-by-side")
    assert config.pairs[0].depth.dport == 5006


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("probe: a\nstrems: []", "line 2: unknown key 'strems'; did you mean 'streams'?"),
        (
            "streams:\n- match: {dprot: 1}",
            "line 2: streams[0].match: unknown key 'dprot'; did you mean 'dport'?",
        ),
        ("mqtt:\nurl: mqtt://h", "line 2: unknown key 'url'; it belongs under mqtt"),
        ("mqtt:\n  zzz: 1", "expected one of: url, password_file"),
        ("streams:\n- match: {dport:5004}", "a space is missing after 'dport:'"),
        (
            "streams:\n- match: {}\n  stereo: sidebyside",
            "line 3: streams[0].stereo: 'sidebyside' is not allowed",
        ),
        ("streams:\n- match: {}\n  stereo: sidebyside", "did you mean 'side-by-side'?"),
        ("streams:\n- match: {dport: 70000}", "expected a whole number from 0 to 65535, not '70000'"),
        (
            "streams:\n- match:\n    dst: 239.1.1.1:5004",
            "line 3: streams[0].match.dst: expected one IP address",
        ),
        ("streams:\n- name: a", "line 2: streams[0]: the key 'match' is missing"),
        ("analysis: {max_gop_s: .nan}", "expected a number from 0.1 to 60"),
        ("analysis: {max_gop_s: nan}", "expected a number from 0.1 to 60"),
        ("analysis:\n  max_gop_s:", "but found nothing"),
        ("analysis: [1]", "but found a list"),
        ("just some words", "expected keys and values"),
        ("probe: a\nmqtt: {}\nprobe: b", "line 3: duplicate key 'probe', first on line 1"),
        ("novelty: 1\nversion: 2", "has version '2', but this qoe-probe reads version 1"),
        ("mqtt:\n\turl: x", "indent with spaces"),
        ("probe: a\n---\nprobe: b", "line 2: not valid YAML"),
        ("probe: !!python/name:os.getcwd ''", "is not supported"),
        ("mqtt:\xa0\n  prefix: a", "line 1 has a no-break space"),
        ("probe: ''", "the probe's name must be"),
        ("mqtt: {prefix: 'a/#'}", "mqtt.prefix: expected topic levels"),
        ("mqtt: {url: 'mqtt://h', ca_file: ca.crt}", "must begin mqtts://"),
        ("mqtt: {url: 'http://h'}", "mqtt.url: the MQTT URL must be mqtt://"),
        (b"# a\nprobe: caf\xe9", "line 2: byte 0xE9 is not UTF-8"),
        (b"probe: \x01\x02", "control characters"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_a_way_out(error, text, expected):
    assert expected in error(text)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("low-mos: {below: 2}", "did you mean 'low_mos'?"),
        (
            "a: {field: jiter_ms, above: 1}",
            "rules.a.field: gop records have no field 'jiter_ms'; did you mean 'jitter_ms'",
        ),
        ("a: {field: duplicates, above: 1}", "set 'record: stream'"),
        ("a: {field: mos}", "exactly one of"),
        ("a: {field: mos, above: 1, below: 2}", "exactly one of"),
        ("a: {field: codec, above: 1}", "does not suit 'codec'"),
        ("a: {field: flags, equals: x}", "use contains"),
        ("a: {field: width, equals: wide}", "'width' is a number"),
        ("a: {field: packets, above: 1, increase: true}", "running totals"),
        ("a: {record: capture, field: skipped_by_reason, above: 1}", "skipped_by_reason.malformed"),
        ("a: {field: loss_pct, above: 1, hysteresis: 2}", "could never clear"),
        ("a/b: {field: mos, below: 1}", "a rule's name"),
        ("low_mos: {severity: critcal}", "did you mean 'critical'?"),
        ("stream_stopped: {below: 1}", "takes only"),
    ],
)
def test_a_wrong_rule_is_explained(error, rule, expected):
    message = error(f"alerts:\n  rules:\n    {rule}")
    assert "line 3" in message
    assert expected in message


def test_a_stream_cannot_override_a_rule_that_does_not_exist(error):
    message = error("streams:\n- match: {}\n  alerts:\n    lowmos: {below: 2}")
    assert "line 4: streams[0].alerts.lowmos: no such rule; did you mean 'low_mos'?" in message


@pytest.mark.parametrize(
    "text",
    [
        "mqtt: mqtt://u:hunter2@h",
        "mqtt: {url: 'mqtt://u:hunter2@h:port'}",
        "mqtt: {url: 'mqtt://u:hunter2/x@h'}",
        "mqtt: {url: 'mqtt://u:hunter2@h}",
        "mqtt: {url:mqtt://u:hunter2@h}",
        "mqtt: {password: hunter2}",
    ],
)
def test_no_error_shows_a_password(error, text):
    assert "hunter2" not in error(text)


def test_broker_urls():
    assert tuple(parse_broker_url("mqtts://me:p%2Fw@[::1]")) == ("::1", 8883, True, "me", "p/w")
    assert f"{parse_broker_url('mqtt://me:secret@host:1884/')}" == "mqtt://host:1884"


def test_values_are_read_as_their_setting_wants(load):
    stream = load("streams:\n- {match: {ssrc: 0xDEADBEEF, pid: 0100, dport: '5004'}, name: no}").streams[0]
    assert (stream.match.ssrc, stream.match.pid, stream.match.dport, stream.name) == (
        0xDEADBEEF,
        100,
        5004,
        "no",
    )
    assert load("capture: {interfaces: eth0}").capture.interfaces == ("eth0",)


@pytest.mark.parametrize("spelling", ["FF3E:0:0:0:0:0:0:0001", "'[ff3e::1]'", "ff3e::1%eth0"])
def test_addresses_match_however_they_are_spelt(load, spelling):
    match = load(f"streams:\n- match:\n    dst: {spelling}").streams[0].match
    assert match.matches(StreamIdentity(stream="a", dst="ff3e::1"))
    assert not match.matches(StreamIdentity(stream="a", dst="ff3e::2"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_and_windows_line_ends(load, encoding):
    assert load(codecs.encode("probe: Zürich\r\nmqtt:\r\n  prefix: a\r\n", encoding)).probe == "Zürich"


def test_paths_are_relative_to_the_config_file(load, tmp_path):
    config = load("mqtt: {password_file: secrets/mqtt, spool_dir: /var/spool}")
    assert (config.mqtt.password_file, config.mqtt.spool_dir) == (
        tmp_path / "secrets/mqtt",
        Path("/var/spool"),
    )


def test_aliases_and_merges_work(load):
    config = load("streams:\n- &a {match: {dport: 1}, expected: yes}\n- {<<: *a, match: {dport: 2}}")
    assert [(stream.match.dport, stream.expected) for stream in config.streams] == [(1, True), (2, True)]


def test_limits(error):
    doubling = "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 60))
    assert "once aliases are expanded" in error(f"a0: &a0 [x]\n{doubling}")
    assert "refers to itself" in error("streams: &a [*a]")
    assert "levels deep" in error("- " * 100_000)
    assert "at most 4 MiB" in error("#" * (MAX_BYTES + 1))


def test_a_large_headend_fits_the_limits(load):
    entries = "".join(f"- {{match: {{dport: {n}}}, name: c{n}, expected: true}}\n" for n in range(10_000))
    assert len(load(f"streams:\n{entries}").streams) == 10_000


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load_config(tmp_path / "absent.yaml")
    with pytest.raises(InputError, match="Is a directory"):
        load_config(tmp_path)
