"""Replays a capture in several processes: each reads all of it and analyses its share of the flows."""

import os
import stat
import subprocess
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import wait
from typing import Final, NamedTuple

from msgspec.structs import replace

from probe.analysis.event_order import event_order
from probe.common.events import Event, Tick
from probe.config import Config
from probe.errors import InputError
from probe.process.children import Channel, Child, Failed, Logged
from probe.process.garbage import collect_garbage_on_request, collect_if_due
from probe.records import CaptureRecord
from probe.sources.blocks import STDIN
from probe.sources.files import CaptureFiles

_BLOCKS_A_MESSAGE: Final = 256
_STOP_CHECK_S: Final = 0.2
_PIPE_CHUNK: Final = 65_536
_MAX_REMEMBERED_WARNINGS: Final = 10_000
# Time stands still in some captures. Past this many events without a tick, order gives way to memory.
_MAX_HELD_EVENTS: Final = 50_000


class _Job(NamedTuple):
    paths: list[str]
    config: Config
    shard: int
    shards: int


class _Progress(NamedTuple):
    events: list[Event]
    bytes_read: int
    last: bool = False


def serve(channel: Channel) -> None:
    """What each worker process runs."""
    from probe.scoring.analyzer import Analyzer  # which the main process has no need of

    collect_garbage_on_request()
    job = channel.receive()
    assert isinstance(job, _Job)
    files = CaptureFiles(job.paths)
    analyzer = Analyzer(job.config, shard=job.shard, shards=job.shards)
    blocks_a_message = _BLOCKS_A_MESSAGE if files.total_bytes else 1  # a pipe may be slow
    for count, _ in enumerate(files.feed(analyzer.sink), 1):
        if count % blocks_a_message == 0 or analyzer.should_be_drained():
            channel.send(_Progress(analyzer.drain(), files.bytes_read))
            collect_if_due(*analyzer.population())
            if wait([channel.fileno()], 0):  # the only later message is a request to stop
                break
    analyzer.finish()
    channel.send(_Progress(analyzer.drain(), files.bytes_read, last=True))


def add_capture_records(parts: Sequence[CaptureRecord], *, final: bool) -> CaptureRecord:
    reasons = sum((Counter(part.skipped_by_reason) for part in parts), Counter[str]())
    counts = ("packets", "video_packets", "skipped", "capture_drops", "streams", "faults", "streams_shed")
    return replace(
        max(parts, key=lambda part: part.time),
        final=final,
        skipped_by_reason=dict(sorted(reasons.items())),
        **{name: sum(getattr(part, name) for part in parts) for name in counts},
    )


class _Shard:
    """One worker, and its events cut into spans that each end with a tick."""

    def __init__(self, child: Child) -> None:
        self.child = child
        self.spans: deque[list[Event]] = deque()
        self.open_span: list[Event] = []
        self.bytes_read = 0
        self.ended = False
        self._asked_to_stop = False

    def fileno(self) -> int:
        return self.child.channel.fileno()

    def ask_to_stop(self) -> None:
        if not self._asked_to_stop:
            self._asked_to_stop = True
            with suppress(OSError):  # it has just finished
                self.child.channel.send(None)

    def receive(self, said: set[Logged]) -> None:
        try:
            message = self.child.channel.receive()
        except (EOFError, OSError):
            raise self.child.death() from None
        if isinstance(message, Failed):
            raise message.error
        if isinstance(message, Logged) and message not in said:  # all workers see a damaged file
            if len(said) < _MAX_REMEMBERED_WARNINGS:
                said.add(message)
            message.emit()
        if isinstance(message, _Progress):
            self.bytes_read, self.ended = message.bytes_read, message.last
            for event in message.events:
                self.open_span.append(event)
                if isinstance(event, Tick):
                    self.spans.append(self.open_span)
                    self.open_span = []


