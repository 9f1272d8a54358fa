"""Joined GOPs to `view` records."""

import logging
from pathlib import Path
from typing import Final

from models.measurements import Gop
from models.neural import ModelError
from models.view import UNDAMAGED, ViewEstimate, ViewModel, shipped_model
from models.view_inputs import Span, is_damaged
from probe.config import Config
from probe.config.pairs import Pair
from probe.errors import InputError
from probe.records import ViewRecord
from probe.scoring.flags import DAMAGE_EXTRAPOLATED, OUTSIDE_MODEL_RANGE
from probe.scoring.opinion import DmosMapping
from probe.scoring.pairs.alignment import Aligned

_WHOLE_COVERAGE: Final = 0.8  # jitter and different frame rates move a few frames between GOPs

log = logging.getLogger(__name__)


class ViewScorer:
    def __init__(self, pair: Pair, config: Config) -> None:
        self._pair, self._id, self._probe = pair, pair.id, config.probe
        self._dmos = DmosMapping(config.models.dmos)
        self._model = _load(pair.model, pair.scheme)
        # A depth-only model would call a view with damaged texture perfect.
        self._texture_model = self._model
        if pair.scheme == "dol":
            self._texture_model = _load("paper" if pair.model == "paper" else "default", "sim")
        self._warned: set[str] = set()

    def record(self, aligned: Aligned, span: Span | None) -> ViewRecord:
        halves = [aligned.texture, *aligned.depth] if aligned.texture else aligned.depth
        gops = [half.gop for half in halves]
        record = ViewRecord(
            probe=self._probe,
            time=gops[0].time,
            stream=self._id,
            texture=aligned.texture.stream if aligned.texture else None,
            depth=aligned.depth[0].stream if aligned.depth else None,
            scheme=self._pair.scheme,
            gop=gops[0].number,
            part=gops[0].part,
            duration_s=round(gops[0].duration_s, 6) or None,
        )
        flags = {flag for gop in gops for flag in gop.flags}
        if aligned.texture is None or not aligned.depth:
            flags.add(self._missing("depth" if aligned.texture else "texture"))
        else:
            if aligned.coverage < _WHOLE_COVERAGE:
                flags.add("partial_depth")
            if estimate := self._estimate(span, gops, flags):
                record.psnr_db, record.ssim = round(estimate.psnr_db, 2), round(estimate.ssim, 5)
                record.dmos = self._dmos.dmos(record.psnr_db, record.ssim)
        record.flags = sorted(flags)
        return record

    def _estimate(self, span: Span | None, gops: list[Gop], flags: set[str]) -> ViewEstimate | None:
        if span is None:
            flags.add("frames_unknown")
            return None
        model = self._model
        if is_damaged(span.texture):
            model = self._texture_model
            if model is not self._model:
                flags.add("texture_damaged")
        elif not is_damaged(span.depth):
            return UNDAMAGED
        estimate = model.estimate(span)
        if estimate.is_outside_range or any(gop.codec not in model.description.codecs for gop in gops):
            flags.update((OUTSIDE_MODEL_RANGE, DAMAGE_EXTRAPOLATED))
        return estimate

    def _missing(self, half: str) -> str:
        if half not in self._warned:
            self._warned.add(half)
            log.warning("pair %s: its %s is missing, so the view has no score", self._id, half)
        return f"{half}_missing"


def _load(choice: str, scheme: str) -> ViewModel:
    try:
        return (
            shipped_model(scheme, choice)
            if choice in ("default", "paper")
            else ViewModel(Path(choice), scheme)
        )
    except ModelError as error:
        raise InputError(f"pairs: {error}") from error
