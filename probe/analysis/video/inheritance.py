"""Follows damage from the frames that were hit to the frames predicted from them."""

from typing import Final

from mypy_extensions import i64, mypyc_attr

from models.measurements import ALL_BANDS, BANDS, KIND_B, KIND_I, NO_FRAME
from parsers.references import ALL_BUFFERS, UNDECLARED
from parsers.syntax import UNKNOWN
from probe.analysis.prefetch import State
from probe.analysis.video.picture import Picture

REFERENCES_KEPT: Final = 8
# So many lost references in a row that the next header shows none means that its counter wrapped.
WRAPPING_LOSS: Final = 8


def area_of(bands: i64) -> float:
    return float(int(bands).bit_count()) / BANDS


@mypyc_attr(acyclic=True)
class Reference:
    """What later pictures need to know of a reference. A whole picture would crowd the cache."""

    def __init__(self) -> None:
        self.display: i64 = 0
        self.index: i64 = NO_FRAME
        self.writes: i64 = 0
        self.damaged_bands: i64 = 0
        self.is_upstream = False

    def take(self, picture: Picture) -> "Reference":
        self.display = picture.display
        self.index = picture.index
        self.writes = picture.writes
        self.damaged_bands = picture.damaged_bands
        self.is_upstream = picture.is_upstream
        return self


