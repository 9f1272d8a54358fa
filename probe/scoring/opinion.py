"""Fills in the opinion scores of GOP and stream records."""

import math
from typing import Final

from models import coding, g1070, nvqm, opinion
from models.measurements import Gop
from probe.analysis.stream.records import rounded
from probe.config import Config
from probe.config.models import DmosCurve, G1070Set
from probe.records import GopRecord, StreamRecord
from probe.scoring.flags import CODING_ASSUMED, OUTSIDE_MODEL_RANGE, add_flag

_SCREEN_LINES: Final = {"large": 1080, "small": 720}


class DmosMapping:
    """DMOS by a published curve or the user's own."""

    def __init__(self, setting: str | DmosCurve) -> None:
        if isinstance(setting, DmosCurve):
            self._uses_ssim = setting.metric == "ssim"
            self._curve = opinion.Logistic(setting.slope, setting.midpoint, setting.low, setting.high)
        else:
            self._uses_ssim = setting == "ssim"
            self._curve = opinion.DMOS_FROM_SSIM if self._uses_ssim else opinion.DMOS_FROM_PSNR

    def dmos(self, psnr_db: float | None, ssim: float | None) -> float | None:
        value = ssim if self._uses_ssim else psnr_db
        return None if value is None else rounded(min(100.0, max(0.0, self._curve.at(value))), 100.0)


class _Stream:
    def __init__(self) -> None:
        self.coding = coding.CodingQuality()
        self.impression = opinion.Impression()
        self.mos = opinion.PooledMos()
        self.mos_coding = opinion.PooledMos()
        self.squared_error = coding.Average()  # relative to that at the PSNR cap
        self.ssim = coding.Average()


class OpinionEstimator:
    def __init__(self, config: Config) -> None:
        self._streams: dict[str, _Stream] = {}
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        models = config.models
        self._is_large_display = models.display == "large"
        lines = models.screen_height or _SCREEN_LINES[models.display]
        self._screen = coding.Screen(lines, is_filled=models.screen_height is not None)
        self._fixed_set = _configured_set(models.g1070)
        self._dmos = DmosMapping(models.dmos)

    def score(self, gop: Gop, record: GopRecord) -> None:
        """Comes after the damage model, whose PSNR and SSIM it reads."""
        stream = self._streams.get(record.stream)
        if stream is None:
            stream = self._streams[record.stream] = _Stream()
        kbps, fps = record.bitrate_kbps or 0.0, record.fps or 0.0
        seconds = record.duration_s or max(1, len(gop.frames)) / (fps or stream.coding.fps())
        stream.coding.observe(gop, seconds, kbps, fps)
        loss_pct = _unrepaired_loss_pct(gop, record)
        self._score_headline(stream, gop, record, seconds, loss_pct)
        if kbps > 0.0 and gop.codec != "raw" and loss_pct is not None:
            self._score_published(gop, record, kbps, fps, loss_pct)
        psnr_db, ssim = record.psnr_db, record.ssim
        record.dmos = self._dmos.dmos(psnr_db, ssim)
        if psnr_db is not None:
            stream.squared_error.add(math.pow(10.0, (opinion.PSNR_CAP_DB - psnr_db) / 10.0), seconds)
        if ssim is not None:
            stream.ssim.add(ssim, seconds)

    def _score_headline(
        self, stream: _Stream, gop: Gop, record: GopRecord, seconds: float, loss_pct: float | None
    ) -> None:
        mos_coding = stream.coding.mos(self._screen)
        if mos_coding == coding.UNKNOWN:
            return
        if not stream.coding.pixels:
            add_flag(record, CODING_ASSUMED)
        damage_db = opinion.damage_db(record.psnr_db, record.ssim, record.damaged_area, loss_pct)
        retained = 1.0
        if damage_db < opinion.PSNR_CAP_DB:
            retained = opinion.retained_after_damage(damage_db - opinion.repetition_db(gop, seconds))
            retained *= opinion.retained_after_freezes(gop, stream.coding.fps(), damage_db)
        mos = rounded(opinion.damaged_mos(mos_coding, stream.impression.retained(retained, seconds)), 1000.0)
        mos_coding = rounded(mos_coding, 1000.0)
        record.mos, record.mos_coding = mos, mos_coding
        stream.mos.add(mos, seconds)
        stream.mos_coding.add(mos_coding, seconds)

    def _score_published(self, gop: Gop, record: GopRecord, kbps: float, fps: float, loss_pct: float) -> None:
        if record.stereo:
            record.mos_nvqm = rounded(nvqm.mos(kbps, loss_pct), 10_000.0)
            if not nvqm.covers(kbps, loss_pct):
                add_flag(record, OUTSIDE_MODEL_RANGE)
        if fps <= 0.0:
            return
        pixels = int(gop.width * gop.height)
        chosen = self._fixed_set or g1070.choose_set(
            gop.codec, gop.profile, pixels or int(coding.assumed_pixels(kbps)), self._is_large_display
        )
        record.mos_g1070 = rounded(chosen.mos(kbps, fps, loss_pct), 10_000.0)
        record.g1070_set = chosen.name
        if not (chosen.covers(kbps, fps, loss_pct) and chosen.suits(gop.codec, pixels)):
            add_flag(record, OUTSIDE_MODEL_RANGE)

    def pool(self, record: StreamRecord) -> None:
        """Fills in the scores over all the GOPs so far."""
        stream = self._streams.get(record.stream)
        if stream is None:
            return
        mos, mos_coding = stream.mos.mos(), stream.mos_coding.mos()
        if mos is not None and mos_coding is not None:
            record.mos, record.mos_coding = rounded(mos, 1000.0), rounded(mos_coding, 1000.0)
            record.mos_min = stream.mos.lowest
        if stream.squared_error.weight:
            record.psnr_db = rounded(
                opinion.PSNR_CAP_DB - 10.0 * math.log10(stream.squared_error.mean), 100.0
            )
        if stream.ssim.weight:
            record.ssim = rounded(stream.ssim.mean, 100_000.0)

    def forget(self, stream: str) -> None:
        self._streams.pop(stream, None)


def _unrepaired_loss_pct(gop: Gop, record: GopRecord) -> float | None:
    """The record counts what the network lost; the measured GOP counts what the viewer went without."""
    if not record.loss_pct:
        return record.loss_pct
    return rounded(100.0 * float(gop.packets_lost) / float(max(gop.packets + gop.packets_lost, 1)), 10_000.0)


def _configured_set(setting: int | G1070Set | None) -> g1070.CoefficientSet | None:
    if not isinstance(setting, G1070Set):
        return None if setting is None else g1070.SETS[setting]
    kbps, fps = (setting.min_kbps, setting.max_kbps), (setting.min_fps, setting.max_fps)
    return g1070.CoefficientSet(setting.name, setting.coefficients, kbps, fps, setting.max_loss_pct)
