"""The real daemon, fed over loopback, while Mosquitto comes and goes."""

import socket
from pathlib import Path

import dpkt
import pytest

from probe.samples import DEMO_CAPTURE
from probe.sources.collect import read_packets
from tests.support.command import records_in, run, started
from tests.support.mosquitto import HOST, Mosquitto, free_port, wait_until

KEY = ("type", "probe", "stream", "gop", "part", "time", "final", "id", "state")


@pytest.fixture(autouse=True)
def spool_in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))


def lossy_channel():
    datagrams = (
        dpkt.ethernet.Ethernet(packet.data).data.data for packet in read_packets([str(DEMO_CAPTURE)])
    )
    return [bytes(udp.data) for udp in datagrams if udp.sport == 40_000]


def send(payloads, port):
    wait_until(lambda: f":{port:04X} " in Path("/proc/net/udp").read_text(), "the daemon to listen")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for payload in payloads:
            sender.sendto(payload, (HOST, port))


def daemon_on(port, url):
    return started(
        "run", "--listen", f"udp://{HOST}:{port}", "--mqtt", url, "--name", "p", "--format", "jsonl"
    )


def by_key(records):
    return {tuple(record.get(field) for field in KEY): record for record in records}


def test_every_record_arrives_though_the_broker_is_absent_at_first_and_killed_later(tmp_path):
    payloads, port = lossy_channel(), free_port()
    with Mosquitto(tmp_path) as broker:
        subscriber = broker.subscribe(durable=True)
        broker.kill()
        with daemon_on(port, broker.url) as daemon:

            def printed(kind):
                return records_in("".join(daemon.lines), kind)

            send(payloads[:70], port)
            wait_until(lambda: len(printed("gop")) >= 3, "GOPs without a broker")
            broker.start()
            wait_until(lambda: len(subscriber.records("gop")) >= len(printed("gop")), "the backlog")
            broker.kill()
            send(payloads[70:150], port)
            wait_until(lambda: any(alert["rule"] == "packet_loss" for alert in printed("alert")), "the alert")
            broker.start()
            send(payloads[150:], port)
            wait_until(lambda: printed("gop")[-1]["gop"] >= 12, "the last GOPs")
            daemon.terminate()
            status, errors = daemon.end()
        subscriber.catch_up()
        assert broker.retained() == {"qoe/p/status": b"offline"}
    assert status == 0
    assert "cannot reach the MQTT broker" in errors
    assert "lost the MQTT broker" in errors
    assert len(by_key(printed(None))) == len(printed(None)), "only duplicates share a key"
    assert by_key(subscriber.records()) == by_key(printed(None))


def test_a_wrong_password_stops_the_daemon_with_one_clear_error(tmp_path):
    with Mosquitto(tmp_path, users={"p": "right"}) as broker:
        url = broker.url.replace("://", "://p:hunter2@")
        result = run("run", "--listen", f"udp://{HOST}:{free_port()}", "--mqtt", url)
    assert result.returncode == 1
    assert result.stderr.endswith("wrong user name or password\n")
    assert "hunter2" not in result.stdout + result.stderr
