"""Fills each GOP record's PSNR and SSIM from the configured damage model."""

from pathlib import Path

from models.damage import SHIPPED, DamageModel, Estimate, StreamState
from models.measurements import Gop
from probe.analysis.stream.records import rounded
from probe.config import Config
from probe.errors import InputError
from probe.records import GopRecord
from probe.scoring.flags import DAMAGE_EXTRAPOLATED, OUTSIDE_MODEL_RANGE, add_flag


def open_model(name: str) -> DamageModel:
    """A shipped model by name, loaded at the first damage, or a user's file, checked now."""
    if name in SHIPPED:
        return DamageModel(SHIPPED[name])
    from models.neural import ModelError

    model = DamageModel(Path(name))
    try:
        _ = model.network
    except ModelError as error:
        raise InputError(f"cannot use the damage model {name}: {error}") from error
    return model


class DamageEstimator:
    def __init__(self, config: Config) -> None:
        self._model = open_model(config.models.damage)
        self._streams: dict[str, StreamState] = {}

    def reconfigure(self, config: Config) -> None:
        """A user's file is read again, since it may have been retrained."""
        if SHIPPED.get(config.models.damage) != self._model.path:
            self._model = open_model(config.models.damage)
            for state in self._streams.values():
                state.errors.clear()  # they are in the old model's terms

    def score(self, batch: list[tuple[Gop, GopRecord]]) -> None:
        estimates = self._model.estimate([(gop, self._state(record.stream)) for gop, record in batch])
        for (_, record), estimate in zip(batch, estimates, strict=True):
            if estimate is not None:
                _fill(record, estimate, self._model.targets)

    def forget(self, stream: str) -> None:
        self._streams.pop(stream, None)

    def _state(self, stream: str) -> StreamState:
        state = self._streams.get(stream)
        if state is None:
            state = self._streams[stream] = StreamState()
        return state


def _fill(record: GopRecord, estimate: Estimate, targets: list[str]) -> None:
    record.psnr_db = rounded(estimate.psnr_db, 1e2)
    record.ssim = rounded(estimate.ssim, 1e5)
    if estimate.psnr_low_db is not None and estimate.psnr_high_db is not None:
        record.psnr_low_db = rounded(estimate.psnr_low_db, 1e2)
        record.psnr_high_db = rounded(estimate.psnr_high_db, 1e2)
    if targets:
        record.target = targets[0]
        record.target_value = rounded(estimate.targets[0], 1e5) if estimate.targets else 1.0
    if estimate.is_outside_range:
        add_flag(record, OUTSIDE_MODEL_RANGE)
        add_flag(record, DAMAGE_EXTRAPOLATED)
