"""What comes before the video in an RTP payload of VP8 (RFC 7741), VP9 (RFC 9628) or AV1."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16

ABSENT: Final = -1
SHORT_ID_MODULUS: Final = 1 << 7
LONG_ID_MODULUS: Final = 1 << 15
BASE_INDEX_MODULUS: Final = 1 << 8
MAX_DISTANCES: Final = 3
LAYER_SHIFT: Final = 8 * MAX_DISTANCES  # in an entry of a cycle, the temporal layer lies above the distances
MAX_LENGTH_BYTES: Final = 4  # of a LEB128 number that fits in a packet


class Descriptor:
    """The fields describe the last packet, and are reused."""

    def __init__(self) -> None:
        self.starts = False  # the packet begins a frame, or in AV1 a unit
        self.ends = False
        self.picture_id: i64 = ABSENT
        self.id_modulus: i64 = LONG_ID_MODULUS
        self.temporal_id: i64 = ABSENT
        self.spatial_id: i64 = 0
        self.base_index: i64 = ABSENT  # TL0PICIDX, which counts the pictures of the lowest temporal layer
        self.is_predicted = False  # VP9's P bit, which not every sender sets
        self.is_disposable = False  # VP8's N bit
        # How many picture ids back each of a VP9 frame's references lies, a byte each; 0 when not told.
        self.distances: i64 = 0

    def read(self, buf: bytes, start: i64, end: i64, marker: bool) -> i64:
        """Returns where the video begins, or -1 if the bytes are too few or cannot be this format's."""
        raise NotImplementedError

    def read_picture_id(self, buf: bytes, at: i64, end: i64) -> i64:
        """Returns where it ends, which is beyond `end` if it is cut short."""
        if at < end and buf[at] < 0x80:
            self.picture_id = buf[at]
            self.id_modulus = SHORT_ID_MODULUS
            return at + 1
        if at + 2 <= end:
            self.picture_id = be16(buf, at) & (LONG_ID_MODULUS - 1)
            self.id_modulus = LONG_ID_MODULUS
        return at + 2


class Vp8Descriptor(Descriptor):
    """RFC 7741 4.2."""

    def read(self, buf: bytes, start: i64, end: i64, marker: bool) -> i64:
        if start >= end:
            return -1
        first: i64 = buf[start]
        self.starts = first & 0x1F == 0x10  # drafts, which libwebrtc followed, number nine partitions
        self.ends = marker
        self.is_disposable = first & 0x20 != 0
        self.picture_id = self.temporal_id = self.base_index = ABSENT
        if first & 0x80 == 0:
            return start + 1
        if start + 2 > end:
            return -1
        present: i64 = buf[start + 1]
        at = self.read_picture_id(buf, start + 2, end) if present & 0x80 else start + 2
        if present & 0x40:
            if at < end:
                self.base_index = buf[at]
            at += 1
        if present & 0x30:
            if present & 0x20 and at < end:
                self.temporal_id = buf[at] >> 6
            at += 1
        return at if at <= end else i64(-1)


