"""H.264 sequence and picture parameter sets, as far as slice headers need them."""

from typing import Final

from mypy_extensions import i64

from parsers.bits import BitReader
from parsers.syntax import MAX_SIDE

HIGH_PROFILES: Final = frozenset({44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244})
PROFILES: Final = HIGH_PROFILES | {66, 77, 88}
MAX_SPS_ID: Final = 31
MAX_PPS_ID: Final = 255


class Sps:
    def __init__(self) -> None:
        self.id: i64 = 0
        self.profile_idc: i64 = 0
        self.chroma_array_type: i64 = 1
        self.separate_colour_plane = False
        self.log2_max_frame_num: i64 = 4
        self.pic_order_cnt_type: i64 = 0
        self.log2_max_pic_order_cnt_lsb: i64 = 4
        self.delta_pic_order_always_zero = False
        self.max_num_ref_frames: i64 = 1
        self.gaps_in_frame_num_allowed = False
        self.frame_mbs_only = True
        self.mb_adaptive_frame_field = False
        self.frame_mbs: i64 = 0
        self.width: i64 = 0
        self.height: i64 = 0


class Pps:
    def __init__(self) -> None:
        self.id: i64 = 0
        self.sps_id: i64 = 0
        self.entropy_coding_mode = False
        self.bottom_field_pic_order_in_frame_present = False
        self.num_ref_idx_l0_default_active: i64 = 1
        self.num_ref_idx_l1_default_active: i64 = 1
        self.weighted_pred = False
        self.weighted_bipred_idc: i64 = 0
        self.pic_init_qp: i64 = 26
        self.redundant_pic_cnt_present = False


def read_sps(bits: BitReader) -> Sps | None:
    """7.3.2.1.1, up to the cropping."""
    sps = Sps()
    sps.profile_idc = bits.u(8)
    if sps.profile_idc not in PROFILES:
        return None
    bits.u(16)  # constraint flags, level_idc
    sps.id = bits.ue_up_to(MAX_SPS_ID)
    if sps.profile_idc in HIGH_PROFILES:
        _read_chroma_format(bits, sps)
    sps.log2_max_frame_num = bits.ue_up_to(12) + 4
    sps.pic_order_cnt_type = bits.ue_up_to(2)
    if sps.pic_order_cnt_type == 0:
        sps.log2_max_pic_order_cnt_lsb = bits.ue_up_to(12) + 4
    elif sps.pic_order_cnt_type == 1:
        sps.delta_pic_order_always_zero = bits.flag()
        bits.skip_golombs(2)
        bits.skip_golombs(bits.ue_up_to(255))  # offset_for_ref_frame
    sps.max_num_ref_frames = max(bits.ue_up_to(16), 1)
    sps.gaps_in_frame_num_allowed = bits.flag()
    _read_size(bits, sps)
    return None if bits.failed or sps.width <= 0 or sps.height <= 0 else sps


def _read_chroma_format(bits: BitReader, sps: Sps) -> None:
    chroma_format_idc = bits.ue_up_to(3)
    sps.separate_colour_plane = chroma_format_idc == 3 and bits.flag()
    sps.chroma_array_type = 0 if sps.separate_colour_plane else chroma_format_idc
    bits.ue_up_to(6)  # bit_depth_luma_minus8
    bits.ue_up_to(6)
    bits.flag()  # qpprime_y_zero_transform_bypass_flag
    if bits.flag():
        for index in range(12 if chroma_format_idc == 3 else 8):
            if bits.flag():
                _skip_scaling_list(bits, 16 if index < 6 else 64)


def _skip_scaling_list(bits: BitReader, size: i64) -> None:
    scale: i64 = 8
    while size > 0 and scale != 0:
        scale = (scale + bits.se()) & 0xFF
        size -= 1


def _read_size(bits: BitReader, sps: Sps) -> None:
    columns = bits.ue_up_to(MAX_SIDE // 16) + 1
    rows = bits.ue_up_to(MAX_SIDE // 16) + 1
    sps.frame_mbs_only = bits.flag()
    crop_x: i64 = 2 if sps.chroma_array_type == 1 or sps.chroma_array_type == 2 else 1
    crop_y: i64 = 2 if sps.chroma_array_type == 1 else 1
    if not sps.frame_mbs_only:
        sps.mb_adaptive_frame_field = bits.flag()
        rows *= 2
        crop_y *= 2
    bits.flag()  # direct_8x8_inference_flag
    sps.frame_mbs = columns * rows
    sps.width = columns * 16
    sps.height = rows * 16
    if bits.flag():
        sps.width -= crop_x * (bits.ue() + bits.ue())
        sps.height -= crop_y * (bits.ue() + bits.ue())


def read_pps(bits: BitReader) -> Pps | None:
    """7.3.2.2, up to redundant_pic_cnt_present_flag."""
    pps = Pps()
    pps.id = bits.ue_up_to(MAX_PPS_ID)
    pps.sps_id = bits.ue_up_to(MAX_SPS_ID)
    pps.entropy_coding_mode = bits.flag()
    pps.bottom_field_pic_order_in_frame_present = bits.flag()
    groups = bits.ue_up_to(7) + 1
    if groups > 1:
        _skip_slice_groups(bits, groups)
    pps.num_ref_idx_l0_default_active = bits.ue_up_to(31) + 1
    pps.num_ref_idx_l1_default_active = bits.ue_up_to(31) + 1
    pps.weighted_pred = bits.flag()
    pps.weighted_bipred_idc = bits.u(2)
    pps.pic_init_qp = 26 + bits.se()
    bits.skip_golombs(2)  # pic_init_qs_minus26, chroma_qp_index_offset
    bits.u(2)  # deblocking_filter_control_present_flag, constrained_intra_pred_flag
    pps.redundant_pic_cnt_present = bits.flag()
    return None if bits.failed else pps


def _skip_slice_groups(bits: BitReader, groups: i64) -> None:
    map_type = bits.ue_up_to(6)
    if map_type == 0:
        bits.skip_golombs(groups)
    elif map_type == 2:
        bits.skip_golombs(2 * (groups - 1))
    elif map_type == 6:
        bits.skip((bits.ue() + 1) * int(groups - 1).bit_length())
    elif map_type > 2:
        bits.flag()
        bits.ue()
