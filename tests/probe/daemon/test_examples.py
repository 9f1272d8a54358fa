"""The files in config/ and systemd/, each in its real program where Debian has it."""

import json
import os
import pwd
import re
import shutil
import subprocess
import tomllib
from typing import get_args

import msgspec
import pytest
import yaml

from probe.config import Config, load_config
from probe.config.capture import CaptureConfig
from probe.records import Record
from tests.support.daemon import ROOT, Running, video_datagrams
from tests.support.mosquitto import free_port, make_certificates, program, wait_until

EXAMPLES = ROOT / "config"
UNIT = ROOT / "systemd" / "qoe-probe.service"


def output_of(name, *arguments, **options):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_example_config_shows_the_defaults():
    expected = Config(capture=CaptureConfig(listen=("udp://127.0.0.1:5004",)))
    assert load_config(EXAMPLES / "qoe-probe.yaml") == expected


def keys_of(kind):
    if isinstance(kind, msgspec.inspect.StructType):
        for field in kind.fields:
            yield field.name
            yield from keys_of(field.type)
    for part in (getattr(kind, name, None) for name in ("type", "item_type", "value_type")):
        if part is not None:
            yield from keys_of(part)


def test_the_example_config_has_every_key_and_its_examples_are_valid(tmp_path):
    text = re.sub(r"(?m)^( *)#(?=\S)", r"\1", (EXAMPLES / "qoe-probe.yaml").read_text())
    (tmp_path / "all.yaml").write_text(text)
    (tmp_path / "line-up.m3u").write_text("udp://@239.1.1.1:1234")
    assert load_config(tmp_path / "all.yaml").streams
    shown = set(re.findall(r"(\w+):", yaml.safe_dump(yaml.safe_load(text))))
    assert set(keys_of(msgspec.inspect.type_info(Config))) - shown == set()


def test_systemd_accepts_the_unit_and_finds_it_well_confined():
    assert output_of("systemd-analyze", "verify", UNIT) == ""
    report = output_of("systemd-analyze", "security", "--offline=true", UNIT)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) <= 2.5


def test_prometheus_accepts_its_config_its_rules_and_the_dashboards_queries(tmp_path, port):
    assert "11 rules found" in output_of("promtool", "check", "config", EXAMPLES / "prometheus.yml")
    dashboard = json.loads((EXAMPLES / "grafana-dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    rules = [{"record": f"q{n}", "expr": q.replace("$__rate_interval", "1m")} for n, q in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(yaml.safe_dump({"groups": [{"name": "panels", "rules": rules}]}))
    assert f"{len(queries)} rules found" in output_of("promtool", "check", "rules", tmp_path / "rules.yml")

    with Running(tmp_path, port.option, "--http", "0") as daemon:
        daemon.ready()
        port.send(video_datagrams(), skip={50})
        daemon.wait_for(lambda: daemon.metric("qoe_alert_firing"), "an alert")
        served = set(re.findall(r"(?m)^qoe_\w+", daemon.get("/metrics")[1]))
    users = json.dumps(dashboard) + (EXAMPLES / "prometheus-rules.yml").read_text()
    assert set(re.findall(r"(?<!:)\bqoe_\w+", users)) <= served


def test_telegrafs_config_is_toml_and_names_fields_that_exist():
    (consumer,) = tomllib.loads((EXAMPLES / "telegraf.conf").read_text())["inputs"]["mqtt_consumer"]
    named = {*consumer["tag_keys"], *consumer["json_string_fields"], *consumer["fieldexclude"]}
    fields = {name for record in get_args(Record) for name in record.__struct_fields__}
    assert {name.removesuffix("_*") for name in named} <= fields
    assert {"name", "final", "id"} <= set(consumer["json_string_fields"])
    kinds = {record.__struct_config__.tag for record in get_args(Record)}
    assert {topic.replace("/+", "").removeprefix("qoe/") for topic in consumer["topics"]} == kinds


def test_the_broker_lets_telegraf_fill_one_batch_while_it_writes_another():
    telegraf = tomllib.loads((EXAMPLES / "telegraf.conf").read_text())
    (consumer,), (output,) = telegraf["inputs"]["mqtt_consumer"], telegraf["outputs"]["influxdb_v2"]
    in_flight = re.search(r"(?m)^max_inflight_messages (\d+)", (EXAMPLES / "mosquitto.conf").read_text())
    unacknowledged = consumer["max_undelivered_messages"]
    assert (
        2 * output["metric_batch_size"] <= int(in_flight[1]) <= unacknowledged < output["metric_buffer_limit"]
    )


@pytest.fixture
def example_broker(tmp_path):
    """Mosquitto with the example's TLS and ACL, moved to loopback and to a folder of the test's."""
    make_certificates(tmp_path / "certs")
    shutil.copy(EXAMPLES / "mosquitto.acl", tmp_path / "qoe-probe.acl")
    (tmp_path / "passwords").write_text("edge-1:secret\nedge-2:secret\noperator:secret\ntelegraf:secret\n")
    output_of("mosquitto_passwd", "-U", tmp_path / "passwords")
    port, log = free_port(), tmp_path / "broker.log"
    text = (EXAMPLES / "mosquitto.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    text = text.replace("listener 8883", f"listener {port} 127.0.0.1")
    (tmp_path / "main.conf").write_text(f"user {pwd.getpwuid(os.getuid()).pw_name}\npersistence true\n{text}")
    with subprocess.Popen(
        [program("mosquitto"), "-c", "main.conf"], cwd=tmp_path, stderr=log.open("w")
    ) as broker:
        try:
            wait_until(lambda: " running" in log.read_text() or broker.poll() is not None, "Mosquitto")
            assert broker.poll() is None, log.read_text()
            yield port
        finally:
            broker.kill()


def test_mosquitto_lets_a_probe_write_under_its_own_name_only(tmp_path, port, example_broker):
    authority = tmp_path / "certs" / "ca.crt"

    def client(name, user, *arguments):
        login = [
            "-h",
            "127.0.0.1",
            "-p",
            str(example_broker),
            "--cafile",
            authority,
            "-u",
            user,
            "-P",
            "secret",
        ]
        return output_of(name, *login, *arguments)

    config = f"mqtt: {{url: 'mqtts://edge-1@127.0.0.1:{example_broker}', ca_file: {authority}}}"
    env = {"QOE_PROBE_MQTT_PASSWORD": "secret"}
    with Running(tmp_path, port.option, config=config, env=env, name="edge-1") as daemon:
        daemon.ready().stop()
    for user in ("edge-2", "operator"):
        client("mosquitto_pub", user, "-t", "qoe/edge-1/status", "-m", "forged", "-r", "-q", "1")
    for user in ("operator", "telegraf"):
        client("mosquitto_pub", user, "-t", f"qoe/{user}/status", "-m", "forged", "-r", "-q", "1")
    client("mosquitto_pub", "edge-2", "-t", "qoe/edge-2/last", "-m", "end", "-r", "-q", "1")
    # Retained messages come in the order of the subscriptions, so a forgery would come before the last.
    topics = [word for user in ("edge-1", "operator", "telegraf") for word in ("-t", f"qoe/{user}/status")]
    for user in ("operator", "telegraf"):
        heard = client("mosquitto_sub", user, *topics, "-t", "qoe/edge-2/last", "-C", "2", "-W", "60")
        assert heard == "offline\nend\n"