def _merge(spans: Sequence[list[Event]]) -> list[Event]:
    """The same span of every shard, in the order that one analyzer gives it."""
    events = [event for span in spans for event in span]
    merged: list[Event] = [event for event in events if not isinstance(event, Tick | CaptureRecord)]
    merged.sort(key=event_order)
    merged += [event for event in events if isinstance(event, Tick)][:1]
    if totals := [event for event in events if isinstance(event, CaptureRecord)]:
        merged.append(add_capture_records(totals, final=True))
    return merged


def replay_events(
    paths: Sequence[str],
    config: Config,
    workers: int,
    progress: Callable[[int], None] | None = None,
    is_stopping: Callable[[], bool] = lambda: False,
) -> Iterator[list[Event]]:
    """The events that one analyzer would give. `progress` is told how many bytes have been read.

    Once `is_stopping`, each worker ends as if the capture did where it is.
    """
    pipes = [path for path in paths if _is_read_once(path)]
    if len(pipes) > 1:
        raise InputError("with --workers only one input can be a pipe; save the others as files")
    with ExitStack() as cleanup:
        source = _open_pipe(pipes[0]) if pipes else None
        shards = []
        for index in range(workers):
            child = Child(__name__, stdin=subprocess.PIPE if pipes else subprocess.DEVNULL)
            cleanup.callback(child.end)
            child.channel.send(_Job([STDIN if p in pipes else p for p in paths], config, index, workers))
            shards.append(_Shard(child))
        if source is not None:
            threading.Thread(target=_copy_to_all, args=(source, shards, is_stopping), daemon=True).start()
        yield from _collect(shards, progress, is_stopping)


def _collect(
    shards: list[_Shard], progress: Callable[[int], None] | None, is_stopping: Callable[[], bool]
) -> Iterator[list[Event]]:
    said: set[Logged] = set()
    # A worker that is ahead is not listened to, so it waits and nothing piles up here.
    while behind := {shard.fileno(): shard for shard in shards if not shard.spans and not shard.ended}:
        if is_stopping():
            for shard in shards:
                shard.ask_to_stop()
        for descriptor in wait(list(behind), _STOP_CHECK_S):
            assert isinstance(descriptor, int)
            behind[descriptor].receive(said)
        events: list[Event] = []
        while any(shard.spans for shard in shards) and all(shard.spans or shard.ended for shard in shards):
            events += _merge([shard.spans.popleft() for shard in shards if shard.spans])
        for shard in behind.values():
            if len(shard.open_span) > _MAX_HELD_EVENTS and not shard.spans and not shard.ended:
                events += shard.open_span
                shard.open_span = []
        if progress is not None:
            progress(min(shard.bytes_read for shard in shards))
        yield events
    yield _merge([shard.open_span for shard in shards])


def _is_read_once(path: str) -> bool:
    """A pipe, or a name such as /dev/fd/3 that means something else in another process."""
    if path == STDIN or path.startswith(("/dev/fd/", "/dev/stdin", "/proc/self/")):
        return True
    try:
        return stat.S_ISFIFO(os.stat(path).st_mode)
    except OSError:
        return False  # the workers say what is wrong with it


def _open_pipe(path: str) -> int:
    if path == STDIN and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("cannot read standard input: nothing is piped in")
    try:
        return os.dup(sys.stdin.fileno()) if path == STDIN else os.open(path, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _copy_to_all(source: int, shards: list[_Shard], is_stopping: Callable[[], bool]) -> None:
    with ExitStack() as cleanup, suppress(OSError):  # a worker that stops reading says why itself
        cleanup.callback(os.close, source)
        pipes = [cleanup.enter_context(stdin) for shard in shards if (stdin := shard.child.process.stdin)]
        while not is_stopping():
            if not wait([source], _STOP_CHECK_S):
                continue
            if not (chunk := os.read(source, _PIPE_CHUNK)):
                break
            for pipe in pipes:
                written = 0
                while written < len(chunk):
                    written += pipe.write(chunk[written:])
