"""H.264's reference pictures: how they are marked (8.2.5) and which ones a slice names (8.2.4).

Only frames are followed. Around field pictures just frame_num is checked.
"""

from typing import Final

from mypy_extensions import i64, mypyc_attr

from parsers.h264_parameters import Sps
from parsers.octets import signed_step
from parsers.references import ALL_BUFFERS, UNDECLARED, References, free_buffer
from parsers.syntax import BIPREDICTED, INTRA, PREDICTED, UNKNOWN, WHOLE_FRAME, VideoSyntax

MAX_COMMANDS: Final = 66  # in one list of reference modifications or markings

# modification_of_pic_nums_idc, table 7-7.
SUBTRACT: Final = 0
LONG_TERM_NUMBER: Final = 2
END_OF_LIST: Final = 3

# memory_management_control_operation, table 7-9.
FORGET_SHORT_TERM: Final = 1
FORGET_LONG_TERM: Final = 2
MAKE_LONG_TERM: Final = 3
LIMIT_LONG_TERM: Final = 4
FORGET_ALL: Final = 5
KEEP_AS_LONG_TERM: Final = 6


class Commands:
    """The commands of a slice header, each an operation and its values. The storage is reused."""

    def __init__(self) -> None:
        self.numbers: list[int] = []
        self.count: i64 = 0

    def add(self, number: i64) -> None:
        if self.count < len(self.numbers):
            self.numbers[self.count] = number
        else:
            self.numbers.append(number)
        self.count += 1

    def at(self, index: i64) -> i64:
        return self.numbers[index]


@mypyc_attr(acyclic=True)
class Stored:
    """A frame that is marked as used for reference."""

    def __init__(self) -> None:
        self.buffer: i64 = 0
        self.frame_num: i64 = 0
        self.order: i64 = UNKNOWN  # as it is for one that never came
        self.long_term_index: i64 = UNKNOWN


