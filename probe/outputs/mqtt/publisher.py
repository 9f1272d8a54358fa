"""Publishes records through broker outages: reconnects, queues, sheds, and spools alerts to disk."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Final, Self

import aiomqtt
from msgspec.structs import replace

from probe.config import Config
from probe.judging.alerts.ledger import cleared
from probe.judging.alerts.messages import PROBE_RESTARTED, PROBE_STOPPED
from probe.judging.causes import count
from probe.outputs.mqtt.connection import Broker, BrokerError, BrokerRefusal, back_off, new_identifier
from probe.outputs.mqtt.outbox import Letter, Outbox
from probe.outputs.mqtt.session import Mail, Session
from probe.outputs.mqtt.spool import Spool, Spooled, adopt_earlier_spool, spool_path
from probe.outputs.mqtt.topics import OFFLINE, earlier_alert_topic, record_topic, status_topic
from probe.records import AlertRecord, IncidentRecord, Record

log = logging.getLogger(__name__)

_FIRST_ATTEMPT_S: Final = 3.0
_FLUSH_S: Final = 5.0
_SUBSCRIBERS_RETURN_S: Final = 2.0  # they lost the broker too, and would miss the backlog
_STEADY_S: Final = 10.0  # a connection that lasted this long starts the back-off afresh
_SPOOL_INTERVAL_S: Final = 0.25
_SHED_WARNING_INTERVAL_S: Final = 60.0


class MqttPublisher:
    """An async context manager.

    Lossless, for a replay: the broker must be there at the start, nothing is shed, the writer waits in
    `drained`, and what cannot be delivered is an error. Otherwise the queue is bounded and only a refused
    password or certificate at the very start is an error.
    """

    def __init__(self, config: Config, lossless: bool) -> None:
        self.connected = False
        self.published = 0
        self.error: str | None = None  # why it is not connected
        self._config = config
        self._broker = Broker(config.mqtt)
        self._lossless = lossless
        self._outbox = Outbox(None if lossless else config.mqtt.queue_size)
        self._mail = Mail(self._outbox, self._delivered)
        self._open_incidents: dict[str, IncidentRecord] = {}  # by id
        self._spool = None if lossless else Spool(spool_path(config))
        # The same for each reconnection, which ends a half-open one; yet no two processes evict each other.
        self._identifier = new_identifier()
        self._failure: BrokerError | None = None
        self._is_closing = False
        self._progress = asyncio.Event()
        self._retry_now = asyncio.Event()
        self._spool_is_stale = asyncio.Event()
        self._spooling: asyncio.Task[None] | None = None
        self._is_spooled = False
        self._next_shed_warning = 0.0

    @property
    def queued(self) -> int:
        return len(self._outbox)

    @property
    def shed(self) -> int:
        return self._outbox.shed

    @property
    def spool_problem(self) -> str | None:
        return self._spool.problem if self._spool else None

    async def __aenter__(self) -> Self:
        self._restore_spool()
        self._connecting = asyncio.create_task(self._stay_connected())
        self._connecting.add_done_callback(lambda _: self._progress.set())
        with suppress(TimeoutError):
            async with asyncio.timeout(None if self._lossless else _FIRST_ATTEMPT_S):
                await self._until(lambda: self.connected or self._failure is not None)
        if self._failure and (self._lossless or isinstance(self._failure, BrokerRefusal)):
            await self._stop_connecting()
            raise self._failure
        if self._failure:
            self._warn(self._failure)
        self._spooling = asyncio.create_task(self._keep_spool())
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if self._lossless and kind is None:
                await self.drained()
            self.close()
            with suppress(TimeoutError):
                async with asyncio.timeout(_FLUSH_S):
                    await self._until(self._connecting.done)
        finally:
            self.close()
            await self._stop_connecting()
            self._spool_is_stale.set()
            if self._spooling is not None:
                await self._spooling
            self._report_leftovers()

    def write(self, records: Sequence[Record]) -> None:
        prefix, shed = self._config.mqtt.prefix, self.shed
        for record in records:
            if isinstance(record, AlertRecord | IncidentRecord):
                self._track(record)
        self._outbox.put(prefix, records)
        self._mail.wake.set()
        if self.shed > shed and time.monotonic() >= self._next_shed_warning:
            self._next_shed_warning = time.monotonic() + _SHED_WARNING_INTERVAL_S
            log.warning("the MQTT queue is full: shedding the oldest records, %d so far", self.shed)

    def _track(self, record: AlertRecord | IncidentRecord) -> None:
        """Remembers what has begun and not ended, so that it can be ended whatever becomes of the probe."""
        self._spool_is_stale.set()
        if isinstance(record, IncidentRecord):
            if record.final:
                self._open_incidents.pop(record.id, None)
            else:
                self._open_incidents[record.id] = record
        elif record.state == "firing":
            self._mail.firing[record_topic(self._config.mqtt.prefix, record)] = record
        else:
            self._mail.firing.pop(record_topic(self._config.mqtt.prefix, record), None)

    def close(self) -> None:
        """No more records will come. Leaving the context waits for the last of them."""
        if not self._is_closing:
            self._is_closing = True
            # After a failure upstream nobody else is left to clear them.
            self.write([cleared(alert, time.time(), PROBE_STOPPED) for alert in self._mail.firing.values()])
            self.write([replace(incident, final=True) for incident in self._open_incidents.values()])
            self._retry_now.set()

    def reconfigure(self, config: Config) -> None:
        """Raises InputError, changing nothing, when a file that the config names is unusable."""
        old = self._config
        if (config.mqtt, config.probe) != (old.mqtt, old.probe):
            self._broker = Broker(config.mqtt)
            self._config = config
            self._outbox.limit = None if self._lossless else config.mqtt.queue_size
            if config.mqtt.prefix != old.mqtt.prefix:
                for topic in self._mail.firing:
                    self._outbox.put_wipe(topic)
                firing = self._mail.firing.values()
                self._mail.firing = {record_topic(config.mqtt.prefix, alert): alert for alert in firing}
            self._spool_is_stale.set()
            self._mail.wake.set()
        self._retry_now.set()  # the password file may have been put right

    async def drained(self, down_to: int = 0) -> None:
        """Waits for the queue to shrink. Raises BrokerError if the broker takes nothing for too long."""
        wait_s = self._config.mqtt.replay_wait_s
        while self.queued > down_to:
            try:
                async with asyncio.timeout(wait_s):
                    await self._next_delivery()
            except TimeoutError:
                cause = self.error or f"the MQTT broker at {self._broker.address} takes nothing"
                undelivered = count(self.queued, "record")
                raise BrokerError(
                    f"{cause}; gave up after {wait_s:g} s with {undelivered} undelivered"
                ) from None

    async def _next_delivery(self) -> None:
        published = self.published
        await self._until(lambda: self.published > published)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            if self._connecting.done():
                self._connecting.result()  # a bug there must not pass for a slow broker
            self._progress.clear()
            await self._progress.wait()

    def _delivered(self, letters: list[Letter]) -> None:
        self.published += len(letters)
        self._progress.set()
        if any(letter.alert or letter.incident for letter in letters):
            self._spool_is_stale.set()

    async def _stay_connected(self) -> None:
        delays = back_off()
        while True:
            started, is_last_attempt = time.monotonic(), self._is_closing
            self._retry_now.clear()
            try:
                await self._run_session()
                if self._is_closing and not self._outbox:
                    return
                continue  # with new settings
            except BrokerError as failure:
                if self.connected and time.monotonic() - started > _STEADY_S:
                    delays = back_off()
                self._failed(failure)
            finally:
                self.connected = False
            if is_last_attempt or (self._is_closing and not self._outbox):
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(next(delays)):
                    await self._retry_now.wait()

    async def _run_session(self) -> None:
        config = self._config
        will = aiomqtt.Will(status_topic(config.mqtt.prefix, config.probe), OFFLINE, qos=1, retain=True)
        async with self._broker.connect(self._identifier, will) as client:
            after_outage = self._failure is not None
            if after_outage or not self._lossless:
                log.info("connected to the MQTT broker at %s", self._broker.address)
            self.connected, self.error, self._failure = True, None, None
            self._progress.set()
            await Session(client, config, self._mail, owns_name=not self._lossless).run(
                should_end=lambda: self._config is not config or (self._is_closing and not self._outbox),
                pause_s=self._pause_after_outage() if after_outage else 0.0,
            )

    def _pause_after_outage(self) -> float:
        return min(_SUBSCRIBERS_RETURN_S, self._config.mqtt.replay_wait_s / 4)

    def _failed(self, failure: BrokerError) -> None:
        is_news = str(failure) != self.error
        self._failure, self.error = failure, str(failure)
        self._progress.set()
        if is_news and self._spooling is not None:  # until then `__aenter__` decides what it means
            self._warn(failure)

    def _warn(self, failure: BrokerError) -> None:
        level = logging.ERROR if isinstance(failure, BrokerRefusal) else logging.WARNING
        log.log(level, "%s; records wait while we keep trying", failure)

    async def _stop_connecting(self) -> None:
        self._connecting.cancel()
        await asyncio.wait([self._connecting])

    def _restore_spool(self) -> None:
        if self._spool is not None:
            prefix, was_renamed = self._config.mqtt.prefix, adopt_earlier_spool(self._config)
            spooled = self._spool.load()
            for alert in (*spooled.undelivered, *spooled.firing) if was_renamed else ():
                self._outbox.put_wipe(earlier_alert_topic(prefix, alert))
            incidents = [replace(incident, final=True) for incident in spooled.incidents]
            ended = [cleared(alert, time.time(), PROBE_RESTARTED) for alert in spooled.firing]
            self._outbox.put(prefix, [*spooled.undelivered, *ended, *incidents])

    def _undelivered_alerts(self) -> list[AlertRecord]:
        return [letter.alert for letter in self._outbox.alert_letters() if letter.alert]

    async def _keep_spool(self) -> None:
        """Saves as things change and not only at exit, because a probe can be killed."""
        while self._spool is not None:
            await self._spool_is_stale.wait()
            self._spool_is_stale.clear()
            is_last = self._connecting.done()
            if (path := spool_path(self._config)) != self._spool.path:
                await asyncio.to_thread(self._spool.save, Spooled())
                self._spool = Spool(path)
            spooled = Spooled(
                undelivered=self._undelivered_alerts(),
                firing=list(self._mail.firing.values()),
                incidents=[*self._outbox.final_incidents(), *self._open_incidents.values()],
            )
            self._is_spooled = await asyncio.to_thread(self._spool.save, spooled)
            if is_last:
                return
            await asyncio.wait([self._connecting], timeout=_SPOOL_INTERVAL_S)

    def _report_leftovers(self) -> None:
        if self.shed:
            log.warning("%s did not fit the MQTT queue", count(self.shed, "record"))
        if self.queued and self._spool is not None:
            alerts = len(self._undelivered_alerts())
            kept = f"; {self._spool.path} keeps {count(alerts, 'alert')} for the next start"
            undelivered = count(self.queued, "record")
            log.warning(
                "%s never reached the MQTT broker%s", undelivered, kept if alerts and self._is_spooled else ""
            )
