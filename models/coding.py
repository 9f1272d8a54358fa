"""What viewers would think of a stream without loss, from its quantiser, size and rates.

docs/research/score-formulas.md says where each constant comes from; benchmarks/scores repeats the fits.
"""

import math
from typing import Final

from models.measurements import KIND_I, Gop

UNKNOWN: Final = -1.0

_HD_LINES: Final = 1080.0
_HD_PIXELS: Final = 1920.0 * 1080.0
_CIF_PIXELS: Final = 352.0 * 288.0
_NOMINAL_FPS: Final = 30.0
_MAX_QP: Final = 51.0
_LOG2_E: Final = 1.4426950408889634

# Measured on x264 encodings. "QP" is the fixed quantiser that would give the same SSIM.
_HD_KBPS_AT_QP_26: Final = 4322.0  # the most demanding clip, at 30 frames/s
_QP_PER_RATE_DOUBLING: Final = 6.46
_PIXEL_EXPONENT: Final = 0.666
_FPS_EXPONENT: Final = 0.524
_QP_AT_ONE_BIT_A_PIXEL: Final = 22.99
_QP_PER_INTRA_DOUBLING: Final = 2.82
_QP_PER_INTER_DOUBLING: Final = 1.07
_USUAL_INTER_TO_INTRA: Final = 0.04
_INTRA_QP_OFFSET: Final = 3.67
_INTER_QP_OFFSET: Final = -0.77
_INTRA_QP_SHARE: Final = 0.77
_HEADER_QP_SHARE: Final = 0.73

# Chosen, not fitted.
_MEMORY_S: Final = 2.0
_OLD_CODEC_LOSS_QP: Final = 6.0  # twice the bits for the same picture
_PLACEHOLDER_QP: Final = 26.0  # every QP field left at zero, by an encoder that sets it per macroblock
_WORST_UNREAD_QP: Final = 35.0  # small frames alone may only mean easy content
_WORST_ASSUMED_QP: Final = 30.0
_MIN_INTER_TO_INTRA: Final = 0.005
_MOVING_DEMAND: Final = 0.5  # of the bit rate that demanding content needs
_MAX_DOUBT_QP: Final = 10.0  # twice the scatter of slice headers under adaptive quantisation
_HARDEST_CONTENT_QP: Final = 10.0  # above the QP that demanding content reaches at the same bit rate
_FLUID_FPS: Final = 6.5  # the viewers' tables hold no rate below 15, so they cannot set this
_WINDOW_EXPONENT: Final = 0.06
_SMALLEST_WINDOW: Final = 0.25  # of the screen's height
_MAX_WINDOW_MAGNIFICATION: Final = 2.25
_AMPLE_QP: Final = 30.0  # up to here a small picture is taken to be in a window
_STARVED_QP: Final = 38.0  # and from here to fill the screen
_SETTLING_S: Final = 2.5  # rate control starts coarsely, so starvation is believed only after this


def _log2(value: float) -> float:
    return math.log(value) * _LOG2_E


class CodingCurve:
    """What viewers make of a quantiser, an enlargement and a frame rate."""

    def __init__(self, constants: list[float]) -> None:
        self.constants = constants
        self._span = constants[0]
        self._half_qp = constants[1]
        self._qp_width = constants[2]
        self._qp_per_enlargement = constants[3]  # a doubling makes the artefacts larger too
        self._half_enlargement = constants[4]
        self._enlargement_power = constants[5]
        self._screen_power = constants[6]  # a finer screen forgives more enlargement
        self._new_codec_gain_qp = constants[7]

    def mos(self, qp: float, magnification: float, fps: float, screen_lines: float) -> float:
        blur = 0.0
        if magnification > 1.0:
            qp += self._qp_per_enlargement * _log2(magnification)
            half = self._half_enlargement * math.pow(max(1.0, screen_lines / _HD_LINES), self._screen_power)
            blur = math.pow((magnification - 1.0) / half, self._enlargement_power)
        fidelity = 1.0 / (1.0 + math.exp((qp - self._half_qp) / self._qp_width))
        fluidity = 1.0 - math.exp(-fps / _FLUID_FPS)
        return min(5.0, 1.0 + self._span * fidelity * fluidity / (1.0 + blur))

    def codec_qp(self, codec: str) -> float:
        """What to add to the QP that H.264 would reach with the same bits."""
        if codec in ("hevc", "vp9", "av1"):
            return -self._new_codec_gain_qp
        return _OLD_CODEC_LOSS_QP if codec in ("mpeg2", "mpeg4", "h263") else 0.0


# Fitted on the viewers' scores of AVT-VQDB-UHD-1 and of Netflix's public set.
CURVE: Final = CodingCurve([3.712, 39.335, 5.013, 2.391, 1.82, 1.764, 1.222, 5.991])