class H264References:
    def __init__(self, found: References) -> None:
        self.found = found
        # From the last slice header.
        self.list0 = Commands()
        self.list1 = Commands()
        self.marking = Commands()
        self.is_read = False  # to the end of its marking

        self.short_term: list[Stored] = []  # decode order
        self.long_term: list[Stored] = []  # by index
        self.spare: Stored | None = None  # the last one released, to be used again
        self.in_use: i64 = 0
        self.left_out: i64 = 0  # buffers of missing frames that nothing has needed so far
        self.is_known = False  # the decoder holds no frame from before the stream was joined
        self.frame_num: i64 = UNKNOWN  # PrevRefFrameNum
        self.non_references: i64 = 0  # pictures since then
        self.macroblocks: i64 = 0
        self.has_b_frames = False
        self.wraps_properly = False  # frame_num has been seen to run through its last value
        self.counts_properly = False  # and to stand still after a picture that is no reference

    def forget(self) -> None:
        self._empty(False)
        self.frame_num = UNKNOWN
        self.macroblocks = 0

    def follow(self, syntax: VideoSyntax, sps: Sps, wants_reads: bool, follows_loss: bool) -> None:
        found = self.found
        self.has_b_frames = self.has_b_frames or syntax.kind == BIPREDICTED
        is_resized = self.macroblocks != sps.frame_mbs and self.macroblocks != 0
        if syntax.is_idr or is_resized:
            self._empty(syntax.is_idr)
        found.keeps = self.in_use
        if is_resized and syntax.kind != INTRA:
            # Only an IDR picture may change the size, so this one's references are another stream's.
            found.lost_writes = ALL_BUFFERS
            found.missing = 1
        elif not syntax.is_idr and not is_resized and self.frame_num != UNKNOWN:
            self._check_frame_num(syntax, sps)
        self.macroblocks = sps.frame_mbs
        if syntax.field != WHOLE_FRAME or not self.is_read:
            self._empty(False)
        elif wants_reads or found.lost_writes != 0 or self.left_out != 0:
            self._name_references(syntax, sps, follows_loss)
        else:
            found.reads = 0
        self._mark(syntax, sps)

    def _check_frame_num(self, syntax: VideoSyntax, sps: Sps) -> None:
        """8.2.5.2: a frame stands in for each value that was skipped."""
        mask = syntax.frame_num_modulus - 1
        skipped = (syntax.frame_num - self.frame_num - 1) & mask
        if skipped == 0:
            self.wraps_properly = self.wraps_properly or syntax.frame_num == 0
            self.counts_properly = self.counts_properly or self.non_references > 0
            return
        if skipped == mask and syntax.field != WHOLE_FRAME:
            return
        found = self.found
        found.missing = skipped
        # Careless encoders repeat frame_num, wrap it early, or count every picture.
        found.is_doubtful = (
            skipped == mask
            or (syntax.frame_num == 0 and not self.wraps_properly)
            or (skipped == self.non_references and not self.counts_properly)
        )
        for back in range(min(skipped, sps.max_num_ref_frames), 0, -1):
            self._slide_window(sps)
            found.lost_writes |= self._store((syntax.frame_num - back) & mask, UNKNOWN).buffer
        found.keeps &= self.in_use & ~found.lost_writes
        self.frame_num = (syntax.frame_num - 1) & mask

    # Reference picture lists

    def _name_references(self, syntax: VideoSyntax, sps: Sps, follows_loss: bool) -> None:
        found = self.found
        first: i64 = 0
        found.reads = 0
        if syntax.kind != INTRA:
            named = self._list(syntax, self.list0, syntax.past_references, False)
            first = UNDECLARED if not named else i64(named[0])
            if syntax.kind == BIPREDICTED and named:
                later = self._list(syntax, self.list1, syntax.future_references, True)
                named = named + later if later else later
            for buffer in named:
                found.reads |= buffer
            if not named:
                found.reads = UNDECLARED
        if first != UNDECLARED and first & self.left_out != 0:
            found.lost_writes |= first
            self.left_out &= ~first
        elif found.missing > 0 and not follows_loss and self._is_layer_dropped(syntax, sps, first):
            self.left_out |= found.lost_writes
            found.lost_writes = found.missing = 0

    def _is_layer_dropped(self, syntax: VideoSyntax, sps: Sps, first: i64) -> bool:
        """A server may drop the upper temporal layers, since the lower ones never lean on them."""
        if self.found.lost_writes == ALL_BUFFERS:
            return False
        if syntax.kind != PREDICTED or first == UNDECLARED:
            return sps.gaps_in_frame_num_allowed
        return first & self.found.lost_writes == 0 and (
            sps.gaps_in_frame_num_allowed or not self.has_b_frames
        )

    def _list(self, syntax: VideoSyntax, commands: Commands, length: i64, is_list1: bool) -> list[int]:
        """The buffers in one list; empty when some of them cannot be told."""
        named: list[int] = []
        mask = syntax.frame_num_modulus - 1
        frame_num = syntax.frame_num
        for index in range(0, commands.count, 2):
            operation, value = commands.at(index), commands.at(index + 1)
            if operation == LONG_TERM_NUMBER:
                stored = self._find_long_term(value)
            else:
                frame_num = (frame_num + (-value - 1 if operation == SUBTRACT else value + 1)) & mask
                stored = self._find_short_term(frame_num)
            if stored is None:
                return []
            named.append(stored.buffer)
        if len(named) >= length:
            return named[:length]
        usual = self._usual_list(syntax, is_list1)
        if not usual:
            return []
        named += [buffer for buffer in usual[:length] if buffer not in named]
        return named[:length]

    def _usual_list(self, syntax: VideoSyntax, is_list1: bool) -> list[int]:
        """8.2.4.2: the list before it is modified."""
        if not self.is_known:
            return []
        long_term: list[int] = [stored.buffer for stored in self.long_term]
        if syntax.kind == PREDICTED:
            newest_first: list[int] = [stored.buffer for stored in reversed(self.short_term)]
            return newest_first + long_term
        steps: list[tuple[int, int]] = []
        for stored in self.short_term:
            if stored.order == UNKNOWN or syntax.order == UNKNOWN:
                return []
            steps.append((signed_step(stored.order - syntax.order, syntax.order_modulus), stored.buffer))
        steps.sort()
        before = [buffer for step, buffer in reversed(steps) if step < 0]
        after = [buffer for step, buffer in steps if step >= 0]
        usual = (after + before if is_list1 else before + after) + long_term
        if is_list1 and len(usual) > 1 and not (before and after):
            return [usual[1], usual[0], *usual[2:]]
        return usual

    def _find_short_term(self, frame_num: i64) -> Stored | None:
        for stored in reversed(self.short_term):
            if stored.frame_num == frame_num:
                return stored
        return None

    def _find_long_term(self, index: i64) -> Stored | None:
        for stored in self.long_term:
            if stored.long_term_index == index:
                return stored
        return None

    # Marking

    def _mark(self, syntax: VideoSyntax, sps: Sps) -> None:
        if not syntax.is_reference:
            self.non_references += 1
            return
        self.non_references = 0
        self.frame_num = syntax.frame_num
        order = syntax.order
        long_term_index: i64 = UNKNOWN
        for index in range(0, self.marking.count, 3):
            operation = self.marking.at(index)
            if operation == KEEP_AS_LONG_TERM:
                long_term_index = self.marking.at(index + 1)
            elif operation == FORGET_ALL:
                self._empty(True)
                self.frame_num = order = 0
            else:
                self._apply(operation, self.marking.at(index + 1), self.marking.at(index + 2), syntax)
        if not self.is_read:
            self.frame_num = UNKNOWN  # the part that was cut off may have reset it
        elif syntax.field == WHOLE_FRAME:
            if long_term_index != UNKNOWN:
                self._drop(self._find_long_term(long_term_index))
            self._slide_window(sps)
            stored = self._store(self.frame_num, order)
            self.found.writes = stored.buffer
            if long_term_index != UNKNOWN:
                self._make_long_term(stored, long_term_index)

    def _apply(self, operation: i64, value: i64, second_value: i64, syntax: VideoSyntax) -> None:
        """8.2.5.4"""
        if operation == FORGET_LONG_TERM:
            self._drop(self._find_long_term(value))
        elif operation == LIMIT_LONG_TERM:
            while self.long_term and self.long_term[-1].long_term_index >= value:
                self._drop(self.long_term[-1])
        else:
            stored = self._find_short_term((syntax.frame_num - value - 1) & (syntax.frame_num_modulus - 1))
            if operation == FORGET_SHORT_TERM:
                self._drop(stored)
            elif stored is not None:
                self._drop(self._find_long_term(second_value))
                self._make_long_term(stored, second_value)

    def _slide_window(self, sps: Sps) -> None:
        """8.2.5.3. After adaptive marking there is room already, unless the marking was lost."""
        while len(self.short_term) + len(self.long_term) >= sps.max_num_ref_frames:
            self._release(self.short_term.pop(0) if self.short_term else self.long_term.pop())
            self.is_known = True

    def _store(self, frame_num: i64, order: i64) -> Stored:
        stored = self.spare or Stored()
        self.spare = None
        stored.buffer = free_buffer(self.in_use)
        stored.frame_num = frame_num
        stored.order = order
        stored.long_term_index = UNKNOWN
        self.in_use |= stored.buffer
        self.short_term.append(stored)
        return stored

    def _make_long_term(self, stored: Stored, index: i64) -> None:
        self.short_term.remove(stored)
        stored.long_term_index = index
        place = len([other for other in self.long_term if other.long_term_index < index])
        self.long_term.insert(place, stored)

    def _drop(self, stored: Stored | None) -> None:
        if stored is not None:
            (self.short_term if stored.long_term_index == UNKNOWN else self.long_term).remove(stored)
            self._release(stored)

    def _release(self, stored: Stored) -> None:
        self.in_use &= ~stored.buffer
        self.left_out &= ~stored.buffer
        self.spare = stored

    def _empty(self, is_known: bool) -> None:
        self.is_known = is_known
        self.short_term.clear()
        self.long_term.clear()
        self.in_use = self.left_out = 0
