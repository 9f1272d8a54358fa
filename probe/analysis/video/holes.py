"""Turns a gap into holes, once the picture that it fell in is known."""

from typing import Final

from probe.analysis.video.picture import BASE_LAYER, Gap, Hole, Picture
from probe.analysis.video.slices import SliceCursor

MAX_HOLES: Final = 1024  # in one picture; further losses widen the last


def hole_after_last_slice(picture: Picture, gap: Gap, cursor: SliceCursor, open_hole: Hole | None) -> Hole:
    """`open_hole` is one that no slice header has closed yet, which the gap widens."""
    holes = picture.holes
    if holes is not None and len(holes) >= MAX_HOLES:
        return holes[-1]
    hole = open_hole
    if hole is None or gap.layer != BASE_LAYER:
        hole = picture.add_hole(Hole(max(cursor.start, 0.0)))
        hole.layer = gap.layer
        hole.has_first = cursor.has_slice()
        hole.first_is_cut = gap.cuts_unit
        hole.first_bytes = cursor.size
    if gap.fragment_size:
        hole.fragment_size = gap.fragment_size
    return hole


def hole_within(picture: Picture, gap: Gap, cursor: SliceCursor, open_hole: Hole | None) -> Hole:
    """For a gap that lies wholly inside the picture."""
    hole = hole_after_last_slice(picture, gap, cursor, open_hole)
    hole.packets += gap.packets
    hole.lost_bytes += gap.lost_bytes
    hole.stray_bytes += gap.stray_bytes
    picture.size += gap.stray_bytes
    picture.bursts += gap.bursts
    picture.is_upstream = picture.is_upstream or gap.is_upstream
    return hole


def hole_at_start(picture: Picture) -> Hole:
    """For a picture whose first slice was in the gap before it."""
    hole = picture.add_hole(Hole())
    hole.lacks_prefix = picture.prefix_bytes == 0
    if picture.gap is not None:
        picture.gap.head = hole
    return hole
