"""H.265 sequence and picture parameter sets, as far as slice headers need them."""

from typing import Final

from mypy_extensions import i64

from parsers.bits import BitReader
from parsers.syntax import MAX_SIDE

MAX_SPS_ID: Final = 15
MAX_PPS_ID: Final = 63
MAX_REFERENCES: Final = 16
PROFILE_BITS: Final = 88
EXTENDED_SAR: Final = 255


class ReferenceSet:
    """A short-term set: the pictures before the current one, nearest first, then those after it."""

    def __init__(self) -> None:
        self.pictures: i64 = 0  # NumDeltaPocs
        self.used: i64 = 0  # bit n: the current picture may be predicted from entry n
        self.used_count: i64 = 0
        self._deltas: list[int] = []

    def clear(self) -> None:
        self.pictures = self.used = self.used_count = 0

    def add(self, delta: i64, is_used: bool) -> None:
        if self.pictures < len(self._deltas):
            self._deltas[self.pictures] = delta
        else:
            self._deltas.append(delta)
        if is_used:
            self.used |= 1 << self.pictures
            self.used_count += 1
        self.pictures += 1

    def delta(self, entry: i64) -> i64:
        """The entry's order count less the current picture's."""
        return self._deltas[entry]


class HevcSps:
    def __init__(self) -> None:
        self.id: i64 = 0
        self.profile_idc: i64 = 0
        self.max_temporal_id: i64 = 0
        self.chroma_array_type: i64 = 1
        self.separate_colour_plane = False
        self.width: i64 = 0
        self.height: i64 = 0
        self.log2_max_pic_order_cnt_lsb: i64 = 4
        self.ctbs: i64 = 0
        self.sample_adaptive_offset = False
        self.short_term_sets: list[ReferenceSet] = []
        self.long_term_present = False
        self.long_term_orders: list[int] = []
        self.long_term_used: list[bool] = []
        self.temporal_mvp = False
        self.field_seq = False


class HevcPps:
    def __init__(self) -> None:
        self.id: i64 = 0
        self.sps_id: i64 = 0
        self.dependent_slice_segments = False
        self.output_flag_present = False
        self.num_extra_slice_header_bits: i64 = 0
        self.cabac_init_present = False
        self.num_ref_idx_l0_default_active: i64 = 1
        self.num_ref_idx_l1_default_active: i64 = 1
        self.init_qp: i64 = 26
        self.weighted_pred = False
        self.weighted_bipred = False
        self.lists_modification_present = False


def index_bits(count: i64) -> i64:
    """Ceil(Log2(count))"""
    bits: i64 = 0
    while (1 << bits) < count:
        bits += 1
    return bits


def read_hevc_sps(bits: BitReader) -> HevcSps | None:
    """7.3.2.2.1, up to field_seq_flag."""
    sps = HevcSps()
    bits.u(4)  # sps_video_parameter_set_id
    sps.max_temporal_id = bits.u(3)
    bits.flag()
    sps.profile_idc = _read_profile(bits, sps.max_temporal_id)
    sps.id = bits.ue_up_to(MAX_SPS_ID)
    chroma_format_idc = bits.ue_up_to(3)
    sps.separate_colour_plane = chroma_format_idc == 3 and bits.flag()
    sps.chroma_array_type = 0 if sps.separate_colour_plane else chroma_format_idc
    coded_width = sps.width = bits.ue_up_to(MAX_SIDE)
    coded_height = sps.height = bits.ue_up_to(MAX_SIDE)
    if bits.flag():
        sps.width -= (2 if 1 <= sps.chroma_array_type <= 2 else 1) * (bits.ue() + bits.ue())
        sps.height -= (2 if sps.chroma_array_type == 1 else 1) * (bits.ue() + bits.ue())
    bits.skip_golombs(2)  # bit depths
    sps.log2_max_pic_order_cnt_lsb = bits.ue_up_to(12) + 4
    bits.skip_golombs(3 * (sps.max_temporal_id + 1 if bits.flag() else 1))
    log2_ctb = 3 + bits.ue_up_to(3) + bits.ue_up_to(3)
    sps.ctbs = (((coded_width - 1) >> log2_ctb) + 1) * (((coded_height - 1) >> log2_ctb) + 1)
    _read_tools(bits, sps)
    if bits.failed or sps.width <= 0 or sps.height <= 0:
        return None
    bits.flag()  # strong_intra_smoothing_enabled_flag
    sps.field_seq = bits.flag() and _read_field_seq_flag(bits)
    if sps.field_seq:
        sps.height *= 2
    return sps


def _read_field_seq_flag(bits: BitReader) -> bool:
    """E.2.1"""
    if bits.flag() and bits.u(8) == EXTENDED_SAR:
        bits.u(32)
    if bits.flag():
        bits.flag()  # overscan_appropriate_flag
    if bits.flag() and bits.u(5) & 1 == 1:
        bits.u(24)  # colour description
    if bits.flag():
        bits.skip_golombs(2)  # chroma sample locations
    bits.flag()  # neutral_chroma_indication_flag
    return bits.flag() and not bits.failed


