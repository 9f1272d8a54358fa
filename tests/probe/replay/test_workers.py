import os
import subprocess

import pytest

from probe.config import Config
from probe.errors import InputError
from probe.replay.workers import replay_events
from probe.sources.pcap_writer import PcapWriter
from tests.support.daemon import PROBE, ROOT, video_datagrams
from tests.support.packets import udp_frame


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    """Seven lossy streams that start and stop at different times, among other traffic; cut short."""
    packets = [(n * 7_000_000, udp_frame(b"other", dport=53)) for n in range(700)]
    for stream in range(7):
        for index, datagram in enumerate(video_datagrams()):
            if index != 40 + 9 * stream:
                time_ns = index * 12_000_000 + (stream // 2) * 400_000_000
                packets.append((time_ns, udp_frame(datagram, dst=f"239.1.1.{9 - stream}")))
    path = tmp_path_factory.mktemp("workers") / "streams.pcap"
    with path.open("wb") as file:
        writer = PcapWriter(file)
        for time_ns, packet in sorted(packets, key=lambda entry: entry[0]):
            writer.write(packet, 1_700_000_000 * 10**9 + time_ns)
        file.write(b"cut")
    return path


def run_replay(*arguments, **options):
    command = [*PROBE, "replay", "--format", "jsonl", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, check=True, **options)


@pytest.fixture(scope="module")
def one_process(capture):
    return run_replay(capture)


def test_workers_give_the_same_records_and_warnings_in_the_same_order(capture, one_process):
    assert one_process.stdout.count(b'"type":"stream"') == 7
    assert b'"type":"alert"' in one_process.stdout
    spread = run_replay(capture, "--workers", "3")
    assert spread.stdout.splitlines() == one_process.stdout.splitlines()
    assert spread.stderr == one_process.stderr


def test_standard_input_reaches_every_worker(capture, one_process):
    assert run_replay("-", "--workers", "2", input=capture.read_bytes()).stdout == one_process.stdout


def test_stopping_a_replay_of_an_idle_pipe_still_gives_the_totals(capture, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDWR), "wb", buffering=0) as pipe:
        pipe.write(capture.read_bytes()[:60_000])
        read = [0]
        batches = replay_events(
            [str(tmp_path / "pipe")], Config(), 2, read.append, lambda: read[-1] == 60_000
        )
        *_, totals = (event for batch in batches for event in batch)
    assert (totals.final, totals.streams) == (True, 2)


def test_a_workers_complaint_about_the_input_reaches_the_caller(tmp_path):
    (tmp_path / "notes.txt").write_text("not a capture")
    with pytest.raises(InputError, match=r"notes\.txt is not a capture"):
        list(replay_events([str(tmp_path / "notes.txt")], Config(), 2))


def test_two_pipes_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="only one input can be a pipe"):
        list(replay_events(["-", str(tmp_path / "pipe")], Config(), 2))
