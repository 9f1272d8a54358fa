import gzip
import io
import os
import random
import resource
import subprocess
import sys
import threading

import dpkt
import pytest
import zstandard

from probe.errors import InputError
from probe.sources.blocks import BLOCK_BYTES
from probe.sources.collect import PacketCollector, read_packets
from probe.sources.files import CaptureFiles
from probe.sources.pcap_writer import PcapWriter
from tests.support.capture_files import FORMATS, needs, pcap, pcapng, pieces
from tests.support.packets import udp_frame
from tests.support.transport_stream import ts_packet

START = 1_700_000_000 * 10**9
RNG = random.Random(0)
PACKETS = [(udp_frame(RNG.randbytes(1300)), START + n * 10**6) for n in range(600)]  # three blocks


@pytest.fixture
def save(tmp_path):
    def save(*contents):
        paths = [tmp_path / f"{len(list(tmp_path.iterdir()))}-{n}.misnamed" for n in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        return [str(path) for path in paths]

    return save


def timed(paths):
    return [(packet.data, packet.time_ns) for packet in read_packets(paths)]


@pytest.mark.parametrize("name", FORMATS)
def test_formats_are_told_by_content(name, save, caplog):
    found = timed(save(FORMATS[name](PACKETS)))
    assert [(data[-1328:], time) for data, time in found] == [(data[14:], time) for data, time in PACKETS]
    assert not caplog.records


@needs("editcap")
@pytest.mark.parametrize("kind", ["pcap", "nsecpcap", "modpcap", "pcapng"])
def test_reads_what_editcap_writes(kind, save):
    source, converted = save(pcapng(PACKETS), b"")
    subprocess.run(["editcap", "-F", kind, "-s", "100", source, converted], check=True)
    assert timed([converted]) == [(data[:100], time) for data, time in PACKETS]


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_several_compressed_members(compress, save):
    assert timed(save(b"".join(map(compress, pieces(pcap(PACKETS), 300_001))))) == PACKETS


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_highly_compressed_input_comes_in_bounded_blocks(compress, save):
    collector = PacketCollector()
    counts = [
        len(collector.packets) for _ in CaptureFiles(save(compress(pcap(PACKETS[:1] * 3000)))).feed(collector)
    ]
    assert counts[-1] == 3000
    assert (
        max(after - before for before, after in zip([0, *counts], counts, strict=False))
        < 2 * BLOCK_BYTES / 1300
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (gzip.compress(b""), "is empty"),
        (b"hello\n", "is not a capture"),
        (RNG.randbytes(10**6), "is not a capture"),
        (b"\x1f\x8b\x08" + b"\xff" * 50, "bad gzip data"),
        (b"\x28\xb5\x2f\xfd" + b"\xff" * 50, "bad zstd data"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_named_before_anything_is_read(content, message, save):
    good, bad = save(pcap(PACKETS), content)
    with pytest.raises(InputError, match=message) as caught:
        CaptureFiles([good, bad])
    assert bad in str(caught.value)


def test_bad_paths(tmp_path):
    with pytest.raises(InputError, match=r"gone\\n\\x1b: No such file"):
        CaptureFiles([str(tmp_path / "gone\n\x1b")])
    with pytest.raises(InputError, match="Is a directory"):
        CaptureFiles([str(tmp_path)])
    with pytest.raises(InputError, match="only once"):
        CaptureFiles(["-", "-"])


@pytest.mark.parametrize("name", FORMATS)
def test_a_cut_file_gives_its_packets_and_one_warning(name, save, caplog):
    data = FORMATS[name](PACKETS)
    times = [time for _, time in timed(save(data[: len(data) // 2 + 333]))]
    assert len(times) > 250 and times == [time for _, time in PACKETS[: len(times)]]
    assert len(caplog.records) == 1


def test_a_small_zstd_file_that_is_cut_says_so(save):
    with pytest.raises(InputError, match="ends early"):
        CaptureFiles(save(zstandard.compress(pcap(PACKETS[:5]))[:-100]))


def test_a_damaged_file_does_not_stop_the_next(save, caplog):
    assert timed(save(pcap(PACKETS[:300]) + b"\xff" * 99, pcap(PACKETS[300:]))) == PACKETS
    assert len(caplog.records) == 1 and "damaged" in caplog.text


def test_rotated_files_in_any_order_and_format(save):
    parts = [gzip.compress(pcap(PACKETS[400:])), pcapng(PACKETS[:150]), pcap([]), pcap(PACKETS[150:400])]
    files = CaptureFiles(save(*parts))
    collector = PacketCollector()
    progress = [files.bytes_read for _ in files.feed(collector)]
    assert [(packet.data, packet.time_ns) for packet in collector.packets] == PACKETS
    assert progress == sorted(progress) and progress[-1] == files.total_bytes == sum(map(len, parts))


def test_overlapping_files_are_merged(save):
    assert timed(save(pcap(PACKETS[2::3]), pcap(PACKETS[::3]), pcapng(PACKETS[1::3]))) == PACKETS


def test_a_files_own_order_survives_a_clock_that_steps_back(save):
    stepped = PACKETS[10:20] + PACKETS[:10]
    assert timed(save(pcap(PACKETS[20:]), pcap(stepped))) == stepped + PACKETS[20:]


def test_more_files_than_descriptors(save):
    paths = save(*(pcap([packet]) for packet in PACKETS))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (300, limits[1]))
    try:
        assert timed(paths[::-1]) == PACKETS
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_transport_stream_files_follow_one_another(save):
    packets = [ts_packet(0x100, 0, pcr=n * 27_000 * 40) for n in range(20)]
    found = timed(save(b"".join(packets[:10]), b"".join(packets[10:])))
    assert found == [(packet, n * 40_000_000) for n, packet in enumerate(packets)]


@pytest.mark.parametrize("name", ["pcap", "pcapng", "gzip", "zstd"])
def test_a_slow_pipe_is_read_as_it_comes(name, monkeypatch):
    data = FORMATS[name](PACKETS[:2])
    reading, writing = os.pipe()
    seen_both = threading.Event()
    was_seen_while_open = []

    def write():
        for piece in pieces(data, 3):
            os.write(writing, piece)
        was_seen_while_open.append(seen_both.wait(30))
        os.close(writing)

    writer = threading.Thread(target=write)
    writer.start()
    with open(reading) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        files, collector = CaptureFiles(["-"]), PacketCollector()
        for _ in files.feed(collector):
            if len(collector.packets) == 2:
                seen_both.set()
    writer.join()
    assert was_seen_while_open == [True] and files.total_bytes is None


def test_dpkt_reads_what_the_writer_writes():
    file = io.BytesIO()
    writer = PcapWriter(file, link_type=113)
    writer.write(b"abc", START + 1, wire_length=1500)
    reader = dpkt.pcap.Reader(io.BytesIO(file.getvalue()))
    assert reader.datalink() == 113
    assert [(time * 10**9, data) for time, data in reader] == [(START + 1, b"abc")]
    assert dpkt.pcap.LEPktHdr(file.getvalue()[24:]).len == 1500
