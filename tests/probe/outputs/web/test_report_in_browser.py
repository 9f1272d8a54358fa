"""The report's behaviour, from records whose every frame is known."""

import pytest

from probe.records import GopRecord, StreamRecord, ViewRecord
from tests.support.browser import DESKTOP, MARKUP, PHONE, expect
from tests.support.records import START, alert, capture, gop, incident, service, stream_records, totals

LOSSY = [
    *stream_records("clean", 60, coding=3.0),
    *stream_records("news", 60, hits={20: 4, 21: 5, 50: 13}),
    *stream_records("golf", 60, hits={33: 19}),
    alert("news", 21),
    alert("news", 24, "cleared", id="news-21"),
]


def test_says_which_when_and_why_and_draws_every_frame(report):
    page = report(LOSSY)
    expect(page.locator(".headline")).to_have_text("2 of 3 streams had loss")
    expect(page.locator(".answers dt + dd")).to_have_text(
        ["news", "22:13:40 UTC", "2 packets lost in a P frame; 21 of 25 frames damaged"]
    )
    expect(page.locator(".stream .who b")).to_have_text(["news", "golf", "clean"])
    states = page.locator(".gop.current .frame").evaluate_all("bars => bars.map(bar => bar.classList[1])")
    assert states == ["intact"] * 4 + ["hit"] + ["inherited"] * 20
    assert "".join(page.locator(".gop.current text").all_text_contents()) == LOSSY[0].pattern
    heights = page.locator(".gop.current .frame").evaluate_all("bars => bars.map(b => b.getBBox().height)")
    assert heights[0] > heights[1] > heights[2]
    expect(page.locator(".stream[open]")).to_contain_text("faults \N{MINUS SIGN}0.06")
    expect(page.locator(".stream[open]")).to_contain_text("coding \N{MINUS SIGN}0.70")
    # The alert fired as the worst GOP ended, which is where the bars of loss are.
    bars, mark = (page.locator(shape).bounding_box() for shape in (".loss-bars", ".alert-mark"))
    assert 0 < mark["x"] + mark["width"] / 2 - bars["x"] < bars["width"] / 20


def test_states_differ_by_shape(report):
    page = report(LOSSY)
    shapes = page.locator(".stream[open] .section-head .legend svg").evaluate_all(
        """samples => samples.map(sample => {
            const { fill, strokeDasharray } = getComputedStyle(sample.firstChild);
            return [fill.split("(")[0], strokeDasharray, sample.children.length].join();
        })"""
    )
    assert len(set(shapes)) == 4


def test_details_by_mouse(report):
    page = report(LOSSY)
    page.locator(".gop.current .frame.hit").hover()
    size = gop(index=20).frame_bytes[4]
    expect(page.locator("#tip")).to_contain_text(f"Frame 5 of 25 · P frame · {size:,} bytesHit")
    bars = page.locator(".loss-bars").bounding_box()
    page.mouse.click(bars["x"] + bars["width"] - 3, bars["y"] + 3)
    expect(page.locator("#tip")).to_contain_text("12 of 25 frames damaged")
    expect(page.locator(".stream[open] .chosen")).to_contain_text("GOP 50 at 22:14:10.0")
    page.get_by_role("button", name="Next damage").click()
    expect(page.locator(".stream[open] .chosen")).to_contain_text("GOP 20 ")
    page.locator(".verdict .moment", has_text="golf").click()
    expect(page.locator(".stream", has_text="golf").locator(".gop.current")).to_be_in_viewport()
    expect(page.locator(".stream", has_text="golf").locator(".chosen")).to_contain_text("GOP 33 ")


