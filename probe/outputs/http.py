"""The HTTP server of `run --http`: /metrics, /healthz and the live page."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from ipaddress import ip_address
from typing import Final, NamedTuple

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from prometheus_client import generate_latest
from prometheus_client.core import Metric

from probe.config.http import parse_http_address
from probe.errors import ProbeError

log = logging.getLogger(__name__)

METRICS_TYPE: Final = "text/plain; version=0.0.4; charset=utf-8"


class _Snapshot(NamedTuple):
    metrics: list[Metric]

    def collect(self) -> list[Metric]:
        return self.metrics


def make_app(collect: Callable[[], Iterable[Metric]], problems: Callable[[], list[str]]) -> web.Application:
    one_scrape = asyncio.Lock()

    async def metrics(_: web.Request) -> web.Response:
        async with one_scrape:
            # Formatting thousands of streams takes long enough to delay alerts.
            body = await asyncio.to_thread(generate_latest, _Snapshot(list(collect())))
        return web.Response(body=body, headers={"Content-Type": METRICS_TYPE})

    async def healthz(_: web.Request) -> web.Response:
        found = problems()
        answer = {"status": "unhealthy" if found else "ok", "problems": found}
        return web.json_response(answer, status=503 if found else 200)

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/healthz", healthz)])
    return app


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@web.middleware
async def _local_names_only(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Keeps a web page from reading a loopback server through a name of its own (DNS rebinding)."""
    host = request.headers.get("Host", "localhost").lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    if not _is_loopback(name):
        raise web.HTTPForbidden(
            text="this server is on loopback: ask for it as localhost or by its address\n"
        )
    return await handler(request)


@asynccontextmanager
async def serving(app: web.Application, address: str) -> AsyncIterator[None]:
    host, port = parse_http_address(address)
    if _is_loopback(host):
        app.middlewares.append(_local_names_only)
    # Anyone who can connect could otherwise fill the log with malformed requests.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
            raise ProbeError(
                f"cannot serve HTTP on {address}: {reason}; choose another with --http"
            ) from None
        log.info("serving http://%s:%d/", f"[{host}]" if ":" in host else host, runner.addresses[0][1])
        yield
    finally:
        await runner.cleanup()


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
