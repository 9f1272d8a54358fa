import pytest

from probe.outputs.report import ReportOutput
from tests.support.browser import Visit, chromium


# Not for the whole session: Playwright keeps an event loop running, beside which no other test could.
@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens pages. Whatever a test does with them, none may ask for anything outside or log an error."""
    visits = []

    def open_page(url, **device):
        visits.append(Visit(browser, url, **device))
        return visits[-1]

    yield open_page
    for visited in visits:
        visited.page.close()
        assert visited.outside_requests == []
        assert visited.errors == []


@pytest.fixture
def report(visit, tmp_path):
    def open_report(records, title="test.pcap", **device):
        output = ReportOutput(tmp_path / "report.html", title)
        output.write(records)
        output.close()
        return visit((tmp_path / "report.html").as_uri(), **device).page

    return open_report
