import subprocess
from contextlib import ExitStack

import dpkt

from tests.support.daemon import ENCODER, PICTURE, Running, replay
from tests.support.mosquitto import program, wait_until

GOPS = 6
H264, TS = "239.1.1.1:5004", "239.1.1.2:5006"
DROPPED = {5004: {40, 41, 90}, 5006: {55}}
# A socket and a sniffer take their timestamps microseconds apart.
TIMED = {"time", "start_time", "duration_s", "watched_s", "jitter_ms", "mdi_df_ms", "mdi_mlr"}
LIVE_ONLY = {"interface"}


def drop_on_the_way_out():
    rules = "\n".join(f"udp dport {port} numgen inc mod 100000 {nth} drop" for port, nth in DROPPED.items())
    table = (
        f"table netdev loss {{\nchain out {{\ntype filter hook egress device tx0 priority 0\n{rules}\n}}\n}}"
    )
    subprocess.run([program("nft"), "-f", "-"], input=table + "\n", text=True, check=True)


def send_with_ffmpeg():
    each = ["-frames:v", str(GOPS * 10), *ENCODER]
    outputs = [*each, "-f", "rtp", f"rtp://{H264}", *each, "-f", "rtp_mpegts", f"rtp://{TS}"]
    subprocess.run(
        [program("ffmpeg"), "-v", "error", "-re", *PICTURE, *outputs], check=True, capture_output=True
    )


def count_packets(path):
    try:
        with path.open("rb") as file:
            return sum(1 for _ in dpkt.pcap.Reader(file))
    except dpkt.NeedData:
        return None


def results(records):
    wanted = [r for r in records if r["type"] == "gop" or (r["type"] == "stream" and r["final"])]
    return sorted(wanted, key=lambda record: record["stream"])


def untimed(records):
    return [
        {key: value for key, value in record.items() if key not in TIMED | LIVE_ONLY} for record in records
    ]


def test_sniffed_and_received_records_agree_with_a_replay_of_tcpdump(wire, tmp_path):
    only_video = "udp dst port 5004 or udp dst port 5006"
    groups = [f"--listen=udp://{group}?interface=rx0" for group in (H264, TS)]
    capture, said = tmp_path / "tcpdump.pcap", tmp_path / "tcpdump.log"
    with ExitStack() as stack:
        options = ["-i", "rx0", "-U", "--immediate-mode", "--time-stamp-precision=nano", "-s", "1600"]
        command = [program("tcpdump"), *options, "-w", "-", only_video]
        tcpdump = subprocess.Popen(command, stdout=capture.open("wb"), stderr=said.open("w"))
        stack.enter_context(tcpdump)
        stack.callback(tcpdump.terminate)
        sniffer = stack.enter_context(Running(tmp_path / "sniffer", "-i", "rx0", "--filter", only_video))
        fanout = stack.enter_context(Running(tmp_path / "fanout", "-i", "rx0", "--workers", "3"))
        listener = stack.enter_context(Running(tmp_path / "listener", *groups))
        daemons = [daemon.ready() for daemon in (sniffer, fanout, listener)]
        wait_until(lambda: "listening on" in said.read_text(), "tcpdump")
        with wire.far.entered():
            drop_on_the_way_out()
            send_with_ffmpeg()
        for daemon in daemons:
            daemon.stop()
        sniffed = sniffer.records("capture")[-1]["packets"]
        wait_until(lambda: count_packets(capture) == sniffed, "tcpdump to have the same packets")

    expected = results(replay(capture))
    streams = [record for record in expected if record["type"] == "stream"]
    assert {s["dport"]: s["packets_lost"] for s in streams} == {
        port: len(nth) for port, nth in DROPPED.items()
    }
    assert [stream["gops"] for stream in streams] == [GOPS, GOPS]
    for daemon in daemons:
        assert untimed(results(daemon.records())) == untimed(expected)
        for live, replayed in zip(results(daemon.records()), expected, strict=True):
            if live["type"] == "gop":
                assert abs(live["time"] - replayed["time"]) < 0.05
        (totals,) = [record for record in daemon.records("capture") if record["final"]]
        assert (totals["video_packets"], totals["streams"]) == (sniffed, 2)