class Inheritance:
    """A picture inherits the damaged bands of the buffers that it reads.

    Where its header does not say which those are, its nearest references stand in for them.
    """

    def __init__(self) -> None:
        self.references: list[Reference] = []  # display order
        self.spare = [Reference() for _ in range(REFERENCES_KEPT)]  # to be used again
        self.damaged: i64 = 0  # the buffers that hold a damaged picture
        self.pictures: dict[int, Reference] = {}  # and those pictures
        self.doubtful_references: i64 = 0  # still to come before `references` is surely intact
        self.barrier: i64 = 0  # the last I frame's slot: what is shown after it refers to nothing before
        self.has_barrier = False
        # The reference pictures lost since the last header, whose buffers the next header tells.
        self.lost: Picture | None = None  # the last to be shown
        self.lost_count: i64 = 0
        self.lost_key_frame = False
        # Damage that an intra refresh wave is wiping out.
        self.fading_bands: i64 = 0
        self.fading_left: i64 = 0
        self.fading_total: i64 = 1
        self.fading_is_upstream = False

    def frame_state(self) -> State:
        return (self, self.references, self.spare, *self.references, *self.spare)

    def reset(self) -> None:
        self._clear_references()
        self.damaged = self.doubtful_references = self.fading_bands = 0
        self.has_barrier = False
        self._forget_lost()

    def is_intact(self) -> bool:
        """No picture that a later one could be predicted from is damaged."""
        return self.damaged == 0 and self.doubtful_references == 0

    def follow(self, picture: Picture) -> None:
        self.damaged &= picture.keeps
        if picture.lost_writes != 0 or (self.lost is not None and picture.slices_received > 0):
            self._fill_lost_buffers(picture)
        if picture.kind != KIND_I and picture.recovery_frames != UNKNOWN:
            self._begin_refresh(picture.recovery_frames)
        later: i64 = len(self.references)
        while later > 0 and self.references[later - 1].display > picture.display:
            later -= 1
        if later > 0:
            picture.past_reference = self.references[later - 1].index
        if later < len(self.references) and picture.kind == KIND_B:
            picture.future_reference = self.references[later].index
        inherited: i64 = 0
        if picture.kind == KIND_I:
            self.barrier = picture.display
            self.has_barrier = True
            self.fading_bands = 0
        elif picture.reads == UNDECLARED:
            inherited = self._from_nearest(picture, later)
        elif picture.reads != 0:
            inherited = self._from_buffers(picture, later)
        self._set_area(picture, inherited)
        self._keep(picture, later)

    def _keep(self, picture: Picture, place: i64) -> None:
        if picture.damaged_bands == 0:
            self.damaged &= ~picture.writes
        else:
            self._spoil(picture.writes, picture)
        if picture.is_idr:
            self._clear_references()
            self.doubtful_references = place = 0
        if not picture.is_reference:
            return
        self._insert(picture, place)
        if picture.damaged_bands != 0:
            self.doubtful_references = 2 * REFERENCES_KEPT  # B frames leave the list out of turn
        elif self.doubtful_references > 0:
            self.doubtful_references -= 1
        if picture.writes == 0 and not picture.is_decodable:
            self._note_lost(picture)

    def _insert(self, picture: Picture, place: i64) -> None:
        references = self.references
        if len(references) < REFERENCES_KEPT:
            references.insert(place, self.spare.pop().take(picture))
        elif place > 0:
            oldest = references[0]
            for index in range(1, place):
                references[index - 1] = references[index]
            references[place - 1] = oldest.take(picture)

    def _clear_references(self) -> None:
        self.spare += self.references
        self.references.clear()

    def _spoil(self, buffers: i64, picture: Picture) -> None:
        reference = Reference().take(picture)
        buffers &= ALL_BUFFERS
        self.damaged |= buffers
        while buffers != 0:
            self.pictures[buffers & -buffers] = reference
            buffers &= buffers - 1

    # Pictures that never came

    def _note_lost(self, picture: Picture) -> None:
        if self.lost is None or picture.display > self.lost.display:
            self.lost = picture
        self.lost_count += 1
        self.lost_key_frame = self.lost_key_frame or picture.kind == KIND_I

    def _forget_lost(self) -> None:
        self.lost = None
        self.lost_count = 0
        self.lost_key_frame = False

    def _fill_lost_buffers(self, picture: Picture) -> None:
        buffers = picture.lost_writes
        if self.lost_key_frame or (buffers == 0 and self.lost_count >= WRAPPING_LOSS):
            buffers = ALL_BUFFERS
        lost = self.lost
        self._forget_lost()
        if buffers != 0 and not picture.is_idr:
            self._spoil(buffers, lost or self._stand_in(picture, buffers))

    def _stand_in(self, picture: Picture, buffers: i64) -> Picture:
        """For a reference that is missing though no frame is: the damage begins in its first user."""
        is_user = picture.kind != KIND_I and picture.reads & buffers != 0
        source = picture if is_user else Picture()
        source.display = picture.display
        source.is_upstream = picture.is_upstream or not picture.follows_loss
        source.spoil()
        source.damaged_bands = ALL_BANDS
        return source

    # What a picture inherits

    def _from_buffers(self, picture: Picture, later: i64) -> i64:
        bands: i64 = 0
        buffers = picture.reads & self.damaged
        reads_lost = False
        while buffers != 0:
            reference = self.pictures[buffers & -buffers]
            bands |= self._bands_from(reference, picture)
            reads_lost = reads_lost or reference.writes == 0
            buffers &= buffers - 1
        past = self._nearest_read(picture, later - 1, -1, reads_lost)
        if past != NO_FRAME:
            picture.past_reference = past
        future = self._nearest_read(picture, later, 1, reads_lost)
        if future != NO_FRAME and picture.kind == KIND_B:
            picture.future_reference = future
        return bands

    def _nearest_read(self, picture: Picture, place: i64, step: i64, reads_lost: bool) -> i64:
        while 0 <= place < len(self.references):
            reference = self.references[place]
            if reference.writes & picture.reads != 0 or (reads_lost and reference.writes == 0):
                return reference.index
            place += step
        return NO_FRAME

    def _from_nearest(self, picture: Picture, later: i64) -> i64:
        bands: i64 = 0
        last = later + max(picture.future_references, 1) if picture.kind == KIND_B else later
        for index in range(max(later - picture.past_references, 0), min(last, len(self.references))):
            bands |= self._bands_from(self.references[index], picture)
        return bands

    def _bands_from(self, reference: Reference, picture: Picture) -> i64:
        if reference.damaged_bands == 0:
            return 0
        if self.has_barrier and reference.display < self.barrier < picture.display:
            return 0
        picture.is_upstream = picture.is_upstream or reference.is_upstream
        return reference.damaged_bands

    def _begin_refresh(self, frames: i64) -> None:
        self.fading_is_upstream = self.fading_is_upstream and self.fading_bands != 0
        held = [reference for buffer, reference in self.pictures.items() if self.damaged & buffer != 0]
        for reference in self.references + held:
            self.fading_bands |= reference.damaged_bands
            if reference.damaged_bands != 0 and reference.is_upstream:
                self.fading_is_upstream = True
            reference.damaged_bands = 0
        self.damaged = 0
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
            picture.is_upstream = picture.is_upstream or self.fading_is_upstream
            if self.fading_left <= 0:
                self.fading_bands = 0
        picture.damaged_area = min(area, 1.0)
