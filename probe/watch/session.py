"""Runs `watch` until it is told to stop."""

import asyncio
import signal
import sys
import time
from typing import Final

import msgspec

from probe.config.mqtt import MqttConfig
from probe.outputs.jsonl import escape_controls
from probe.outputs.mqtt.session import first_of
from probe.outputs.terminal import Terminal
from probe.records import AlertRecord, CaptureRecord, Record
from probe.watch.screen import Screen
from probe.watch.subscriber import Subscriber
from probe.watch.view import Choices, draw

_REFRESH_S: Final = 1.0
_PIPE_REFRESH_S: Final = 2.0


async def watch(config: MqttConfig, choices: Choices, *, as_table: bool, duration_s: float | None) -> None:
    subscriber = Subscriber(config, only_alerts=choices.only_alerts)
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)

    def is_wanted(record: Record) -> bool:
        if choices.only_alerts and not isinstance(record, AlertRecord):
            return False
        if isinstance(record, CaptureRecord):
            return choices.admits(record.probe)
        return choices.admits(
            record.probe, record.stream, subscriber.board.name_of(record.stream, record.probe)
        )

    def print_record(_topic: str, payload: bytes, record: Record | None) -> None:
        if not as_table and record is not None and is_wanted(record):
            # The message itself, on one line: a newer probe may send fields that we do not know.
            line = msgspec.json.format(payload, indent=-1).decode(errors="replace").encode()
            sys.stdout.buffer.write(escape_controls(line) + b"\n")
            sys.stdout.buffer.flush()

    async def show() -> None:
        await subscriber.subscribed.wait()
        if duration_s is not None:
            loop.call_later(duration_s, stop.set)
        await (_show_table(subscriber, choices, stop) if as_table else stop.wait())

    async def give_up_connecting() -> None:
        await stop.wait()
        if subscriber.subscribed.is_set():
            await asyncio.Future()  # `show` ends it, after its last drawing

    await first_of(subscriber.run(print_record), show(), give_up_connecting())


async def _show_table(subscriber: Subscriber, choices: Choices, stop: asyncio.Event) -> None:
    def drawing(terminal: Terminal, rows: int | None) -> None:
        now = time.monotonic()
        subscriber.board.forget_old(now)
        if subscriber.problem:
            terminal.paragraph(f"Out of date: {subscriber.problem}", "red")
        draw(terminal, subscriber.board, now, choices, most_rows=rows)

    with Screen(sys.stdout, drawing) as screen:
        pause_s = _REFRESH_S / 4  # for the retained messages
        while not stop.is_set():
            await first_of(stop.wait(), asyncio.sleep(pause_s))
            screen.refresh()
            pause_s = _REFRESH_S if screen.is_in_place else _PIPE_REFRESH_S
