"""Capture files to records, flat out or at the pace they were captured."""

import os
import select
import sys
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Final

from probe.common.events import Event, Tick
from probe.config import Config
from probe.judging.monitor import Monitor
from probe.process.garbage import collect_if_due
from probe.records import Record
from probe.sources.blocks import STDIN
from probe.sources.files import CaptureFiles

if TYPE_CHECKING:
    from probe.scoring.analyzer import Analyzer

_BLOCKS_A_BATCH: Final = 512  # reading a flow's packets, and running the models, are cheaper by the batch
_LONGEST_PAUSE_S: Final = 10.0  # of capture time; a longer gap in all traffic is cut to this
_NAP_S: Final = 0.1


class InputAbandoned(BaseException):
    """For a signal handler to raise while `is_waiting_for_input`, to get out of a read that never returns."""


class Replay:
    """Checks the files at once, raising InputError."""

    def __init__(
        self, paths: Sequence[str], config: Config, *, workers: int = 1, speed: float | None = None
    ) -> None:
        self.is_stopping = False  # once set, the replay ends as if the capture did
        self.is_waiting_for_input = False
        self.total_bytes: int | None = None
        self.bytes_read = 0
        self.collects_garbage = False  # for a caller that owns its process to set
        self._paths = paths
        self._analyzer: Analyzer | None = None
        self._speed = speed
        self._monitor = Monitor(config)
        if workers == 1:
            files = CaptureFiles(paths)
            self.total_bytes = files.total_bytes
            self._analyzer = _load_analyzer(config)
            self._events = self._analyse(files, self._analyzer)
        else:
            if all(path != STDIN and (os.path.isfile(path) or not os.path.exists(path)) for path in paths):
                self.total_bytes = CaptureFiles(paths).total_bytes  # a pipe is the workers' to read
            self._events = self._analyse_in_workers(config, workers)

    def batches(self) -> Generator[list[Record], None, None]:
        with closing(self._events):
            for events in self._events if self._speed is None else self._paced(self._events, self._speed):
                yield self._monitor.process(events)
        yield self._monitor.finish()

    def _analyse(self, files: CaptureFiles, analyzer: "Analyzer") -> Generator[list[Event], None, None]:
        is_piped = files.total_bytes is None
        blocks = 0
        for _ in self._until_stopped(files.feed(analyzer.sink)):
            blocks += 1
            is_full = blocks == _BLOCKS_A_BATCH or analyzer.should_be_drained()
            if is_full or self._speed or (is_piped and self._pipe_may_block()):
                blocks, self.bytes_read = 0, files.bytes_read
                yield from analyzer.drain_in_parts()
                if self.collects_garbage:
                    collect_if_due(*analyzer.population())
        analyzer.finish()
        self.bytes_read = files.bytes_read
        yield from analyzer.drain_in_parts()

    def _analyse_in_workers(self, config: Config, workers: int) -> Generator[list[Event], None, None]:
        from probe.replay.workers import replay_events

        def note_progress(bytes_read: int) -> None:
            self.bytes_read = bytes_read

        yield from replay_events(self._paths, config, workers, note_progress, lambda: self.is_stopping)

    def _until_stopped(self, steps: Iterator[None]) -> Iterator[None]:
        while not self.is_stopping:
            try:
                self.is_waiting_for_input = True
                next(steps)
            except (StopIteration, InputAbandoned):
                return
            finally:
                self.is_waiting_for_input = False
            yield

    def _pipe_may_block(self) -> bool:
        return list(self._paths) != [STDIN] or not select.select([sys.stdin], [], [], 0)[0]

    def _paced(self, batches: Iterable[list[Event]], speed: float) -> Iterator[list[Event]]:
        """Holds back what follows each tick until that tick is due."""
        due, elapsed_s = time.monotonic(), 0.0
        for events in batches:
            start = 0
            for index, event in enumerate(events):
                if isinstance(event, Tick):
                    yield events[start:index]
                    start = index
                    due += min(max(event.elapsed_s - elapsed_s, 0.0), _LONGEST_PAUSE_S) / speed
                    elapsed_s = event.elapsed_s
                    while not self.is_stopping and (wait_s := due - time.monotonic()) > 0:
                        time.sleep(min(wait_s, _NAP_S))
            yield events[start:]


def _load_analyzer(config: Config) -> "Analyzer":
    """Late, so that a bad file is reported before the models take their time to load."""
    from probe.scoring.analyzer import Analyzer

    return Analyzer(config)
