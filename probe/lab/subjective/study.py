"""A viewing test, from a sheet with a row for each vote or for each video."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Final, NamedTuple

from probe.errors import InputError
from probe.judging.causes import count
from probe.lab.metrics.registry import METRICS
from probe.lab.subjective.numbers import NumberReader
from probe.lab.subjective.sheet import Row, Sheet, column_key, read_sheet

VIDEO_TITLES: Final = ("video", "video_name", "video_id", "stimulus", "clip", "pvs", "sequence", "file")
VIEWER_TITLES: Final = ("viewer", "viewer_id", "subject", "subject_id", "observer", "participant", "user")
SCORE_TITLES: Final = ("score", "rating", "vote")
MEAN_TITLES: Final = ("mos", "dmos")
INTERVAL_TITLES: Final = ("ci", "ci95")
_SUMMARY_LABELS: Final = ("total", "totals", "grand_total", "sum", "average", "mean")
_VIEWER_COLUMN: Final = re.compile(r"(viewer|subject|observer|participant|user)_?\d+")


class Scale(NamedTuple):
    worst: float
    best: float

    def holds(self, score: float) -> bool:
        return min(self) <= score <= max(self)


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What the user said about the sheet; the rest is found by the columns' names."""

    video: Sequence[str] = ()
    viewer: str | None = None
    score: str | None = None
    viewer_columns: str | None = None
    group: str | None = None
    reference: str | None = None
    metrics: Sequence[str] = ()
    scale: Scale | None = None
    decimal_mark: str | None = None
    encoding: str | None = None


class Vote(NamedTuple):
    video: str
    viewer: str
    group: str | None
    score: float


@dataclass
class Study:
    scale: Scale
    votes: list[Vote] = field(default_factory=list)
    metrics: dict[str, dict[str, float]] = field(default_factory=dict)  # by metric, then by video
    references: dict[str, str] = field(default_factory=dict)  # each video's hidden reference
    intervals: dict[str, float] = field(default_factory=dict)  # given with scores that are means already
    has_means: bool = False
    notes: list[str] = field(default_factory=list)


def read_study(path: Path, choices: Choices) -> Study:
    def is_header(cells: Sequence[str]) -> bool:
        titles = {column_key(choices.score)} if choices.score else {*SCORE_TITLES, *MEAN_TITLES}
        return any(column_key(cell) in titles or _is_viewer_column(cell, choices) for cell in cells)

    return _StudyReader(read_sheet(path, is_header, choices.encoding), choices).read()


def _is_viewer_column(title: str, choices: Choices) -> bool:
    if choices.viewer_columns:
        return fnmatchcase(title.casefold(), choices.viewer_columns.casefold())
    return not choices.score and bool(_VIEWER_COLUMN.fullmatch(column_key(title)))


