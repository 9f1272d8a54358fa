"""Headless Chromium, and pages that remember their console errors and requests."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

DESKTOP = {"viewport": {"width": 1280, "height": 900}}
PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True, "is_mobile": True}
PATIENCE_MS = 90_000
MARKUP = "</script></title><img src=x onerror=alert(1)>\"'&amp;{{7*7}}<!--"


@contextmanager
def chromium():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("needs chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=executable, args=["--disable-gpu", "--disable-quic"]
        )
        yield browser
        browser.close()


class Visit:
    def __init__(self, browser, url, **device):
        self.url = url
        self.errors = []
        self.requests = []
        self.page = browser.new_page(**device or DESKTOP)
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on(
            "console", lambda line: line.type in ("error", "warning") and self.errors.append(line.text)
        )
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("dialog", lambda dialog: (self.errors.append("a dialog opened"), dialog.dismiss()))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(url)

    @property
    def outside_requests(self):
        return [url for url in self.requests if url.split("?")[0] != self.url]