def qp_from_rate(kbps: float, pixels: float, fps: float) -> float:
    """The QP that demanding content reaches in H.264 at this bit rate."""
    demand = math.pow(pixels / _HD_PIXELS, _PIXEL_EXPONENT) * math.pow(fps / _NOMINAL_FPS, _FPS_EXPONENT)
    return 26.0 - _QP_PER_RATE_DOUBLING * _log2(kbps / (_HD_KBPS_AT_QP_26 * demand))


def qp_from_sizes(intra_bits_a_pixel: float, inter_bits_a_pixel: float) -> float:
    return (
        _QP_AT_ONE_BIT_A_PIXEL
        - _QP_PER_INTRA_DOUBLING * _log2(intra_bits_a_pixel)
        - _QP_PER_INTER_DOUBLING * _log2(inter_bits_a_pixel)
    )


def assumed_pixels(kbps: float) -> float:
    """The picture size that goes with a bit rate, for streams that do not show theirs."""
    return min(_HD_PIXELS, max(_CIF_PIXELS, _HD_PIXELS * kbps / _HD_KBPS_AT_QP_26))


class Screen:
    """A 16:9 screen. Unless pictures must fill it, a small one gets the benefit of the doubt.

    Well coded, it was meant to be small, and is judged in a window. Starved, it is judged enlarged,
    unless it is too small to be a channel at all.
    """

    def __init__(self, lines: int, is_filled: bool) -> None:
        self.lines = float(lines)
        self._pixels = lines * lines * 16.0 / 9.0
        self._is_filled = is_filled

    def magnification(self, pixels: float, qp: float) -> float:
        to_fill = math.sqrt(self._pixels / pixels)
        if self._is_filled:
            return to_fill
        in_window = max(math.pow(self._pixels / pixels, _WINDOW_EXPONENT), to_fill * _SMALLEST_WINDOW)
        in_window = min(_MAX_WINDOW_MAGNIFICATION, in_window)
        if qp <= _AMPLE_QP or not 1.0 < to_fill <= 1.0 / _SMALLEST_WINDOW:
            return in_window
        starvation = min(1.0, (qp - _AMPLE_QP) / (_STARVED_QP - _AMPLE_QP))
        return in_window * math.pow(to_fill / in_window, starvation)


class Average:
    """A weighted mean in constant memory, whose past can be made to count less."""

    def __init__(self) -> None:
        self.mean = UNKNOWN
        self.weight = 0.0

    def add(self, value: float, weight: float) -> None:
        self.weight += weight
        self.mean += (value - self.mean) * (weight / self.weight)


