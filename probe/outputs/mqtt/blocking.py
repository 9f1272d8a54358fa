"""The publisher for code that is not asynchronous: a replay."""

import asyncio
import threading
from collections.abc import Coroutine, Sequence
from concurrent.futures import wait
from typing import Any, Final, Self

from probe.config import Config
from probe.outputs.mqtt.publisher import MqttPublisher
from probe.records import Record

_MOST_QUEUED: Final = 2_000
_CANCEL_S: Final = 1.0


class BlockingPublisher:
    """Makes the writer wait for the broker. Its thread keeps the connection up while a read blocks."""

    def __init__(self, config: Config) -> None:
        self._publisher = MqttPublisher(config, lossless=True)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="mqtt", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            self._run(self._publisher.__aenter__())
        except BaseException:
            self._stop_thread()
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            self._run(self._publisher.__aexit__(kind))
        finally:
            self._stop_thread()

    def write(self, records: Sequence[Record]) -> None:
        if records:
            self._run(self._write(records))

    async def _write(self, records: Sequence[Record]) -> None:
        self._publisher.write(records)
        await self._publisher.drained(down_to=_MOST_QUEUED)

    def _run(self, job: Coroutine[Any, Any, object]) -> None:
        future = asyncio.run_coroutine_threadsafe(job, self._loop)
        try:
            future.result()
        finally:
            future.cancel()

    def _stop_thread(self) -> None:
        wait([asyncio.run_coroutine_threadsafe(_cancel_other_tasks(), self._loop)], _CANCEL_S)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


async def _cancel_other_tasks() -> None:
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
