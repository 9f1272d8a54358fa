"""The whole product in one process: a broker, a replay that publishes to it, and a subscriber."""

import asyncio
import logging
import socket
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Final, TextIO

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from probe.config import Config
from probe.config.mqtt import MqttConfig
from probe.config.streams import Match, StreamOverride
from probe.errors import ProbeError
from probe.judging.causes import count
from probe.outputs.mqtt import MqttPublisher
from probe.outputs.mqtt.session import first_of
from probe.outputs.styles import SEVERITY_STYLES
from probe.outputs.table import TableOutput
from probe.outputs.terminal import Cell, Column, Terminal, cell_width
from probe.outputs.wording import number
from probe.records import AlertRecord, CaptureRecord, GopRecord, Record
from probe.replay.files import Replay
from probe.samples import DEMO_CAPTURE
from probe.watch.subscriber import Subscriber

_LOOPBACK: Final = "127.0.0.1"
_PATIENCE_S: Final = 30.0
_NAMES: Final = tuple(StreamOverride(match=Match(dst=f"239.1.1.{n}"), name=f"channel-{n}") for n in (1, 2, 3))

Received = list[tuple[str, Record]]


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[str]:
    """Gives its URL. It admits anyone, so it listens on loopback only."""
    for noisy in ("amqtt", "transitions"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    with socket.socket() as finder:
        finder.bind((_LOOPBACK, 0))
        address = f"{_LOOPBACK}:{finder.getsockname()[1]}"
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": address}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    broker = Broker(settings)
    try:
        await broker.start()
    except BrokerError as error:
        raise ProbeError(f"cannot start the broker on {address}: {error}") from None
    try:
        yield f"mqtt://{address}"
    finally:
        await broker.shutdown()


async def _replay_and_listen(config: Config) -> Received:
    received: Received = []
    is_complete = asyncio.Event()
    subscriber = Subscriber(config.mqtt)

    def keep(topic: str, _payload: bytes, record: Record | None) -> None:
        if record is not None:
            received.append((topic, record))
        if isinstance(record, CaptureRecord):  # the last record of a replay
            is_complete.set()

    async def replay() -> None:
        await subscriber.subscribed.wait()
        batches = await asyncio.to_thread(lambda: list(Replay([str(DEMO_CAPTURE)], config).batches()))
        async with MqttPublisher(config, lossless=True) as publisher:
            for records in batches:
                publisher.write(records)
        await first_of(is_complete.wait(), asyncio.sleep(_PATIENCE_S))

    await first_of(subscriber.run(keep), replay())
    if not is_complete.is_set():
        raise ProbeError(f"the subscriber received only {count(len(received), 'record')}")
    return received


def _show_scores(terminal: Terminal, received: Received) -> None:
    gops: dict[int, dict[str, GopRecord]] = defaultdict(dict)
    for _, record in received:
        if isinstance(record, GopRecord):
            gops[record.gop][record.stream] = record
    streams = sorted({stream for row in gops.values() for stream in row})
    columns = [
        Column("GOP", 3),
        *(Column(stream, max(cell_width(stream), 16), left=True) for stream in streams),
    ]
    terminal.paragraph("MOS of each one-second GOP, from 1 (bad) to 5 (excellent)", "bold")
    terminal.header(columns)
    for index, row in sorted(gops.items()):
        terminal.row(columns, [Cell(str(index)), *(_score(row.get(stream)) for stream in streams)])


def _score(gop: GopRecord | None) -> Cell:
    if gop is None:
        return Cell("")
    if gop.packets_lost:
        return Cell(f"{number(gop.mos, 1)}  {gop.packets_lost} lost", "red")
    return Cell(number(gop.mos, 1))


def _show_alerts(terminal: Terminal, received: Received) -> None:
    terminal.paragraph("Alerts that the subscriber received", "bold")
    for topic, record in received:
        if isinstance(record, AlertRecord):
            terminal.paragraph(
                topic,
                SEVERITY_STYLES.get(record.severity, "") if record.state == "firing" else "",
                lead=f"{record.state:<9}",
            )
            terminal.paragraph(record.message, indent=9)


async def run_demo(file: TextIO) -> None:
    terminal = Terminal(file)
    async with embedded_broker() as url:
        terminal.paragraph(f"Replaying the sample, clean at first and then lossy, to a broker at {url}.")
        terminal.flush()
        received = await _replay_and_listen(Config(probe="demo", streams=_NAMES, mqtt=MqttConfig(url=url)))
    terminal.paragraph(
        f"A subscriber to qoe/# received {count(len(received), 'record')}. All below is made of them."
    )
    terminal.blank()
    _show_scores(terminal, received)
    terminal.blank()
    table = TableOutput(file)
    table.write([record for _, record in received if not isinstance(record, AlertRecord)])
    table.close()
    terminal.blank()
    _show_alerts(terminal, received)
    terminal.blank()
    terminal.paragraph("Now try a capture of your own: qoe-probe replay capture.pcap")
