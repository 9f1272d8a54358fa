"""The publisher against a real Mosquitto, with `mosquitto_sub` as the witness."""

import asyncio
import json
import logging
import shutil
import ssl
import subprocess
from contextlib import contextmanager

import msgspec
import pytest

from probe.config import Config
from probe.config.mqtt import MqttConfig
from probe.errors import InputError, ProbeError
from probe.outputs.mqtt import MqttPublisher, connection, publisher
from probe.outputs.mqtt.blocking import BlockingPublisher
from probe.records import IncidentRecord
from tests.support.mosquitto import DEADLINE_S, Certificates, Mosquitto, make_certificates, program
from tests.support.records import alert, gop

STATUS = "qoe/test/status"
ALERT = "qoe/test/239.1.1.1:5004/alert/low-mos"


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    monkeypatch.delenv(connection.PASSWORD_VARIABLE, raising=False)
    monkeypatch.setattr(publisher, "_SUBSCRIBERS_RETURN_S", 0.0)
    monkeypatch.setattr(connection, "_FIRST_DELAY_S", 0.05)
    caplog.set_level(logging.DEBUG, "probe")
    yield
    assert [record.getMessage() for record in caplog.get_records("call") if record.name == "asyncio"] == []


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def config_for(url, probe="test", **settings):
    return Config(probe=probe, mqtt=MqttConfig(url=url, **settings))


class Live:
    """A daemon's publisher, whose loop runs only while the test waits for something."""

    def __init__(self, runner, config):
        self.publisher = MqttPublisher(config, lossless=False)
        self._runner = runner

    def write(self, *records):
        self.publisher.write(records)

    def until(self, condition):
        async def poll():
            async with asyncio.timeout(DEADLINE_S):
                while not condition():  # noqa: ASYNC110
                    await asyncio.sleep(0.02)

        self._runner.run(poll())

    def flush(self):
        self.until(lambda: self.publisher.connected and not self.publisher.queued)


@contextmanager
def live(url, **settings):
    with asyncio.Runner() as runner:
        probe = Live(runner, config_for(url, **settings))
        runner.run(probe.publisher.__aenter__())
        try:
            yield probe
        finally:
            runner.run(probe.publisher.__aexit__(None))


def replay(url, records, **settings):
    with BlockingPublisher(config_for(url, **settings)) as output:
        output.write(records)


def test_a_replay_delivers_everything_in_order_between_online_and_offline(broker):
    subscriber = broker.subscribe()
    records = [*(gop(index=index) for index in range(2_500)), alert(), alert(state="cleared")]
    replay(broker.url, records, queue_size=10)
    subscriber.catch_up()
    assert subscriber.records() == json.loads(msgspec.json.encode(records))
    assert (subscriber.messages[0].payload, subscriber.messages[-1].payload) == (b"online", b"offline")
    assert {message.qos for message in subscriber.messages} == {1}
    assert broker.retained() == {STATUS: b"offline"}


def test_an_alert_is_retained_only_while_it_fires(broker):
    subscriber = broker.subscribe("qoe/+/+/alert/#")
    with live(broker.url) as probe:
        probe.write(alert())
        probe.flush()
        assert broker.retained() == {STATUS: b"online", ALERT: msgspec.json.encode(alert())}
        probe.write(alert(state="cleared"))
        probe.flush()
        assert broker.retained() == {STATUS: b"online"}
    subscriber.catch_up()
    assert [record["state"] for record in subscriber.records()] == ["firing", "cleared"]


def test_every_record_arrives_though_the_broker_is_absent_at_first_and_killed_later(broker, caplog):
    subscriber = broker.subscribe(durable=True)
    broker.kill()
    with live(broker.url) as probe:
        assert "Connection refused" in probe.publisher.error
        probe.write(*(gop(index=index) for index in range(300)), alert())
        broker.start()
        probe.until(lambda: len(subscriber.records()) >= 301)
        broker.pause()
        probe.write(*(gop(index=index) for index in range(300, 600)))
        probe.until(lambda: probe.publisher._outbox.in_flight)
        broker.kill()
        probe.until(lambda: not probe.publisher.connected)
        probe.write(*(gop(index=index) for index in range(600, 900)))
        broker.start()
        probe.flush()
        assert ALERT in broker.retained(), "the broker forgot it, so it is published again"
    subscriber.catch_up()
    distinct = {message.payload for message in subscriber.messages if message.topic.endswith("/gop")}
    assert sorted(json.loads(payload)["gop"] for payload in distinct) == list(range(900))
    assert probe.publisher.shed == 0
    assert "lost the MQTT broker" in caplog.text


