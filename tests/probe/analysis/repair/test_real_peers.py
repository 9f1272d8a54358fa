"""libsrt, librist, FFmpeg and GStreamer through a lossy relay, against what their receivers put out.

The waits are far too long or far too short for a busy machine to change a verdict. A peer that is starved for
seconds still drops packets by itself, so a recording that fails a check is made again. A fault of the probe
fails on every recording.
"""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pytest
from click.testing import CliRunner

from benchmarks.repair import peers
from benchmarks.repair.relay import Path
from benchmarks.repair.verdicts import RECEIVER_PORT, ip_packet, judge
from probe.cli.lab.impair import command as impair
from probe.sources.collect import read_packets
from probe.sources.pcap_writer import PcapWriter
from tests.support.mosquitto import program
from tests.support.packets import ethernet
from tests.support.repair import analyse_with, damaged

PHRASE = "made-up-test-phrase"
ROTATING_KEYS = f"&passphrase={PHRASE}&pbkeylen=32&kmrefreshrate=80&kmpreannounce=30"
FEC_ALONE = "&packetfilter=fec,cols:5,rows:4,arq:never"
FEC_LEAD = 80  # packets without loss, since the probe keeps none until it has seen some FEC
LOSSY = Path(0.05, seed=1)
RECORDINGS = {
    "srt": partial(peers.srt, path=LOSSY, latency_ms=2000),
    "srt too late": partial(peers.srt, path=Path(0.05, rtt_ms=400, seed=2), latency_ms=20),
    "srt encrypted": partial(peers.srt, path=LOSSY, latency_ms=4000, options=ROTATING_KEYS),
    "srt with FEC": partial(peers.srt, path=Path(0.04, seed=6), latency_ms=2000, options=FEC_ALONE),
    "rist simple": partial(peers.rist, path=LOSSY, buffer_ms=2000, is_main=False),
    "rist main": partial(peers.rist, path=LOSSY, buffer_ms=2000, is_main=True),
    "fec-2022-1 from FFmpeg": partial(
        peers.fec_2022_1, path=Path(0.12, 3, seed=3, spared=FEC_LEAD), columns=5, rows=5, sender="ffmpeg"
    ),
    "fec-2022-1 from GStreamer": partial(
        peers.fec_2022_1, path=Path(0.12, 3, seed=4, spared=FEC_LEAD), columns=4, rows=4, sender="gstreamer"
    ),
    "ulpfec in RED": partial(
        peers.ulpfec, path=Path(0.08, seed=5, spared=FEC_LEAD), percentage=50, in_red=True, latency_ms=2000
    ),
    "rtx": partial(peers.rtx, path=LOSSY, latency_ms=2000),
}
SECONDS = 3


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    for name in ("ffmpeg", "gst-launch-1.0", "srt-live-transmit", "ristsender"):
        program(name)
    if subprocess.run(["gst-inspect-1.0", "--exists", "tsdemux"], check=False).returncode:
        pytest.skip("gstreamer1.0-plugins-bad is not installed")
    clip = peers.encode_clip(tmp_path_factory.mktemp("peers") / "clip.ts", SECONDS, 800)
    with ThreadPoolExecutor(len(RECORDINGS)) as pool:
        first = {name: pool.submit(peers.record, record, clip) for name, record in RECORDINGS.items()}

        def check_recording(name, check):
            with suppress(AssertionError, TimeoutError):
                return check(first[name].result())
            with suppress(AssertionError):
                return check(peers.record(RECORDINGS[name], clip))
            return check(peers.record(RECORDINGS[name], clip))

        yield check_recording


def frames_of(recording):
    return [(ethernet(ip_packet(seen)), seen.time_ns) for seen in recording.captured]


def from_its_first_retransmission(recording):
    """The receiver's requests bypass the relay, so until then nothing shows that the stream is repaired."""
    first = next(seen.time_ns for seen in recording.captured if seen.payload[1] & 0x7F == peers.RTX_TYPE)
    return replace(recording, dropped=[seen for seen in recording.dropped if seen.time_ns > first])


@pytest.mark.parametrize("name", sorted(set(RECORDINGS) - {"srt encrypted"}))
def test_each_verdict_is_the_real_receivers(recorded, name):
    def check(recording):
        scheme = name.split()[0]
        if scheme == "rtx":
            recording = from_its_first_retransmission(recording)
        verdicts, stream = judge(scheme, recording, None if scheme == "fec-2022-1" else 2000)
        assert len(verdicts) >= 5 and (stream.codec, stream.repair) == ("h264", [scheme])
        assert [each for each in verdicts if each.is_called_repaired != each.was_delivered] == []
        delivered = {each.was_delivered for each in verdicts}
        assert delivered >= ({True, False} if "fec" in name else {name != "srt too late"})

    recorded(name, check)


def test_libsrts_latency_and_round_trip_are_read(recorded):
    def check(recording):
        record = analyse_with(frames_of(recording)).stream
        assert record.repair_wait_ms == 20 and record.rtt_ms > 100 and record.repair_used_pct > 1000

    recorded("srt too late", check)


def test_libsrts_fec_matrix_is_learnt_without_the_handshake(recorded):
    def check(recording):
        frames = frames_of(recording)
        whole, joined = analyse_with(frames).stream, analyse_with(frames[len(frames) // 4 :]).stream
        assert (whole.fec_columns, whole.fec_rows) == (joined.fec_columns, joined.fec_rows) == (5, 4)
        assert joined.packets_repaired > 0 and joined.repair_packets == 0

    recorded("srt with FEC", check)


def test_libsrts_rotating_keys_are_followed(recorded, tmp_path):
    def check(recording):
        assert {seen.payload[4] & 0x18 for seen in recording.captured if seen.payload[0] < 0x80} == {
            0x08,
            0x10,
        }
        (tmp_path / "feed.secret").write_text(PHRASE)
        streams = [{"match": {"dport": RECEIVER_PORT}, "srt_passphrase_file": str(tmp_path / "feed.secret")}]
        result = analyse_with(frames_of(recording), streams=streams)
        record = result.stream
        assert (record.codec, record.width, record.cc_errors, record.ts_sync_byte_errors) == (
            "h264",
            320,
            0,
            0,
        )
        assert record.packets_repaired == record.packets_lost > 0 and damaged(result) == 0
        assert sum(result.each("frames")) > 20 * SECONDS

    recorded("srt encrypted", check)


@pytest.mark.parametrize("name", ["srt", "rist main", "fec-2022-1 from FFmpeg"])
def test_lab_impair_adds_loss_that_is_measured(recorded, tmp_path, name):
    def check(recording):
        frames = frames_of(recording)
        with (tmp_path / "in.pcap").open("wb") as file:
            writer = PcapWriter(file)
            for frame, time_ns in frames:
                writer.write(frame, time_ns)
        options = ["--loss", "10", "--port", str(RECEIVER_PORT), "--seed", "1"]
        assert (
            CliRunner()
            .invoke(impair, [str(tmp_path / "in.pcap"), str(tmp_path / "out.pcap"), *options])
            .exit_code
            == 0
        )
        before = analyse_with(frames, then_s=3).stream
        after = analyse_with(
            [(p.data, p.time_ns) for p in read_packets([str(tmp_path / "out.pcap")])], then_s=3
        ).stream
        assert (after.repair, after.restarts) == (before.repair, 0)
        assert (
            after.packets_lost > before.packets_lost + 5
            and after.packets_unrepaired > before.packets_unrepaired
        )
        assert after.packets + after.packets_lost == pytest.approx(
            before.packets + before.packets_lost, abs=4
        )

    recorded(name, check)
