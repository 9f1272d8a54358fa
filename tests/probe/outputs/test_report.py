import os

import pytest
from msgspec.structs import replace

from probe.errors import InputError, ProbeError
from probe.outputs.report import ReportOutput
from probe.records import ViewRecord
from tests.support.records import START, alert, capture, gop, stream_records


def report(path, records):
    output = ReportOutput(path, "test.pcap")
    output.write(records)
    output.close()
    return " ".join(path.read_text().split())


@pytest.mark.parametrize(
    ("name", "reason"),
    [("missing/r.html", "there is no folder"), (".", "it is a folder"), ("x" * 300, "File name too long")],
)
def test_an_unwritable_path_is_refused_at_once(tmp_path, name, reason):
    with pytest.raises(InputError, match=f"cannot write the report to .*: {reason}"):
        ReportOutput(tmp_path / name, "")


def test_a_capture_named_by_mistake_is_not_overwritten(tmp_path):
    (tmp_path / "a.pcap").write_bytes(b"\xd4\xc3\xb2\xa1")
    with pytest.raises(InputError, match="is not an HTML file"):
        ReportOutput(tmp_path / "a.pcap", "")


def test_an_old_report_stays_until_the_new_one_is_whole(tmp_path):
    path = tmp_path / "r.html"
    path.write_text("old")
    path.chmod(0o600)
    output = ReportOutput(path, "")
    output.write(stream_records())
    assert path.read_text() == "old"
    output.close()
    assert path.read_text().endswith("</html>")
    assert path.stat().st_mode & 0o777 == 0o600
    assert os.listdir(tmp_path) == ["r.html"]


def test_a_folder_that_vanishes_is_a_clear_error(tmp_path):
    output = ReportOutput(tmp_path / "r.html", "")
    tmp_path.rmdir()
    with pytest.raises(ProbeError, match="cannot write the report"):
        output.close()


def test_with_no_video_says_what_was_seen(tmp_path):
    text = report(tmp_path / "r.html", [capture(packets=1500, skipped_by_reason={"srt": 1500})])
    assert "No video was found" in text
    assert "too few to recognise, or carry no video</dt><dd>1,500 packets" in text


def test_the_probes_own_drops_are_not_blamed_on_the_network(tmp_path):
    text = report(tmp_path / "r.html", [gop(hit=0, flags=["capture_drops"]), capture(capture_drops=2)])
    assert "The probe dropped packets; the network may have lost none" in text
    assert "viewers may have seen nothing wrong" in text


def test_shows_pairs_and_the_alerts_of_streams_that_never_came(tmp_path):
    pair = {"probe": "p", "stream": "studio", "texture": "t", "depth": None, "scheme": "sim"}
    views = [ViewRecord(**pair, time=START + i, gop=i, psnr_db=db) for i, db in enumerate([60, 31.5, 40])]
    views[0].flags = ["depth_missing"]
    text = report(tmp_path / "r.html", [*stream_records("t"), *views, alert("absent", message="never came")])
    assert "2 of 3 GOPs damaged" in text
    assert ">22:13:21</time>: PSNR 31.5 dB" in text
    assert "Where the depth was missing" in text
    assert "never came" in text


def test_an_hour_of_20_lossy_streams_is_under_15_mb_and_keeps_each_worst_gop(tmp_path):
    output = ReportOutput(tmp_path / "r.html", "hour.pcap")
    usual = [gop(index=index, hit=7 + 3 * (index % 6)) for index in range(60)]
    worst = {f"s{n}": gop(f"s{n}", 100 + 170 * n, hit=0, lost=9) for n in range(20)}
    for second in range(3600):
        for stream, its_worst in worst.items():
            record = replace(usual[second % 60], stream=stream, gop=second, time=START + second)
            output.write([its_worst if its_worst.gop == second else record])
    output.close()
    document = (tmp_path / "r.html").read_bytes()
    assert len(document) < 15_000_000
    for record in worst.values():
        sizes = ",".join(map(str, record.frame_bytes))
        assert f'"{record.pattern}","{record.frame_states}",[{sizes}]'.encode() in document


def test_streams_of_one_name_are_told_apart_by_their_ids(tmp_path):
    records = stream_records("one", name="Service01") + stream_records("two", hits={3: 0}, name="Service01")
    assert "which stream</dt> <dd><bdi>two</bdi>" in report(tmp_path / "r.html", records)
