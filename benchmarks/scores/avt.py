"""Fits the coding curve on AVT-VQDB-UHD-1, and compares it with G.1070 on sources left out of the fit."""

import argparse
import re
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from benchmarks.scores.agreement import HEADING, Vector, agreement, held_out_line, read_table
from models import g1070
from models.coding import CURVE, CodingCurve, CodingQuality, Screen
from models.measurements import Gop

_TEST_SCREEN: Final = Screen(2160, is_filled=True)
_DEFAULT_SCREEN: Final = Screen(1080, is_filled=False)
_FIRST_GUESS: Final = (3.5, 36.0, 6.0, 4.0, 1.5, 10.0, 3.0)
_NUMBERS: Final = ("video_width", "video_height", "video_bitrate", "video_frame_rate", "MOS")


class Video(NamedTuple):
    source: str
    codec: str
    width: float
    height: float
    kbps: float
    fps: float
    mos: float


def read_videos(path: Path) -> list[Video]:
    return [
        Video(_footage(row["src"]), row["video_codec"].strip(), *(float(row[column]) for column in _NUMBERS))
        for row in read_table(path, _NUMBERS, ("src", "video_codec"))
    ]


def _footage(source: str) -> str:
    """Cuts of the same footage count as one source."""
    return re.sub(r"_8s$|_cut_\d+$", "", source.strip())


def coding_scores(videos: list[Video], curve: CodingCurve, screen: Screen = _TEST_SCREEN) -> Vector:
    """The table has no QP and no frame sizes, so the score rests on the bit rate."""
    scores = []
    for video in videos:
        gop = Gop()
        gop.codec, gop.width, gop.height = video.codec, int(video.width), int(video.height)
        quality = CodingQuality(curve)
        quality.observe(gop, 1.0, video.kbps, video.fps)
        scores.append(quality.mos(screen))
    return np.array(scores)


def fit(videos: list[Video]) -> CodingCurve:
    viewers = np.array([video.mos for video in videos])
    best = least_squares(
        lambda x: coding_scores(videos, CodingCurve(x.tolist())) - viewers, _FIRST_GUESS, ftol=1e-6
    )
    return CodingCurve(best.x.tolist())


def estimates(videos: list[Video], viewers: Vector) -> dict[str, Vector]:
    sources = np.array([video.source for video in videos])
    held_out, default_screen = np.zeros(len(videos)), np.zeros(len(videos))
    for source in np.unique(sources):
        curve = fit([video for video in videos if video.source != source])
        held = [video for video in videos if video.source == source]
        held_out[sources == source] = coding_scores(held, curve)
        default_screen[sources == source] = coding_scores(held, curve, _DEFAULT_SCREEN)
    set_21 = np.array([g1070.SETS[21].mos(video.kbps, video.fps, 0.0) for video in videos])
    log_rate = np.log([video.kbps for video in videos])
    return {
        "`mos_coding`, source held out, `screen_height: 2160`": held_out,
        "`mos_coding`, source held out, default screen": default_screen,
        "`mos_coding` as shipped (fitted on all), `screen_height: 2160`": coding_scores(videos, CURVE),
        "G.1070 set 21": set_21,
        "G.1070 set 21, rescaled on the other sources": held_out_line([set_21], viewers, sources),
        "Log bit rate, fitted on the other sources": held_out_line([log_rate], viewers, sources),
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scores.avt", description=__doc__)
    parser.add_argument("table", type=Path, help="avt-vqdb-uhd-1.csv")
    videos = read_videos(parser.parse_args().table)
    print(f"{len(videos)} scores of {len({video.source for video in videos})} sources")
    print(f"fitted:  {[round(value, 3) for value in fit(videos).constants]}\nshipped: {CURVE.constants}")
    viewers = np.array([video.mos for video in videos])
    by_name = estimates(videos, viewers)
    for codec in sorted({video.codec for video in videos}):
        rows = np.array([video.codec == codec for video in videos])
        print(f"\n{codec}, {rows.sum()} scores\n\n{HEADING}")
        for name, values in by_name.items():
            print(agreement(name, values[rows], viewers[rows]))


if __name__ == "__main__":
    main()
