"""ITU-T G.1070's opinion model for video: bit rate, frame rate and packet loss to a MOS."""

import math
from collections.abc import Sequence
from typing import Final

# v1 to v12, from third-party transcriptions; sets 7 to 13 and 15 to 21 rest on a single one.
_COEFFICIENTS: Final[dict[int, Sequence[float]]] = {
    1: (1.431, 0.02228, 3.759, 184.1, 1.161, 1.446, 0.0003881, 2.116, 467.4, 2.736, 15.28, 4.17),
    2: (7.16, 0.02215, 3.461, 111.9, 2.091, 1.382, 0.0005881, 0.8401, 113.9, 6.047, 46.87, 10.87),
    3: (4.78, 0.0122, 2.614, 51.68, 1.063, 0.898, 0.0006923, 0.7846, 85.15, 1.32, 539.48, 356.6),
    4: (1.182, 0.0111, 4.286, 607.86, 1.184, 2.738, -0.000998, 0.896, 187.24, 5.212, 254.11, 268.24),
    5: (5.517, 0.0129, 3.459, 178.53, 1.02, 1.15, 0.000355, 0.114, 513.77, 0.736, -6.451, 13.684),
    6: (6.743, 0.009998, 3.051, 168.1, 1.766, 1.13, 0.001834, 1.232, 53.25, 3.353, 6.025, 80.752),
    7: (3.854, 0.01201, 3.24, 206.3, 1.681, 1.624, 0.0006443, 1.58, 208.34, 4.672, 7.874, 15.114),
    8: (2.04, 0.010991, 3.593, 296.2, 1.322, 1.683, 0.0004297, 1.324, 102.0, 3.363, 18.534, 96.237),
    9: (1.711, 0.008978, 4.283, 513.2, 0.85, 1.392, 0.0002517, 1.254, 307.35, 1.847, 17.46, 3.999),
    10: (5.61, 0.010113, 3.379, 182.3, 1.31, 2.23, 0.0007512, 1.511, 136.21, 4.053, 20.162, 22.332),
    11: (6.964, 0.007019, 3.582, 214.1, 1.2, 1.755, 0.0006348, 1.134, 170.99, 4.25, 7.982, 12.001),
    12: (6.311, 0.008123, 3.681, 262.04, 1.28, 1.973, 0.0003332, 1.244, 343.33, 2.762, 6.251, 6.013),
    13: (2.773, 0.008987, 3.952, 460.3, 1.281, 2.119, 0.0003234, 1.282, 262.44, 1.981, 22.839, 7.999),
    14: (5.643, 0.01042, 2.862, 178.2, 1.972, 1.263, 0.0011026, 1.125, 49.34, 3.047, 5.824, 92.465),
    15: (3.813, 0.0112, 3.058, 250.2, 1.859, 1.369, 0.0009324, 1.368, 112.0, 3.564, 6.875, 25.977),
    16: (1.849, 0.0106, 3.281, 306.4, 1.607, 1.858, 0.0004324, 1.121, 168.5, 2.449, 15.286, 9.888),
    17: (1.238, 0.00921, 3.724, 364.2, 1.043, 1.378, 0.0003461, 1.344, 252.4, 1.365, 16.318, 2.015),
    18: (4.623, 0.007214, 3.243, 193.5, 1.271, 1.977, 0.0013245, 1.477, 141.3, 3.464, 14.315, 18.225),
    19: (5.277, 0.008876, 3.384, 238.2, 1.216, 1.686, 0.0009122, 1.221, 228.5, 4.434, 8.562, 9.998),
    20: (5.891, 0.009086, 3.535, 222.8, 1.209, 1.875, 0.0002031, 1.409, 283.6, 2.764, 5.871, 6.11),
    21: (2.209, 0.006834, 3.622, 312.1, 1.167, 1.577, 0.0003786, 1.322, 362.4, 1.486, 7.964, 2.122),
}

# The pictures that the sets were fitted on, in pixels.
_MPEG4_SIZES: Final = [160 * 120, 320 * 240, 640 * 480]
_MPEG4_SETS: Final = [2, 1, 4]
_MPEG2_SET: Final = 3
# Sets 6 to 21 run through these four sizes for Baseline then High profile, at 6 then 65 inches.
_H264_SIZES: Final = [640 * 480, 704 * 576, 1280 * 720, 1920 * 1080]
_H264_KBPS: Final = [(128.0, 1024.0), (128.0, 1280.0), (256.0, 3200.0), (512.0, 6400.0)]
_FIRST_H264_SET: Final = 6
_PROFILES_WITHOUT_CABAC: Final = (66, 83, 88)  # Baseline, Scalable Baseline, Extended