def test_a_stuck_broker_costs_gops_but_no_alert(broker, caplog):
    subscriber = broker.subscribe()
    with live(broker.url, queue_size=50) as probe:
        broker.pause()
        probe.write(alert())
        probe.until(lambda: probe.publisher.queued)
        for index in range(1_000):
            probe.write(gop(index=index))
        probe.write(alert(state="cleared"))
        assert probe.publisher.queued <= 51
        broker.resume()
    subscriber.catch_up()
    assert len(subscriber.records("alert")) == 2
    assert len(subscriber.records("gop")) + probe.publisher.shed == 1_000
    assert subscriber.records("gop")[-1]["gop"] == 999
    assert caplog.text.count("queue is full") == 1


def test_undelivered_alerts_survive_a_crash_and_then_clear(tmp_path):
    state = tmp_path / "state"
    with Mosquitto(tmp_path, running=False) as broker:
        with live(broker.url) as probe:
            probe.write(gop(), alert())
            probe.until(lambda: list(state.glob("*.json")))
            shutil.copytree(state, tmp_path / "as-a-crash-left-it")
        broker.start()
        subscriber = broker.subscribe()
        with live(broker.url, spool_dir=tmp_path / "as-a-crash-left-it"):
            pass
        subscriber.catch_up()
        assert [(r["id"], r["state"]) for r in subscriber.records()] == [
            (alert().id, "firing"),
            (alert().id, "cleared"),
        ]
        assert broker.retained() == {STATUS: b"offline"}
    assert list((tmp_path / "as-a-crash-left-it").iterdir()) == []


def test_stale_retained_alerts_go_even_without_a_spool(broker):
    other = "qoe/other/s/alert/r"
    broker.publish(ALERT, msgspec.json.encode(alert()), retain=True)
    broker.publish("qoe/test/s/alert/junk", b"\xff", retain=True)
    broker.publish(other, b"{}", retain=True)
    subscriber = broker.subscribe(ALERT)
    with live(broker.url):
        pass
    assert set(broker.retained()) == {STATUS, other}
    subscriber.catch_up()
    assert [record["state"] for record in subscriber.records()] == ["firing", "cleared"]


def test_a_replay_under_the_name_of_a_daemon_leaves_its_alerts_and_status(broker, caplog):
    subscriber = broker.subscribe(STATUS)
    with live(broker.url) as probe:
        probe.write(alert())
        probe.flush()
        replay(broker.url, [gop()])
        probe.until(
            lambda: [message.payload for message in subscriber.messages[-2:]] == [b"offline", b"online"]
        )
        assert set(broker.retained()) == {STATUS, ALERT}
    assert "online already" in caplog.text


def test_a_new_prefix_moves_the_status_and_the_firing_alerts(broker):
    with live(broker.url) as probe:
        probe.write(alert())
        probe.flush()
        published = probe.publisher.published
        probe.publisher.reconfigure(config_for(broker.url, prefix="site/a"))
        probe.until(lambda: probe.publisher.published == published + 2)
        assert broker.retained() == {STATUS: b"offline"}
        assert len(broker.retained("site/#")) == 2


def test_a_replay_fails_clearly_when_the_broker_is_absent_or_goes(tmp_path):
    with Mosquitto(tmp_path, running=False) as broker:
        with pytest.raises(
            ProbeError, match=f"cannot reach the MQTT broker at {broker.url}: Connection refused"
        ):
            replay(broker.url, [])
        broker.start()
        with (
            pytest.raises(ProbeError, match="gave up after 1 s with 1 record undelivered"),
            BlockingPublisher(config_for(broker.url, replay_wait_s=1)) as output,
        ):
            broker.kill()
            output.write([gop()])


def test_passwords(tmp_path, monkeypatch, caplog):
    (tmp_path / "password").write_text("s3cret/pw\r\n")
    with Mosquitto(tmp_path, users={"probe": "s3cret/pw"}) as broker:
        url = broker.url.replace("://", "://probe@")
        subscriber = broker.subscribe()
        replay(url, [gop(index=0)], password_file=tmp_path / "password")
        replay(url.replace("@", ":s3cret%2Fpw@"), [gop(index=1)])
        with (
            pytest.raises(ProbeError, match="wrong user name or password") as refusal,
            live(url.replace("@", ":s3cret@")),
        ):
            pass
        with pytest.raises(ProbeError, match="wants a user name and password"):
            replay(broker.url, [])
        with pytest.raises(InputError, match=r"password_file .* No such file"):
            replay(url, [], password_file=tmp_path / "absent")
        monkeypatch.setenv(connection.PASSWORD_VARIABLE, "s3cret/pw")
        replay(url, [gop(index=2)], password_file=tmp_path / "absent")
        subscriber.catch_up()
    assert [record["gop"] for record in subscriber.records()] == [0, 1, 2]
    assert "s3cret" not in caplog.text + str(refusal.value)


