"""H.265 NAL units: slice segment headers as far as the QP."""

from typing import Final

from mypy_extensions import i64

from parsers.hevc_parameters import (
    MAX_PPS_ID,
    MAX_REFERENCES,
    HevcPps,
    HevcSps,
    index_bits,
    read_hevc_pps,
    read_hevc_sps,
    read_reference_set,
)
from parsers.hevc_references import HevcReferences
from parsers.syntax import (
    BIPREDICTED,
    EXTENSION,
    FILLER,
    INTRA,
    NEUTRAL,
    PARAMETER_BYTES,
    PREFIX,
    SLICE,
    SLICE_HEADER_BYTES,
    UNKNOWN,
    VideoSyntax,
)

NAL_LAST_LEADING: Final = 9
NAL_FIRST_IRAP: Final = 16
NAL_IDR_W_RADL: Final = 19
NAL_IDR_N_LP: Final = 20
NAL_CRA: Final = 21
NAL_VPS: Final = 32
NAL_HEVC_SPS: Final = 33
NAL_HEVC_PPS: Final = 34
NAL_HEVC_DELIMITER: Final = 35
NAL_HEVC_END_OF_SEQUENCE: Final = 36
NAL_HEVC_END_OF_STREAM: Final = 37
NAL_HEVC_FILLER: Final = 38
NAL_PREFIX_SEI: Final = 39
NAL_SUFFIX_SEI: Final = 40


def is_hevc_slice(nal_type: i64) -> bool:
    return nal_type <= NAL_LAST_LEADING or NAL_FIRST_IRAP <= nal_type <= NAL_CRA


