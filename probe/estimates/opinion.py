"""Fills the opinion scores of GOP and stream records."""

import math

from models import g1070, nvqm, opinion
from models.measurements import Gop
from probe.config import Config
from probe.records import GopRecord, StreamRecord


class _Stream:
    def __init__(self) -> None:
        self.coding = opinion.CodingQuality()
        self.mos = opinion.Pool()
        self.mos_coding = opinion.Pool()
        self.mse = opinion.Pool()
        self.ssim = opinion.Pool()
        self.mos_min = 5.0


class OpinionEstimator:
    def __init__(self, config: Config) -> None:
        self._streams: dict[str, _Stream] = {}
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self._large = config.models.display == "large"

    def score(self, gop: Gop, record: GopRecord) -> None:
        state = self._streams.setdefault(record.stream, _Stream())
        kbps, fps, loss = record.bitrate_kbps or 0.0, record.fps or 0.0, record.loss_pct or 0.0
        weight = record.duration_s or 0.04
        if kbps and fps:
            pixels = gop.width * gop.height or int(opinion.assumed_pixels(kbps))
            chosen = g1070.choose_set(gop.codec, gop.profile, pixels, self._large)
            record.mos_g1070, record.g1070_set = round(chosen.mos(kbps, fps, loss), 4), chosen.name
        if kbps and record.stereo:
            record.mos_nvqm = round(nvqm.mos(kbps, loss), 4)
        retained = math.exp(-loss / 2)
        if record.psnr_db is not None:
            record.dmos = round(opinion.DMOS_FROM_PSNR.at(record.psnr_db), 2)
            retained = opinion.retained_after_damage(record.psnr_db)
            state.mse.add(10 ** (-record.psnr_db / 10), weight)
        if record.ssim is not None:
            state.ssim.add(record.ssim, weight)
        coding = state.coding.update(gop, kbps, fps, 1920.0 * 1080.0, False)
        if coding > 0:
            record.mos_coding, record.mos = round(coding, 3), round(1 + (coding - 1) * retained, 3)
            state.mos.add((5 - record.mos) ** 2, weight)
            state.mos_coding.add((5 - record.mos_coding) ** 2, weight)
            state.mos_min = min(state.mos_min, record.mos)

    def pool(self, record: StreamRecord) -> None:
        state = self._streams.get(record.stream, _Stream())
        if state.mos.weight:
            record.mos = round(5 - math.sqrt(state.mos.mean()), 3)
            record.mos_coding = round(5 - math.sqrt(state.mos_coding.mean()), 3)
            record.mos_min = state.mos_min
        if state.mse.weight:
            record.psnr_db = round(-10 * math.log10(state.mse.mean()), 2)
        if state.ssim.weight:
            record.ssim = round(state.ssim.mean(), 5)

    def forget(self, stream: str) -> None:
        self._streams.pop(stream, None)
