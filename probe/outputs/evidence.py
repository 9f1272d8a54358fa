"""Saves a stream's packets from around an alert as a pcap.

Capture only appends blocks that it had copied anyway to a bounded history. A thread sifts and writes.
"""

import fcntl
import logging
import os
import re
import shutil
import time
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from ipaddress import ip_address
from pathlib import Path
from typing import BinaryIO, Final, NamedTuple

from parsers.dissector import Dissector
from parsers.sink import LINK_RAW_IP, PacketSink
from probe.common.events import Event, Presence, StreamIdentity
from probe.config.capture import EvidenceConfig
from probe.errors import ProbeError
from probe.records import AlertRecord, StreamRecord
from probe.sources.live import Batch
from probe.sources.pcap_writer import PcapWriter

log = logging.getLogger(__name__)

MAX_WAITING_ALERTS: Final = 64
PROBLEM_HELD_S: Final = 60  # a failed save is shown for at least this long
_NS: Final = 1_000_000_000
_MB: Final = 1 << 20
_PCAP_HEADER, _RECORD_HEADER = 24, 16
_LOW_HALF: Final = (1 << 64) - 1
# Only files named like ours count against the cap, and only they are ever deleted.
_OUR_FILE: Final = re.compile(r"alert-\d{8}T\d{6}Z-.*\.pcap")
_NOT_IN_NAME: Final = re.compile(r"[^A-Za-z0-9._-]+")

Hosts = tuple[int, int]  # the low 64 bits of the source and destination addresses
Ports = tuple[int | None, int | None]


class _Request(NamedTuple):
    stream: str
    file_name: str
    hosts: Hosts
    ports: Ports
    due_ns: int


class _Failure(NamedTuple):
    problem: str
    size: int
    time_ns: int


def prepare_directory(directory: Path) -> None:
    try:
        directory.mkdir(mode=0o750, parents=True, exist_ok=True)
    except OSError as error:
        raise ProbeError(f"cannot make capture.evidence.directory {directory}: {error.strerror}") from None
    if not os.access(directory, os.W_OK):
        raise ProbeError(f"capture.evidence.directory {directory} is not writable")


class Evidence:
    def __init__(self, config: EvidenceConfig) -> None:
        assert config.directory is not None
        prepare_directory(config.directory)
        self._config = config
        self._directory = config.directory
        self._history: deque[tuple[Batch, int]] = deque()
        self._history_bytes = 0
        self._now_ns = 0
        self._streams: dict[str, StreamIdentity] = {}
        self._waiting: list[_Request] = []
        self._said_too_many = False
        self._thread = ThreadPoolExecutor(1)
        self._saving: Future[None] | None = None
        self._failure: _Failure | None = None

    @property
    def problem(self) -> str | None:
        """Why the last save failed, until one succeeds or the folder has room for it."""
        failure = self._failure
        if failure and self._now_ns - failure.time_ns >= PROBLEM_HELD_S * _NS:
            failure = None if _has_room(self._directory, failure.size) else failure
        return failure.problem if failure else None

    def keep(self, batch: Batch) -> None:
        size = batch.size
        self._history.append((batch, size))
        self._history_bytes += size
        while self._history_bytes > self._config.max_memory_mb * _MB:
            self._history_bytes -= self._history.popleft()[1]

    def request(self, alerts: Iterable[AlertRecord]) -> None:
        """Alerts about other workers' streams, or about no stream, are passed over."""
        for alert in alerts:
            stream = self._streams.get(alert.stream)
            if stream is None or stream.src is None or stream.dst is None:
                continue
            if any(request.stream == alert.stream for request in self._waiting):
                continue  # one loss often fires several rules
            if len(self._waiting) >= MAX_WAITING_ALERTS:
                if not self._said_too_many:
                    log.warning(
                        "over %d alerts at once: the packets of the rest are not saved", len(self._waiting)
                    )
                self._said_too_many = True
                return
            when = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(alert.time))
            name = _NOT_IN_NAME.sub("_", f"alert-{when}-{alert.stream[:200]}.pcap")
            hosts = (int(ip_address(stream.src)) & _LOW_HALF, int(ip_address(stream.dst)) & _LOW_HALF)
            due_ns = self._now_ns + int(self._config.after_s * _NS)
            self._waiting.append(_Request(alert.stream, name, hosts, (stream.sport, stream.dport), due_ns))

    def advance(self, now_ns: int, events: Iterable[Event]) -> None:
        self._now_ns = now_ns
        for event in events:
            if isinstance(event, Presence):
                self._streams[event.identity.stream] = event.identity
            elif isinstance(event, StreamRecord) and event.final:
                self._streams.pop(event.stream, None)
        oldest_ns = now_ns - int((self._config.before_s + self._config.after_s) * _NS)
        while self._history and self._history[0][0].time_ns < oldest_ns:
            self._history_bytes -= self._history.popleft()[1]
        # One save at a time, so that it pins at most one more history in memory.
        if self._saving is None or self._saving.done():
            self._start_saving([request for request in self._waiting if request.due_ns <= now_ns])

    def close(self) -> None:
        """Saves what is still waiting, with the packets that there are."""
        if self._saving is not None:
            wait([self._saving])
        self._start_saving(self._waiting)
        self._thread.shutdown()

    def _start_saving(self, due: list[_Request]) -> None:
        if due:
            self._waiting = [request for request in self._waiting if request not in due]
            self._said_too_many = False
            batches = [batch for batch, _ in self._history]
            self._saving = self._thread.submit(self._save, due, batches)

    def _save(self, requests: Sequence[_Request], batches: Sequence[Batch]) -> None:
        sieve = _Sieve(requests)
        for batch in batches:
            batch.replay(sieve)
            time.sleep(0)  # capture has the first claim on the interpreter
        for request in requests:
            if packets := sieve.packets[request.hosts][request.ports]:
                path = self._directory / request.file_name
                try:
                    count = _write_under_cap(path, packets, int(self._config.max_disk_mb * _MB))
                except OSError as error:
                    log.warning("cannot save %s: %s", path, error.strerror)
                    problem = f"cannot save the packets of alerts in {self._directory}: {error.strerror}"
                    self._failure = _Failure(problem, sum(p.stored_size for p in packets), self._now_ns)
                else:
                    self._failure = None
                    log.info("saved %d packets to %s", count, path)