class Vp9Descriptor(Descriptor):
    """RFC 9628 4.2."""

    def __init__(self) -> None:
        super().__init__()
        self._group: list[int] = []  # the distances of each picture in the cycle that the sender declared
        self._group_start: i64 = 0  # the id of a picture that begins the cycle

    def read(self, buf: bytes, start: i64, end: i64, marker: bool) -> i64:
        if start >= end:
            return -1
        first: i64 = buf[start]
        is_flexible = first & 0x10 != 0
        self.is_predicted = first & 0x40 != 0
        self.starts = first & 0x08 != 0
        self.ends = first & 0x04 != 0
        self.picture_id = self.temporal_id = self.base_index = ABSENT
        self.spatial_id = 0
        at = self.read_picture_id(buf, start + 1, end) if first & 0x80 else start + 1
        if first & 0x20:
            if at + (1 if is_flexible else 2) > end:
                return -1
            self.temporal_id = buf[at] >> 5
            self.spatial_id = buf[at] >> 1 & 7
            if not is_flexible:
                at += 1
                self.base_index = buf[at]
            at += 1
        self.distances = 0
        if is_flexible and self.is_predicted:
            at = self._read_distances(buf, at, end)
        if first & 0x02:
            at = self._read_structure(buf, at, end)
        if self.starts and self.is_predicted and not is_flexible and self._group:
            self._follow_group()
        return at if at <= end else i64(-1)

    def _read_distances(self, buf: bytes, at: i64, end: i64) -> i64:
        for _ in range(MAX_DISTANCES):
            if at >= end:
                break
            self.distances = self.distances << 8 | buf[at] >> 1
            at += 1
            if buf[at - 1] & 1 == 0:
                return at
        return end + 1

    def _read_structure(self, buf: bytes, at: i64, end: i64) -> i64:
        """4.2.1. The frame headers give the sizes, so those are passed over."""
        if at >= end:
            return end + 1
        first: i64 = buf[at]
        at += 1 + (4 * ((first >> 5) + 1) if first & 0x10 else 0)
        self._group = []
        if first & 0x08 == 0:
            return at
        if at >= end:
            return end + 1
        group: list[int] = []
        pictures: i64 = buf[at]
        at += 1
        for _ in range(pictures):
            if at >= end:
                return end + 1
            stop = at + 1 + (buf[at] >> 2 & 3)
            group.append(buf[at] >> 5 << LAYER_SHIFT | int.from_bytes(buf[at + 1 : stop], "big"))
            at = stop
        self._group = group
        self._group_start = self.picture_id
        return at

    def _follow_group(self) -> None:
        """A picture in another layer than the cycle says shows that the cycle no longer holds."""
        if self.picture_id == ABSENT:
            return
        position = ((self.picture_id - self._group_start) & (self.id_modulus - 1)) % len(self._group)
        self._group_start = self.picture_id - position
        entry: i64 = self._group[position]
        if entry >> LAYER_SHIFT == self.temporal_id:
            self.distances = entry & ((1 << LAYER_SHIFT) - 1)
        else:
            self._group = []


class Av1Descriptor(Descriptor):
    """The aggregation header, and the units after it (RTP payload format for AV1, 4.4)."""

    def __init__(self) -> None:
        super().__init__()
        self.units_left: i64 = 0  # 0 or less where every unit states its length
        self.unit_end: i64 = 0  # as sent
        self.first_unit: i64 = 0
        self.has_stray_length = False  # FFmpeg 8 sometimes gives the last unit a length that it must not have

    def read(self, buf: bytes, start: i64, end: i64, marker: bool) -> i64:
        if start >= end:
            return -1
        first: i64 = buf[start]
        self.starts = first & 0x80 == 0
        self.ends = first & 0x40 == 0
        self.units_left = first >> 4 & 3
        self.first_unit = start + 1
        return start + 1

    def next_unit(self, buf: bytes, at: i64, end: i64, sent_end: i64) -> i64:
        """Returns where the unit at `at` begins and sets `unit_end`; -1 if its length cannot be right."""
        self.units_left -= 1
        start = (
            self._after_length(buf, at, end, sent_end)
            if self.units_left != 0 or self._has_forbidden_bit(buf, at, end)
            else i64(-1)
        )
        self.has_stray_length = self.units_left == 0 and start >= 0 and self.unit_end == sent_end
        if self.units_left != 0 or self.has_stray_length:
            return start
        self.unit_end = sent_end
        return at

    def _has_forbidden_bit(self, buf: bytes, at: i64, end: i64) -> bool:
        return at < end and buf[at] >= 0x80 and (self.starts or at > self.first_unit)

    def _after_length(self, buf: bytes, at: i64, end: i64, sent_end: i64) -> i64:
        length: i64 = 0
        for position in range(min(MAX_LENGTH_BYTES, end - at)):
            byte: i64 = buf[at + position]
            length |= (byte & 0x7F) << 7 * position
            if byte < 0x80:
                self.unit_end = at + position + 1 + length
                return at + position + 1 if self.unit_end <= sent_end else i64(-1)
        return -1
