"""A packet dropped from a real encoding is found on both pages, through the real commands."""

import re
import socket
import subprocess

import pytest

from tests.support import traffic
from tests.support.browser import expect
from tests.support.capture_files import pcap
from tests.support.daemon import PROBE, ROOT, Running, send
from tests.support.mosquitto import HOST, free_port

HIT_FRAME = 14  # in decode order: the second P frame of the second GOP, IPBBPBBPBB


@pytest.fixture(scope="module")
def lossy():
    pairs = traffic.sent("rtp")
    timestamps = list(dict.fromkeys(payload[4:8] for payload, _ in pairs))
    of_frame = [index for index, (payload, _) in enumerate(pairs) if payload[4:8] == timestamps[HIT_FRAME]]
    assert len(of_frame) > 1
    return traffic.without(pairs, of_frame[-1:])


def assert_shows_the_loss(page):
    expect(page.locator(".headline")).to_have_text("Viewers saw faults on the stream")
    expect(page.locator(".incidents")).to_contain_text("1 packet lost on the way here; 6 frames damaged")
    expect(page.locator(".chosen")).to_contain_text("1 packet lost in a P frame; 6 of 10 frames damaged")
    expect(page.locator(".chosen")).to_contain_text("GOP 1")
    expect(page.locator(".gop.current text")).to_have_text(list("IPBBPBBPBB"))
    states = ["intact"] * 4 + ["hit"] + ["inherited"] * 5
    expect(page.locator(".gop.current .frame")).to_have_class([re.compile(state) for state in states])
    expect(page.locator(".facts div", has_text=re.compile("^Lost"))).to_contain_text("Lost1 (")


def test_in_the_report(lossy, visit, tmp_path):
    (tmp_path / "lossy.pcap").write_bytes(pcap(traffic.on_wire(lossy)))
    command = [*PROBE, "replay", tmp_path / "lossy.pcap", "--report", tmp_path / "r.html"]
    subprocess.run(command, cwd=ROOT, check=True)
    page = visit((tmp_path / "r.html").as_uri()).page
    assert_shows_the_loss(page)
    expect(page.locator(".incidents .start")).to_contain_text("0.6 s in")
    expect(page.locator(".incidents .length")).to_have_text("0.2 s")


def test_on_the_live_page(lossy, visit, tmp_path):
    assert any(shows_live(lossy, visit, tmp_path / str(attempt)) for attempt in range(3))


def shows_live(lossy, visit, tmp_path):
    """False if a busy machine held the sender up, which is rightly another incident."""
    port = free_port()
    with Running(tmp_path, "--listen", f"udp://{HOST}:{port}", "--http", f"{HOST}:0") as daemon:
        page = visit(re.search(r"serving (\S+)", daemon.ready().says("serving").log)[1]).page
        expect(page.locator(".headline")).to_have_text("Waiting for video")
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            pause_s = send(sender, (HOST, port), [payload for payload, _ in lossy])
        if pause_s > 0.3:
            page.close()
            return False
        assert_shows_the_loss(page)
        expect(page.locator(".health")).to_contain_text(f"udp://{HOST}:{port}")
        page.close()
        daemon.stop()
    return True