def test_details_by_keyboard(report):
    page = report(LOSSY)
    page.locator(".stream[open] summary").focus()
    for key in ("Tab", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#tip")).to_contain_text("Alert: low-mos")
    expect(page.locator(".stream[open] .chosen")).to_contain_text("GOP 21 ")
    page.locator(".stream[open] .strip").focus()
    for _ in range(6):
        page.keyboard.press("ArrowRight")
    expect(page.locator("#tip")).to_contain_text("Frame 6 of 25 · B frame")
    expect(page.locator("#tip")).to_contain_text("Lost whole")
    page.keyboard.press("End")
    expect(page.locator("#tip")).to_contain_text("GOP 59")
    page.keyboard.press("Escape")
    expect(page.locator("#tip")).to_be_hidden()


def test_details_by_touch_within_a_phones_width(report):
    page = report(LOSSY, "x" * 200, **PHONE, color_scheme="dark")
    page.locator(".gop.current .frame.hit").tap()
    expect(page.locator("#tip")).to_contain_text("Frame 5 of 25")
    expect(page.locator("#tip")).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


@pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_paging_passes_every_gop_whatever_their_lengths(report, device):
    lengths = [1, 300, 25, 25, 2, 60, 1, 1, 1, 150, 25, 0, 300, 300, 12]
    gops = [
        gop("s", i, pattern="P" * n, frame_states="." * n, frame_bytes=[9] * n) for i, n in enumerate(lengths)
    ]
    page = report(gops, **device)
    for move in ("later", "earlier"):
        seen = page.evaluate(
            """move => {
                const button = document.querySelector(`[data-move=${move}]`), seen = {};
                for (let turns = 0; turns < 99; turns++, button.click()) {
                    for (const card of document.querySelectorAll(".gop"))
                        seen[card.firstChild.textContent] = card.querySelectorAll(".frame").length;
                }
                return Object.values(seen);
            }""",
            move,
        )
        assert sorted(seen) == sorted(lengths)
    assert page.evaluate("document.documentElement.scrollWidth") == device["viewport"]["width"]


def test_markup_in_any_text_shows_as_text(report):
    gops = [gop(MARKUP, 0, hit=0, flags=[MARKUP], codec=MARKUP)]
    view = ViewRecord(
        probe="p", time=START, stream=MARKUP, texture=MARKUP, depth=MARKUP + "2", scheme="s", gop=0
    )
    records = [
        *gops,
        totals(gops, name=MARKUP + "\u202e", codec=MARKUP, carriage=MARKUP),
        alert(MARKUP, rule=MARKUP, message=MARKUP, severity=MARKUP),
        capture(packets=1, skipped_by_reason={MARKUP: 1}),
        view,
        incident(MARKUP, 0, 0.1, message=MARKUP, name=MARKUP + "\u202e"),
        service(MARKUP, name=MARKUP, provider=MARKUP, pid_languages=[MARKUP], ts_faults=[MARKUP]),
    ]
    page = report(records, MARKUP + "\udcff")
    expect(page.locator("h1")).to_have_text(MARKUP + r"\udcff")
    expect(page.locator(".stream .who b")).to_have_text(MARKUP + r"\u202e")
    expect(page.locator(".incidents .cause")).to_have_text(MARKUP)
    page.locator(".timeline").hover()
    expect(page.locator("#tip")).to_contain_text(f"Alert: {MARKUP}")
    assert page.locator("img").count() == 0


def test_draws_records_in_which_nothing_is_known(report):
    bare = {"probe": "p", "time": 1e18}
    records = [
        GopRecord(**bare, stream="a", gop=0),
        StreamRecord(**bare, stream="b"),
        gop("c"),
        gop("c", 10**8),
    ]
    page = report(records)
    for summary in page.locator(".stream:not([open]) summary").element_handles():
        summary.click()
    expect(page.locator(".timeline svg")).to_have_count(2)
    for drawing in page.locator(".timeline, .gop").all():
        drawing.hover()
        assert not {"None", "null", "NaN", "undefined"} & set(page.inner_text("body").split())
    expect(page.locator("main")).to_contain_text("No frames were made out")


def test_filters_many_streams(report):
    page = report([record for index in range(30) for record in stream_records(f"channel-{index}", 2)])
    page.get_by_label("Filter streams").fill("NEL-17")
    expect(page.locator(".stream:visible .who b")).to_have_text(["channel-17"])
