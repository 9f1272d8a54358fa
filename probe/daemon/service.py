"""The daemon's main process: starts everything, passes records on, reloads, and stops in order."""

import asyncio
import logging
import signal
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Final
from urllib.parse import urlsplit

from msgspec.structs import replace

from probe.common.events import Event
from probe.config import Config
from probe.daemon.plan import InputPlan
from probe.daemon.pool import WorkerPool
from probe.daemon.protocol import SaveEvidence
from probe.daemon.status import Status
from probe.daemon.systemd import ServiceManager
from probe.errors import ProbeError
from probe.judging.monitor import Monitor
from probe.judging.no_video import explain_no_video
from probe.outputs.background import BackgroundOutput
from probe.outputs.base import Output
from probe.records import AlertRecord, CaptureRecord, Record

log = logging.getLogger(__name__)

CHECK_EVERY_S: Final = 0.25
FLUSH_PATIENCE_S: Final = 20.0


def keep_fixed_settings(old: Config, new: Config) -> tuple[Config, list[str]]:
    """`new` with the settings that only a restart can change put back, and the keys that differed."""
    keys = [
        f"capture.{k}"
        for k in old.capture.__struct_fields__
        if getattr(old.capture, k) != getattr(new.capture, k)
    ]
    if new.probe != old.probe:
        keys.append("probe")
    if new.http != old.http:
        keys.append("http.listen")
    if new.dual_paths != old.dual_paths and old.capture.workers > 1:
        keys.append("dual_paths")  # which worker gets a leg was settled when its input was opened
    if (new.mqtt.url is None) != (old.mqtt.url is None):
        keys.append("mqtt.url")
        new = replace(new, mqtt=old.mqtt)
    return replace(new, probe=old.probe, capture=old.capture, http=old.http), keys