def _read_profile(bits: BitReader, sub_layers: i64) -> i64:
    """7.3.3"""
    profile_idc = bits.u(8) & 0x1F
    bits.skip(PROFILE_BITS)  # the rest of the profile, and the level
    if sub_layers > 0:
        present = bits.u(16)
        for layer in range(sub_layers):
            bits.skip(
                PROFILE_BITS * (present >> (15 - 2 * layer) & 1) + 8 * (present >> (14 - 2 * layer) & 1)
            )
    return profile_idc


def _read_tools(bits: BitReader, sps: HevcSps) -> None:
    bits.skip_golombs(4)  # transform block sizes and depths
    scaling_list_enabled = bits.flag()
    if scaling_list_enabled and bits.flag():
        _skip_scaling_lists(bits)
    bits.flag()  # amp_enabled_flag
    sps.sample_adaptive_offset = bits.flag()
    if bits.flag():  # pcm_enabled_flag
        bits.u(8)
        bits.skip_golombs(2)
        bits.flag()
    for _ in range(bits.ue_up_to(64)):
        short_term = ReferenceSet()
        read_reference_set(bits, sps.short_term_sets, False, short_term)
        sps.short_term_sets.append(short_term)
    sps.long_term_present = bits.flag()
    if sps.long_term_present:
        for _ in range(bits.ue_up_to(32)):
            sps.long_term_orders.append(bits.u(sps.log2_max_pic_order_cnt_lsb))
            sps.long_term_used.append(bits.flag())
    sps.temporal_mvp = bits.flag()


def _skip_scaling_lists(bits: BitReader) -> None:
    """7.3.4"""
    for size_id in range(4):
        for _ in range(2 if size_id == 3 else 6):
            if not bits.flag():
                bits.ue()
            else:
                bits.skip_golombs(16 if size_id == 0 else 64 if size_id == 1 else 65)


def read_reference_set(
    bits: BitReader, earlier: list[ReferenceSet], in_slice: bool, result: ReferenceSet
) -> None:
    """7.3.7"""
    result.clear()
    if earlier and bits.flag():
        back = bits.ue_up_to(len(earlier) - 1) + 1 if in_slice else 1
        _predict_reference_set(bits, earlier[len(earlier) - back], result)
        return
    before = bits.ue_up_to(MAX_REFERENCES)
    after = bits.ue_up_to(MAX_REFERENCES)
    delta: i64 = 0
    for _ in range(before):
        delta -= bits.ue() + 1
        result.add(delta, bits.flag())
    delta = 0
    for _ in range(after):
        delta += bits.ue() + 1
        result.add(delta, bits.flag())


def _predict_reference_set(bits: BitReader, source: ReferenceSet, result: ReferenceSet) -> None:
    """7.4.8: some of another set's pictures, and the picture that it belongs to, seen from elsewhere."""
    is_negative = bits.flag()
    shift = bits.ue() + 1
    if is_negative:
        shift = -shift
    entries: list[tuple[bool, int, bool]] = []
    for entry in range(source.pictures + 1):
        delta = shift + (source.delta(entry) if entry < source.pictures else i64(0))
        is_used = bits.flag()
        if (is_used or bits.flag()) and delta != 0:
            entries.append((delta > 0, abs(int(delta)), is_used))
    if len(entries) > MAX_REFERENCES:
        bits.failed = True
        return
    for is_after, distance, is_used in sorted(entries):
        result.add(distance if is_after else -distance, is_used)


def read_hevc_pps(bits: BitReader) -> HevcPps | None:
    """7.3.2.3.1, up to lists_modification_present_flag."""
    pps = HevcPps()
    pps.id = bits.ue_up_to(MAX_PPS_ID)
    pps.sps_id = bits.ue_up_to(MAX_SPS_ID)
    pps.dependent_slice_segments = bits.flag()
    pps.output_flag_present = bits.flag()
    pps.num_extra_slice_header_bits = bits.u(3)
    bits.flag()  # sign_data_hiding_enabled_flag
    pps.cabac_init_present = bits.flag()
    pps.num_ref_idx_l0_default_active = bits.ue_up_to(14) + 1
    pps.num_ref_idx_l1_default_active = bits.ue_up_to(14) + 1
    pps.init_qp = 26 + bits.se()
    bits.u(2)  # constrained_intra_pred_flag, transform_skip_enabled_flag
    if bits.flag():
        bits.ue()  # diff_cu_qp_delta_depth
    bits.skip_golombs(2)  # chroma offsets
    bits.flag()
    pps.weighted_pred = bits.flag()
    pps.weighted_bipred = bits.flag()
    bits.flag()  # transquant_bypass_enabled_flag
    _skip_tiles_and_filters(bits)
    pps.lists_modification_present = bits.flag()
    return None if bits.failed else pps


def _skip_tiles_and_filters(bits: BitReader) -> None:
    tiles = bits.flag()
    bits.flag()  # entropy_coding_sync_enabled_flag
    if tiles:
        edges = bits.ue_up_to(255) + bits.ue_up_to(255)
        if not bits.flag():
            bits.skip_golombs(edges)
        bits.flag()
    bits.flag()  # pps_loop_filter_across_slices_enabled_flag
    if bits.flag():
        bits.flag()  # deblocking_filter_override_enabled_flag
        if not bits.flag():
            bits.skip_golombs(2)
    if bits.flag():
        _skip_scaling_lists(bits)
