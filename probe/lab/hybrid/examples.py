"""The monitor's inputs for the runs of a 3D dataset, beside the measured SSIM of each slice."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from probe.lab.hybrid.model import Values
from probe.lab.hybrid.slices import SLICES, SMALLEST, Packing, ViewFrame, view_frames
from probe.lab.metrics.full_reference import Luma, ssim
from probe.lab.picture.captured_stream import Arrival, CapturedStream
from probe.lab.picture.stamps import nearest, timeline_of
from probe.lab.stereo.store import Run, Scene, Scheme, read_scene
from probe.lab.stereo.synthesis import synthesize_view
from probe.lab.stereo.truth import Receiver, Viewer


class Example(NamedTuple):
    """One transmission."""

    source: str
    scheme: Scheme
    frames: list[ViewFrame]
    measured: Values  # (frames, slices)


def scene_examples(path: Path, runs: int) -> list[Example]:
    """Of the first `runs` runs of each scheme."""
    scene = read_scene(path)
    if scene.height < SMALLEST:
        return []
    return [example for _, example, _ in run_examples(scene, runs)]


def run_examples(scene: Scene, runs: int) -> Iterator[tuple[Run, Example, Viewer]]:
    for flows, alike in groupby(_chosen_runs(scene, runs), lambda run: (run.flows, run.layout)):
        viewer = Viewer([Receiver(scene.flows[at]) for at in flows[0]], flows[1])
        intact = [(*halves, synthesize_view(*halves)) for halves in viewer.halves([[] for _ in flows[0]])]
        timeline = timeline_of(_stream(scene, flows[0][0], []).decode())
        for run in alike:
            received = zip(intact, viewer.halves(run.lost), strict=True)
            measured = np.array([slice_ssim(*sent, *got) for sent, got in received])
            frames = list(view_frames(received_streams(scene, run), packing_of(run)))
            rows = [nearest(timeline, frame.stamp) for frame in frames]
            yield run, Example(scene.source, run.scheme, frames, measured[rows]), viewer


def received_streams(scene: Scene, run: Run) -> list[CapturedStream]:
    return [_stream(scene, flow, lost) for flow, lost in zip(run.flows, run.lost, strict=True)]


def packing_of(run: Run) -> Packing | None:
    return run.layout if run.layout in ("side-by-side", "top-bottom") else None


def slice_ssim(texture: Luma, depth: Luma, view: Luma, got_texture: Luma, got_depth: Luma) -> list[float]:
    """Each slice of the view that the received pictures give, against that of the loss-free `view`."""
    scores = []
    for number in range(SLICES):
        rows = slice(len(view) * number // SLICES, len(view) * (number + 1) // SLICES)
        if np.array_equal(texture[rows], got_texture[rows]) and np.array_equal(depth[rows], got_depth[rows]):
            scores.append(1.0)
        else:
            scores.append(ssim(view[rows], synthesize_view(got_texture[rows], got_depth[rows])))
    return scores


def _chosen_runs(scene: Scene, runs: int) -> list[Run]:
    """No decoder at hand reads a scalable stream's upper layer, so those sent as layers are left out."""
    usable = [run for run in scene.runs if run.layout != "layers"]
    schemes = dict.fromkeys(run.scheme for run in usable)
    return [run for scheme in schemes for run in [each for each in usable if each.scheme == scheme][:runs]]


def _stream(scene: Scene, number: int, lost: Sequence[int]) -> CapturedStream:
    flow, missing = scene.flows[number], set(lost)
    sent = enumerate(map(Arrival, flow.times_ns, flow.payloads))
    return CapturedStream([arrival for index, arrival in sent if index not in missing], flow.carriage)
