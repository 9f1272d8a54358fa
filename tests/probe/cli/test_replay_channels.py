import gzip

import probe
from probe.samples import DEMO_CAPTURE
from tests.support.command import records_in, run

SHEET = "Name;Group;Port\nआज तक;239.1.1.1;5004\nSport;239.1.1.2;5004\nAbsent;239.9.9.9;5004\n"


def test_a_list_names_the_streams_of_a_replay_and_expects_none(tmp_path):
    (tmp_path / "list.csv").write_text(SHEET + "Typo;239.1.1;5004\n" * 25, encoding="utf-16")
    sample = gzip.decompress(DEMO_CAPTURE.read_bytes())
    result = run("replay", "-", "--channels", tmp_path / "list.csv", "--format", "JSONL", stdin=sample)
    named = {r["dst"]: (r["stream"], r["name"]) for r in records_in(result.stdout, "stream")}
    assert (named["239.1.1.1"], named["239.1.1.2"]) == (("आज-तक", "आज तक"), ("Sport", "Sport"))
    assert named["239.1.1.3"][0].endswith("239.1.1.3:1234_pid256")
    assert "Absent" not in result.stdout
    assert "list.csv, line 5: 'Typo' is not used" in result.stderr
    assert "also lines 25, 26, 27, 28, 29;" in result.stderr


def test_the_python_api_reads_the_list_that_its_config_names(tmp_path):
    (tmp_path / "list.csv").write_text(SHEET, encoding="utf-8")
    (tmp_path / "probe.yaml").write_text("channels: list.csv")
    records = probe.analyze(DEMO_CAPTURE, tmp_path / "probe.yaml")
    assert "Sport" in {record.stream for record in records if isinstance(record, probe.GopRecord)}
