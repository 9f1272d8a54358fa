"""What comes before the video in an RTP payload of VP8 (RFC 7741), VP9 (RFC 9628) or AV1."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16

ABSENT: Final = -1
SHORT_ID_MODULUS: Final = 1 << 7
LONG_ID_MODULUS: Final = 1 << 15
BASE_INDEX_MODULUS: Final = 1 << 8
MAX_REFERENCE_DIFFERENCES: Final = 3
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
        self.top_width: i64 = 0  # of the highest spatial layer, once VP9 has described its layers
        self.top_height: i64 = 0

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
        if is_flexible and self.is_predicted:
            at = _skip_reference_differences(buf, at, end)
        if first & 0x02:
            at = self._read_structure(buf, at, end)
        return at if at <= end else i64(-1)

    def _read_structure(self, buf: bytes, at: i64, end: i64) -> i64:
        """4.2.1. The frame headers name the references, so the picture group is passed over."""
        if at >= end:
            return end + 1
        first: i64 = buf[at]
        at += 1
        if first & 0x10:
            at += 4 * ((first >> 5) + 1)
            if at <= end:
                self.top_width = be16(buf, at - 4)
                self.top_height = be16(buf, at - 2)
        if first & 0x08 == 0:
            return at
        if at >= end:
            return end + 1
        pictures: i64 = buf[at]
        at += 1
        for _ in range(pictures):
            if at >= end:
                return end + 1
            at += 1 + (buf[at] >> 2 & 3)
        return at


def _skip_reference_differences(buf: bytes, at: i64, end: i64) -> i64:
    for _ in range(MAX_REFERENCE_DIFFERENCES):
        at += 1
        if at > end or buf[at - 1] & 1 == 0:
            return at
    return end + 1


class Av1Descriptor(Descriptor):
    """The aggregation header, and the units after it (RTP payload format for AV1, 4.4)."""

    def __init__(self) -> None:
        super().__init__()
        self.units_left: i64 = 0  # 0 or less where every unit states its length
        self.unit_end: i64 = 0  # as sent

    def read(self, buf: bytes, start: i64, end: i64, marker: bool) -> i64:
        if start >= end:
            return -1
        first: i64 = buf[start]
        self.starts = first & 0x80 == 0
        self.ends = first & 0x40 == 0
        self.units_left = first >> 4 & 3
        return start + 1

    def next_unit(self, buf: bytes, at: i64, end: i64, sent_end: i64) -> i64:
        """Returns where the unit at `at` begins and sets `unit_end`; -1 if its length cannot be right."""
        self.units_left -= 1
        if self.units_left == 0:
            self.unit_end = sent_end
            return at
        length: i64 = 0
        for position in range(min(MAX_LENGTH_BYTES, end - at)):
            byte: i64 = buf[at + position]
            length |= (byte & 0x7F) << 7 * position
            if byte < 0x80:
                self.unit_end = at + position + 1 + length
                return at + position + 1 if self.unit_end <= sent_end else i64(-1)
        return -1
