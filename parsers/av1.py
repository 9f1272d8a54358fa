"""AV1's units (OBUs), and its frame header up to the quantiser (AV1 5.3 and 5.9)."""

from typing import Final

from mypy_extensions import i64

from parsers.av1_sequence import PER_FRAME, SequenceHeader
from parsers.av1_tiles import skip_tile_info
from parsers.coded_frames import BUFFER_COUNT, PICTURE_BUFFERS, FrameSyntax, StoredFrames
from parsers.quantisers import AV1_QP
from parsers.syntax import MAX_SIDE, NEUTRAL, PREFIX

OBU_SEQUENCE_HEADER: Final = 1
OBU_FRAME_HEADER: Final = 3
OBU_TILE_GROUP: Final = 4
OBU_FRAME: Final = 6
OBU_TILE_LIST: Final = 8
OBU_PADDING: Final = 15
HAS_EXTENSION: Final = 4
HAS_SIZE: Final = 2

KEY_FRAME: Final = 0
INTRA_ONLY_FRAME: Final = 2
SWITCH_FRAME: Final = 3
REFERENCES: Final = 7
SUPERRES_NUMERATOR: Final = 8
MIN_SUPERRES_DENOMINATOR: Final = 9


def obu_type(first_byte: i64) -> i64:
    """0 if no unit begins so."""
    kind = first_byte >> 3 & 15
    return kind if first_byte & 0x81 == 0 and (kind <= OBU_TILE_LIST or kind == OBU_PADDING) else i64(0)


