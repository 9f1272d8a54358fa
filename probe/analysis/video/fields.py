"""Joins HEVC's field pictures into frames.

Each field is coded, ordered and timed as a picture of its own, and the two of a frame need not be
sent together. So losses are worked out field by field, and the fields are joined as a GOP closes.
"""

from mypy_extensions import i64

from models.measurements import KIND_I, NO_FRAME, Frame
from probe.analysis.video.picture import Picture


class FieldJoiner:
    def __init__(self) -> None:
        self.first_slot: i64 = 0  # of some frame's first field
        self.knows_parity = False
        self.next_index: i64 = NO_FRAME
        self.earlier: dict[int, int] = {}  # the last GOP's frame indexes, by field index

    def join(self, fields: list[Picture]) -> list[Frame]:
        """Both lists are in decode order."""
        if not self.knows_parity:
            self.first_slot = fields[0].display
            self.knows_parity = fields[0].kind == KIND_I
        if self.next_index == NO_FRAME:
            self.next_index = fields[0].index
        groups = self._by_frame(fields)
        own: dict[int, int] = {}
        for group in groups:
            for field in group:
                own[field.index] = self.next_index
            self.next_index += 1
        indexes = self.earlier | own
        self.earlier = own
        return [_frame(group, indexes) for group in groups]

    def _by_frame(self, fields: list[Picture]) -> list[list[Picture]]:
        """A second field whose first is in another GOP joins a neighbour, so that no frame counts twice."""
        firsts = {field.display for field in fields if (field.display - self.first_slot) & 1 == 0}
        groups: dict[int, list[Picture]] = {}
        for field in fields:
            slot = field.display - ((field.display - self.first_slot) & 1)
            if slot not in firsts and firsts:
                slot = min([(abs(first - slot), first) for first in firsts])[1]
            groups.setdefault(slot, []).append(field)
        return list(groups.values())


def _frame(fields: list[Picture], indexes: dict[int, int]) -> Picture:
    first = fields[0]
    frame = Picture()
    frame.index = indexes[first.index]
    frame.display = first.display
    frame.kind = first.kind
    frame.is_idr = first.is_idr
    frame.time, frame.arrival, frame.pts, frame.dts = first.time, first.arrival, first.pts, first.dts
    frame.is_reference = frame.is_decodable = False
    frame.is_lost = True
    share = 1.0 / float(len(fields))
    for field in fields:
        _add_counts(frame, field)
        frame.is_reference = frame.is_reference or field.is_reference
        frame.is_decodable = frame.is_decodable or field.is_decodable
        frame.is_lost = frame.is_lost and field.is_lost
        frame.is_upstream = frame.is_upstream or field.is_upstream
        frame.hit_bands |= field.hit_bands
        frame.hit_area += share * field.hit_area
        frame.hit_motion += share * field.hit_motion
        frame.hit_detail += share * field.hit_detail
        frame.damaged_area += share * field.damaged_area
    known = [field.qp for field in fields if field.qp >= 0.0]
    if known:
        frame.qp = sum(known) / float(len(known))
    frame.past_reference = _earlier_frame(first.past_reference, frame, indexes)
    frame.future_reference = _earlier_frame(first.future_reference, frame, indexes)
    return frame


def _earlier_frame(field_index: i64, frame: Picture, indexes: dict[int, int]) -> i64:
    index: i64 = indexes.get(field_index, NO_FRAME)
    return index if index < frame.index else i64(NO_FRAME)


def _add_counts(frame: Picture, field: Picture) -> None:
    frame.packets += field.packets
    frame.packets_lost += field.packets_lost
    frame.size += field.size
    frame.prefix_bytes += field.prefix_bytes
    frame.stuffing += field.stuffing
    frame.lost_bytes += field.lost_bytes
    frame.unusable_bytes += field.unusable_bytes
    frame.slices += field.slices
    frame.slices_hit += field.slices_hit
    frame.slices_received += field.slices_received
