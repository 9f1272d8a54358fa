"""Follows damage from the frames that were hit to the frames predicted from them."""

from typing import Final

from mypy_extensions import i64

from models.measurements import BANDS, KIND_B, KIND_I
from parsers.syntax import UNKNOWN
from probe.analysis.video.picture import Picture

REFERENCES_KEPT: Final = 8


def area_of(bands: i64) -> float:
    return float(int(bands).bit_count()) / BANDS


class Inheritance:
    """A picture inherits the damaged bands of as many of its nearest references as its header names."""

    def __init__(self) -> None:
        self.references: list[Picture] = []  # display order
        self.barrier: i64 = 0  # the last I frame's slot: what is shown after it refers to nothing before
        self.has_barrier = False
        # Damage that an intra refresh wave is wiping out.
        self.fading_bands: i64 = 0
        self.fading_left: i64 = 0
        self.fading_total: i64 = 1

    def reset(self) -> None:
        self.references.clear()
        self.has_barrier = False
        self.fading_bands = 0

    def follow(self, picture: Picture) -> None:
        if picture.kind != KIND_I and picture.recovery_frames != UNKNOWN:
            self._begin_refresh(picture.recovery_frames)
        later: i64 = len(self.references)
        while later > 0 and self.references[later - 1].display > picture.display:
            later -= 1
        if later > 0:
            picture.past_reference = self.references[later - 1].index
        if later < len(self.references) and picture.kind == KIND_B:
            picture.future_reference = self.references[later].index
        if picture.kind == KIND_I:
            self.barrier = picture.display
            self.has_barrier = True
            self.fading_bands = 0
            self._set_area(picture, 0)
        else:
            self._set_area(picture, self._inherited(picture, later))
        if picture.is_idr:
            self.references.clear()
            later = 0
        if picture.is_reference:
            self.references.insert(later, picture)
            if len(self.references) > REFERENCES_KEPT:
                self.references.pop(0)

    def _inherited(self, picture: Picture, later: i64) -> i64:
        bands: i64 = 0
        after_barrier = self.has_barrier and picture.display > self.barrier
        for index in range(max(later - picture.past_references, 0), later):
            reference = self.references[index]
            if not after_barrier or reference.display >= self.barrier:
                bands |= reference.damaged_bands
        if picture.kind == KIND_B:
            for index in range(later, min(later + max(picture.future_references, 1), len(self.references))):
                bands |= self.references[index].damaged_bands
        return bands

    def _begin_refresh(self, frames: i64) -> None:
        for reference in self.references:
            self.fading_bands |= reference.damaged_bands
            reference.damaged_bands = 0
        self.fading_left = self.fading_total = frames + 1

    def _set_area(self, picture: Picture, inherited: i64) -> None:
        picture.damaged_bands = picture.hit_bands | inherited
        area = picture.hit_area
        if inherited != 0:
            area += area_of(inherited & ~picture.hit_bands)
        if self.fading_bands != 0:
            self.fading_left -= 1
            left = float(self.fading_left) / float(self.fading_total)
            area += area_of(self.fading_bands & ~picture.damaged_bands) * left
            if self.fading_left <= 0:
                self.fading_bands = 0
        picture.damaged_area = min(area, 1.0)
