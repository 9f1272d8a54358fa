"""A worker process: reads the sockets that it is given, analyses their packets and reports events.

It is a process even when it is the only one, so that no scrape, page or output can delay capture.
"""

import gc
import os
import queue
import socket
import threading
import time
from typing import Final

from probe.common.events import Event
from probe.config import Config
from probe.daemon.privilege import drop_net_raw
from probe.daemon.protocol import Attach, Configure, Configured, Counts, Detach, Report, SaveEvidence, Stop
from probe.errors import ProbeError
from probe.outputs.evidence import Evidence
from probe.process.children import Channel
from probe.sources.live import Reader
from probe.sources.readers import ReaderSet
from probe.sources.ring import RingReader
from probe.sources.udp import UdpReader

TICK_S: Final = 0.05
# An older tick could be so far behind the packets just fed as to pass for a step of the clock.
MAX_TICK_AGE_NS: Final = 500_000_000
COUNTS_S: Final = 0.5
# Once this many reports wait for the main process, capture waits too and its drops are counted.
MAX_WAITING_REPORTS: Final = 200


class Worker:
    def __init__(self, channel: Channel, config: Config) -> None:
        # Their libraries may start threads, so only after drop_net_raw.
        from probe.daemon.overload import OverloadControl
        from probe.scoring.analyzer import Analyzer
        from probe.scoring.damage import open_model

        # Left to the first damaged GOP, loading the runtime would stall capture when it matters most.
        _ = open_model(config.models.damage).network
        self._channel = channel
        self._analyzer = Analyzer(config, live=True)
        wanted = config.capture.evidence.directory is not None
        self._evidence = Evidence(config.capture.evidence) if wanted else None
        self._readers = ReaderSet(
            self._analyzer, self._evidence.keep if self._evidence else None, self._note_interface
        )
        self._overload = OverloadControl(self._analyzer.engine, self._readers)
        self._retired: dict[str, Counts] = {}
        self._commands: queue.SimpleQueue[tuple[object, socket.socket | None]] = queue.SimpleQueue()
        self._reports: queue.Queue[Report | Configured] = queue.Queue(MAX_WAITING_REPORTS)
        self._next_counts = 0.0
        gc.freeze()  # or a burst of new streams would have all the libraries' objects searched too

    def run(self) -> None:
        threading.Thread(target=self._receive_commands, daemon=True).start()
        threading.Thread(target=self._send_reports, daemon=True).start()
        self._reports.put(Configured())
        next_tick = 0.0
        while self._obey_commands():
            looked_ns = self._readers.feed(max(0.0, next_tick - time.monotonic()))
            if time.monotonic() >= next_tick:
                next_tick = time.monotonic() + TICK_S
                self._tick(looked_ns)
        self._readers.feed_until(time.time_ns())
        self._analyzer.finish()
        if self._evidence:
            self._evidence.close()
        self._reports.put(Report(self._analyzer.drain(), self._counts(), last=True))
        self._reports.join()

    def _note_interface(self, reader: Reader) -> None:
        self._analyzer.engine.context.interface = reader.name if isinstance(reader, RingReader) else ""

    def _tick(self, looked_ns: int) -> None:
        self._readers.settle()
        now_ns = self._readers.complete_until(looked_ns)
        if time.time_ns() - now_ns < MAX_TICK_AGE_NS:
            self._analyzer.tick(now_ns)
        self._overload.check(now_ns)
        events: list[Event] = self._analyzer.drain()
        if self._evidence:
            self._evidence.advance(now_ns, events)
        if time.monotonic() >= self._next_counts:
            self._next_counts = time.monotonic() + COUNTS_S
            disk_problem = self._evidence.problem if self._evidence else None
            self._reports.put(Report(events, self._counts(), disk_problem=disk_problem))
        elif events:
            self._reports.put(Report(events))

    def _counts(self) -> dict[str, Counts]:
        return {
            name: Counts(reader.packets, reader.drops).plus(self._retired.get(name, Counts()))
            for name, reader in self._readers.by_name.items()
        }

    def _obey_commands(self) -> bool:
        """False when it is time to stop."""
        while not self._commands.empty():
            command, sock = self._commands.get()
            if isinstance(command, Stop):
                return False
            if isinstance(command, Attach) and sock is not None:
                self._attach(command, sock)
            elif isinstance(command, Detach) and command.source in self._readers.by_name:
                self._readers.remove(command.source)
                self._retired.pop(command.source, None)
            elif isinstance(command, Configure):
                self._reconfigure(command.config)
            elif isinstance(command, SaveEvidence) and self._evidence:
                self._evidence.request(command.alerts)
        return True

    def _attach(self, command: Attach, sock: socket.socket) -> None:
        name = command.source
        if name in self._readers.by_name:
            old = self._readers.remove(name)
            self._retired[name] = Counts(old.packets, old.drops).plus(self._retired.get(name, Counts()))
        if command.layout is None:
            self._readers.add(name, UdpReader(sock, after_gap=command.after_gap))
        else:
            self._readers.add(name, RingReader(name, sock, command.layout, after_gap=command.after_gap))

    def _reconfigure(self, config: Config) -> None:
        try:
            self._analyzer.reconfigure(config)
        except ProbeError as error:
            self._reports.put(Configured(refusal=str(error)))
        else:
            self._reports.put(Configured())

    def _receive_commands(self) -> None:
        try:
            while True:
                command = self._channel.receive()
                sock = self._channel.receive_socket() if isinstance(command, Attach) else None
                self._commands.put((command, sock))
        finally:
            os._exit(1)  # the main process has gone, and nobody is left to report to

    def _send_reports(self) -> None:
        try:
            while True:
                self._channel.send(self._reports.get())
                self._reports.task_done()
        finally:
            os._exit(1)


def serve(channel: Channel) -> None:
    drop_net_raw()
    first = channel.receive()
    assert isinstance(first, Configure)
    Worker(channel, first.config).run()
