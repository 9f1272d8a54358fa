"""The sizes that a stream's recent frames and packets had, to size the ones that are missing."""

import math
from typing import Final

from mypy_extensions import i64

from models.measurements import KIND_I
from probe.analysis.video.picture import Picture

# Of I, P, reference B and other B frames, until the stream has shown its own.
USUAL_RATIOS: Final = [6.0, 1.0, 0.55, 0.35]
DEFAULT_P_BYTES: Final = 2000.0
DEFAULT_PAYLOAD: Final = 1400
# How many recent frames the running averages span. I frames are rarer, so they age faster.
INTRA_SAMPLES: Final = 2.0
INTER_SAMPLES: Final = 3.0
FRAGMENT_GAIN: Final = 0.03


class FrameSizes:
    def __init__(self) -> None:
        self.samples = 0.0
        self.size = 0.0  # slices only
        self.next_size = 0.0  # of the next such frame after a loss; 0 when none has come
        self.packet_size = 0.0
        self.prefix_bytes = 0.0
        self.prefix_packets = 0.0  # with nothing but the prefix in them

    def learn(self, picture: Picture) -> None:
        self.samples = min(self.samples + 1.0, INTRA_SAMPLES if picture.kind == KIND_I else INTER_SAMPLES)
        weight = 1.0 / self.samples
        size = float(picture.size - picture.prefix_bytes)
        packets = picture.packets + picture.packets_lost - picture.prefix_packets
        self.next_size = 0.0
        self.size += weight * (size - self.size)
        self.packet_size += weight * (size / float(max(packets, 1)) - self.packet_size)
        if picture.gap is None:
            self.prefix_bytes = float(picture.prefix_bytes)
            self.prefix_packets = float(picture.prefix_packets)


class Sizes:
    def __init__(self) -> None:
        self.classes = [FrameSizes() for _ in USUAL_RATIOS]
        self.payload: i64 = 0  # the largest packet's video bytes
        self.last_fragment_share = 0.5  # of a full one; near 1 from senders that split evenly

    def learn(self, picture: Picture) -> None:
        if not picture.is_lost:
            self.classes[picture.size_class()].learn(picture)

    def look_ahead(self, pictures: list[Picture]) -> None:
        for picture in reversed(pictures):
            if picture.has_kind and picture.holes is None:
                self.of(picture).next_size = float(picture.size - picture.prefix_bytes)

    def learn_last_fragment(self, size: i64, full_size: i64) -> None:
        self.last_fragment_share += FRAGMENT_GAIN * (
            min(float(size) / float(full_size), 1.0) - self.last_fragment_share
        )

    def full_payload(self) -> float:
        return float(self.payload if self.payload > 0 else DEFAULT_PAYLOAD)

    def of(self, picture: Picture) -> FrameSizes:
        return self.classes[picture.size_class()]

    def expected(self, size_class: i64) -> float:
        own = self.classes[size_class]
        if own.samples > 0.0 and own.next_size > 0.0:
            return math.sqrt(max(own.size, 1.0) * own.next_size)
        if own.samples > 0.0 or own.next_size > 0.0:
            return max(own.size, own.next_size, 1.0)
        for other in (1, 2, 3, 0):
            if self.classes[other].samples > 0.0:
                return max(self.classes[other].size * USUAL_RATIOS[size_class] / USUAL_RATIOS[other], 1.0)
        return DEFAULT_P_BYTES * USUAL_RATIOS[size_class]
