"""Capture files and standard input as one capture in time order."""

import heapq
import logging
import os
from collections.abc import Iterator, Sequence
from typing import Final

from parsers.pcap import PcapReader, is_pcap
from parsers.pcapng import PcapngReader, closing_drops, is_pcapng
from parsers.reader import CaptureReader, CorruptCapture
from parsers.rtpdump import RtpdumpReader, is_rtpdump
from parsers.sink import PacketSink
from parsers.time_gate import TimeGate
from parsers.tsfile import PcrClock, TsFileReader, is_transport_stream
from probe.common.text import printable
from probe.errors import InputError, ProbeError
from probe.sources.blocks import STDIN, BlockFile

log = logging.getLogger(__name__)

MAX_LEADING_JUNK: Final = 256 << 10
_MAX_BEFORE_FIRST_PACKET: Final = 16 << 20
_TAIL_BYTES: Final = 64 << 10  # room for the statistics of some hundred interfaces
_END_OF_TIME: Final = (1 << 63) - 1


class _FirstTime(PacketSink):
    def __init__(self) -> None:
        self.time_ns: int | None = None

    def packet(self, buf: bytes, start: int, end: int, link_type: int, time_ns: int) -> None:
        if self.time_ns is None:
            self.time_ns = time_ns

    def skip(self, reason: str) -> None:
        pass


def _reader_for(head: bytes, is_whole_file: bool, clock: PcrClock) -> CaptureReader | None:
    if is_pcap(head):
        return PcapReader()
    if is_pcapng(head):
        return PcapngReader()
    if is_rtpdump(head):
        return RtpdumpReader()
    if is_transport_stream(head[:MAX_LEADING_JUNK], is_whole_file):
        return TsFileReader(clock)
    return None


class _Capture:
    """One checked file. It stays closed until its turn, so that there can be thousands."""

    def __init__(self, path: str, clock: PcrClock, find_first_time: bool) -> None:
        self.name = "standard input" if path == STDIN else printable(path)
        self.first_time_ns = 0
        self._path = path
        self._head = b""
        try:
            self.file = BlockFile(path)
        except OSError as error:
            raise self._unreadable(error) from error
        try:
            self._blocks = self.file.blocks()
            self.reader = self._detect(clock)
            if find_first_time and not isinstance(self.reader, TsFileReader):
                self._find_first_time()
        except (OSError, CorruptCapture) as error:
            self.file.close()
            raise self._unreadable(error) from error
        except InputError:
            self.file.close()
            raise
        self._reopens = path != STDIN and self.file.size is not None
        if self._reopens:
            self.file.close()
            self.file.bytes_read = 0
            self._head = b""
            self._blocks = iter(())

    def foretell_drops(self, sink: PacketSink) -> None:
        """A pcapng file says only at its end how many packets its host dropped."""
        if not self._reopens or not isinstance(self.reader, PcapngReader):
            return
        try:
            with open(self._path, "rb") as file:
                file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
                drops = closing_drops(file.read(_TAIL_BYTES))
        except OSError:
            return  # reported when the file is read
        if drops:
            self.reader.foretell_drops(drops, sink)

    def feed(self, sink: PacketSink) -> Iterator[None]:
        try:
            for block in self._all_blocks():
                self.reader.feed(block, sink)
                yield
        except CorruptCapture as error:
            log.warning("%s is damaged (%s); the results cover what came before", self.name, error)
            self.reader.finish(sink)
        else:
            if not self.reader.finish(sink):
                log.warning(
                    "%s ends in the middle of a packet; the results cover what came before", self.name
                )
        finally:
            self.file.close()
        yield

    def _all_blocks(self) -> Iterator[bytes]:
        try:
            if self._reopens:
                self.file = BlockFile(self._path)
                self._blocks = self.file.blocks()
            else:
                yield self._head
            yield from self._blocks
        except OSError as error:
            raise ProbeError(f"cannot read {self.name}: {error.strerror or error}") from error
        finally:
            self._blocks = iter(())

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(f"cannot read {self.name}: {getattr(error, 'strerror', None) or error}")

    def _detect(self, clock: PcrClock) -> CaptureReader:
        while len(self._head) < MAX_LEADING_JUNK:
            block = next(self._blocks, b"")
            self._head += block
            if reader := _reader_for(self._head, not block, clock):
                return reader
            if not block:
                break
        if not self._head:
            raise InputError(f"{self.name} is empty")
        raise InputError(
            f"{self.name} is not a capture: expected pcap, pcapng, rtpdump or a transport stream"
        )

    def _find_first_time(self) -> None:
        reader = type(self.reader)()
        first = _FirstTime()
        block = self._head
        try:
            while block and len(self._head) < _MAX_BEFORE_FIRST_PACKET:
                reader.feed(block, first)
                if first.time_ns is not None:
                    break
                block = next(self._blocks, b"")
                self._head += block
        except CorruptCapture:
            pass  # reported when the file is read
        self.first_time_ns = first.time_ns or 0


class CaptureFiles:
    """Checks every path at once, raising InputError; `-` is standard input."""

    def __init__(self, paths: Sequence[str]) -> None:
        if not paths:
            raise InputError("no capture file was given")
        if list(paths).count(STDIN) > 1:
            raise InputError("standard input can be read only once")
        clock = PcrClock()
        self._captures = [_Capture(path, clock, find_first_time=len(paths) > 1) for path in paths]
        sizes = [capture.file.size for capture in self._captures]
        self.total_bytes: int | None = None if None in sizes else sum(size or 0 for size in sizes)

    @property
    def bytes_read(self) -> int:
        """Counts bytes as stored, like `total_bytes`."""
        return sum(capture.file.bytes_read for capture in self._captures)

    def feed(self, sink: PacketSink) -> Iterator[None]:
        """Hand every packet to `sink`, yielding after each block."""
        for capture in self._captures:
            capture.foretell_drops(sink)
        timed = []
        for capture in self._captures:
            # Transport stream files carry no date, so they play in the order given.
            if len(self._captures) == 1 or isinstance(capture.reader, TsFileReader):
                yield from capture.feed(sink)
            else:
                timed.append(capture)
        yield from _merge(timed, sink)


def _merge(captures: list[_Capture], sink: PacketSink) -> Iterator[None]:
    """Always read the file whose next packet is the earliest, up to where another file takes over."""
    captures = sorted(captures, key=lambda capture: capture.first_time_ns)
    gates = [TimeGate(sink) for _ in captures]
    feeds = [capture.feed(gate) for capture, gate in zip(captures, gates, strict=True)]
    turns = [(capture.first_time_ns, index) for index, capture in enumerate(captures)]
    while turns:
        _, index = heapq.heappop(turns)
        gate = gates[index]
        limit_ns = turns[0][0] if turns else _END_OF_TIME
        while gate.open_until(limit_ns):
            try:
                next(feeds[index])
            except StopIteration:
                break
            yield
        else:
            heapq.heappush(turns, (gate.next_time_ns, index))
