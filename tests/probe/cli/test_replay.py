import csv
import gzip
import io
import json
import os
import pty
import signal
import sys
import time
from types import SimpleNamespace

import msgspec
import pytest

import probe
from probe.cli import progress
from probe.config import Config
from probe.replay import files as replay
from probe.samples import DEMO_CAPTURE
from probe.sources.collect import read_packets
from probe.sources.pcap_writer import PcapWriter
from tests.support.command import records_in, run, started
from tests.support.mosquitto import Mosquitto, wait_until

SAMPLE = gzip.decompress(DEMO_CAPTURE.read_bytes())
JSONL = ("--format", "jsonl")


def rewrite(path, change):
    """The sample, with `change(seconds)` giving each packet's new time, or None to leave it out."""
    packets = list(read_packets([str(DEMO_CAPTURE)]))
    with path.open("wb") as file:
        writer = PcapWriter(file)
        for packet in packets:
            if (seconds := change((packet.time_ns - packets[0].time_ns) / 1e9)) is not None:
                writer.write(packet.data, packets[0].time_ns + round(seconds * 1e9))
    return path


@pytest.fixture(scope="module")
def whole():
    result = run("replay", DEMO_CAPTURE, *JSONL)
    assert result.returncode == 0
    return result.stdout


def test_the_sample_is_clean_at_first_and_its_alerts_fire_and_clear(whole):
    gops, alerts = records_in(whole, "gop"), records_in(whole, "alert")
    assert len(gops) == 3 * 14
    first_loss = min(gop["time"] for gop in gops if gop["packets_lost"])
    assert alerts[0]["time"] == first_loss > gops[0]["time"] + 4
    fired, cleared = ({a["id"] for a in alerts if a["state"] == state} for state in ("firing", "cleared"))
    assert fired == cleared
    assert {alert["rule"] for alert in alerts} == {"low_mos", "packet_loss", "transport_errors"}
    assert records_in(whole)[-1]["type"] == "capture"


def test_the_python_api_gives_the_same_records(whole):
    assert json.loads(msgspec.json.encode(list(probe.analyze(DEMO_CAPTURE)))) == records_in(whole)


def test_the_python_api_takes_a_config_and_fails_at_the_call(tmp_path):
    (tmp_path / "probe.yaml").write_text("probe: mine")
    assert next(probe.analyze([DEMO_CAPTURE], tmp_path / "probe.yaml")).probe == "mine"
    with pytest.raises(probe.InputError, match="not a capture"):
        probe.analyze(tmp_path / "probe.yaml")


@pytest.mark.parametrize("arguments", [("-",), ("-", "--speed", "200"), (DEMO_CAPTURE, "--workers", "2")])
def test_a_pipe_a_pace_and_workers_change_nothing(whole, arguments):
    assert run("replay", *arguments, *JSONL, stdin=SAMPLE).stdout == whole


def test_csv_holds_the_same_records(whole):
    rows = csv.DictReader(io.StringIO(run("replay", DEMO_CAPTURE, "--format", "csv").stdout))
    assert [(row["type"], float(row["time"])) for row in rows] == [
        (r["type"], r["time"]) for r in records_in(whole)
    ]


def test_fail_on_alert_with_the_table_and_a_report(tmp_path):
    clean = rewrite(tmp_path / "clean.pcap", lambda seconds: seconds if seconds < 4.5 else None)
    assert run("replay", clean, "--fail-on-alert").returncode == 0
    lossy = run("replay", DEMO_CAPTURE, "--fail-on-alert", "--report", tmp_path / "out.html")
    assert lossy.returncode == 3
    assert "239.1.1.1" in lossy.stdout
    assert "239.1.1.1" in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "No such file"), (b"", "empty"), (b"text\n" * 99, "not a capture")]
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "input").write_bytes(content)
    result = run("replay", tmp_path / "input")
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert cause in result.stderr


@pytest.mark.parametrize("option", [("--speed", "0"), ("--speed", "nan"), ("--mqtt", "127.0.0.1")])
def test_bad_usage_is_status_2(option):
    assert run("replay", DEMO_CAPTURE, *option).returncode == 2


def test_without_video_it_says_what_it_saw():
    file = io.BytesIO()
    writer = PcapWriter(file)
    for second in range(3):
        writer.write(bytes(12) + b"\x08\x06" + bytes(28), second * 10**9)
    result = run("replay", "-", stdin=file.getvalue())
    assert result.returncode == 0
    assert "no video found in 3 packets; seen instead: 3 not IP" in result.stderr


def test_a_flag_beats_the_environment_which_beats_the_file(tmp_path):
    (tmp_path / "probe.yaml").write_text("probe: file")
    base = {"QOE_PROBE_CONFIG": str(tmp_path / "probe.yaml"), "QOE_PROBE_FORMAT": "jsonl"}

    def name(*flags, **env):
        return records_in(run("replay", "-", *flags, env=base | env, stdin=SAMPLE[:24]).stdout)[0]["probe"]

    assert [name(), name(QOE_PROBE_NAME="env"), name("--name", "flag", QOE_PROBE_NAME="env")] == [
        "file",
        "env",
        "flag",
    ]


