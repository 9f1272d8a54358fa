import gzip
import re

from probe.samples import DEMO_CAPTURE
from tests.support.command import run


def test_the_demo_shows_the_scores_and_alerts_that_its_subscriber_received():
    result = run("demo")
    assert result.returncode == 0
    assert "to a broker at mqtt://127.0.0.1:" in " ".join(result.stdout.split())
    assert re.search(r"^ +0  [345]\.\d +[345]\.\d +[345]\.\d$", result.stdout, re.MULTILINE), "clean at first"
    assert re.search(r"^ +\d+  [12]\.\d  \d+ lost", result.stdout, re.MULTILINE), "then lossy"
    assert re.search(r"Incidents, worst first.*\n\S+  channel-1\n +Damaged picture for", result.stdout)
    for state in ("firing", "cleared"):
        assert re.search(rf"^{state} +qoe/demo/channel-1/alert/low_mos$", result.stdout, re.MULTILINE)


def test_saving_the_sample_overwrites_nothing_else(tmp_path):
    path = tmp_path / "sample.pcap"
    assert [run("demo", "--save-sample", path).returncode for _ in range(2)] == [0, 0]
    assert path.read_bytes() == gzip.decompress(DEMO_CAPTURE.read_bytes())
    path.write_text("precious")
    assert run("demo", "--save-sample", path).returncode == 2
    assert path.read_text() == "precious"
