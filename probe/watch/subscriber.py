"""Stays subscribed to the broker and feeds the board."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Final

from probe.config.mqtt import MqttConfig
from probe.outputs.mqtt.connection import Broker, BrokerError, BrokerRefusal, back_off, new_identifier
from probe.records import Record
from probe.watch.board import Board

log = logging.getLogger(__name__)

_MOST_WAITING: Final = 20_000  # messages received but not yet read


class Subscriber:
    def __init__(self, config: MqttConfig, *, only_alerts: bool = False) -> None:
        self.board = Board(config.prefix)
        self.subscribed = asyncio.Event()
        self.problem: str | None = None
        self._broker = Broker(config)
        filters = ("+/status", "+/+/alert/#") if only_alerts else ("#",)
        self._filters = [(f"{config.prefix}/{each}", 1) for each in filters]

    async def run(self, on_message: Callable[[str, bytes, Record | None], None]) -> None:
        """Never returns. Raises BrokerError if the first connection fails; later ones are retried."""
        delays = back_off()
        while True:
            try:
                await self._listen(on_message)
            except BrokerError as failure:
                if not self.subscribed.is_set():
                    raise
                if self.problem is None:
                    delays = back_off()
                    log.warning("%s; trying again", failure)
                self.problem = str(failure)
            await asyncio.sleep(next(delays))

    async def _listen(self, on_message: Callable[[str, bytes, Record | None], None]) -> None:
        async with self._broker.connect(new_identifier(), max_incoming=_MOST_WAITING) as client:
            answers = await client.subscribe(self._filters)
            if any(getattr(answer, "is_failure", False) for answer in answers):
                raise BrokerRefusal(
                    f"the MQTT broker at {self._broker.address} forbids reading {self._filters[0][0]}"
                )
            self.board.forget_retained()
            self.problem = None
            self.subscribed.set()
            async for message in client.messages:
                topic, payload = message.topic.value, message.payload
                on_message(topic, payload, self.board.hear(topic, payload, time.monotonic()))
