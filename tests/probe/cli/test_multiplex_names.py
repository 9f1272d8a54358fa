"""Names for the services of a multiplex that FFmpeg made."""

import functools
import subprocess

import pytest

import probe
from tests.support.capture_files import pcap
from tests.support.daemon import ENCODER, PICTURE
from tests.support.mosquitto import program
from tests.support.packets import udp_frame

GROUP, PORT, DATAGRAM = "239.1.1.1", 1234, 1316


@functools.cache
def multiplex():
    services = ("-program", "title=One:program_num=101:st=0", "-program", "title=Two:program_num=102:st=1")
    command = [program("ffmpeg"), "-v", "error", *PICTURE, "-t", "3", "-map", "0", "-map", "0", *ENCODER]
    return subprocess.check_output([*command, *services, "-pat_period", "0.4", "-f", "mpegts", "-"])


def names(folder, playlist, skipped=0):
    starts = range(0, len(multiplex()), DATAGRAM)
    packets = [
        (udp_frame(multiplex()[at : at + DATAGRAM], dst=GROUP, dport=PORT), n * 3 * 10**9 // len(starts))
        for n, at in enumerate(starts)
    ]
    (folder / "capture.pcap").write_bytes(pcap(packets[skipped:]))
    (folder / "list.m3u").write_text(playlist.replace("URL", f"udp://@{GROUP}:{PORT}"))
    (folder / "probe.yaml").write_text("channels: list.m3u")
    records = list(probe.analyze(folder / "capture.pcap", folder / "probe.yaml"))
    streams = {r.programme: (r.stream, r.name) for r in records if isinstance(r, probe.StreamRecord)}
    assert {r.stream for r in records if isinstance(r, probe.GopRecord)} == {id for id, _ in streams.values()}
    return streams


@pytest.mark.parametrize("skipped", [0, 2], ids=["from the tables", "video before the tables"])
def test_programme_numbers_name_each_service(tmp_path, skipped):
    playlist = "#EXTINF:0,B\n#EXTVLCOPT:program=102\nURL\n#EXTINF:0,A\n#EXTVLCOPT:program=101\nURL"
    assert names(tmp_path, playlist, skipped) == {101: ("A", "A"), 102: ("B", "B")}


def test_naming_the_multiplex_leaves_its_services_their_names(tmp_path):
    streams = names(tmp_path, "#EXTINF:0,Mux\nURL")
    assert {number: name for number, (_, name) in streams.items()} == {101: "One", 102: "Two"}
    assert all(stream.startswith("Mux") for stream, _ in streams.values())
