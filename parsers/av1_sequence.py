"""The AV1 sequence header (AV1 5.5), as far as frame headers depend on it."""

from typing import Final

from mypy_extensions import i64

from parsers.bits import BitReader

MAX_PROFILE: Final = 2
PER_FRAME: Final = 2  # in place of 0 or 1: each frame header chooses


class SequenceHeader:
    def __init__(self) -> None:
        self.profile: i64 = 0
        self.is_still = False  # reduced_still_picture_header
        self.presentation_time_bits: i64 = 0  # 0 where frames have none, like the next two
        self.removal_time_bits: i64 = 0
        self.frame_id_bits: i64 = 0
        self.frame_id_delta_bits: i64 = 0
        self.timed_points: list[int] = []  # the layer masks of operating points with a decoder model
        self.width_bits: i64 = 0
        self.height_bits: i64 = 0
        self.width: i64 = 0
        self.height: i64 = 0
        self.superblock_log2: i64 = 6
        self.order_hint_bits: i64 = 0
        self.has_reference_motion = False
        self.screen_tools: i64 = PER_FRAME
        self.integer_motion: i64 = PER_FRAME
        self.has_superres = False

    def read(self, bits: BitReader) -> bool:
        """False if it is cut short or cannot be one."""
        self.profile = bits.u(3)
        is_one_picture = bits.flag()
        self.is_still = bits.flag()
        if self.profile > MAX_PROFILE or (self.is_still and not is_one_picture):
            return False
        if self.is_still:
            bits.u(5)  # seq_level_idx
        else:
            self._read_operating_points(bits)
        self.width_bits = bits.u(4) + 1
        self.height_bits = bits.u(4) + 1
        self.width = bits.u(self.width_bits) + 1
        self.height = bits.u(self.height_bits) + 1
        if not self.is_still and bits.flag():
            self.frame_id_delta_bits = bits.u(4) + 2
            self.frame_id_bits = self.frame_id_delta_bits + bits.u(3) + 1
        self.superblock_log2 = 6 + bits.u(1)
        bits.u(2)  # enable_filter_intra, enable_intra_edge_filter
        if not self.is_still:
            self._read_inter_tools(bits)
        self.has_superres = bits.flag()
        return not bits.failed

    def _read_operating_points(self, bits: BitReader) -> None:
        delay_bits = self._read_timing(bits) if bits.flag() else i64(0)
        has_display_delays = bits.flag()
        for _ in range(bits.u(5) + 1):
            layers = bits.u(12)
            if bits.u(5) > 7:
                bits.flag()  # seq_tier
            if delay_bits > 0 and bits.flag():
                self.timed_points.append(layers)
                bits.skip(2 * delay_bits + 1)
            if has_display_delays and bits.flag():
                bits.u(4)

    def _read_timing(self, bits: BitReader) -> i64:
        """Returns the length of the decoder model's buffer delays, or 0 without a model."""
        bits.skip(64)  # num_units_in_display_tick, time_scale
        is_even = bits.flag()
        if is_even:
            bits.ue()  # num_ticks_per_picture_minus_1
        if not bits.flag():
            return 0
        delay_bits = bits.u(5) + 1
        bits.u(32)  # num_units_in_decoding_tick
        self.removal_time_bits = bits.u(5) + 1
        presentation_bits = bits.u(5) + 1
        if not is_even:
            self.presentation_time_bits = presentation_bits
        return delay_bits

    def _read_inter_tools(self, bits: BitReader) -> None:
        bits.u(4)  # compound modes, warped motion, dual filter
        has_order_hint = bits.flag()
        if has_order_hint:
            bits.flag()  # enable_jnt_comp
            self.has_reference_motion = bits.flag()
        if not bits.flag():
            self.screen_tools = bits.u(1)
        if self.screen_tools > 0 and not bits.flag():
            self.integer_motion = bits.u(1)
        if has_order_hint:
            self.order_hint_bits = bits.u(3) + 1
