"""Names from a config, a service table and an SDP stay text in every output of the real commands."""

import csv
import io
import re
import socket
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from probe.common.text import printable
from tests.support import named_streams
from tests.support.browser import expect
from tests.support.capture_files import pcap
from tests.support.daemon import PROBE, ROOT, Running, send
from tests.support.mosquitto import HOST, Mosquitto, free_port, program
from tests.support.named_streams import ORIGINS
from tests.support.packets import udp_frame

PORTS = (5004, 5006, 5008)
MARKUP = "</script><img src=x onerror=alert(1)>"


def origins_in(names):
    """Where the names that still hold the markup came from."""
    return sorted({name.split()[-1] for name in names if MARKUP in name})


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("named")
    capture = folder / "<img src=x>\x1b[2J.pcap"
    datagrams = named_streams.lossy_datagrams(PORTS)
    capture.write_bytes(pcap([(udp_frame(data, dport=port), time) for port, data, time in datagrams]))
    (folder / "config.yaml").write_text(named_streams.config(PORTS[0]))

    def run(*options):
        command = [*PROBE, "replay", capture, "--config", folder / "config.yaml", *options]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, check=True)
        assert done.stderr.decode().replace("\n", "").isprintable()
        return done.stdout.decode()

    return run


def test_in_the_terminal_and_the_report(replay, visit, tmp_path):
    table = replay("--report", tmp_path / "r.html")
    assert table.replace("\n", "").isprintable()
    assert " ".join(table.split()).count(MARKUP) == len(ORIGINS)
    page = visit((tmp_path / "r.html").as_uri()).page
    expect(page.locator("h1")).to_contain_text(r"<img src=x>\x1b[2J.pcap")
    names = page.locator(".stream .who b").all_text_contents()
    assert origins_in(names) == sorted(ORIGINS)
    assert printable(named_streams.name_from("config")) in names
    assert page.locator("img").count() == 0


def test_in_csv(replay):
    text = replay("--format", "csv")
    assert origins_in(row["name"] for row in csv.DictReader(io.StringIO(text))) == sorted(ORIGINS)
    for separator in ",;":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert [cell for cell in cells if re.match(r"\s*([=+@]|-\D)", cell) or not cell.isprintable()] == []


def test_in_mqtt_topics(replay, tmp_path):
    with Mosquitto(tmp_path) as broker:
        subscriber = broker.subscribe("#")
        replay("--mqtt", broker.url)
        subscriber.catch_up()
    level = r"[\w.:@-]+"
    shape = re.compile(rf"qoe/{level}/(status|capture|{level}/(gop|stream|incident|service|alert/{level}))")
    topics = {message.topic for message in subscriber.messages}
    assert [topic for topic in topics if not shape.fullmatch(topic)] == []
    assert len({topic for topic in topics if topic.endswith("/gop")}) == len(ORIGINS)
    assert origins_in(record["name"] for record in subscriber.records("stream")) == sorted(ORIGINS)


def names_in(metrics):
    samples = [sample for family in text_string_to_metric_families(metrics) for sample in family.samples]
    return [sample.labels["name"] for sample in samples if sample.name == "qoe_stream_info"]


def test_in_prometheus_labels_and_the_live_page(visit, tmp_path):
    ports = [free_port() for _ in ORIGINS]
    listen = [f"--listen=udp://{HOST}:{port}" for port in ports]
    config = named_streams.config(ports[0], analysis={"stream_report_s": 1})
    with Running(tmp_path, *listen, "--http", f"{HOST}:0", config=config) as daemon:
        daemon.ready()
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for port, data, _ in named_streams.lossy_datagrams(ports, HOST):
                send(sender, (HOST, port), [data])
        page = visit(re.search(r"serving (\S+)", daemon.log)[1]).page
        expect(page.locator(".stream .who b", has_text=MARKUP)).to_have_count(len(ORIGINS))
        assert page.locator("img").count() == 0
        page.close()
        # A name that the stream itself gives reaches the metrics with its next record.
        daemon.wait_for(
            lambda: origins_in(names_in(daemon.get("/metrics")[1])) == sorted(ORIGINS), "the names"
        )
        metrics = daemon.get("/metrics")[1]
        daemon.stop()
    assert printable(named_streams.name_from("config")) in names_in(metrics)
    assert (daemon.log + metrics).replace("\n", "").isprintable()
    command = [program("promtool"), "check", "metrics"]
    checked = subprocess.run(command, input=metrics, capture_output=True, text=True, check=False)
    # It would like bytes in that released name, which is there only while a stream is sending.
    complaints = [
        line for line in checked.stderr.splitlines() if line and "bitrate_bits_per_second" not in line
    ]
    assert complaints == [] and checked.returncode in (0, 3)