class CodingQuality:
    """One stream's last few seconds of coding.

    I frames and the others are averaged apart, and weighted by time, so that neither the length of a
    GOP nor a lone I frame moves the score.
    """

    def __init__(self, curve: CodingCurve = CURVE) -> None:
        self._curve = curve
        self._codec = ""
        self.pixels = 0.0  # 0 until the stream has shown its picture size
        self._qp_varies = False
        self._seconds = 0.0
        self._fps = Average()
        self._kbps = Average()
        self.intra_bytes = Average()
        self.inter_bytes = Average()
        self.intra_qp = Average()
        self.inter_qp = Average()
        self._averages = [
            self._fps,
            self._kbps,
            self.intra_bytes,
            self.inter_bytes,
            self.intra_qp,
            self.inter_qp,
        ]

    def observe(self, gop: Gop, seconds: float, kbps: float, fps: float) -> None:
        """`seconds` is positive; an unknown rate is 0."""
        pixels = float(gop.width * gop.height) or self.pixels
        is_new_format = pixels != self.pixels or gop.codec != self._codec
        self.pixels, self._codec = pixels, gop.codec
        self._seconds += seconds
        kept = 0.0 if is_new_format else math.exp(-seconds / _MEMORY_S)
        for average in self._averages:
            average.weight *= kept
            if is_new_format:
                average.mean = UNKNOWN
        if fps > 0.0:
            self._fps.add(fps, seconds)
        if kbps > 0.0:
            self._kbps.add(kbps, seconds)
        self._observe_frames(gop, seconds)

    def _observe_frames(self, gop: Gop, seconds: float) -> None:
        intra_frames = 0.0
        for frame in gop.frames:
            if frame.kind == KIND_I:
                intra_frames += 1.0
        for frame in gop.frames:
            is_intra = frame.kind == KIND_I
            # An I frame sets the quality of its whole GOP.
            weight = seconds / (intra_frames if is_intra else float(len(gop.frames)))
            if frame.size > 0:
                (self.intra_bytes if is_intra else self.inter_bytes).add(float(frame.size), weight)
            if frame.qp >= 0.0:
                (self.intra_qp if is_intra else self.inter_qp).add(frame.qp, weight)
                self._qp_varies = self._qp_varies or frame.qp != _PLACEHOLDER_QP

    def fps(self) -> float:
        return self._fps.mean if self._fps.mean > 0.0 else _NOMINAL_FPS

    def mos(self, screen: Screen) -> float:
        """UNKNOWN when there is nothing to go by."""
        qp = self.qp()
        if qp == UNKNOWN:
            return UNKNOWN
        pixels = self.pixels or assumed_pixels(self._kbps.mean)
        magnification = screen.magnification(pixels, qp if self._is_starved(qp) else _AMPLE_QP)
        return self._curve.mos(qp, magnification, self._apparent_fps(qp), screen.lines)

    def _is_starved(self, qp: float) -> bool:
        """Small frames alone may only mean easy content."""
        if qp <= _AMPLE_QP or self._seconds < _SETTLING_S:
            return False
        return not self._has_frames() or self._qp_by_headers() != UNKNOWN

    def qp(self) -> float:
        """From the slice headers and the frame sizes, or from as much of them as can be read."""
        by_bits = self._qp_by_bits()
        if by_bits == UNKNOWN or not self.pixels:
            return by_bits
        by_headers = self._qp_by_headers()
        if by_headers == UNKNOWN:
            return min(by_bits, _WORST_UNREAD_QP) if self._has_frames() else by_bits
        # Under adaptive quantisation a slice header gives only its first macroblock's QP.
        doubt = min(_MAX_DOUBT_QP, max(-_MAX_DOUBT_QP, by_bits - by_headers))
        return min(by_headers + (1.0 - _HEADER_QP_SHARE) * doubt, self._highest_credible_qp())

    def _highest_credible_qp(self) -> float:
        """No picture needs many bits at a coarse quantiser, so a header that says so is wrong."""
        if not self._has_frames():
            return _MAX_QP
        intra, inter = self._frame_bytes()
        fps = self.fps()
        kbps = (intra + inter * max(0.0, fps - 1.0)) / 125.0  # with one I frame a second
        qp = qp_from_rate(kbps, self.pixels, fps) + self._curve.codec_qp(self._codec)
        return max(_WORST_ASSUMED_QP, qp + _HARDEST_CONTENT_QP)

    def _qp_by_headers(self) -> float:
        total = self.intra_qp.weight + self.inter_qp.weight
        if not self._qp_varies or total < 0.001:
            return UNKNOWN
        # A kind of frame that has not been seen for a while fades out.
        intra = _INTRA_QP_SHARE * min(0.1, self.intra_qp.weight / total)
        inter = (1.0 - _INTRA_QP_SHARE) * min(0.1, self.inter_qp.weight / total)
        intra_qp, inter_qp = self.refined_intra_qp() + _INTRA_QP_OFFSET, self.inter_qp.mean + _INTER_QP_OFFSET
        return _within_range((intra * intra_qp + inter * inter_qp) / (intra + inter))

    def refined_intra_qp(self) -> float:
        """Live encoders send a coarse I frame and refine it in the frames that follow."""
        return (
            min(self.intra_qp.mean, self.inter_qp.mean) if self.inter_qp.weight > 0.01 else self.intra_qp.mean
        )

    def _qp_by_bits(self) -> float:
        offset = self._curve.codec_qp(self._codec)
        if self.pixels and self._has_frames():
            intra, inter = self._frame_bytes()
            return _within_range(qp_from_sizes(intra * 8.0 / self.pixels, inter * 8.0 / self.pixels) + offset)
        kbps = self._kbps.mean
        if kbps <= 0.0:
            return UNKNOWN
        qp = _within_range(qp_from_rate(kbps, self.pixels or assumed_pixels(kbps), self.fps()) + offset)
        # Without the size, a low bit rate is no evidence of a bad picture.
        return qp if self.pixels else min(qp, _WORST_ASSUMED_QP)

    def inter_to_intra(self) -> float:
        """The size of a P or B frame against an I frame's."""
        if min(self.intra_bytes.mean, self.inter_bytes.mean) <= 0.0:
            return _USUAL_INTER_TO_INTRA
        return max(_MIN_INTER_TO_INTRA, self.inter_bytes.mean / self.intra_bytes.mean)

    def _apparent_fps(self, qp: float) -> float:
        """A low frame rate shows only as far as the picture moves, and motion costs bits."""
        fps = self.fps()
        if not self.pixels:
            return max(fps, _NOMINAL_FPS)
        if fps >= _NOMINAL_FPS or not self._has_frames():
            return fps
        inter_kbps = self._frame_bytes()[1] * fps / 125.0
        spare_qp = qp_from_rate(inter_kbps, self.pixels, fps) + self._curve.codec_qp(self._codec) - qp
        motion = min(1.0, math.pow(2.0, -spare_qp / _QP_PER_RATE_DOUBLING) / _MOVING_DEMAND)
        return _NOMINAL_FPS + motion * (fps - _NOMINAL_FPS)

    def _has_frames(self) -> bool:
        return max(self.intra_bytes.mean, self.inter_bytes.mean) > 0.0

    def _frame_bytes(self) -> tuple[float, float]:
        """Of an I frame and of another; a kind not yet seen is inferred from the other."""
        ratio = self.inter_to_intra()
        intra = self.intra_bytes.mean if self.intra_bytes.mean > 0.0 else self.inter_bytes.mean / ratio
        return intra, intra * ratio


def _within_range(qp: float) -> float:
    return min(_MAX_QP, max(0.0, qp))
