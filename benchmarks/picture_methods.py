"""How well each picture method follows the measured damage, and how fast: the table in the docs.

python -m benchmarks.picture_methods CLIP...
"""

import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Final

import click
import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.picture_trials import HEIGHT, WIDTH, Trial, trials
from probe.config import Config, load_config
from probe.lab.hybrid import model as hybrid
from probe.lab.hybrid.examples import Example, packing_of, received_streams, run_examples
from probe.lab.hybrid.slices import view_frames
from probe.lab.hybrid.training import evaluate
from probe.lab.metrics import edge_ssim, edges, vqm_nr
from probe.lab.metrics.full_reference import Luma, ssim
from probe.lab.metrics.registry import METRICS
from probe.lab.picture.agreement import agreement
from probe.lab.stereo.dataset import Plan, Source, build_scene
from probe.lab.stereo.store import read_scene, scene_path
from probe.process.build import is_compiled
from probe.scoring.damage import open_model

PACKET_LAYER: Final = "packet-layer estimate"
HEADER: Final = ("method", "cases", "PSNR r", "PSNR rank", "SSIM r", "SSIM rank", "frames/s")
_DEPTH_STEP: Final = 4  # every how many frames the colour-plus-depth metric is tried


class Ledger:
    """Each method's scores beside the truth, and its CPU time."""

    def __init__(self) -> None:
        self._pairs: dict[str, dict[str, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
        self._seconds: dict[str, float] = defaultdict(float)
        self._frames: Counter[str] = Counter()

    @contextmanager
    def timing(self, methods: Sequence[str], frames: int) -> Iterator[None]:
        start = time.process_time()
        yield
        for method in methods:
            self._seconds[method] += time.process_time() - start
            self._frames[method] += frames

    def add(self, method: str, truth: str, measured: float, score: float | None) -> None:
        if score is not None:
            self._pairs[method][truth].append((measured, score))

    def rows(self) -> Iterator[list[str]]:
        for method, by_truth in self._pairs.items():
            cells = [method, str(len(by_truth["ssim"]))]
            for truth in ("psnr_db", "ssim"):
                found = agreement(*np.array(by_truth[truth]).reshape(-1, 2).T)
                cells += [
                    "-" if each is None else f"{abs(each):.2f}" for each in (found.pearson, found.spearman)
                ]
            yield [*cells, self.speed(method)]

    def speed(self, method: str) -> str:
        frames = self._frames[method]
        return f"{float(f'{frames / self._seconds[method]:.2g}'):,.0f}" if frames else "-"


def score_trial(trial: Trial, config: Config, ledger: Ledger) -> None:
    with ledger.timing([PACKET_LAYER], len(trial.sent)):
        trial.stream.analyse(config)
    with ledger.timing(list(vqm_nr.FORMS), len(trial.received)):
        counts = np.array(list(vqm_nr.frame_counts(vqm_nr.observe_colour(trial.received))))
    for record, span in trial.gops:
        pictures = [(trial.sent[at][0], trial.received[at][0]) for at in span]
        damaged = [pair for pair in pictures if not np.array_equal(*pair)]
        scores: dict[str, float | None] = {}
        for name, metric in METRICS.items():
            with ledger.timing([name], len(damaged)):
                measures = [metric.measure(*pair) for pair in damaged]
            intact = metric.measure(pictures[0][0], pictures[0][0])
            scores[name] = metric.pool(measures + [intact] * (len(pictures) - len(damaged)))
        scores["edge_displacement"] = fmean(
            edges.score_edges(edges.pattern_edges(sent), seen).edge_displacement for sent, seen in pictures
        )
        for name, form in vqm_nr.FORMS.items():
            scores[name] = form.score(counts[span].mean(axis=0), record.loss_pct or 0.0)
        scores["loss rate alone"] = record.loss_pct
        for truth in ("psnr_db", "ssim"):
            for name, score in {PACKET_LAYER: getattr(record, truth), **scores}.items():
                ledger.add(name, truth, scores[truth] or 0.0, score)


def score_scene(path: Path, ledger: Ledger) -> Iterator[Example]:
    scene, model = read_scene(path), hybrid.read_model(hybrid.SHIPPED)
    for run, example, viewer in run_examples(scene, runs=1):
        yield example
        if run.scheme != "sim":
            continue
        with ledger.timing(["hybrid"], len(example.frames)):
            list(hybrid.predictions(model, 2, view_frames(received_streams(scene, run), packing_of(run))))
        frames = list(zip(viewer.halves([[], []]), viewer.halves(run.lost), strict=True))
        for sent, seen in frames[::_DEPTH_STEP]:
            for name, plane in (("colour_edge_ssim", 0), ("depth_edge_ssim", 1)):
                if not np.array_equal(sent[plane], seen[plane]):
                    _score_with_depth(name, sent[plane], sent[1], seen[plane], ledger)


def _score_with_depth(name: str, sent: Luma, depth: Luma, seen: Luma, ledger: Ledger) -> None:
    with ledger.timing([name], 1):
        mask = edges.sobel_edges(depth, edge_ssim.DEFAULT_MASK.threshold)
        score = edge_ssim.score_blocks(edge_ssim.block_summary(sent), mask, seen)
    ledger.add(name, "psnr_db", METRICS["psnr_db"].pool([METRICS["psnr_db"].measure(sent, seen)]), score)
    ledger.add(name, "ssim", ssim(sent, seen), score)


def hybrid_rows(examples: Sequence[Example], ledger: Ledger) -> Iterator[list[str]]:
    for architecture in hybrid.ARCHITECTURES:
        found = evaluate(hybrid.read_model(hybrid.SHIPPED), architecture, examples)
        figures = ["-" if each is None else f"{each:.2f}" for each in (found.pearson, found.spearman)]
        yield [f"3D-VQM {architecture}", str(found.count), "-", "-", *figures, ledger.speed("hybrid")]


def refuse_seen_clips(clips: Sequence[Path], config: Config) -> None:
    seen = {
        *open_model(config.models.damage).network.description.clips,
        *hybrid.read_model(hybrid.SHIPPED).sources,
    }
    if names := sorted(seen & {clip.name for clip in clips}):
        raise click.UsageError(
            f"the models were trained on {', '.join(names)}; give clips that they never saw"
        )


@click.command()
@click.argument(
    "clips", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--encodings", default=24, show_default=True, help="Of 2D video, each sent three times.")
@click.option("--scenes", default=6, show_default=True, help="Of 3D video, each sent under four schemes.")
@click.option("--config", "config_path", metavar="FILE", help="To try another packet-layer model.")
def main(clips: tuple[Path, ...], encodings: int, scenes: int, config_path: str | None) -> None:
    """Print each method's correlation with measured PSNR and SSIM, without sign, and its speed."""
    cv2.setNumThreads(1)
    config, ledger = load_config(config_path), Ledger()
    refuse_seen_clips(clips, config)
    examples: list[Example] = []
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        for trial in trials(clips, encodings, runs=3, config=config):
            score_trial(trial, config, ledger)
        plan = Plan(sources=[Source(str(clip)) for clip in clips], runs=1, size=(WIDTH, HEIGHT), frames=72)
        for number in range(scenes):
            build_scene(Path(folder), plan, number)
            examples += score_scene(scene_path(Path(folder), number), ledger)
    for row in (
        HEADER,
        ["---"] * len(HEADER),
        *ledger.rows(),
        *(hybrid_rows(examples, ledger) if examples else ()),
    ):
        print("|", " | ".join(row), "|")
    print(f"\n{WIDTH}x{HEIGHT}, one core, {'compiled' if is_compiled() else 'uncompiled'}")


if __name__ == "__main__":
    main()
