"""What the publisher does with one connection: status, retained alerts, and emptying the outbox."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, Final

import aiomqtt
import msgspec

from probe.config import Config
from probe.judging.alerts.ledger import cleared
from probe.judging.alerts.messages import PROBE_RESTARTED
from probe.outputs.mqtt.outbox import Letter, Outbox
from probe.outputs.mqtt.topics import OFFLINE, ONLINE, alerts_filter, record_topic, status_topic
from probe.records import AlertRecord

log = logging.getLogger(__name__)

_BATCH: Final = 200  # letters on their way at once; one at a time would cost a round trip each
_ACKNOWLEDGE_TIMEOUT_S: Final = 30.0
_ECHO_TIMEOUT_S: Final = 15.0
# A broker that dies may not have passed on what it acknowledged last, so that is sent again.
_DOUBTFUL_S: Final = 1.0


class Mail:
    """What outlives a connection."""

    def __init__(self, outbox: Outbox, on_delivery: Callable[[list[Letter]], None]) -> None:
        self.outbox = outbox
        self.on_delivery = on_delivery
        self.firing: dict[str, AlertRecord] = {}  # by topic: what the broker should retain
        self.wake = asyncio.Event()


class Session:
    def __init__(self, client: aiomqtt.Client, config: Config, mail: Mail, *, owns_name: bool) -> None:
        """A replay does not own its name: a daemon on the same host may be using it."""
        self._client = client
        self._prefix = config.mqtt.prefix
        self._status = status_topic(self._prefix, config.probe)
        self._alerts = alerts_filter(self._prefix, config.probe)
        self._mail = mail
        self._owns_name = owns_name
        self._name_is_taken = False
        self._is_ending = False
        self._awaits_echo = True
        self._must_announce = True
        self._retained: dict[str, bytes] = {}
        self._shed_alerts = mail.outbox.shed_alerts
        self._acknowledged: deque[tuple[float, list[Letter]]] = deque()

    async def run(self, should_end: Callable[[], bool], pause_s: float) -> None:
        """Returns after saying `offline`, or raises when the connection breaks."""
        echo_check = asyncio.get_running_loop().call_later(_ECHO_TIMEOUT_S, self._check_echo)
        try:
            await first_of(self._listen(), self._send(should_end, pause_s))
            self._check_echo()
        except (aiomqtt.MqttError, TimeoutError):
            self._mail.outbox.put_back(self._doubtful())
            self._check_echo()
            raise
        finally:
            echo_check.cancel()
            self._mail.outbox.put_back()

    def _check_echo(self) -> None:
        """A broker acknowledges what its ACL forbids, or hangs up; it cannot say why (MQTT 3.1.1 3.3.5)."""
        if self._awaits_echo:
            self._awaits_echo = False
            log.warning(
                "the MQTT broker has not sent back our own %s, so it may be discarding every record; "
                "its ACL must let this probe read and write %s#",
                self._status,
                self._status.removesuffix("status"),
            )

    async def _listen(self) -> None:
        async for message in self._client.messages:
            self._hear(message)

    def _hear(self, message: aiomqtt.Message) -> None:
        topic, payload = message.topic.value, message.payload
        self._awaits_echo = self._awaits_echo and message.retain
        if topic != self._status:
            if message.retain and payload:
                self._retained[topic] = payload
                self._mail.wake.set()
        elif not self._owns_name:
            if message.retain and payload == ONLINE and not self._name_is_taken:
                self._name_is_taken = True
                log.warning("a probe of this name is online already; use --name to keep this replay apart")
        elif payload == OFFLINE and not message.retain and not self._is_ending:
            # The late will of an earlier connection, or the end of a replay under our name.
            self._must_announce = True
            self._mail.wake.set()

    async def _send(self, should_end: Callable[[], bool], pause_s: float) -> None:
        mail = self._mail
        await self._announce()
        await asyncio.sleep(pause_s)
        while True:
            mail.wake.clear()
            if self._retained:
                self._clear_stale()
            if should_end():
                break
            if self._must_announce or (not mail.outbox and self._shed_alerts != mail.outbox.shed_alerts):
                await self._announce()
            elif mail.outbox:
                await self._deliver(mail.outbox.take(_BATCH))
            else:
                await mail.wake.wait()
        self._is_ending = True
        await self._client.publish(self._status, OFFLINE, qos=1, retain=True)

    async def _announce(self) -> None:
        """Says `online`, and has the broker retain every alert that is firing."""
        mail = self._mail
        self._must_announce, self._shed_alerts = False, mail.outbox.shed_alerts
        await self._client.subscribe([(self._status, 0), (self._alerts, 0)])
        await self._client.publish(self._status, ONLINE, qos=1, retain=True)
        # The retained messages came before that acknowledgement; let `_listen` read them.
        while len(self._client.messages):  # noqa: ASYNC110
            await asyncio.sleep(0)
        waiting = {letter.topic for letter in mail.outbox.alert_letters()}
        forgotten = [
            alert
            for topic, alert in mail.firing.items()
            if topic not in waiting and self._retained.get(topic) != msgspec.json.encode(alert)
        ]
        mail.outbox.put(self._prefix, forgotten)

    def _clear_stale(self) -> None:
        """Retained alerts that are not ours are left from a run that did not end cleanly."""
        mail = self._mail
        retained, self._retained = self._retained, {}
        waiting = {letter.topic for letter in mail.outbox.alert_letters()}
        for topic, payload in retained.items():
            if self._name_is_taken or topic in mail.firing or topic in waiting:
                continue
            alert = _as_alert(payload)
            if alert and alert.state == "firing" and record_topic(self._prefix, alert) == topic:
                mail.outbox.put(self._prefix, [cleared(alert, time.time(), PROBE_RESTARTED)])
            else:
                mail.outbox.put_wipe(topic)

    async def _deliver(self, letters: list[Letter]) -> None:
        # Tasks start in the order made, and each writes its message before it first waits.
        sending = [asyncio.ensure_future(call) for letter in letters for call in self._publish(letter)]
        try:
            async with asyncio.timeout(_ACKNOWLEDGE_TIMEOUT_S):
                await asyncio.gather(*sending)
        finally:
            for task in sending:
                task.cancel()
        self._mail.outbox.settle()
        self._acknowledged.append((time.monotonic(), letters))
        self._forget_safe_letters()
        self._mail.on_delivery(letters)

    def _publish(self, letter: Letter) -> Iterator[Coroutine[Any, Any, None]]:
        state = letter.alert.state if letter.alert else None
        retain = state == "firing" or not letter.payload
        yield self._client.publish(letter.topic, letter.payload, qos=1, retain=retain, timeout=math.inf)
        if state == "cleared":  # only an empty message removes a retained one (MQTT 3.1.1 section 3.3.1.3)
            yield self._client.publish(letter.topic, b"", qos=1, retain=True, timeout=math.inf)

    def _forget_safe_letters(self) -> None:
        while self._acknowledged and self._acknowledged[0][0] < time.monotonic() - _DOUBTFUL_S:
            self._acknowledged.popleft()

    def _doubtful(self) -> list[Letter]:
        self._forget_safe_letters()
        return [letter for _, letters in self._acknowledged for letter in letters]


def _as_alert(payload: bytes) -> AlertRecord | None:
    try:
        return msgspec.json.decode(payload, type=AlertRecord)
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None


async def first_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Runs the jobs until one of them ends, stops the others, and raises what it raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
