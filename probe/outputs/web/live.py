"""The live page: the report's views over the last minutes, with the probe's own health."""

import time
from collections.abc import Callable, Sequence

from aiohttp import web

from probe.outputs.web.health import Health
from probe.outputs.web.history import History, Limits
from probe.outputs.web.page_view import PageView
from probe.outputs.web.render import Renderer
from probe.records import Record

LIVE_LIMITS = Limits(points=12_000, detail_bytes=4_000_000, detail_bytes_per_stream=400_000, window_s=15 * 60)
_MOST_OPENED = 12
# The page shares its thread with the alerts, so a view serves this many times as long as it took to make.
_VIEW_LIFETIME_FACTOR = 20


class LivePages:
    def __init__(self, health: Callable[[], Health]) -> None:
        self._health = health
        self._history = History(LIVE_LIMITS)
        self._renderer = Renderer(live=True)
        self._view = PageView(self._history)
        self._outdated = False
        self._keep_view_until = 0.0

    def write(self, records: Sequence[Record]) -> None:
        self._history.add(records)
        self._outdated |= bool(records)

    def close(self) -> None:
        """Nothing to flush: the history lives in memory only."""

    def add_routes(self, app: web.Application) -> None:
        app.router.add_get("/", self._page)

    async def _page(self, request: web.Request) -> web.Response:
        view = self._current_view()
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

    def _current_view(self) -> PageView:
        started = time.monotonic()
        if self._outdated and started >= self._keep_view_until:
            cpu_before = time.thread_time()
            self._view, self._outdated = PageView(self._history), False
            self._keep_view_until = started + _VIEW_LIFETIME_FACTOR * (time.thread_time() - cpu_before)
        return self._view
