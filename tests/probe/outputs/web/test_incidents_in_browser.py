"""Incidents, repair, services and local time on the page, with 3 streams and with 200."""

import pytest

from tests.support.browser import DESKTOP, PHONE, expect
from tests.support.records import (
    alert,
    capture,
    incident,
    outage_records,
    repaired_records,
    service,
    stream_records,
)

THREE = [
    *outage_records("brief", 60, 10, 2),
    *outage_records("long", 60, 20, 15),
    *stream_records("clean", 60),
    service("mux", 1, video_streams=["long"]),
    service(
        "mux",
        2,
        name="Radio",
        pids=[600],
        pid_kinds=["audio"],
        pid_codecs=["ac3"],
        ts_faults=["PID_error on PID 600"],
    ),
    capture(),
]


def colours(page, name):
    """The visible elements that are drawn in that colour of the style sheet."""
    return page.evaluate(
        """name => {
            const sample = document.body.appendChild(document.createElement("i"));
            sample.style.color = `var(${name})`;
            const colour = getComputedStyle(sample).color;
            return [...document.querySelectorAll("main *:not(.legend *)")].filter(element => {
                const style = getComputedStyle(element), box = element.getBoundingClientRect();
                const isDrawn = element.checkVisibility() && box.width && box.height;
                return isDrawn && [style.color, style.backgroundColor, style.fill].includes(colour);
            }).map(element => element.outerHTML.slice(0, 80));
        }""",
        name,
    )


def test_leads_with_incidents_and_the_charts_run_on_through_an_outage(report):
    page = report(THREE)
    expect(page.locator(".headline")).to_have_text("Viewers saw faults on 2 of 3 streams")
    expect(page.locator(".incidents .start time")).to_have_text(["22:13:40", "22:13:30"])
    expect(page.locator(".incidents .length")).to_have_text(["15.0 s", "2.0 s"])
    expect(page.locator(".incidents .cause").first).to_contain_text("331 packets lost on the way here")
    expect(page.locator(".stream .who b")).to_have_text(["long", "brief", "clean"])
    expect(page.locator(".stream .available")).to_contain_text(["75.0%", "96.7%", "-"])
    whole, through = (line.bounding_box() for line in page.locator(".mos-line").all())
    assert (through["x"] - whole["x"]) / whole["width"] == pytest.approx(20 / 60, abs=0.02)
    assert through["width"] / whole["width"] == pytest.approx(15 / 60, abs=0.02)
    band = page.locator(".band").first.bounding_box()
    assert through["y"] + through["height"] == pytest.approx(band["y"] + band["height"], abs=5), (
        "a score of 1"
    )
    page.mouse.move(band["x"] + 3, band["y"] + 20)
    expect(page.locator("#tip")).to_contain_text("22:13:40.0 to 22:13:55.0No picture for 15.0 s")
    page.locator(".incidents").get_by_role("link", name="brief").click()
    expect(page.locator(".stream", has_text="brief").locator(".chosen")).to_contain_text("GOP 9 ")


def test_a_dead_ended_or_absent_stream_is_never_green(report):
    assert colours(report(stream_records("s")), "--good")
    records = [*outage_records("dead", 200, 195, 5), *stream_records("ended", state="ended")]
    page = report([*records, incident("absent", name="Absent", ongoing=True, seconds=200.0)])
    expect(page.locator(".headline")).to_have_text("2 of 3 streams had no picture at the end")
    expect(page.locator(".score small")).to_have_text(["down", "down", "ended"])
    expect(page.locator(".stream .who b")).to_have_text(["Absent", "dead", "ended"])
    assert colours(page, "--good") == []


def test_a_repaired_stream_is_never_red_and_shows_its_margin(report):
    multiplex = service("mux", video_streams=["s"], ts_indicators={"Continuity_count_error": 40})
    page = report([*repaired_records("s"), alert("s", rule="packet_loss", severity="warning"), multiplex])
    page.locator(".multiplex summary").click()
    expect(page.locator(".verdict.fine .headline")).to_have_text(
        "The stream lost packets, and all were repaired"
    )
    expect(page.locator(".stream .loss")).to_contain_text("0%2.00% before repair")
    expect(page.locator(".repair")).to_contain_text("needed 72% of what it has")
    expect(page.locator(".repair")).to_contain_text("took 144 ms, and the receiver waits 200 ms")
    expect(page.locator(".repaired-bars")).to_be_visible()
    assert colours(page, "--bad") == []


