"""Scores one video against its reference, frame by frame."""

from collections.abc import Sequence

from probe.lab.metrics.registry import Metric
from probe.lab.picture.alignment import Aligner, require_same_size
from probe.lab.picture.score_writer import ScoreWriter, Value
from probe.lab.picture.video_file import VideoFile

RANGE_NOTE = "one video has full-range luma and the other does not; both were compared in the range 16 to 235"


def compare_videos(
    reference: VideoFile,
    distorted: VideoFile,
    metrics: Sequence[Metric],
    offset_s: float | None,
    writer: ScoreWriter,
) -> None:
    facts = reference.facts
    require_same_size(facts, str(reference.path), distorted.facts, str(distorted.path))
    usable = [metric for metric in metrics if min(facts.width, facts.height) >= metric.smallest]
    notes = [
        f"{metric.name} needs pictures of at least {metric.smallest} pixels each way, not {facts.size}"
        for metric in metrics
        if metric not in usable
    ]
    if ranges_differ := facts.full_range != distorted.facts.full_range:
        notes.append(RANGE_NOTE)

    unknown: dict[str, Value] = {metric.name: None for metric in metrics}
    totals = dict.fromkeys(usable, 0.0)
    frames = repeats = 0
    aligner = Aligner(facts, distorted.facts, str(distorted.path), offset_s)
    for pair in aligner.pairs(reference.lumas(ranges_differ), distorted.lumas(ranges_differ)):
        scores = dict(unknown)
        for metric in usable:
            measured = metric.measure(pair.reference, pair.shown)
            totals[metric] += measured
            scores[metric.name] = metric.from_mean(measured)
        writer.frame(pair.number, {"time_s": pair.time_s, **scores, "repeated": pair.repeated})
        frames, repeats = frames + 1, repeats + pair.repeated

    overall = unknown | {metric.name: metric.from_mean(total / frames) for metric, total in totals.items()}
    writer.finish(
        overall | {"frames": frames, "frames_repeated": repeats},
        [*notes, *reference.notes, *distorted.notes, *aligner.notes],
    )
