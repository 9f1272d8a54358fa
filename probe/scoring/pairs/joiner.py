"""Follows one pair through the analyzer's events and gives its GOPs with both halves joined."""

from typing import Final

from models.view_frames import FrameTracker, Region
from models.view_inputs import Span
from probe.common.events import Event, GopDetail, Presence, Tick
from probe.config.analysis import AnalysisConfig
from probe.config.pairs import Pair
from probe.scoring.pairs.alignment import Aligned, Aligner, Stretch, capture_span
from probe.scoring.pairs.roles import ROLES, Role, Roles

_SLACK_S: Final = 3.0
_REGIONS: Final[dict[str, tuple[Region, Region]]] = {
    "layers": ("whole", "extension"),
    "side-by-side": ("left", "right"),
    "top-bottom": ("top", "bottom"),
}


class _Half:
    def __init__(self) -> None:
        self._stream = ""
        self._tracker = FrameTracker()
        self._end: float | None = None

    def stretch(self, detail: GopDetail, region: Region) -> Stretch:
        if detail.record.stream != self._stream:
            self._stream, self._tracker, self._end = detail.record.stream, FrameTracker(), None
        gop = detail.measured
        start, self._end = capture_span(gop, self._end)
        return Stretch(self._stream, gop, self._tracker.follow(gop, region), start, self._end)


class Joiner:
    def __init__(self, pair: Pair, analysis: AnalysisConfig) -> None:
        self._pair = pair
        self._roles = Roles(pair)
        self._halves: dict[Role, _Half] = {role: _Half() for role in ROLES}
        self._aligner = Aligner(_patience_s(analysis))

    def reconfigure(self, analysis: AnalysisConfig) -> None:
        self._aligner.patience_s = _patience_s(analysis)

    def process(self, event: Event) -> list[Aligned]:
        if isinstance(event, Tick):
            return self._aligner.tick(event.elapsed_s)
        if isinstance(event, GopDetail):
            return self._add(event)
        if isinstance(event, Presence):
            if event.sending:
                self._roles.began(event.identity, event.time)
            else:
                self._roles.fell_silent(event.identity.stream)
        return []

    def finish(self) -> list[Aligned]:
        return self._aligner.flush()

    def span(self, aligned: Aligned) -> Span | None:
        """What the models need; None unless the frames of both halves are known."""
        texture = aligned.texture
        if texture is None or not aligned.depth or not all(each.frames for each in (texture, *aligned.depth)):
            return None
        is_transport_stream = "ts" in texture.gop.carriage.split("-")
        return Span(
            texture.frames, aligned.depth_frames, self._layout(texture.gop.stereo), is_transport_stream
        )

    def _add(self, detail: GopDetail) -> list[Aligned]:
        role = self._roles.of(detail.record.stream)
        if role is None:
            return []
        if not self._pair.is_one_stream:
            return self._aligner.add(self._halves[role].stretch(detail, "whole"), role == "texture")
        gop = detail.measured
        regions = zip(ROLES, _REGIONS[self._layout(gop.stereo)], strict=True)
        texture, depth = (self._halves[half].stretch(detail, region) for half, region in regions)
        if self._pair.is_packed or not gop.frames or any(frame.extension_bytes for frame in gop.frames):
            return [Aligned(texture, [depth], depth.frames, 1.0)]
        return [Aligned(texture, [], [], 0.0)]

    def _layout(self, signalled: str) -> str:
        if self._pair.is_packed:
            return self._pair.packing or ("top-bottom" if signalled == "top-bottom" else "side-by-side")
        return "layers" if self._pair.is_one_stream else "flows"


def _patience_s(analysis: AnalysisConfig) -> float:
    """The other half's GOP is reported when it ends, which may be a whole longest GOP later."""
    return analysis.max_gop_s + analysis.reorder_window_ms / 1000 + _SLACK_S