class _Packet(NamedTuple):
    header: bytes  # an Ethernet header for a packet that came without one
    block: bytes
    start: int
    end: int
    time_ns: int

    @property
    def stored_size(self) -> int:
        return _RECORD_HEADER + len(self.header) + self.end - self.start


class _Sieve(PacketSink):
    def __init__(self, requests: Sequence[_Request]) -> None:
        self.packets: dict[Hosts, dict[Ports, list[_Packet]]] = {}
        for request in requests:
            self.packets.setdefault(request.hosts, {})[request.ports] = []
        self._dissector = Dissector()

    def packet(self, buf: bytes, start: int, end: int, link_type: int, time_ns: int) -> None:
        seen = self._dissector
        is_whole = seen.dissect(buf, start, end, link_type, time_ns)
        flows = self.packets.get((seen.src_low & _LOW_HALF, seen.dst_low & _LOW_HALF))
        if flows is None or not (is_whole or seen.reason == ""):
            return
        header = b""
        if link_type == LINK_RAW_IP:
            header = bytes(12) + (b"\x08\x00" if buf[start] >> 4 == 4 else b"\x86\xdd")
        for ports, packets in flows.items():
            if not is_whole or ports == (seen.sport, seen.dport):  # a fragment shows no ports
                packets.append(_Packet(header, buf, start, end, time_ns))

    def skip(self, reason: str) -> None:
        pass


def _write_under_cap(path: Path, packets: list[_Packet], cap: int) -> int:
    """Deletes the oldest files first. A file larger than the cap itself loses its oldest packets."""
    size, first = _PCAP_HEADER, len(packets)
    while first and size + packets[first - 1].stored_size <= cap:
        first -= 1
        size += packets[first].stored_size
    with ExitStack() as cleanup:
        folder = os.open(path.parent, os.O_RDONLY)
        cleanup.callback(os.close, folder)
        fcntl.flock(folder, fcntl.LOCK_EX)  # the cap is shared with the other workers
        _make_room(path.parent, cap - size)
        flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW
        try:
            with open(os.open(path, flags, 0o640), "wb") as file:
                _write(file, packets[first:])
        except OSError:
            path.unlink(missing_ok=True)
            raise
    return len(packets) - first


def _write(file: BinaryIO, packets: Iterable[_Packet]) -> None:
    writer = PcapWriter(file)
    for packet in packets:
        writer.write(packet.header + packet.block[packet.start : packet.end], packet.time_ns)


def _has_room(directory: Path, size: int) -> bool:
    try:
        return os.access(directory, os.W_OK) and shutil.disk_usage(directory).free > size
    except OSError:
        return False


def _make_room(directory: Path, allowed: int) -> None:
    ours = [(path.lstat(), path) for path in directory.iterdir() if _OUR_FILE.fullmatch(path.name)]
    used = sum(status.st_size for status, _ in ours)
    for status, path in sorted(ours, key=lambda entry: (entry[0].st_mtime_ns, entry[1])):
        if used <= allowed:
            break
        path.unlink(missing_ok=True)
        used -= status.st_size
