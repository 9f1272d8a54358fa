import errno
import os
from types import SimpleNamespace

import dpkt
import pytest

from parsers.sink import LINK_ETHERNET
from probe.common.events import Presence, StreamIdentity
from probe.config.capture import EvidenceConfig
from probe.errors import ProbeError
from probe.outputs.evidence import Evidence
from tests.support.packets import DPORT, DST, SPORT, SRC, ethernet, ipv4_fragments, udp, udp_frame
from tests.support.records import alert

SECOND = 10**9


class Frames:
    def __init__(self, second, *frames):
        self.time_ns, self.frames, self.size = second * SECOND, frames, sum(map(len, frames))

    def replay(self, sink):
        for frame in self.frames:
            sink.packet(frame, 0, len(frame), LINK_ETHERNET, self.time_ns)


def watching(folder, stream="video", **settings):
    evidence = Evidence(EvidenceConfig(directory=folder, **settings))
    identity = StreamIdentity(stream=stream, src=SRC, sport=SPORT, dst=DST, dport=DPORT)
    evidence.advance(0, [Presence(identity, True, 0)])
    return evidence


def read(path):
    with path.open("rb") as file:
        return [(round(time), packet) for time, packet in dpkt.pcap.Reader(file)]


def test_only_the_streams_packets_within_the_window_are_saved(tmp_path):
    evidence = watching(tmp_path, before_s=3, after_s=2)
    ours = udp_frame(b"ours")
    for second in range(1, 20):
        evidence.keep(Frames(second, ours, udp_frame(b"port", dport=9), udp_frame(b"host", dst="192.0.2.99")))
        evidence.advance(second * SECOND, [])
        if second == 10:
            evidence.request([alert("video"), alert("video", 1, rule="second"), alert("of another worker")])
    evidence.close()
    (saved,) = tmp_path.iterdir()
    assert read(saved) == [(second, ours) for second in range(7, 13)]


def test_fragments_are_saved_and_a_streams_name_cannot_leave_the_folder(tmp_path):
    evidence = watching(tmp_path / "saved", stream="../../up")
    fragments = [ethernet(piece) for piece in ipv4_fragments(udp(bytes(1500)), 7)]
    evidence.keep(Frames(0, *fragments))
    evidence.request([alert("../../up")])
    evidence.close()
    (saved,) = (tmp_path / "saved").iterdir()
    assert [packet for _, packet in read(saved)] == fragments


@pytest.mark.parametrize("cap", [{"max_memory_mb": 1}, {"max_disk_mb": 1}])
def test_past_a_cap_the_newest_packets_stay(tmp_path, cap):
    evidence = watching(tmp_path, **cap)
    for second in range(2000):
        evidence.keep(Frames(second, udp_frame(bytes(1400))))
    evidence.request([alert("video")])
    evidence.close()
    (saved,) = tmp_path.iterdir()
    assert 700 < len(read(saved)) < 730
    assert read(saved)[-1][0] == 1999


def test_the_disk_cap_deletes_our_oldest_files_and_no_others(tmp_path):
    (tmp_path / "mine.pcap").write_bytes(bytes(2 << 20))
    for stream in "abcde":
        evidence = watching(tmp_path, stream, max_disk_mb=1)
        evidence.keep(Frames(0, *[udp_frame(bytes(1400))] * 300))
        evidence.request([alert(stream)])
        evidence.close()
    assert sorted(path.stem.rpartition("-")[2] for path in tmp_path.iterdir()) == ["d", "e", "mine"]


def test_an_unusable_folder_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ProbeError, match=r"cannot make capture\.evidence\.directory"):
        watching(tmp_path / "file" / "saved")


def test_a_full_disk_is_a_problem_until_there_is_room_again(tmp_path, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    evidence = watching(tmp_path, after_s=0)
    evidence.keep(Frames(0, udp_frame(b"ours")))
    evidence.request([alert("video")])
    assert evidence.problem is None
    with monkeypatch.context() as full:
        full.setattr("probe.outputs.evidence.PcapWriter.write", no_space)
        full.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=0))
        evidence.close()
        evidence.advance(3600 * SECOND, [])
        assert evidence.problem == f"cannot save the packets of alerts in {tmp_path}: No space left on device"
    assert evidence.problem is None
    assert list(tmp_path.iterdir()) == []