# Set 4's D_Fr falls to zero at 2743 kbit/s. Near that pole any frame rate but one would score 1.
_MIN_FRAME_RATE_ROBUSTNESS: Final = 0.25
_MIN_LOSS_ROBUSTNESS: Final = 0.01
_FPS_TOLERANCE: Final = 0.5  # measured rates scatter around the nominal one
_SIZE_TOLERANCE: Final = 2.0  # as a ratio of areas


class CoefficientSet:
    """v1 to v12, and the conditions that they were fitted under."""

    def __init__(
        self,
        name: int | str,
        v: Sequence[float],
        kbps: tuple[float, float] = (0.0, math.inf),
        fps: tuple[float, float] = (1.0, 30.0),
        max_loss_pct: float = 100.0,
        codec: str = "",
        pixels: int = 0,
    ) -> None:
        self.name = name
        self.v = [float(value) for value in v]
        self.kbps = kbps
        self.fps = fps
        self.max_loss_pct = max_loss_pct
        self.codec = codec
        self.pixels = pixels

    def mos(self, kbps: float, fps: float, loss_pct: float) -> float:
        """The score from 1 to 5; both rates must be positive."""
        v = self.v
        best_fps = min(30.0, max(1.0, v[0] + v[1] * kbps))
        best_quality = min(4.0, max(0.0, v[2] - v[2] / (1.0 + math.pow(kbps / v[3], v[4]))))
        fps_robustness = max(_MIN_FRAME_RATE_ROBUSTNESS, v[5] + v[6] * kbps)
        fps_distance = math.log(fps / best_fps) / fps_robustness
        coding = best_quality * math.exp(-0.5 * fps_distance * fps_distance)
        loss_robustness = v[9] + v[10] * math.exp(-fps / v[7]) + v[11] * math.exp(-kbps / v[8])
        return 1.0 + coding * math.exp(-loss_pct / max(_MIN_LOSS_ROBUSTNESS, loss_robustness))

    def covers(self, kbps: float, fps: float, loss_pct: float) -> bool:
        return (
            self.kbps[0] <= kbps <= self.kbps[1]
            and self.fps[0] - _FPS_TOLERANCE <= fps <= self.fps[1] + _FPS_TOLERANCE
            and loss_pct <= self.max_loss_pct
            and self.v[5] + self.v[6] * kbps >= _MIN_FRAME_RATE_ROBUSTNESS
        )

    def suits(self, codec: str, pixels: int) -> bool:
        """Whether it was fitted on this codec at about this size. A user's set names neither."""
        if not self.codec:
            return True
        return codec == self.codec and 1.0 / _SIZE_TOLERANCE <= pixels / self.pixels <= _SIZE_TOLERANCE


def _published(number: int) -> CoefficientSet:
    v = _COEFFICIENTS[number]
    if number in _MPEG4_SETS:
        return CoefficientSet(number, v, codec="mpeg4", pixels=_MPEG4_SIZES[_MPEG4_SETS.index(number)])
    if number == _MPEG2_SET:
        return CoefficientSet(number, v, codec="mpeg2", pixels=640 * 480)
    if number < _FIRST_H264_SET:
        return CoefficientSet(number, v, (400.0, 2000.0), codec="h264", pixels=640 * 480)
    size = (number - _FIRST_H264_SET) % len(_H264_SIZES)
    return CoefficientSet(number, v, _H264_KBPS[size], (8.0, 30.0), 3.0, "h264", _H264_SIZES[size])


SETS: Final = {number: _published(number) for number in _COEFFICIENTS}


def choose_set(codec: str, profile: int, pixels: int, large_display: bool) -> CoefficientSet:
    """The nearest published set. Codecs newer than H.264 get its High profile."""
    if codec == "mpeg2":
        return SETS[_MPEG2_SET]
    if codec in ("mpeg4", "h263"):
        return SETS[_MPEG4_SETS[_nearest(_MPEG4_SIZES, pixels)]]
    baseline = codec == "h264" and profile in _PROFILES_WITHOUT_CABAC
    group = (2 if large_display else 0) + (0 if baseline else 1)
    return SETS[_FIRST_H264_SET + group * len(_H264_SIZES) + _nearest(_H264_SIZES, pixels)]


def _nearest(sizes: list[int], pixels: int) -> int:
    """The index of the size nearest by ratio; `sizes` ascend."""
    index = 0
    while index + 1 < len(sizes) and pixels * pixels > sizes[index] * sizes[index + 1]:
        index += 1
    return index
