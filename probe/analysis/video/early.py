"""The pictures of a stream joined mid-GOP, which come before any parameter set.

They wait for the next I frame's parameter sets, without which two fields look like two frames and
neither order nor QP can be read.
"""

from typing import Final

from parsers.syntax import SLICE, WHOLE_FRAME, VideoSyntax
from probe.analysis.clock import SECOND
from probe.analysis.video.picture import Picture

MAX_EARLY_PICTURES: Final = 600


class EarlyPictures:
    def __init__(self, syntax: VideoSyntax) -> None:
        self.syntax = syntax
        self.pictures: list[Picture] = []
        self.is_open = syntax.knows_roles

    def holds(self, picture: Picture, max_seconds: float) -> bool:
        if picture.is_idr or (picture.slices_received > 0 and not picture.unread_header):
            return False
        waited = float(picture.arrival - self.pictures[0].arrival) / SECOND if self.pictures else 0.0
        if waited >= max_seconds or len(self.pictures) >= MAX_EARLY_PICTURES:
            return False
        self.pictures.append(picture)
        return True

    def release(self) -> list[Picture]:
        pictures = self.pictures
        self.pictures = []
        self.is_open = False
        syntax = self.syntax.twin()
        if syntax is None:
            return pictures
        frames: list[Picture] = []
        open_field = WHOLE_FRAME
        for picture in pictures:
            header = picture.unread_header
            if not header or syntax.parse(header, 0, len(header)) != SLICE or syntax.lacks_parameters:
                open_field = WHOLE_FRAME
                frames.append(picture)
                continue
            picture.take_header(syntax)
            picture.qp = syntax.qp
            is_other_field = WHOLE_FRAME not in (syntax.field, open_field) and syntax.field != open_field
            if is_other_field and _are_one_frame(frames[-1], picture):
                _join(frames[-1], picture)
                open_field = WHOLE_FRAME
            else:
                open_field = syntax.field
                frames.append(picture)
        return frames


def _are_one_frame(first: Picture, second: Picture) -> bool:
    if first.frame_num != second.frame_num or second.gap is not None:
        return False
    return first.is_reference or first.order >> 1 == second.order >> 1


def _join(first: Picture, second: Picture) -> None:
    for hole in first.holes or []:
        hole.start *= 0.5
        hole.end *= 0.5
    for hole in second.holes or []:
        hole.start = 0.5 + 0.5 * hole.start
        hole.end = 0.5 + 0.5 * hole.end
        first.add_hole(hole)
    first.lacks_field = False
    first.awaits_gap = second.awaits_gap
    first.size += second.size
    first.packets += second.packets
    first.slices_received += second.slices_received
    first.bursts += second.bursts
    first.stuffing += second.stuffing
    first.packets_repaired += second.packets_repaired
    first.spare_packets_lost += second.spare_packets_lost
    first.hidden_bursts += second.hidden_bursts
    first.cc_errors += second.cc_errors
    first.priority_1 += second.priority_1
    first.priority_2 += second.priority_2
