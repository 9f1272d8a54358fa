"""Which pictures the reference receiver (libavcodec) never shows, as far as headers tell."""

from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_B, KIND_I, Frame

_FRAME_NUM_CYCLE: Final = 1 << 16  # any step above the largest frame_num keeps the order


def unshown_frames(frames: list[Frame], codec: str, max_poc_lsb: i64) -> list[bool]:
    """For consecutive frames in decode order: does the picture before it stay on the screen?"""
    if codec == "h264":
        return _out_of_order(frames, max_poc_lsb)
    if codec == "hevc":
        return _without_reference(frames)
    return [not frame.is_decodable for frame in frames]


def _without_reference(frames: list[Frame]) -> list[bool]:
    """The HEVC decoder withholds every picture that descends from a missing one."""
    missing: set[int] = set()
    for frame in frames:
        is_orphan = frame.past_reference in missing or frame.future_reference in missing
        if not frame.is_decodable or (is_orphan and frame.kind != KIND_I):
            missing.add(frame.index)
    return [frame.index in missing for frame in frames]


def _out_of_order(frames: list[Frame], max_poc_lsb: i64) -> list[bool]:
    """The H.264 decoder drops good pictures whose order count lies behind one already shown.

    That follows the loss of an IDR picture, which would have reset the count, and, where the count
    comes from frame_num (H.264 8.2.1.3), the loss of the picture at which frame_num wraps.
    """
    unshown: list[bool] = []
    last: i64 = -1  # the header field of the last reference picture
    last_order: i64 = 0
    highest: i64 = 0
    hidden_below: i64 = -_FRAME_NUM_CYCLE
    after_gap = False
    for frame in frames:
        field = frame.poc_lsb if max_poc_lsb else frame.frame_num
        if not frame.is_decodable or field < 0:
            after_gap = after_gap or frame.is_reference
            unshown.append(not frame.is_decodable)
            continue
        if frame.is_idr or last < 0:
            order = highest = field
            hidden_below = -_FRAME_NUM_CYCLE
        else:
            order = last_order + _order_step(field - last, max_poc_lsb, after_gap and field > 0)
        if after_gap and frame.kind != KIND_B and order < highest:
            hidden_below = highest
        unshown.append(order < hidden_below)
        highest = max(highest, order)
        if frame.is_reference:
            last, last_order = field, order
            after_gap = after_gap and frame.kind == KIND_B
    return unshown


def _order_step(difference: i64, max_poc_lsb: i64, misses_wrap: bool) -> i64:
    if not max_poc_lsb:
        return difference + _FRAME_NUM_CYCLE if difference < 0 and not misses_wrap else difference
    half = max_poc_lsb // 2  # H.264 8.2.1.1
    if difference <= -half:
        return difference + max_poc_lsb
    return difference - max_poc_lsb if difference > half else difference
