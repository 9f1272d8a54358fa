import json

import pytest

from tests.support.daemon import Running, video_datagrams
from tests.support.mosquitto import Mosquitto, make_certificates, wait_until


def distinct(records):
    """A record that is delivered twice is the same both times."""
    return {json.dumps(record, sort_keys=True) for record in records}


def test_every_record_arrives_though_the_broker_is_absent_at_first_and_killed_later(tmp_path, port):
    video = video_datagrams()
    third = len(video) // 3
    with Mosquitto(tmp_path) as broker:
        subscriber = broker.subscribe("qoe/#", durable=True)
        broker.kill()
        with Running(tmp_path, port.option, "--mqtt", broker.url, "--http", "0", "--workers", "2") as daemon:
            daemon.ready()
            port.send(video[:third], skip={30})
            daemon.wait_for(lambda: daemon.records("alert"), "an alert")
            assert daemon.get("/healthz")[0] == 503

            broker.start()
            wait_until(lambda: subscriber.records("alert"), "the queued alert")
            port.send(video[third : 2 * third])
            daemon.wait_for_gops(4)
            # What Mosquitto has acknowledged but not yet passed on or saved is its loss, not ours.
            daemon.wait_for(lambda: distinct(daemon.records()) <= distinct(subscriber.records()), "delivery")
            broker.pause()
            port.send(video[2 * third :])
            daemon.wait_for_gops(8)
            broker.kill()

            broker.start()
            daemon.wait_for(lambda: distinct(daemon.records()) <= distinct(subscriber.records()), "delivery")
            daemon.stop()
        subscriber.catch_up()
        assert distinct(subscriber.records()) == distinct(daemon.records())
        assert broker.retained() == {"qoe/test/status": b"offline"}
    assert broker.log.read_text().count(" as qoe") == 1  # one identity for both workers


@pytest.mark.parametrize(("wrong", "complaint"), [("password", "password"), ("authority", "certificate")])
def test_a_wrong_password_or_certificate_is_a_clear_error(tmp_path, port, wrong, complaint):
    ours, others = make_certificates(tmp_path / "ours"), make_certificates(tmp_path / "others")
    password = "not-the-secret" if wrong == "password" else "the-secret"
    authority = others.ca if wrong == "authority" else ours.ca
    with Mosquitto(tmp_path, users={"probe": "the-secret"}, tls=ours) as broker:
        url = broker.url.replace("//", f"//probe:{password}@")
        with Running(
            tmp_path, port.option, "--mqtt", url, config=f"mqtt: {{ca_file: {authority}}}"
        ) as daemon:
            assert daemon.exit_status() == 1
    assert complaint in daemon.log.splitlines()[-1]
    assert "secret" not in daemon.log
