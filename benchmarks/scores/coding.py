"""Fits the coding curve on the AVT and Netflix tables, and tries it on sources left out of the fit."""

import argparse
import re
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from benchmarks.scores.agreement import HEADING, Vector, agreement, held_out_line, read_table
from models import g1070
from models.coding import CURVE, CodingCurve, CodingQuality, Screen, qp_from_rate
from models.measurements import KIND_P, Frame, Gop

_FIRST_GUESS: Final = (3.7, 39.0, 5.0, 2.5, 1.8, 1.8, 1.2, 6.0)
_AVT_NUMBERS: Final = ("video_width", "video_height", "video_bitrate", "video_frame_rate", "MOS")
_NETFLIX_NUMBERS: Final = ("height", "kbps_target", "fps", "mos")
_VD_NUMBERS: Final = ("height", "kbps", "fps", "mos", "qp_noni_mean", "distance_h", "p1204_3")
_VIDEO_S: Final = 8.0
_HD_WEIGHT: Final = 2.0  # the Netflix table is small, and alone in showing its videos at 1080p
_MOS_PER_DIFFICULTY: Final = 0.06  # a score's scatter of 0.3 against that of sources, 5 QP


class Video(NamedTuple):
    table: str
    source: str
    codec: str
    screen: int
    width: float
    height: float
    kbps: float
    fps: float
    mos: float
    qp: float | None = None


def read_avt(path: Path) -> list[Video]:
    videos = []
    for row in read_table(path, _AVT_NUMBERS, ("src", "video_codec")):
        footage = re.sub(r"_8s$|_cut_\d+$", "", row["src"].strip())  # its cuts count as one source
        width, height, kbps, fps, mos = (float(row[column]) for column in _AVT_NUMBERS)
        videos.append(Video("AVT", footage, row["video_codec"].strip(), 2160, width, height, kbps, fps, mos))
    return videos


def read_netflix(path: Path) -> list[Video]:
    videos = []
    for row in read_table(path, _NETFLIX_NUMBERS, ("source",)):
        height, kbps, fps, mos = (float(row[column]) for column in _NETFLIX_NUMBERS)
        footage = row["source"].strip().rstrip("12")  # two cuts of El Fuente
        videos.append(Video("Netflix", footage, "h264", 1080, height * 16 / 9, height, kbps, fps, mos))
    return videos


def coding_scores(videos: list[Video], curve: CodingCurve, is_filled: bool = True) -> Vector:
    """Through the probe's own code, which is given a bit rate, and a QP if the table has one."""
    scores = []
    for video in videos:
        gop = Gop()
        gop.codec, gop.width, gop.height = video.codec, int(video.width), int(video.height)
        if video.qp is not None:
            frame = Frame()
            frame.kind, frame.qp, frame.size = KIND_P, video.qp, round(video.kbps * 125 / video.fps)
            gop.frames = [frame]
        quality = CodingQuality(curve)
        quality.observe(gop, _VIDEO_S, video.kbps, video.fps)
        scores.append(quality.mos(Screen(video.screen if is_filled else 1080, is_filled)))
    return np.array(scores)


def fit(videos: list[Video]) -> CodingCurve:
    """Each source gets a difficulty of its own, in QP, about a mean of 0.

    The tables give no QP, and a curve fitted on the bit rate alone would be flattened by the
    differences between sources.
    """
    sources, source_of = np.unique([video.source for video in videos], return_inverse=True)
    rate_qps = [qp_from_rate(video.kbps, video.width * video.height, video.fps) for video in videos]
    weights = np.array([_HD_WEIGHT if video.screen == 1080 else 1.0 for video in videos])
    constants = len(_FIRST_GUESS)

    def misses(values: Vector) -> Vector:
        curve, difficulty = CodingCurve(values[:constants].tolist()), values[constants:]
        qps = (rate_qps + difficulty[source_of]).tolist()
        scores = [
            curve.mos(qp + curve.codec_qp(each.codec), each.screen / each.height, each.fps, each.screen)
            - each.mos
            for each, qp in zip(videos, qps, strict=True)
        ]
        return np.concatenate([weights * scores, _MOS_PER_DIFFICULTY * difficulty, [difficulty.sum()]])

    best = least_squares(misses, [*_FIRST_GUESS, *[0.0] * len(sources)], ftol=1e-5)
    return CodingCurve(best.x[:constants].tolist())


def estimates(videos: list[Video], viewers: Vector) -> dict[str, Vector]:
    sources = np.array([video.source for video in videos])
    held_out, default_screen = np.zeros(len(videos)), np.zeros(len(videos))
    for source in np.unique(sources):
        curve = fit([video for video in videos if video.source != source])
        held = [video for video in videos if video.source == source]
        held_out[sources == source] = coding_scores(held, curve)
        default_screen[sources == source] = coding_scores(held, curve, is_filled=False)
    log_rate = np.log([video.kbps for video in videos])
    return {
        "`mos_coding`, source held out, the test's `screen_height`": held_out,
        "`mos_coding`, source held out, default screen": default_screen,
        "G.1070 set 21": np.array([g1070.SETS[21].mos(video.kbps, video.fps, 0.0) for video in videos]),
        "Log bit rate, fitted on the other sources": held_out_line([log_rate], viewers, sources),
    }


def report_viewing_distances(path: Path) -> None:
    """The one table with a QP. Nothing is fitted on it. Its 10-bit rows have another scale of QP."""
    rows = [row for row in read_table(path, _VD_NUMBERS, ("codec",)) if row["codec"] == "hevc"]
    table = np.array([[float(row[column]) for column in _VD_NUMBERS] for row in rows])
    for distance in np.unique(table[:, 5]):
        chosen = table[table[:, 5] == distance]
        videos = [
            Video("vd", "", "hevc", 2160, height * 16 / 9, height, kbps, fps, mos, qp)
            for height, kbps, fps, mos, qp in chosen[:, :5].tolist()
        ]
        print(f"\nvd at {distance:g} heights, {len(videos)} scores\n\n{HEADING}")
        print(agreement("`mos_coding`, `screen_height: 2160`", coding_scores(videos, CURVE), chosen[:, 3]))
        print(agreement("P.1204.3", chosen[:, 6], chosen[:, 3]))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scores.coding", description=__doc__)
    parser.add_argument("avt", type=Path, help="avt-vqdb-uhd-1.csv")
    parser.add_argument("netflix", type=Path, help="netflix-public.csv")
    parser.add_argument("--vd", type=Path, help="avt-vqdb-uhd-1-vd.csv, to check against")
    arguments = parser.parse_args()
    videos = read_avt(arguments.avt) + read_netflix(arguments.netflix)
    print(f"{len(videos)} scores of {len({video.source for video in videos})} sources")
    print(f"fitted:  {[round(value, 3) for value in fit(videos).constants]}\nshipped: {CURVE.constants}")
    viewers = np.array([video.mos for video in videos])
    by_name = estimates(videos, viewers)
    for table, codec in sorted({(video.table, video.codec) for video in videos}):
        rows = np.array([(video.table, video.codec) == (table, codec) for video in videos])
        print(f"\n{table}, {codec}, {rows.sum()} scores\n\n{HEADING}")
        for name, values in by_name.items():
            print(agreement(name, values[rows], viewers[rows]))
    if arguments.vd:
        report_viewing_distances(arguments.vd)


if __name__ == "__main__":
    main()
