"""The monitor's inputs for the runs of a 3D dataset, beside the measured SSIM of each slice."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from probe.lab.hybrid.model import Values
from probe.lab.hybrid.slices import SLICES, SMALLEST, Packing, ViewFrame, view_frames
from probe.lab.metrics.full_reference import Luma, ssim
from probe.lab.picture.captured_stream import Arrival, CapturedStream
from probe.lab.picture.stamps import nearest, timeline_of
from probe.lab.stereo.store import Run, Scene, Scheme, read_scene
from probe.lab.stereo.truth import Receiver, Viewer


class Example(NamedTuple):
    """One transmission."""

    source: str
    scheme: Scheme
    frames: list[ViewFrame]
    measured: Values  # (frames, slices)


def scene_examples(path: Path, runs: int, left_out: Sequence[str] = ()) -> list[Example]:
    """Of the first `runs` runs of each scheme."""
    scene = read_scene(path)
    if scene.source in left_out or scene.height < SMALLEST:
        return []
    return [example for _, example, _ in run_examples(scene, runs)]


def run_examples(scene: Scene, runs: int) -> Iterator[tuple[Run, Example, Viewer]]:
    viewers: dict[tuple[int, ...], Viewer] = {}
    for run in _chosen_runs(scene, runs):
        if tuple(run.flows) not in viewers:
            viewers = {tuple(run.flows): Viewer([Receiver(scene.flows[at]) for at in run.flows], run.layout)}
        viewer = viewers[tuple(run.flows)]
        measured = np.array([slice_ssim(*views) for views in viewer.views(run.lost)])
        frames = list(view_frames(received_streams(scene, run), packing_of(run)))
        timeline = timeline_of(_stream(scene, run.flows[0], []).decode())
        rows = [nearest(timeline, frame.stamp) for frame in frames]
        yield run, Example(scene.source, run.scheme, frames, measured[rows]), viewer


def received_streams(scene: Scene, run: Run) -> list[CapturedStream]:
    return [_stream(scene, flow, lost) for flow, lost in zip(run.flows, run.lost, strict=True)]


def packing_of(run: Run) -> Packing | None:
    return run.layout if run.layout in ("side-by-side", "top-bottom") else None


def slice_ssim(reference: Luma, view: Luma) -> list[float]:
    edges = [len(reference) * number // SLICES for number in range(SLICES + 1)]
    return [ssim(reference[top:bottom], view[top:bottom]) for top, bottom in pairwise(edges)]


def _chosen_runs(scene: Scene, runs: int) -> list[Run]:
    """No decoder at hand reads a scalable stream's upper layer, so those sent as layers are left out."""
    usable = [run for run in scene.runs if run.layout != "layers"]
    schemes = dict.fromkeys(run.scheme for run in usable)
    return [run for scheme in schemes for run in [each for each in usable if each.scheme == scheme][:runs]]


def _stream(scene: Scene, number: int, lost: Sequence[int]) -> CapturedStream:
    flow, missing = scene.flows[number], set(lost)
    sent = enumerate(map(Arrival, flow.times_ns, flow.payloads))
    return CapturedStream([arrival for index, arrival in sent if index not in missing], flow.carriage)