class _StudyReader:
    def __init__(self, sheet: Sheet, choices: Choices) -> None:
        self._sheet = sheet
        self._viewer = self._column(choices.viewer, VIEWER_TITLES)
        self._group = self._column(choices.group, ())
        self._reference = self._column(choices.reference, ("reference",))
        self._by_viewer = [at for at, title in enumerate(sheet.header) if _is_viewer_column(title, choices)]
        self._scores = self._by_viewer or [self._score_column(choices)]
        key = column_key(sheet.header[self._scores[0]])
        has_means = self._viewer is None and not self._by_viewer and key.startswith(MEAN_TITLES)
        self._video = self._video_columns(choices, is_optional=has_means)
        self._interval = sheet.find(*INTERVAL_TITLES) if has_means else None
        self._metrics = self._metric_columns(choices)
        numeric = [*self._scores, *self._metrics.values(), *([self._interval] if self._interval else [])]
        self._numbers = NumberReader(sheet, numeric, choices.decimal_mark)
        self._scale_is_assumed = choices.scale is None
        usual_scale = Scale(100, 0) if key.startswith("dmos") else Scale(1, 5)
        self._study = Study(choices.scale or usual_scale, has_means=has_means)
        self._first_given: dict[tuple[str, int], Row] = {}

    def _column(self, chosen: str | None, usual: Sequence[str]) -> int | None:
        return self._sheet.require(chosen) if chosen else self._sheet.find(*usual)

    def _only(self, titles: Sequence[str], option: str) -> int | None:
        found = [column for title in titles if (column := self._sheet.find(title)) is not None]
        if len(found) > 1:
            first, second = (self._sheet.header[column] for column in found[:2])
            raise InputError(f"{self._sheet.path} has both {first!r} and {second!r}; choose with {option}")
        return found[0] if found else None

    def _score_column(self, choices: Choices) -> int:
        sheet = self._sheet
        if choices.viewer_columns:
            raise InputError(
                f"no column matches {choices.viewer_columns!r}; {sheet.path} has {sheet.listing}"
            )
        column = sheet.require(choices.score) if choices.score else self._only(SCORE_TITLES, "--score")
        if column is None and (column := sheet.find(*MEAN_TITLES)) is None:
            raise InputError(
                f"{sheet.path} has no column named score; say which holds the scores with --score or "
                f"--viewer-columns. It has {sheet.listing}"
            )
        return column

    def _video_columns(self, choices: Choices, is_optional: bool) -> list[int]:
        if choices.video:
            return [self._sheet.require(title) for title in choices.video]
        column = self._only(VIDEO_TITLES, "--video")
        if column is None and not is_optional:
            raise InputError(
                f"{self._sheet.path} has no column named video; say which names the videos with --video. "
                f"It has {self._sheet.listing}"
            )
        return [] if column is None else [column]

    def _metric_columns(self, choices: Choices) -> dict[str, int]:
        found = [self._sheet.require(title) for title in choices.metrics] or [
            column for title in (*METRICS, "psnr") if (column := self._sheet.find(title)) is not None
        ]
        keys = (column_key(self._sheet.header[column]) for column in found)
        return {"psnr_db" if key == "psnr" else key: column for key, column in zip(keys, found, strict=True)}

    def read(self) -> Study:
        study, sheet = self._study, self._sheet
        for title in (sheet.header[column] for column in self._by_viewer):
            sheet.find(title)  # refuses two viewers of one name
        study.metrics = {name: {} for name in self._metrics}
        for row in sheet.rows:
            if column_key(next(filter(None, row.cells))) in _SUMMARY_LABELS:
                raise sheet.error(row, "this looks like a row of totals or averages; delete it")
            video = " ".join(self._name(row, column) for column in self._video) or f"line {row.line}"
            self._read_votes(row, video)
            self._read_facts(row, video)
        if not study.votes:
            raise InputError(f"{sheet.path} holds no scores")
        self._check_names()
        if empty := len(sheet.rows) * len(self._scores) - len(study.votes):
            study.notes.append(f"{count(empty, 'empty score')} left out")
        repeats = Counter(vote.video if study.has_means else vote[:3] for vote in study.votes)
        if repeated := sum(times > 1 for times in repeats.values()):
            what = "a video has several rows" if study.has_means else "a viewer rated a video more than once"
            study.notes.append(f"in {count(repeated, 'case')} {what}; those scores were averaged")
        return study

    def _name(self, row: Row, column: int) -> str:
        if not row.cells[column]:
            raise self._sheet.error(row, f"the cell under {self._sheet.header[column]!r} is empty")
        return row.cells[column]

    def _read_votes(self, row: Row, video: str) -> None:
        scale = self._study.scale
        for column in self._scores:
            score = self._numbers.read(row, column)
            if score is None:
                continue
            if not scale.holds(score):
                hint = "; if yours is another, give --scale WORST:BEST" if self._scale_is_assumed else ""
                text = f"the score {row.cells[column]} is outside the scale {scale.worst:g} to {scale.best:g}"
                raise self._sheet.error(row, text + hint)
            if self._by_viewer:
                viewer = self._sheet.header[column]
            else:
                viewer = f"line {row.line}" if self._viewer is None else self._name(row, self._viewer)
            group = None if self._group is None else self._name(row, self._group)
            self._study.votes.append(Vote(video, viewer, group, score))

    def _read_facts(self, row: Row, video: str) -> None:
        """What belongs to the video may stand in one of its rows or in all, but they must agree."""
        study = self._study
        for name, column in self._metrics.items():
            if (value := self._numbers.read(row, column)) is not None:
                if not math.isclose(study.metrics[name].setdefault(video, value), value, rel_tol=1e-6):
                    raise self._disagreement(row, column, video)
                self._first_given.setdefault((video, column), row)
        if self._reference is not None and (reference := row.cells[self._reference]):
            if study.references.setdefault(video, reference) != reference:
                raise self._disagreement(row, self._reference, video)
            self._first_given.setdefault((video, self._reference), row)
        if self._interval is not None and (interval := self._numbers.read(row, self._interval)) is not None:
            study.intervals[video] = interval

    def _disagreement(self, row: Row, column: int, video: str) -> InputError:
        first = self._first_given[video, column]
        return self._sheet.error(
            row,
            f"{video!r} has {self._sheet.header[column]} {row.cells[column]} here but {first.cells[column]} "
            f"on line {first.line}; if these are different videos, tell them apart with a second --video",
        )

    def _check_names(self) -> None:
        votes = self._study.votes
        for kind, names in zip(("videos", "viewers", "groups"), zip(*votes, strict=True), strict=False):
            self._refuse_lookalikes(kind, filter(None, names))
        videos = {vote.video for vote in votes}
        for video, reference in self._study.references.items():
            if reference not in videos:
                raise InputError(
                    f"{self._sheet.path}: {reference!r}, the reference of {video!r}, has no scores"
                )
        if self._study.references and self._viewer is None and not (self._by_viewer or self._study.has_means):
            raise InputError(
                "differences from a reference are taken per viewer; name their column with --viewer"
            )

    def _refuse_lookalikes(self, kind: str, names: Iterable[str]) -> None:
        seen: dict[str, str] = {}
        for name in names:
            if (
                other := seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip(".,;:"), name)
            ) != name:
                raise InputError(
                    f"{self._sheet.path}: the {kind} {other!r} and {name!r} may be the same; "
                    "spell them alike, or clearly apart"
                )
