"""Scores a received video with VQM_NR."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from probe.errors import InputError
from probe.lab.metrics import vqm_nr
from probe.lab.metrics.distortion_maps import Counts
from probe.lab.metrics.full_reference import Luma
from probe.lab.picture.score_writer import ScoreWriter
from probe.lab.picture.video_file import VideoFile, planes_of

COLUMNS = ("time_s", *vqm_nr.FORMS, *Counts._fields)


def score_video(video: VideoFile, loss_pct: float | None, writer: ScoreWriter) -> None:
    if min(video.facts.width, video.facts.height) < vqm_nr.SMALLEST:
        raise InputError(f"{video.path} is {video.facts.size}; at least {vqm_nr.SMALLEST} each way is needed")
    times: deque[float] = deque()  # the counts lag the pictures by a few frames

    def pictures() -> Iterator[list[Luma]]:
        for time_s, frame in video.frames():
            times.append(time_s)
            yield planes_of(frame)

    total, frames = np.zeros(len(Counts._fields) * len(vqm_nr.BLOCK_SIZES)), 0
    for counts in vqm_nr.frame_counts(vqm_nr.observe_colour(pictures())):
        writer.frame(frames, {"time_s": times.popleft(), **_scores(counts, loss_pct or 0.0)})
        total += counts
        frames += 1
    overall = {**_scores(total / frames, loss_pct or 0.0), "frames": frames}
    writer.finish(overall, video.notes + _caveats(total / frames, loss_pct))


def _scores(counts: vqm_nr.Vector, loss_pct: float) -> dict[str, float]:
    scores = {name: form.score(counts, loss_pct) for name, form in vqm_nr.FORMS.items()}
    return scores | dict(zip(Counts._fields, counts.tolist(), strict=False))


def _caveats(counts: vqm_nr.Vector, loss_pct: float | None) -> list[str]:
    if loss_pct is None:
        return ["no --loss was given, so 0% was taken; the scores depend heavily on it"]
    notes = [
        f"the published matrix of {name} gives a negative square here, which counts as no impairment"
        for name, form in vqm_nr.FORMS.items()
        if loss_pct and form.quadratic(counts, loss_pct) < 0
    ]
    if loss_pct > vqm_nr.MAX_LOSS_PCT:
        notes.append(
            f"VQM_NR was fitted on up to {vqm_nr.MAX_LOSS_PCT:g}% loss; beyond that it may fall again"
        )
    return notes