def test_tls_with_client_certificates(tmp_path):
    ours, theirs = make_certificates(tmp_path / "ours"), make_certificates(tmp_path / "theirs")
    good = {"ca_file": ours.ca, "cert_file": ours.client_cert, "key_file": ours.client_key}
    wrong = {
        "cannot verify the TLS certificate": good | {"ca_file": theirs.ca},
        "certificate of the MQTT broker": {},
        "client certificate": {"ca_file": ours.ca},
        "our (TLS )?client certificate": good
        | {"cert_file": theirs.client_cert, "key_file": theirs.client_key},
        "do not belong together": good | {"key_file": theirs.client_key},
        "not in PEM form": good | {"ca_file": ours.client_key},
    }
    with Mosquitto(tmp_path, tls=ours, client_certificates=True) as broker:
        subscriber = broker.subscribe()
        replay(broker.url, [gop(index=index) for index in range(500)], **good)
        for expected, settings in wrong.items():
            with pytest.raises(ProbeError, match=expected):
                replay(broker.url, [], **settings)
        with pytest.raises(ProbeError, match="write mqtts://"):
            replay(broker.url.replace("mqtts", "mqtt"), [])
        subscriber.catch_up()
    assert len(subscriber.records()) == 500


def test_a_certificate_for_another_host_is_refused(tmp_path):
    certificates = make_certificates(tmp_path, server_names="DNS:broker.invalid")
    with (
        Mosquitto(tmp_path, tls=certificates) as broker,
        pytest.raises(ProbeError, match="IP address mismatch"),
        live(broker.url, ca_file=certificates.ca),
    ):
        pass


def test_an_acl_that_discards_our_records_gets_a_warning(tmp_path, caplog):
    (tmp_path / "acl").write_text("topic readwrite qoe/allowed/#\n")
    with Mosquitto(tmp_path, extra=f"acl_file {tmp_path / 'acl'}\nmax_queued_messages 1000") as broker:
        replay(broker.url, [gop(probe="allowed")], probe="allowed")
        assert "ACL" not in caplog.text
        replay(broker.url, [gop()])
    assert "its ACL must let this probe read and write qoe/test/#" in caplog.text


def incident(number, *, final):
    times = {"time": 9.0, "start_time": 4.0, "duration_s": 5.0}
    return IncidentRecord(
        probe="test", id=f"{number}", stream="news", kind="outage", message="No picture", final=final, **times
    )


def test_incidents_have_their_topic_and_outlast_a_full_queue(tmp_path):
    with Mosquitto(tmp_path) as broker:
        witness = broker.subscribe()
        with live(broker.url, queue_size=10) as probe:
            probe.write(incident(1, final=True), *(gop(index=index) for index in range(50)))
            probe.write(incident(2, final=False))
            probe.flush()
        witness.catch_up()
        assert [(r["id"], r["final"]) for r in witness.records("incident")] == [
            ("1", True),
            ("2", False),
            ("2", True),
        ]
        assert "qoe/test/news/incident" in {message.topic for message in witness.messages}
        assert list(broker.retained()) == [STATUS]


def test_after_a_crash_undelivered_incidents_arrive_and_open_ones_end(tmp_path):
    with Mosquitto(tmp_path, running=False) as broker:
        with live(broker.url) as probe:
            probe.write(incident(1, final=False), incident(1, final=True), incident(2, final=False))
            probe.until((tmp_path / "state" / "alerts-test.json").exists)
            (tmp_path / "left").mkdir()
            shutil.copy(tmp_path / "state" / "alerts-test.json", tmp_path / "left")
        broker.start()
        witness = broker.subscribe()
        with live(broker.url, spool_dir=tmp_path / "left") as probe:
            probe.flush()
        witness.catch_up()
    assert [(r["id"], r["final"]) for r in witness.records("incident")] == [("1", True), ("2", True)]
    assert list((tmp_path / "left").iterdir()) == []


def test_a_spool_named_before_ids_kept_their_marks_is_still_found(tmp_path, broker):
    firing = alert(probe="दिल्ली", stream="news")
    (tmp_path / "alerts-द-ल-ल-.json").write_bytes(msgspec.json.encode({"version": 1, "firing": [firing]}))
    broker.publish("qoe/द-ल-ल-/news/alert/low-mos", msgspec.json.encode(firing), retain=True)
    witness = broker.subscribe("qoe/दिल्ली/#")
    with live(broker.url, probe="दिल्ली", spool_dir=tmp_path) as probe:
        probe.flush()
    witness.catch_up()
    assert [record["state"] for record in witness.records("alert")] == ["cleared"]
    assert list(broker.retained()) == ["qoe/दिल्ली/status"]


def test_an_authority_without_key_usage_is_accepted_under_python_3_13s_defaults(tmp_path, monkeypatch):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in (
        f"req -new -x509 -days 2 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=authority",
        f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 2",
    ):
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    create = ssl.create_default_context

    def create_strict(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_strict)
    tls = Certificates(*(tmp_path / name for name in ("ca.crt", *["server.crt", "server.key"] * 2)))
    with (
        Mosquitto(tmp_path, tls=tls) as broker,
        live(f"mqtts://localhost:{broker.port}", ca_file=tls.ca) as probe,
    ):
        probe.until(lambda: probe.publisher.connected)
