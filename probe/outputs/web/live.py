"""The live page: the report's views over the last minutes or the last day, with the probe's own health."""

import time
from collections.abc import Callable, Sequence

from aiohttp import web

from probe.outputs.web.health import Health
from probe.outputs.web.history import History, Limits
from probe.outputs.web.page_view import PageView
from probe.outputs.web.render import Renderer
from probe.records import Record

LIVE_LIMITS = Limits(points=12_000, detail_bytes=4_000_000, detail_bytes_per_stream=400_000, window_s=15 * 60)
# The same history, in steps of about a quarter of an hour and with little but the worst GOPs in detail.
DAY_LIMITS = Limits(
    points=24_000,
    points_per_stream=400,
    detail_bytes=2_000_000,
    detail_bytes_per_stream=40_000,
    window_s=86_400,
)
_MOST_OPENED = 12
# The page shares its thread with the alerts, so a view serves this many times as long as it took to make.
_VIEW_LIFETIME_FACTOR = 20


class _Span:
    """One stretch of history, and its latest view."""

    def __init__(self, limits: Limits) -> None:
        self._history = History(limits)
        self._view = PageView(self._history)
        self._keep_view_until = 0.0
        self._clock_moved_at = time.monotonic()

    def add(self, records: Sequence[Record]) -> None:
        before = self._history.now
        self._history.add(records)
        if self._history.now != before:
            self._clock_moved_at = time.monotonic()

    def view(self) -> PageView:
        started = time.monotonic()
        if started >= self._keep_view_until:
            cpu_before = time.thread_time()
            # When every stream is dead, records are seconds apart, but an outage must be seen to grow.
            now = self._history.now + started - self._clock_moved_at
            self._view = PageView(self._history, now if self._history.incidents.has_lasting else None)
            self._keep_view_until = started + _VIEW_LIFETIME_FACTOR * (time.thread_time() - cpu_before)
        return self._view


class LivePages:
    def __init__(self, health: Callable[[], Health]) -> None:
        self._health = health
        self._renderer = Renderer(live=True)
        self._minutes, self._day = _Span(LIVE_LIMITS), _Span(DAY_LIMITS)

    def write(self, records: Sequence[Record]) -> None:
        self._minutes.add(records)
        self._day.add(records)

    def close(self) -> None:
        """Nothing to flush: the history lives in memory only."""

    def add_routes(self, app: web.Application) -> None:
        app.router.add_get("/", self._page)

    async def _page(self, request: web.Request) -> web.Response:
        view = (self._day if request.query.get("span") == "day" else self._minutes).view()
        if "open" in request.query:
            opened = request.query["open"].split(",")[:_MOST_OPENED]
        else:
            opened = view.open_at_first
        text = self._renderer.render(view, view.probe or "qoe-probe", opened, self._health())
        headers = {
            "Content-Security-Policy": f"{self._renderer.content_security_policy}; frame-ancestors 'none'",
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-store",
        }
        return web.Response(text=text, content_type="text/html", headers=headers)