def test_output_that_cannot_be_written_is_status_1():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed_pipe, open("/dev/full", "wb") as full_disk:
        unread, full = (run("replay", DEMO_CAPTURE, *JSONL, stdout=file) for file in (closed_pipe, full_disk))
    assert (unread.returncode, full.returncode) == (1, 1)
    assert "pipe" not in unread.stderr
    assert full.stderr.endswith("No space left on device\n")


def test_json_lines_need_none_of_the_heavy_libraries():
    result = run("replay", DEMO_CAPTURE, *JSONL, env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "msgspec" in imported
    assert not imported & {"asyncio", "rich", "yaml", "aiomqtt", "jinja2", "aiohttp", "dpkt"}


def test_speed_keeps_the_pace_but_not_over_a_jump_of_decades(tmp_path, monkeypatch):
    naps = []
    monkeypatch.setattr(replay, "time", SimpleNamespace(monotonic=lambda: sum(naps), sleep=naps.append))
    jumping = rewrite(tmp_path / "jump.pcap", lambda seconds: seconds + (7e8 if seconds > 7 else 0))
    assert sum(map(len, replay.Replay([str(jumping)], Config(), speed=2.0).batches())) > 40
    assert 13 / 2 <= sum(naps) <= (14 + 10) / 2


def test_a_stalled_pipe_shows_its_records_and_ctrl_c_keeps_them(tmp_path):
    with started("replay", "-", *JSONL) as process:
        process.stdin.write(SAMPLE[: len(SAMPLE) // 4])
        process.stdin.flush()
        wait_until(lambda: len(process.lines) >= 6, "two GOPs of each stream")
        process.send_signal(signal.SIGINT)
        status, errors = process.end()
    assert status == 130
    assert "interrupted" in errors
    assert len(records_in("".join(process.lines), "stream")) == 3


def test_the_progress_bar_shows_on_a_terminal_once_the_replay_is_long(monkeypatch):
    screen, line = pty.openpty()
    with open(line, "w") as terminal, open(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr(sys, "stderr", terminal)
        with progress.Progress(8_000_000, results_are_flowing=False) as bar:
            later = time.monotonic() + 1
            monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: 0.0))
            bar.show(2_000_000)
            monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: later))
            bar.show(4_000_000)
        text = b""
        while not text.endswith(b"\n"):
            text += shown.read(1000)
    assert b"50%" in text
    assert b"25%" not in text


def test_mosquitto_sub_receives_every_gop_record_and_the_alerts(whole, tmp_path):
    with Mosquitto(tmp_path) as broker:
        subscriber = broker.subscribe("qoe/#")
        assert run("replay", DEMO_CAPTURE, "--mqtt", broker.url).returncode == 0
        subscriber.catch_up()
        assert subscriber.records() == records_in(whole)
        assert list(broker.retained().values()) == [b"offline"]
    absent = run("replay", DEMO_CAPTURE, "--mqtt", broker.url)
    assert (absent.returncode, absent.stdout, absent.stderr.count("\n")) == (1, "", 1)
    assert "cannot reach the MQTT broker" in absent.stderr


def test_a_killed_probe_leaves_its_will_and_the_next_one_clears_its_alerts(tmp_path):
    with Mosquitto(tmp_path) as broker:
        subscriber = broker.subscribe()
        with started("replay", "-", "--mqtt", broker.url, "--name", "p") as process:
            process.stdin.write(SAMPLE[: len(SAMPLE) * 2 // 3])
            process.stdin.flush()
            wait_until(lambda: subscriber.records("alert"), "an alert")
        wait_until(lambda: subscriber.messages[-1].payload == b"offline", "the will")
        assert len(broker.retained()) > 1
        run("replay", "-", "--mqtt", broker.url, "--name", "p", stdin=SAMPLE[:24])
        assert broker.retained() == {"qoe/p/status": b"offline"}


@pytest.mark.parametrize("outage_s", [20, 200])
def test_an_outage_of_the_whole_link_stops_its_streams_when_it_began(tmp_path, outage_s):
    path = rewrite(tmp_path / "outage.pcap", lambda seconds: seconds + outage_s * (seconds > 2))
    records = list(probe.analyze(path))
    stops = [r for r in records if isinstance(r, probe.AlertRecord) and r.rule == "stream_stopped"]
    times = {
        state: [r.time - records[0].time for r in stops if r.state == state]
        for state in ("firing", "cleared")
    }
    assert times["firing"] == pytest.approx([2 + 3] * 3, abs=0.5)
    assert times["cleared"] == pytest.approx([2 + outage_s] * 3, abs=0.5)


def test_pictures_go_into_a_report_only_when_asked_for(tmp_path):
    pytest.importorskip("av")
    refused = run("replay", DEMO_CAPTURE, "--pictures")
    assert refused.returncode == 2 and "--pictures needs --report" in refused.stderr
    for options, has_pictures in (((), False), (("--pictures",), True)):
        assert run("replay", DEMO_CAPTURE, "--report", tmp_path / "report.html", *options).returncode == 0
        assert ("data:image/jpeg" in (tmp_path / "report.html").read_text()) == has_pictures
