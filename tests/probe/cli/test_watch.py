import json
import signal

import msgspec

from probe.outputs.mqtt.topics import record_topic
from tests.support.command import run, started
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.records import alert, gop


def publish(broker, record, retain=False):
    broker.publish(record_topic("qoe", record), msgspec.json.encode(record), retain=retain)


def test_the_table_follows_the_broker_through_junk_and_a_restart(tmp_path):
    with Mosquitto(tmp_path) as broker:
        broker.publish("qoe/core/status", b"online", retain=True)
        with started("watch", "--mqtt", broker.url) as watch:

            def shows(text):
                wait_until(lambda: any(text in line for line in watch.lines), text)

            shows("1 probe online (core)")
            broker.kill()
            broker.start()
            broker.publish("qoe/junk/x/gop", b"\xff{", retain=True)
            for record in (gop(probe="core"), gop(probe="edge", hit=0), alert(probe="edge")):
                publish(broker, record, retain=True)
            shows("loss begins after core and before edge")
            shows("critical low-mos on 239.1.1.1:5004 at edge")
            watch.send_signal(signal.SIGINT)
            status, errors = watch.end()
    assert status == 0
    assert "lost the MQTT broker" in errors
    assert "\x1b" not in "".join(watch.lines)


def test_alerts_as_json_lines_keep_fields_that_we_do_not_know(tmp_path):
    newer = json.loads(msgspec.json.encode(alert(message="a\x9b\nb"))) | {"novelty": 1}
    with Mosquitto(tmp_path) as broker:
        publish(broker, gop(), retain=True)
        payload = json.dumps(newer, indent=2, ensure_ascii=False).encode()
        broker.publish(record_topic("qoe", alert()), payload, retain=True)
        with started("watch", "--mqtt", broker.url, "--alerts", "--format", "jsonl") as watch:
            wait_until(lambda: watch.lines, "the alert")
            watch.terminate()
            assert watch.end() == (0, "")
    assert [json.loads(line) for line in watch.lines] == [newer]
    assert watch.lines[0].rstrip().isprintable()


def test_duration_and_a_broker_that_is_absent_or_not_given(tmp_path):
    with Mosquitto(tmp_path) as broker:
        brief = run("watch", "--mqtt", broker.url, "--duration", "0.1")
    absent, unnamed = run("watch", "--mqtt", broker.url), run("watch")
    assert (brief.returncode, absent.returncode, unnamed.returncode) == (0, 1, 2)
    assert "No stream has been reported yet" in brief.stdout
    assert "cannot reach the MQTT broker" in absent.stderr
    assert "--mqtt URL" in unnamed.stderr
