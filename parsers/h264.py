"""H.264 NAL units: slice headers as far as the QP, and what the other units say about pictures."""

from typing import Final

from mypy_extensions import i64

from parsers.h264_parameters import MAX_PPS_ID, Pps, Sps, read_pps, read_sps
from parsers.h264_references import (
    END_OF_LIST,
    FORGET_ALL,
    KEEP_AS_LONG_TERM,
    MAKE_LONG_TERM,
    MAX_COMMANDS,
    Commands,
    H264References,
)
from parsers.syntax import (
    BIPREDICTED,
    BOTTOM_FIELD,
    EXTENSION,
    FILLER,
    INTRA,
    NEUTRAL,
    PARAMETER_BYTES,
    PREDICTED,
    PREFIX,
    SLICE,
    SLICE_HEADER_BYTES,
    TOP_FIELD,
    UNKNOWN,
    WHOLE_FRAME,
    VideoSyntax,
)

NAL_SLICE: Final = 1
NAL_PARTITION_A: Final = 2
NAL_IDR: Final = 5
NAL_SEI: Final = 6
NAL_SPS: Final = 7
NAL_PPS: Final = 8
NAL_DELIMITER: Final = 9
NAL_END_OF_SEQUENCE: Final = 10
NAL_END_OF_STREAM: Final = 11
NAL_FILLER: Final = 12
NAL_LAYER_PREFIX: Final = 14
NAL_SUBSET_SPS: Final = 15
NAL_LAYER_SLICE: Final = 20
NAL_DEPTH_SLICE: Final = 21

MAX_MACROBLOCKS: Final = 1 << 20


def is_slice(nal_type: i64) -> bool:
    return nal_type == NAL_SLICE or nal_type == NAL_IDR or nal_type == NAL_PARTITION_A


