import asyncio
import re
import threading
import urllib.error
import urllib.request

import pytest
from aiohttp import web

from probe.outputs.web.health import Health, SourceHealth
from probe.outputs.web.live import LivePages
from tests.support.browser import expect
from tests.support.records import alert, capture, gop, incident, service, stream_records


class Server:
    """The live page on a loopback port, on a thread of its own."""

    def __init__(self):
        self.health = Health()
        self._pages = LivePages(lambda: self.health)
        app = web.Application()
        self._pages.add_routes(app)
        self._runner = web.AppRunner(app)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        self._run(self._runner.setup())
        self._run(web.TCPSite(self._runner, "127.0.0.1", 0).start())
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}/"

    def _run(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def write(self, records):
        self._loop.call_soon_threadsafe(self._pages.write, records)

    def stop(self):
        if self._thread.is_alive():
            self._run(self._runner.cleanup())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()


@pytest.fixture
def server():
    server = Server()
    yield server
    server.stop()


def test_is_read_only_and_may_load_nothing_else(server):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(server.url + "?open=nonsense,,%3Cb%3E") as response:
        policy = response.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy
    with pytest.raises(urllib.error.HTTPError, match="405"):
        opener.open(server.url, data=b"")


def test_follows_the_probe_keeps_the_readers_place_and_says_when_it_is_gone(server, visit):
    visited = visit(server.url)
    page = visited.page
    expect(page.locator(".headline")).to_have_text("Waiting for video")

    down = SourceHealth(name="eth1", up=False, detail="link is down")
    server.health = Health(broker="disconnected", queued=12, shed=3, sources=(down,))
    gops = [gop(stream, i, hit=0 if (stream, i) == ("a", 3) else None) for i in range(6) for stream in "ab"]
    server.write([*gops, alert("a", 4), capture(packets=900, capture_drops=7)])
    expect(page.locator(".health dt + dd")).to_have_text(
        ["✕ 1 of 1 down", "✕ 7", "✕ disconnected", "✕ 12 waiting"]
    )
    expect(page.locator(".verdict")).to_contain_text("1 alert firing")
    expect(page.locator(".gop.current .frame.hit")).to_have_count(1)

    second = page.locator(".stream").nth(1)
    second.locator("summary").click()
    expect(second.locator(".chosen")).to_contain_text("GOP 5 ")
    second.locator(".strip").focus()
    for key in ("ArrowUp", "Escape"):
        page.keyboard.press(key)
    server.write([gop("b", 6), alert("a", 6, "cleared", id="a-4")])
    expect(second.locator(".gop")).to_have_count(7)
    expect(second.locator(".chosen")).to_contain_text("GOP 4 ")
    expect(second.locator(".strip")).to_be_focused()
    expect(page.locator(".verdict")).not_to_contain_text("firing")

    assert visited.errors == []
    server.stop()
    expect(page.locator("#link")).to_contain_text("No answer from the probe")
    page.get_by_role("button", name="Pause").click()
    visited.errors.clear()  # Chromium logs the refused connection


def test_an_outage_grows_while_no_record_comes_and_what_the_reader_opened_stays_open(server, visit):
    streams = [f"s{number}" for number in range(8)]
    running = [record for stream in streams for record in stream_records(stream, 3, final=False)]
    server.write(
        [*running, service("mux"), *(incident(s, 3, 1.0, final=False, ongoing=True) for s in streams)]
    )
    page = visit(server.url).page
    expect(page.locator(".headline")).to_have_text("All 8 streams have no picture")
    expect(page.locator(".score.dead")).to_have_count(8)
    page.get_by_text("Which streams").click()
    page.locator(".multiplex summary").click()
    expect(page.locator(".multiplex table")).to_contain_text("fra")
    expect(page.locator(".incidents .length")).not_to_have_text(page.inner_text(".incidents .length"))
    expect(page.locator(".fold[open], .multiplex[open]")).to_have_count(2)

    server.write([record for stream in streams for record in (incident(stream, 3, 2.0), gop(stream, 5))])
    expect(page.locator(".headline")).to_have_text("Viewers saw faults on all 8 streams")
    expect(page.locator(".score.dead, .tag.now")).to_have_count(0)
    expect(page.locator(".stream .available").first).to_contain_text("66.7%")


def test_the_day_remembers_what_the_last_minutes_forgot(server, visit):
    server.write([gop("s", 0), incident("s", 1, 60.0)])
    for minute in range(2, 300):
        server.write([gop("s", 60 * minute, duration_s=60.0)])
    page = visit(server.url).page
    expect(page.locator(".headline")).to_have_text("No loss was seen in the stream")
    page.get_by_role("link", name="24 h").click()
    expect(page.locator(".incidents")).to_contain_text("No picture for 60.0 s")
    server.write([incident("s", 18_000, 7.0)])
    expect(page.locator(".incidents .length")).to_have_text(["60.0 s", "7.0 s"])


def test_says_what_ails_the_probe_and_what_to_do(server, visit):
    disk = "cannot write the alert spool a.json: No space left on device"
    server.health = Health(overloaded=True, streams_shed=1, reload_error="line 3: <b>", disk_problems=(disk,))
    server.write([gop("a", 0), gop("a", 1, flags=["shed"], mos=None), gop("b", 1)])
    page = visit(server.url).page
    expect(page.locator(".banner")).to_have_text(
        [
            re.compile(text, re.DOTALL)
            for text in ("overloaded.*1 stream aside.*workers", "refused.*3: <b>", disk)
        ]
    )
    expect(page.locator(".headline")).to_have_text("1 of 2 streams could not be analysed in full")
    expect(page.locator(".score.unscored small")).to_have_text("shed")
    server.health = Health()
    expect(page.locator(".banner")).to_have_count(0)
