"""Counts the pictures that are missing from a VP8, VP9 or AV1 stream, by picture id or by timestamp."""

from typing import Final

from mypy_extensions import i64

from parsers.frame_payload import ABSENT, BASE_INDEX_MODULUS, Descriptor
from probe.analysis.video.picture import NO_TIME

STEP_SMOOTHING: Final = 8  # pictures
MAX_SKIPPED: Final = 30  # a longer jump of the ids is a sender that began counting anew


class PictureCount:
    """Every question is about the picture that is beginning, and comes before `advance`."""

    def __init__(self) -> None:
        self.pts: i64 = NO_TIME  # of the last picture
        self.step: i64 = 0  # the usual one between timestamps; 0 when unknown
        self.picture_id: i64 = ABSENT
        self.base_index: i64 = ABSENT
        self.ids_are_dense = True  # a forwarder that drops layers leaves ids out

    def advance(self, descriptor: Descriptor, pts: i64, follows_loss: bool) -> None:
        if not follows_loss and self.pts != NO_TIME:
            step = pts - self.pts
            if step > 0:
                self.step += (
                    step if self.step == 0 else (min(step, 2 * self.step) - self.step) // STEP_SMOOTHING
                )
            if self.by_id(descriptor) > 0 and descriptor.temporal_id != ABSENT:
                self.ids_are_dense = False
        self.pts = pts
        self.picture_id = descriptor.picture_id
        self.base_index = descriptor.base_index

    def by_id(self, descriptor: Descriptor) -> i64:
        """Negative when the ids do not tell, like the next two."""
        if descriptor.picture_id == ABSENT or self.picture_id == ABSENT or not self.ids_are_dense:
            return -1
        return ((descriptor.picture_id - self.picture_id) & (descriptor.id_modulus - 1)) - 1

    def of_base_layer(self, descriptor: Descriptor) -> i64:
        if descriptor.base_index == ABSENT or self.base_index == ABSENT:
            return -1
        steps = (descriptor.base_index - self.base_index) & (BASE_INDEX_MODULUS - 1)
        return steps - i64(descriptor.temporal_id <= 0)

    def by_time(self, pts: i64) -> i64:
        if self.step == 0 or self.pts == NO_TIME:
            return -1
        return max((pts - self.pts + self.step // 2) // self.step - 1, 0)

    def skipped(self, descriptor: Descriptor, pts: i64) -> i64:
        """Pictures that others depend on, and that are missing though no packet is. The time must agree."""
        is_layered = descriptor.temporal_id != ABSENT
        missing = self.of_base_layer(descriptor) if is_layered else self.by_id(descriptor)
        return missing if 0 < missing <= MAX_SKIPPED and missing <= self.by_time(pts) else i64(0)
