"""Runs the models on the analysis's events."""

from typing import Final

from probe.analysis.faults import Faults
from probe.analysis.prefetch import prefetch
from probe.common.events import Event, Freeze, GopDetail, Presence
from probe.config import Config
from probe.records import CORRUPT, SHED, GopRecord, StreamRecord
from probe.scoring.damage import DamageEstimator
from probe.scoring.flags import add_flag
from probe.scoring.opinion import OpinionEstimator
from probe.scoring.stream_score import StreamScores

SCORING_FAILED: Final = "scoring_failed"


def _is_scored(record: GopRecord) -> bool:
    """The models have nothing to go on where no video was read."""
    flags = record.flags
    return CORRUPT not in flags and (SHED not in flags or record.frames is not None)


class Scorer:
    """A model that fails leaves its fields unknown; the measurements still go out."""

    def __init__(self, config: Config, faults: Faults) -> None:
        self._damage = DamageEstimator(config)
        self._opinion = OpinionEstimator(config)
        self._streams = StreamScores()
        self._faults = faults

    def reconfigure(self, config: Config) -> None:
        self._damage.reconfigure(config)
        self._opinion.reconfigure(config)

    def score(self, events: list[Event]) -> None:
        """The network runs on as many GOPs at once as it can: up to where an ended stream's id returns."""
        ended: set[str] = set()
        start = 0
        for index, event in enumerate(events):
            if isinstance(event, StreamRecord) and event.final:
                ended.add(event.stream)
            elif isinstance(event, Presence) and event.identity.stream in ended:
                self._score_batch(events[start:index])
                ended.clear()
                start = index
        self._score_batch(events[start:])

    def _score_batch(self, events: list[Event]) -> None:
        self._estimate_damage(events)
        for event in events:
            try:
                self._score_event(event)
            except Exception as error:
                self._faults.report("the score", error)
                if isinstance(event, GopDetail):
                    add_flag(event.record, SCORING_FAILED)

    def _estimate_damage(self, events: list[Event]) -> None:
        gops = [
            (event.measured, event.record)
            for event in events
            if isinstance(event, GopDetail) and _is_scored(event.record)
        ]
        for gop, _ in gops:
            prefetch(gop.frames)
        try:
            if gops:
                self._damage.score(gops)
        except Exception as error:
            self._faults.report("the damage model", error)
            for _, record in gops:
                add_flag(record, SCORING_FAILED)

    def _score_event(self, event: Event) -> None:
        if isinstance(event, GopDetail):
            gop, record = event.measured, event.record
            if _is_scored(record):
                self._opinion.score(gop, record)
            self._streams.add_gop(gop, record)
        elif isinstance(event, Freeze):
            self._streams.add_freeze(event)
        elif isinstance(event, StreamRecord):
            self._pool(event)

    def _pool(self, record: StreamRecord) -> None:
        try:
            self._opinion.pool(record)
        finally:
            if record.final:
                self._damage.forget(record.stream)
                self._opinion.forget(record.stream)
            self._streams.pool(record)