class H264Syntax(VideoSyntax):
    def __init__(self) -> None:
        super().__init__()
        self.sps: dict[int, Sps] = {}
        self.pps: dict[int, Pps] = {}
        self.usual_order_step = 2
        self.buffers = H264References(self.references)
        # Those of the last slice, which spare the next one two look-ups.
        self._active_pps: Pps | None = None
        self._active_sps: Sps | None = None

    def wanted(self, first_byte: i64) -> i64:
        nal_type = first_byte & 0x1F
        if is_slice(nal_type):
            return SLICE_HEADER_BYTES
        if NAL_SEI <= nal_type <= NAL_PPS:
            return PARAMETER_BYTES
        return 4 if nal_type >= NAL_LAYER_SLICE else 1

    def parse(self, buf: bytes, start: i64, end: i64) -> i64:
        if start >= end:
            return self.malformed("nal_unit_type")
        header: i64 = buf[start]
        if header & 0x80:
            return self.malformed("forbidden_zero_bit")
        self.bits.open(buf, start + 1, end)
        role = self._read_unit(header)
        self.bits.close()
        return role

    def twin(self) -> VideoSyntax:
        other = H264Syntax()
        other.sps = self.sps
        other.pps = self.pps
        return other

    def follow_references(self, wants_reads: bool, follows_loss: bool) -> bool:
        self.references.clear()
        sps = self._active_sps
        if sps is None or self.lacks_parameters or self.frame_num == UNKNOWN:
            self.buffers.forget()
        else:
            self.buffers.follow(self, sps, wants_reads, follows_loss)
        return True

    def frame_state(self) -> tuple[object, ...]:
        buffers = self.buffers
        commands = (buffers.list0, buffers.list0.numbers, buffers.list1, buffers.marking)
        return (self.bits, self.references, buffers, buffers.short_term, buffers.long_term, *commands)

    def forget_references(self) -> None:
        self.buffers.forget()

    def parse_fragment(self, unit_header: i64) -> i64:
        nal_type = unit_header & 0x1F
        if is_slice(nal_type):
            self._begin_slice(unit_header)
            return SLICE
        if nal_type == NAL_LAYER_SLICE or nal_type == NAL_DEPTH_SLICE:
            return EXTENSION
        return FILLER if nal_type == NAL_FILLER else NEUTRAL

    def _read_unit(self, header: i64) -> i64:
        nal_type = header & 0x1F
        if is_slice(nal_type):
            self._begin_slice(header)
            return self._read_slice()
        if nal_type == NAL_SPS:
            return self._read_sps()
        if nal_type == NAL_PPS:
            pps = read_pps(self.bits)
            if pps is None:
                return self.malformed("pic_parameter_set")
            self.pps[pps.id] = pps
            self._active_pps = None
            self.has_parameters = True
            return PREFIX
        if nal_type == NAL_SEI:
            self.read_sei(False)
            return PREFIX
        if nal_type == NAL_DELIMITER:
            return PREFIX
        if nal_type == NAL_LAYER_SLICE or nal_type == NAL_DEPTH_SLICE:
            return self._read_layer()
        if nal_type == NAL_END_OF_SEQUENCE or nal_type == NAL_END_OF_STREAM:
            self.buffers.forget()
        return FILLER if nal_type == NAL_FILLER else NEUTRAL

    def _read_sps(self) -> i64:
        sps = read_sps(self.bits)
        if sps is None:
            return self.malformed("seq_parameter_set")
        self.sps[sps.id] = sps
        self._active_pps = None
        self.has_parameters = True
        if self.width == 0:
            self._activate(sps)
        return PREFIX

    def _activate(self, sps: Sps) -> None:
        self.width = sps.width
        self.height = sps.height
        self.profile = sps.profile_idc
        self.max_poc_lsb = i64(sps.pic_order_cnt_type == 0) << sps.log2_max_pic_order_cnt_lsb
        self.has_fields = not sps.frame_mbs_only

    def _read_layer(self) -> i64:
        """The NAL header extension: G.7.3.1.1 for SVC, H.7.3.1.1 for MVC."""
        extension = self.bits.u(24)
        if self.bits.failed:
            return self.malformed("nal_unit_header_extension")
        if extension & 0x800000:
            self.layer = f"d{extension >> 12 & 7}q{extension >> 8 & 15}"
        else:
            self.layer = f"view{extension >> 6 & 0x3FF}"
            self.stereo = "mvc"
        return EXTENSION

    def _begin_slice(self, header: i64) -> None:
        self.forget_slice()
        self.is_idr = header & 0x1F == NAL_IDR
        self.is_reference = header & 0x60 != 0

    def _read_slice(self) -> i64:
        """7.3.3. The first three fields need no parameter set."""
        bits = self.bits
        self.position = bits.ue_up_to(MAX_MACROBLOCKS)
        slice_type = bits.ue_up_to(9) % 5
        self.pps_id = bits.ue_up_to(MAX_PPS_ID)
        if bits.failed:
            return self.malformed("first_mb_in_slice, slice_type or pic_parameter_set_id")
        self.is_first = self.position == 0
        self.kind = BIPREDICTED if slice_type == 1 else PREDICTED if slice_type % 3 == 0 else INTRA
        pps, sps = self._active_pps, self._active_sps
        if pps is None or pps.id != self.pps_id:
            pps = self._active_pps = self.pps.get(self.pps_id)
            sps = self._active_sps = None if pps is None else self.sps.get(pps.sps_id)
        if pps is None or sps is None:
            self.lacks_parameters = True
            return SLICE
        self._activate(sps)
        self._read_picture_identity(sps, pps)
        if self.position >= self.blocks:
            # The parameter set that this slice was coded with never arrived.
            self.blocks = 0
            self.lacks_parameters = True
        elif pps.redundant_pic_cnt_present and bits.ue() > 0:
            return NEUTRAL
        else:
            self._read_to_qp(sps, pps)
        return SLICE

    def _read_picture_identity(self, sps: Sps, pps: Pps) -> None:
        bits = self.bits
        if sps.separate_colour_plane and bits.u(2) != 0:
            self.is_first = False
        frame_num = bits.u(sps.log2_max_frame_num)
        self.blocks = sps.frame_mbs
        if not sps.frame_mbs_only and bits.flag():
            self.field = BOTTOM_FIELD if bits.flag() else TOP_FIELD
            self.blocks >>= 1
        elif sps.mb_adaptive_frame_field:
            self.position *= 2
        if self.is_idr:
            bits.ue()  # idr_pic_id
        order = self._read_order(sps, pps, frame_num)
        if not bits.failed:
            self.frame_num = frame_num
            self.frame_num_modulus = 1 << sps.log2_max_frame_num
            self.order = order

    def _read_order(self, sps: Sps, pps: Pps, frame_num: i64) -> i64:
        bits = self.bits
        has_bottom_delta = pps.bottom_field_pic_order_in_frame_present and self.field == WHOLE_FRAME
        if sps.pic_order_cnt_type == 0:
            self.order_modulus = 1 << sps.log2_max_pic_order_cnt_lsb
            order = bits.u(sps.log2_max_pic_order_cnt_lsb)
            if has_bottom_delta:
                order += min(bits.se(), 0)
            return order & (self.order_modulus - 1)
        if sps.pic_order_cnt_type == 1:
            # Type 1 is rare, and timestamps give the same order.
            if not sps.delta_pic_order_always_zero:
                bits.skip_golombs(2 if has_bottom_delta else 1)
            return -1
        self.order_modulus = 2 << sps.log2_max_frame_num
        return (2 * frame_num - (0 if self.is_reference else 1)) & (self.order_modulus - 1)  # 8.2.1.3

    def _read_to_qp(self, sps: Sps, pps: Pps) -> None:
        bits = self.bits
        if self.kind != INTRA:
            self._read_references(sps, pps)
        self.buffers.marking.count = 0
        if self.is_reference:
            self._read_marking(self.buffers.marking)
        self.buffers.is_read = not bits.failed
        if pps.entropy_coding_mode and self.kind != INTRA:
            bits.ue()  # cabac_init_idc
        self.initial_qp = pps.pic_init_qp
        self.set_qp(pps.pic_init_qp + bits.se())

    def _read_references(self, sps: Sps, pps: Pps) -> None:
        bits = self.bits
        two_lists = self.kind == BIPREDICTED
        if two_lists:
            bits.flag()  # direct_spatial_mv_pred_flag
        list0 = pps.num_ref_idx_l0_default_active
        list1 = pps.num_ref_idx_l1_default_active
        if bits.flag():
            list0 = bits.ue_up_to(31) + 1
            if two_lists:
                list1 = bits.ue_up_to(31) + 1
        self.past_references = list0 if self.field == WHOLE_FRAME else (list0 + 1) >> 1
        self.future_references = list1 if self.field == WHOLE_FRAME else (list1 + 1) >> 1
        self._read_list_modification(self.buffers.list0)
        if two_lists:
            self._read_list_modification(self.buffers.list1)
            if pps.weighted_bipred_idc == 1:
                self._skip_weights(sps, list0 + list1)
        elif pps.weighted_pred:
            self._skip_weights(sps, list0)

    def _read_list_modification(self, commands: Commands) -> None:
        """7.3.3.1. Each command is an operation and one value."""
        bits = self.bits
        commands.count = 0
        if bits.flag():
            for _ in range(MAX_COMMANDS):
                operation = bits.ue_up_to(END_OF_LIST)
                if operation == END_OF_LIST or bits.failed:
                    return
                commands.add(operation)
                commands.add(bits.ue())
            bits.failed = True

    def _skip_weights(self, sps: Sps, references: i64) -> None:
        """7.3.3.2"""
        bits = self.bits
        has_chroma = sps.chroma_array_type != 0
        bits.skip_golombs(2 if has_chroma else 1)
        for _ in range(references):
            if bits.flag():
                bits.skip_golombs(2)
            if has_chroma and bits.flag():
                bits.skip_golombs(4)

    def _read_marking(self, commands: Commands) -> None:
        """7.3.3.3. Each command is an operation and two values."""
        bits = self.bits
        if self.is_idr:
            if bits.u(2) & 1 == 1:  # long_term_reference_flag
                commands.add(KEEP_AS_LONG_TERM)
                commands.add(0)
                commands.add(0)
        elif bits.flag():
            for _ in range(MAX_COMMANDS):
                operation = bits.ue_up_to(KEEP_AS_LONG_TERM)
                if operation == 0:
                    return
                commands.add(operation)
                commands.add(i64(0) if operation == FORGET_ALL else bits.ue())
                commands.add(bits.ue() if operation == MAKE_LONG_TERM else i64(0))
            bits.failed = True