def test_a_repair_beyond_its_limit_says_what_to_change(report):
    matrix = {"fec_columns": 5, "fec_rows": 5, "max_burst_length": 11, "repair_used_pct": 220.0}
    page = report(
        repaired_records("s", repair=["fec-2022-1"], packets_repaired=30, packets_unrepaired=10, **matrix)
    )
    expect(page.locator(".stream summary")).to_contain_text("repair beyond its limit")
    expect(page.locator(".stream .loss")).to_contain_text("0.50%2.00% before repair")
    expect(page.locator(".repair")).to_contain_text("a 5 x 5 matrix repairs bursts of up to 5. More columns")
    assert colours(page, "--bad")


@pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_service_view(report, device):
    page = report(THREE, **device)
    expect(page.locator(".multiplex summary")).to_contain_text("PID_error on PID 600")
    page.get_by_role("link", name="The programmes and PIDs").first.click()
    rows = [" ".join(row.split()) for row in page.locator(".multiplex tbody tr").all_inner_texts()]
    assert rows[:4] == [
        "Service 1 programme 1 · Example · PMT 4097 · PCR 256 · its video 4.2 Mbit/s",
        "256 0x100 video H.264 4.0 Mbit/s",
        "257 0x101 audio AAC fra 128 kbit/s",
        "258 0x102 audio description eng -",
    ]
    assert rows[4].startswith("Radio") and "AC-3" in rows[5]
    expect(page.locator(".multiplex .facts")).to_contain_text("Continuity_count_error0")
    assert page.evaluate("document.documentElement.scrollWidth") == device["viewport"]["width"]


def test_local_time_reaches_the_text_the_charts_and_the_frames(report):
    page = report(THREE, timezone_id="Asia/Kolkata", **DESKTOP)
    page.get_by_role("button", name="Local time").click()
    assert page.evaluate("localStorage.getItem('local-time')") == "true"
    # Chromium can lose what a file's page stored just before a reload.
    page.add_init_script("localStorage.setItem('local-time', 'true')")
    for _ in range(2):
        expect(page.locator("#heading")).to_contain_text("2023-11-15 03:43:20 UTC+5:30")
        expect(page.locator(".incidents .start time").first).to_have_text("03:43:40")
        expect(page.locator(".timeline").first).to_contain_text("03:44:00")
        assert "22:1" not in page.inner_text("body")
        page.reload()
    page.get_by_role("button", name="Local time").click()
    expect(page.locator("#heading")).to_contain_text("2023-11-14 22:13:20 UTC")


def test_with_200_streams_one_cause_is_one_line_and_no_alert_hides_a_critical_one(report):
    records = []
    for number in range(200):
        stream = f"channel-{number}"
        is_hit = number < 120
        records += outage_records(stream, 6, 2, 3, src="192.0.2.9") if is_hit else stream_records(stream, 6)
        records += [
            alert(stream, 3, rule=f"rule{number % 3}", severity="warning"),
            service(f"m{number}", name=stream),
        ]
    page = report([*records, alert("channel-199", 5, rule="dead"), incident("channel-150", 0, 0.5, "damage")])
    expect(page.locator(".incidents > li")).to_have_count(2)
    expect(page.locator(".incidents .cause").first).to_contain_text("120 streams from 192.0.2.9: no picture")
    expect(page.locator(".verdict .alerts b")).to_have_text(["dead", "rule0", "rule1", "rule2"])
    expect(page.locator(".stream").first).to_be_in_viewport()
    page.get_by_text("Which streams").click()
    expect(page.locator(".fold a:visible")).to_have_count(120)
    page.get_by_label("Filter streams").fill("channel-150")
    expect(page.locator(".stream:visible, .multiplex:visible")).to_have_count(2)
