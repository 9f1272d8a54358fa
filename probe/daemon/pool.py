"""The main process's side of the workers: commands out, one merged series of events in."""

import asyncio
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from typing import Final

from probe.common.events import Event, Tick
from probe.config import Config
from probe.daemon.protocol import Configure, Configured, Counts, Report, Stop
from probe.errors import InputError, ProbeError
from probe.process.children import Child, Failed, Logged
from probe.records import CaptureRecord
from probe.replay.workers import add_capture_records

STALLED_AFTER_S: Final = 5.0
_MAX_UNHANDLED_MESSAGES: Final = 8


class _Handle:
    """One worker. Threads do its blocking I/O, so that a stuck worker cannot stop the event loop."""

    def __init__(self, on_message: Callable[["_Handle", object], None]) -> None:
        self.child = Child("probe.daemon.worker")
        self.heard = time.monotonic()
        self.counts: dict[str, Counts] = {}
        self.totals: CaptureRecord | None = None
        self.disk_problem: str | None = None
        self.ended = False
        self.answers: asyncio.Queue[Configured] = asyncio.Queue()
        self._on_message = on_message
        self._loop = asyncio.get_running_loop()
        self._room = threading.Semaphore(_MAX_UNHANDLED_MESSAGES)
        self._sender = ThreadPoolExecutor(1)
        threading.Thread(target=self._receive, daemon=True).start()

    @property
    def stalled(self) -> bool:
        return not self.ended and time.monotonic() - self.heard > STALLED_AFTER_S

    def send(self, message: object, sock: socket.socket | None = None) -> None:
        """Takes over `sock`."""
        self._sender.submit(self._send, message, sock)

    def end(self) -> None:
        self.child.end()
        self._sender.shutdown()

    def _send(self, message: object, sock: socket.socket | None) -> None:
        with sock or nullcontext(), suppress(OSError):  # the receiving thread reports a death
            self.child.channel.send(message, sock)

    def _receive(self) -> None:
        with suppress(RuntimeError):  # the event loop has closed
            try:
                while self._room.acquire():
                    self._loop.call_soon_threadsafe(self._handle, self.child.channel.receive())
            except (EOFError, OSError):
                self._loop.call_soon_threadsafe(self._handle, Failed(self.child.death()))

    def _handle(self, message: object) -> None:
        self._room.release()
        self.heard = time.monotonic()
        self._on_message(self, message)


class WorkerPool:
    def __init__(
        self, size: int, on_events: Callable[[list[Event]], None], on_failure: Callable[[Exception], None]
    ) -> None:
        self._on_events = on_events
        self._on_failure = on_failure
        self._handles = [_Handle(self._on_message) for _ in range(size)]
        self._tick: Tick | None = None
        self._ticked: set[_Handle] = set()
        self._totalled: set[_Handle] = set()
        self._all_ended = asyncio.Event()

    def __len__(self) -> int:
        return len(self._handles)

    @property
    def pids(self) -> list[int]:
        return [handle.child.process.pid for handle in self._handles]

    @property
    def stalled(self) -> bool:
        return any(handle.stalled for handle in self._handles)

    @property
    def disk_problems(self) -> list[str]:
        return sorted({handle.disk_problem for handle in self._handles if handle.disk_problem})

    def counts(self, source: str) -> Counts:
        total = Counts()
        for handle in self._handles:
            total = total.plus(handle.counts.get(source, Counts()))
        return total

    def send(self, worker: int, message: object, sock: socket.socket | None = None) -> None:
        self._handles[worker].send(message, sock)

    def broadcast(self, message: object) -> None:
        for handle in self._handles:
            handle.send(message)

    async def configure(self, config: Config) -> None:
        """Raises InputError when a worker refuses the config."""
        self.broadcast(Configure(config))
        for answer in [await handle.answers.get() for handle in self._handles]:
            if answer.refusal is not None:
                raise InputError(answer.refusal)

    async def flush(self, patience_s: float) -> None:
        """Has the workers report their open GOPs and their totals, and end."""
        self.broadcast(Stop())
        try:
            await asyncio.wait_for(self._all_ended.wait(), patience_s)
        except TimeoutError:
            raise ProbeError(
                f"a worker did not finish within {patience_s:g} s; its open GOPs are lost"
            ) from None
        finally:
            self._on_events(self._summed_totals(final=True))

    def close(self) -> None:
        for handle in self._handles:
            handle.ended = True
            handle.end()

    def _on_message(self, handle: _Handle, message: object) -> None:
        if handle.ended:
            return
        if isinstance(message, Logged):
            message.emit()
        elif isinstance(message, Configured):
            handle.answers.put_nowait(message)
        elif isinstance(message, Failed):
            self._end(handle)
            self._on_failure(message.error)
        elif isinstance(message, Report):
            if message.counts is not None:
                handle.counts, handle.disk_problem = message.counts, message.disk_problem
            try:
                self._on_events(self._merge(handle, message.events))
            except Exception as error:
                self._on_failure(error)
            if message.last:
                self._end(handle)

    def _end(self, handle: _Handle) -> None:
        handle.ended = True
        if all(each.ended for each in self._handles):
            self._all_ended.set()

    def _merge(self, handle: _Handle, events: list[Event]) -> list[Event]:
        """Streams pass straight through. Ticks and totals wait until every worker has sent one."""
        merged: list[Event] = []
        for event in events:
            if isinstance(event, Tick):
                self._ticked.add(handle)
                if handle is self._handles[0]:  # each worker counts elapsed time from its own start
                    self._tick = event
                if self._tick is not None and len(self._ticked) == len(self._handles):
                    self._ticked.clear()
                    merged.append(self._tick)
            elif isinstance(event, CaptureRecord):
                handle.totals = event
                self._totalled.add(handle)
                if not event.final and len(self._totalled) == len(self._handles):
                    self._totalled.clear()
                    merged += self._summed_totals(final=False)
            else:
                merged.append(event)
        return merged

    def _summed_totals(self, *, final: bool) -> list[Event]:
        parts = [handle.totals for handle in self._handles if handle.totals is not None]
        return [add_capture_records(parts, final=final)] if parts else []
