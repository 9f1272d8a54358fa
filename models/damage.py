"""GOPs to estimated PSNR and SSIM, with a damage model that is loaded when first needed."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Final, NamedTuple

from librt.vecs import vec

from models.features import DamagedFrames, History, frame_inputs, is_damaged, paper_inputs
from models.measurements import Gop
from models.propagation import Errors

if TYPE_CHECKING:
    from models.neural import Network

WEIGHTS: Final = Path(__file__).parent / "weights"
SHIPPED: Final = {"default": WEIGHTS / "damage.onnx", "paper": WEIGHTS / "paper.onnx"}
_MAX_BATCH: Final = 512  # GOPs in one run of the network, which bounds its memory


class Estimate(NamedTuple):
    psnr_db: float
    ssim: float
    psnr_low_db: float | None = None
    psnr_high_db: float | None = None
    targets: tuple[float, ...] = ()  # the further targets of a user's model
    is_outside_range: bool = False


UNDAMAGED: Final = Estimate(60.0, 1.0, 60.0, 60.0)


class StreamState:
    def __init__(self) -> None:
        self.history = History()
        self.errors = Errors()


class DamageModel:
    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def network(self) -> "Network":
        """Raises models.neural.ModelError."""
        from models.neural import Network

        return Network(self.path)

    @cached_property
    def targets(self) -> list[str]:
        """The metrics that the model estimates besides PSNR and SSIM."""
        if self.path in SHIPPED.values():
            return []
        measures = self.network.description.measures
        return measures[measures.index("ssim") + 1 :]

    def estimate(self, batch: Sequence[tuple[Gop, StreamState]]) -> list[Estimate | None]:
        """Each stream's GOPs must come in order. None is for loss in frames that cannot be told apart."""
        return [
            estimate
            for start in range(0, len(batch), _MAX_BATCH)
            for estimate in self._estimate(batch[start : start + _MAX_BATCH])
        ]

    def _estimate(self, batch: Sequence[tuple[Gop, StreamState]]) -> list[Estimate | None]:
        all_inputs = [self._inputs(gop, state.history) for gop, state in batch]
        rows = [damaged.inputs for damaged in all_inputs if damaged is not None]
        results = iter(self.network.run_each(rows) if rows else ())
        estimates: list[Estimate | None] = []
        for (gop, state), damaged in zip(batch, all_inputs, strict=True):
            if damaged is None:
                state.errors.clear()
                estimates.append(None if gop.packets_lost and not gop.frames else UNDAMAGED)
                continue
            outputs, is_outside = next(results)
            description = self.network.description
            is_outside = is_outside or gop.codec not in description.codecs
            if description.kind == "frame":
                terms = outputs.astype("<f8", copy=False).tobytes()
                errors = state.errors.follow(damaged, terms, len(description.measures))
                estimates.append(self._from_errors(errors, is_outside))
            else:
                psnr, ssim = outputs[0, :2].tolist()
                estimates.append(
                    Estimate(_within(psnr, 60.0), _within(ssim, 1.0), is_outside_range=is_outside)
                )
        return estimates

    def _inputs(self, gop: Gop, history: History) -> DamagedFrames | None:
        damaged = None
        if is_damaged(gop):
            if self.network.description.kind == "frame":
                damaged = frame_inputs(gop, history)
            else:
                damaged = DamagedFrames(len(gop.frames))
                damaged.inputs = vec[float](paper_inputs(gop))
        history.add(gop)
        return damaged

    def _from_errors(self, errors: list[float], is_outside_range: bool) -> Estimate:
        from models.neural import psnr_of

        margin = self.network.description.interval_margin_db
        psnr = psnr_of(errors[0])
        low = _within(psnr_of(errors[1]) - margin, psnr)
        high = max(psnr, _within(psnr_of(errors[2]) + margin, 60.0))
        ssim, *targets = (_within(1 - error, 1.0) for error in errors[3:])
        return Estimate(psnr, ssim, low, high, tuple(targets), is_outside_range)


def _within(value: float, highest: float) -> float:
    return min(max(value, 0.0), highest)