class HevcSyntax(VideoSyntax):
    def __init__(self) -> None:
        super().__init__()
        self.sps: dict[int, HevcSps] = {}
        self.pps: dict[int, HevcPps] = {}
        self.max_temporal_id: i64 = 0
        self.buffers = HevcReferences(self.references)
        self._active_sps: HevcSps | None = None
        self._is_broken_link = False

    def wanted(self, first_byte: i64) -> i64:
        nal_type = first_byte >> 1 & 0x3F
        if is_hevc_slice(nal_type):
            return SLICE_HEADER_BYTES
        if nal_type == NAL_HEVC_SPS or nal_type == NAL_HEVC_PPS or nal_type == NAL_PREFIX_SEI:
            return PARAMETER_BYTES
        return 2

    def parse(self, buf: bytes, start: i64, end: i64) -> i64:
        self.bits.open(buf, start, end)
        role = self._read_unit(self.bits.u(16))
        self.bits.close()
        return role

    def twin(self) -> VideoSyntax:
        other = HevcSyntax()
        other.sps = self.sps
        other.pps = self.pps
        return other

    def follow_references(self, wants_reads: bool, follows_loss: bool) -> bool:
        self.references.clear()
        sps = self._active_sps
        if self._is_broken_link:
            self.buffers.forget()
        if sps is None or self.lacks_parameters:
            self.buffers.forget()
        elif self.order == UNKNOWN and follows_loss:
            return False  # a dependent slice segment, whose picture lost its start
        elif self.order == UNKNOWN:
            self.buffers.forget()  # the capture cut the header off
        else:
            self.buffers.follow(self, sps, wants_reads, follows_loss)
        return True

    def frame_state(self) -> tuple[object, ...]:
        buffers = self.buffers
        return (self.bits, self.references, buffers, buffers.own_set, buffers.held, buffers.long_term)

    def forget_references(self) -> None:
        self.buffers.forget()

    def parse_fragment(self, unit_header: i64) -> i64:
        nal_type = unit_header >> 9 & 0x3F
        if not is_hevc_slice(nal_type):
            return FILLER if nal_type == NAL_HEVC_FILLER else NEUTRAL
        if unit_header & 0x1F8:
            self.layer = f"layer{unit_header >> 3 & 0x3F}"
            return EXTENSION
        self.forget_slice()
        self.buffers.is_read = False
        self._is_broken_link = NAL_FIRST_IRAP <= nal_type < NAL_IDR_W_RADL
        self.is_idr = nal_type == NAL_IDR_W_RADL or nal_type == NAL_IDR_N_LP
        if nal_type >= NAL_FIRST_IRAP:
            self.kind = INTRA
        # Even types are unused only within their own temporal sub-layer (7.4.2.2).
        unused = nal_type < NAL_FIRST_IRAP and nal_type & 1 == 0
        self.is_reference = not unused or (unit_header & 7) - 1 < self.max_temporal_id
        return SLICE

    def _read_unit(self, header: i64) -> i64:
        if self.bits.failed or header & 0x8000 or header & 7 == 0:
            return self.malformed("nal_unit_header")
        role = self.parse_fragment(header)
        nal_type = header >> 9
        if role == SLICE:
            return self._read_slice(nal_type)
        if role != NEUTRAL or header & 0x1F8:
            return role
        if nal_type == NAL_HEVC_SPS:
            return self._read_sps()
        if nal_type == NAL_HEVC_PPS:
            pps = read_hevc_pps(self.bits)
            if pps is None:
                return self.malformed("pic_parameter_set")
            self.pps[pps.id] = pps
            self.has_parameters = True
        elif nal_type == NAL_PREFIX_SEI:
            self.read_sei(True)
        elif nal_type == NAL_HEVC_END_OF_SEQUENCE or nal_type == NAL_HEVC_END_OF_STREAM:
            self.buffers.forget()
            return NEUTRAL
        elif nal_type != NAL_VPS and nal_type != NAL_HEVC_DELIMITER:
            return NEUTRAL
        return PREFIX

    def _read_sps(self) -> i64:
        sps = read_hevc_sps(self.bits)
        if sps is None:
            return self.malformed("seq_parameter_set")
        self.sps[sps.id] = sps
        self.has_parameters = True
        if self.width == 0:
            self._activate(sps)
        return PREFIX

    def _activate(self, sps: HevcSps) -> None:
        self._active_sps = sps
        self.pictures_are_fields = sps.field_seq
        self.width = sps.width
        self.height = sps.height
        self.profile = sps.profile_idc
        self.max_temporal_id = sps.max_temporal_id
        self.order_modulus = 1 << sps.log2_max_pic_order_cnt_lsb

    def _read_slice(self, nal_type: i64) -> i64:
        """7.3.6.1"""
        bits = self.bits
        self.is_first = bits.flag()
        if nal_type >= NAL_FIRST_IRAP:
            bits.flag()  # no_output_of_prior_pics_flag
        self.pps_id = bits.ue_up_to(MAX_PPS_ID)
        if bits.failed:
            return self.malformed("slice_pic_parameter_set_id")
        pps = self.pps.get(self.pps_id)
        sps = None if pps is None else self.sps.get(pps.sps_id)
        if pps is None or sps is None:
            return self._read_without_parameters()
        self._activate(sps)
        self.blocks = sps.ctbs
        if not self.is_first:
            dependent = pps.dependent_slice_segments and bits.flag()
            self.position = bits.u(index_bits(sps.ctbs))
            if self.position >= sps.ctbs:
                return self.malformed("slice_segment_address")
            if dependent:
                return SLICE
        bits.u(pps.num_extra_slice_header_bits)
        slice_type = bits.ue_up_to(2)
        if bits.failed:
            return self.malformed("slice_type")
        self.kind = BIPREDICTED - slice_type
        self._read_to_qp(sps, pps)
        return SLICE

    def _read_without_parameters(self) -> i64:
        """Only a picture's first slice has its type at a known place, given no extra header bits."""
        self.lacks_parameters = True
        if not self.is_first:
            self.position = UNKNOWN
        elif self.kind == UNKNOWN:
            slice_type = self.bits.ue_up_to(2)
            if not self.bits.failed:
                self.kind = BIPREDICTED - slice_type
        return SLICE

    def _read_to_qp(self, sps: HevcSps, pps: HevcPps) -> None:
        bits = self.bits
        bits.u((1 if pps.output_flag_present else 0) + (2 if sps.separate_colour_plane else 0))
        order = 0 if self.is_idr else bits.u(sps.log2_max_pic_order_cnt_lsb)
        if bits.failed:
            return
        self.order = order
        used: i64 = 0
        temporal_mvp = False
        buffers = self.buffers
        buffers.short_term = buffers.own_set
        buffers.own_set.clear()
        if buffers.long_term:
            buffers.long_term.clear()
        buffers.long_term_used = buffers.list0 = buffers.list1 = 0
        if not self.is_idr:
            used = self._read_short_term(sps) + self._read_long_term(sps)
            temporal_mvp = sps.temporal_mvp and bits.flag()
        if sps.sample_adaptive_offset:
            bits.u(2 if sps.chroma_array_type != 0 else 1)
        if self.kind != INTRA:
            self._read_references(sps, pps, used, temporal_mvp)
        else:
            buffers.is_read = not bits.failed
        self.set_qp(pps.init_qp + bits.se())

    def _read_short_term(self, sps: HevcSps) -> i64:
        bits = self.bits
        sets = sps.short_term_sets
        if not bits.flag():
            read_reference_set(bits, sets, True, self.buffers.own_set)
            return self.buffers.own_set.used_count
        index = bits.u(index_bits(len(sets)))
        if index >= len(sets):
            bits.failed = True
            return 0
        self.buffers.short_term = sets[index]
        return sets[index].used_count

    def _read_long_term(self, sps: HevcSps) -> i64:
        if not sps.long_term_present:
            return 0
        bits = self.bits
        listed = sps.long_term_used
        from_sps = bits.ue_up_to(len(listed)) if listed else 0
        used: i64 = 0
        for entry in range(from_sps + bits.ue_up_to(MAX_REFERENCES)):
            if entry < from_sps:
                index = bits.u(index_bits(len(listed)))
                if index >= len(listed):
                    bits.failed = True
                    return 0
                self.buffers.long_term.append(sps.long_term_orders[index])
                is_used = listed[index]
            else:
                self.buffers.long_term.append(bits.u(sps.log2_max_pic_order_cnt_lsb))
                is_used = bits.flag()
            if is_used:
                used += 1
                self.buffers.long_term_used |= 1 << entry
            if bits.flag():
                bits.ue()  # delta_poc_msb_cycle_lt
        return used

    def _read_references(self, sps: HevcSps, pps: HevcPps, used: i64, temporal_mvp: bool) -> None:
        bits = self.bits
        two_lists = self.kind == BIPREDICTED
        list0 = pps.num_ref_idx_l0_default_active
        list1 = pps.num_ref_idx_l1_default_active if two_lists else 0
        if bits.flag():
            list0 = bits.ue_up_to(14) + 1
            if two_lists:
                list1 = bits.ue_up_to(14) + 1
        self.past_references = list0
        self.future_references = list1
        may_modify = pps.lists_modification_present and used > 1
        self.buffers.list0 = self._read_list(list0, used, may_modify)
        self.buffers.list1 = self._read_list(list1, used, may_modify and two_lists)
        self.buffers.is_read = not bits.failed
        bits.u((1 if two_lists else 0) + (1 if pps.cabac_init_present else 0))
        if temporal_mvp:
            collocated_list = list1 if two_lists and not bits.flag() else list0
            if collocated_list > 1:
                bits.ue()  # collocated_ref_idx
        if pps.weighted_bipred if two_lists else pps.weighted_pred:
            has_chroma = sps.chroma_array_type != 0
            bits.skip_golombs(2 if has_chroma else 1)
            self._skip_weights(list0, has_chroma)
            self._skip_weights(list1, has_chroma)
        bits.ue()  # five_minus_max_num_merge_cand

    def _read_list(self, length: i64, used: i64, may_modify: bool) -> i64:
        """7.3.6.2: which of the `used` pictures a list takes, as a mask."""
        if not (may_modify and self.bits.flag()):
            return (1 << length) - 1
        entries: i64 = 0
        for _ in range(length):
            entries |= 1 << min(self.bits.u(index_bits(used)), MAX_REFERENCES)
        return entries

    def _skip_weights(self, references: i64, has_chroma: bool) -> None:
        """7.3.6.3: all the flags come first, then the values."""
        luma = int(self.bits.u(references)).bit_count()
        chroma = int(self.bits.u(references)).bit_count() if has_chroma else 0
        self.bits.skip_golombs(2 * luma + 4 * chroma)