class Av1Syntax(FrameSyntax):
    def __init__(self) -> None:
        super().__init__()
        self.sequence: SequenceHeader | None = None
        self.sequence_bytes = b""
        self.stored = StoredFrames()
        self.temporal_id: i64 = -1  # of the last unit; -1 where it names no layer
        self.spatial_id: i64 = 0
        self.frame_width: i64 = 0
        self.frame_height: i64 = 0
        self.coded_width: i64 = 0  # less than `frame_width` under super-resolution

    def parse(self, buf: bytes, start: i64, end: i64) -> i64:
        """One unit from its own header on. Only a frame header is a SLICE."""
        if start >= end:
            return NEUTRAL
        first: i64 = buf[start]
        kind = obu_type(first)
        if kind == 0:
            return self.malformed("obu_header")
        at = start + 1
        self.temporal_id = -1
        self.spatial_id = 0
        if first & HAS_EXTENSION and at < end:
            self.temporal_id = buf[at] >> 5
            self.spatial_id = buf[at] >> 3 & 3
            at += 1
        if first & HAS_SIZE:
            while at < end and buf[at] & 0x80:
                at += 1
            at = min(at + 1, end)
        if kind == OBU_FRAME or kind == OBU_FRAME_HEADER:
            return super().parse(buf, at, end)
        return self._read_sequence(buf[at:end]) if kind == OBU_SEQUENCE_HEADER else NEUTRAL

    def _read_sequence(self, data: bytes) -> i64:
        if self.sequence is not None and data == self.sequence_bytes:
            return PREFIX
        sequence = SequenceHeader()
        self.bits.open(data, 0, len(data))
        if not sequence.read(self.bits) or max(sequence.width, sequence.height) > MAX_SIDE:
            return self.malformed("sequence_header")
        self.sequence = sequence
        self.sequence_bytes = data
        self.profile = sequence.profile
        self.take_size(sequence.width, sequence.height)
        return PREFIX

    def read_header(self) -> None:
        bits = self.bits
        sequence = self.sequence
        frame_type: i64 = KEY_FRAME
        if sequence is None or not sequence.is_still:
            if bits.flag():
                self._show_existing(bits.u(3))
                return
            frame_type = bits.u(2)
            self.is_shown = bits.flag()
        # A hidden key frame begins a GOP only when it is shown.
        self.is_key = frame_type == KEY_FRAME and self.is_shown
        if frame_type == KEY_FRAME or frame_type == INTRA_ONLY_FRAME:
            self.frame_reads = 0
        if sequence is not None:
            self._read_new_frame(sequence, frame_type)

    def _show_existing(self, index: i64) -> None:
        stored = self.stored.get(index)
        self.is_key = stored.is_key
        self.frame_reads = 1 << index
        self.frame_writes = PICTURE_BUFFERS if stored.is_key else 0
        self.qp = stored.qp
        self.stored.store(self.frame_writes, stored.width, stored.height, stored.qp, False)

    def _read_new_frame(self, sequence: SequenceHeader, frame_type: i64) -> None:
        bits = self.bits
        is_intra = frame_type == KEY_FRAME or frame_type == INTRA_ONLY_FRAME
        replaces_all = self.is_key or frame_type == SWITCH_FRAME
        bits.u(sequence.presentation_time_bits if self.is_shown else 1)  # or showable_frame
        is_resilient = replaces_all or bits.flag()
        has_fixed_probabilities = bits.flag()
        has_screen_tools = self._choice(sequence.screen_tools)
        has_integer_motion = has_screen_tools and self._choice(sequence.integer_motion)
        bits.u(sequence.frame_id_bits)
        has_own_size = frame_type == SWITCH_FRAME or (not sequence.is_still and bits.flag())
        bits.u(sequence.order_hint_bits + (0 if is_intra or is_resilient else 3))  # and primary_ref_frame
        self._skip_removal_times(sequence)
        self.frame_writes = PICTURE_BUFFERS if replaces_all else bits.u(8)
        if is_resilient and not (is_intra and self.frame_writes == PICTURE_BUFFERS):
            bits.skip(BUFFER_COUNT * sequence.order_hint_bits)  # ref_order_hint
        if is_intra:
            self._read_size(sequence, has_own_size)
            if has_screen_tools and self.coded_width == self.frame_width:
                bits.flag()  # allow_intrabc
        else:
            self._read_references(sequence, has_own_size, is_resilient)
            self._skip_motion_tools(sequence, has_integer_motion, is_resilient)
        if not sequence.is_still and not has_fixed_probabilities:
            bits.flag()  # disable_frame_end_update_cdf
        skip_tile_info(bits, self.coded_width, self.frame_height, sequence.superblock_log2)
        self._take_quantiser(bits.u(8), frame_type)

    def _take_quantiser(self, index: i64, frame_type: i64) -> None:
        if not self.bits.failed:
            self.quantiser = index
            self.qp = AV1_QP[index]
            self.take_size(self.frame_width, self.frame_height)
            awaits_showing = frame_type == KEY_FRAME and not self.is_shown
            self.stored.store(self.frame_writes, self.frame_width, self.frame_height, self.qp, awaits_showing)

    def _choice(self, of_sequence: i64) -> bool:
        return self.bits.flag() if of_sequence == PER_FRAME else of_sequence == 1

    def _skip_removal_times(self, sequence: SequenceHeader) -> None:
        if sequence.removal_time_bits == 0 or not self.bits.flag():
            return
        own: i64 = 1 << max(self.temporal_id, 0) | 0x100 << self.spatial_id
        for layers in sequence.timed_points:
            if layers == 0 or layers & own == own:
                self.bits.u(sequence.removal_time_bits)

    def _read_references(self, sequence: SequenceHeader, has_own_size: bool, is_resilient: bool) -> None:
        bits = self.bits
        indexes: i64 = 0  # three bits each, the first lowest
        # In short signalling the decoder picks five of the seven itself, so every buffer counts as read.
        is_short = sequence.order_hint_bits > 0 and bits.flag()
        last = bits.u(6) >> 3 if is_short else i64(0)
        self.frame_reads = PICTURE_BUFFERS if is_short else 0
        for position in range(REFERENCES):
            index = last if is_short else bits.u(3)
            self.frame_reads |= 1 << index
            indexes |= index << 3 * position
            bits.u(sequence.frame_id_delta_bits)
        if has_own_size and not is_resilient:
            for position in range(REFERENCES):
                if bits.flag():
                    stored = self.stored.get(indexes >> 3 * position & 7)
                    self.frame_width = stored.width or sequence.width
                    self.frame_height = stored.height or sequence.height
                    self._read_superres(sequence)
                    return
        self._read_size(sequence, has_own_size)

    def _read_size(self, sequence: SequenceHeader, has_own_size: bool) -> None:
        bits = self.bits
        self.frame_width = bits.u(sequence.width_bits) + 1 if has_own_size else sequence.width
        self.frame_height = bits.u(sequence.height_bits) + 1 if has_own_size else sequence.height
        self._read_superres(sequence)
        if bits.flag():
            bits.u(32)  # the render size, a hint that decoders do not act on

    def _read_superres(self, sequence: SequenceHeader) -> None:
        self.coded_width = self.frame_width
        if sequence.has_superres and self.bits.flag():
            denominator = self.bits.u(3) + MIN_SUPERRES_DENOMINATOR
            self.coded_width = (self.frame_width * SUPERRES_NUMERATOR + denominator // 2) // denominator

    def _skip_motion_tools(self, sequence: SequenceHeader, is_integer: bool, is_resilient: bool) -> None:
        bits = self.bits
        if not is_integer:
            bits.flag()  # allow_high_precision_mv
        if not bits.flag():
            bits.u(2)  # interpolation_filter
        bits.flag()  # is_motion_mode_switchable
        if sequence.has_reference_motion and not is_resilient:
            bits.flag()  # use_ref_frame_mvs