class Daemon:
    """`load` reads the config, at the start and at each SIGHUP. Without `stdout`, alerts are logged."""

    def __init__(self, load: Callable[[], Config], stdout: Output | None) -> None:
        self._load = load
        self._config = load()
        self._stdout = stdout
        self._plan = InputPlan(self._config)
        self._inputs = self._plan.inputs
        self._monitor = Monitor(self._config, live=True)
        self._manager = ServiceManager()
        self._observers: list[Callable[[Sequence[Event]], None]] = []
        self._writers: list[Callable[[Sequence[Record]], None]] = []
        self._failure: Exception | None = None
        self._capturing = False
        self._has_checked_for_video = False

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        self._stop, self._reload_wanted = asyncio.Event(), asyncio.Event()
        loop.add_signal_handler(signal.SIGTERM, self._stop.set)
        loop.add_signal_handler(signal.SIGINT, self._stop.set)
        loop.add_signal_handler(signal.SIGHUP, self._reload_wanted.set)
        async with AsyncExitStack() as stack:
            self._pool = WorkerPool(self._config.capture.workers, self._on_events, self._fail)
            stack.callback(self._pool.close)
            self._status = Status(self._config.probe, self._inputs, self._pool)
            self._writers.append(self._status.write)
            life = asyncio.create_task(self._live(stack))
            life.add_done_callback(self._on_life_ended)
            await self._stop.wait()
            self._manager.stopping()
            life.cancel()
            await asyncio.wait([life])
            await self._flush()
        if self._failure is not None:
            raise self._failure

    async def _live(self, stack: AsyncExitStack) -> None:
        if self._config.http.listen is not None:
            await self._start_http(stack)
        if self._config.mqtt.url is not None:
            await self._start_mqtt(stack)
        await self._pool.configure(self._config)
        for source in self._inputs:
            source.start(self._pool)
        self._start_stdout(stack)
        self._capturing = True
        self._manager.ready(self._status.summary())
        log.info("%s", self._status.sources())
        await asyncio.gather(self._supervise(), self._reload_on_request())

    async def _start_http(self, stack: AsyncExitStack) -> None:
        from probe.outputs.http import make_app, serving
        from probe.outputs.prometheus import StreamMetrics
        from probe.outputs.web.live import LivePages

        metrics, pages = StreamMetrics(self._config.probe), LivePages(self._status.health)
        app = make_app(lambda: [*self._status.collect(), *metrics.collect()], self._status.problems)
        pages.add_routes(app)
        stack.callback(pages.close)
        await stack.enter_async_context(serving(app, str(self._config.http.listen)))
        self._observers.append(metrics.observe)
        self._writers += [metrics.write, pages.write]

    async def _start_mqtt(self, stack: AsyncExitStack) -> None:
        from probe.outputs.mqtt import MqttPublisher

        publisher = await stack.enter_async_context(MqttPublisher(self._config, lossless=False))
        self._status.publisher = publisher
        self._note_broker_address()
        self._writers.insert(0, publisher.write)

    def _note_broker_address(self) -> None:
        self._status.broker_address = urlsplit(self._config.mqtt.url or "").netloc.rpartition("@")[2]

    def _start_stdout(self, stack: AsyncExitStack) -> None:
        if self._stdout is None:
            self._writers.append(_log_alerts)
            return
        loop = asyncio.get_running_loop()

        def on_error(error: Exception) -> None:
            if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
                error = ProbeError(f"cannot write to standard output: {error.strerror}")
            self._failure = self._failure or error
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self._stop.set)

        output = self._status.stdout = BackgroundOutput(self._stdout, on_error)
        self._writers.append(output.write)
        stack.callback(self._close_stdout, output)

    def _close_stdout(self, output: BackgroundOutput) -> None:
        if not output.close():
            self._fail(ProbeError("standard output is not being read, so its last records were not written"))
        elif output.shed:
            self._fail(ProbeError(f"{output.shed} records were left out while standard output was not read"))

    async def _supervise(self) -> None:
        period_s = min(CHECK_EVERY_S, (self._manager.watchdog_s or 1) / 4)
        while True:
            await asyncio.sleep(period_s)
            for source in self._inputs:
                source.check(self._pool)
            if not self._pool.stalled:
                self._manager.alive(self._status.summary())

    async def _reload_on_request(self) -> None:
        while await self._reload_wanted.wait():
            self._reload_wanted.clear()
            self._manager.reloading()
            try:
                await self._reload()
            except ProbeError as error:
                self._status.reload_error = str(error)
                log.error("keeping the old config: %s", error)
            self._manager.ready(self._status.summary())

    async def _reload(self) -> None:
        config, need_restart = keep_fixed_settings(self._config, self._load())
        try:
            await self._apply(config)
        except ProbeError:
            with suppress(ProbeError):  # what cannot go back never moved
                await self._apply(self._config)
            raise
        self._config = config
        self._note_broker_address()
        self._status.reload_error = None
        if need_restart:
            log.warning("these changes need a restart: %s", ", ".join(need_restart))
        log.info("reloaded the config")

    async def _apply(self, config: Config) -> None:
        await self._pool.configure(config)
        if self._status.publisher is not None:
            self._status.publisher.reconfigure(config)
        self._monitor.reconfigure(config)
        self._plan.reconfigure(config, self._pool)

    async def _flush(self) -> None:
        if self._capturing:
            try:
                await self._pool.flush(FLUSH_PATIENCE_S)
            except ProbeError as error:
                self._fail(error)
            self._write(self._monitor.finish())

    def _on_events(self, events: list[Event]) -> None:
        if not self._capturing:
            return  # only ticks so far, and an alert that one raised would reach no output
        for observe in self._observers:
            observe(events)
        self._write(self._monitor.process(events))

    def _write(self, records: list[Record]) -> None:
        for write in self._writers:
            write(records)
        firing = [
            record for record in records if isinstance(record, AlertRecord) and record.state == "firing"
        ]
        if firing and self._config.capture.evidence.directory is not None:
            self._pool.broadcast(SaveEvidence(firing))
        for record in records:
            if isinstance(record, CaptureRecord) and record.packets and not self._has_checked_for_video:
                self._has_checked_for_video = True
                if not record.video_packets:
                    log.warning("so far, %s", explain_no_video(record))

    def _on_life_ended(self, life: asyncio.Task[None]) -> None:
        if not life.cancelled() and isinstance(error := life.exception(), Exception):
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error
        self._stop.set()


def _log_alerts(records: Sequence[Record]) -> None:
    for alert in records:
        if isinstance(alert, AlertRecord):
            log.info("%s %s on %s: %s", alert.rule, alert.state, alert.stream, alert.message)
