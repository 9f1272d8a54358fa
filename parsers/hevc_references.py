"""H.265's reference pictures: the sets that keep them (8.3.2) and the lists that name them (8.3.4).

Each picture lists all the earlier ones that are still needed, so one that is listed and never came
is missing. Pictures are known by the low bits of their order count.
"""

from typing import Final

from mypy_extensions import i64, mypyc_attr

from parsers.hevc_parameters import HevcSps, ReferenceSet
from parsers.references import ALL_BUFFERS, UNDECLARED, References, free_buffer
from parsers.syntax import INTRA, VideoSyntax

MAX_HELD: Final = 17  # the largest set, and the picture itself


@mypyc_attr(acyclic=True)
class Held:
    """What one buffer holds."""

    def __init__(self) -> None:
        self.order: i64 = 0
        self.is_long_term = False


class HevcReferences:
    def __init__(self, found: References) -> None:
        self.found = found
        # From the last slice header.
        self.own_set = ReferenceSet()  # for a header that spells its set out
        self.short_term = self.own_set
        self.long_term: list[int] = []  # order counts
        self.long_term_used: i64 = 0  # bit n: the picture may be predicted from entry n
        self.list0: i64 = 0  # bit n: the list takes entry n of RefPicListTemp0
        self.list1: i64 = 0
        self.is_read = False  # to the end of its lists

        self.held: list[Held] = []  # by buffer number
        self.in_use: i64 = 0
        self.left_out: i64 = 0  # buffers of missing pictures that nothing has needed so far
        self.unknown: i64 = 0  # buffers of pictures from before the stream was joined
        self.has_begun = False
        self.ctbs: i64 = 0

    def forget(self) -> None:
        self.in_use = self.left_out = self.unknown = 0
        self.has_begun = False

    def follow(self, syntax: VideoSyntax, sps: HevcSps, wants_reads: bool, follows_loss: bool) -> None:
        found = self.found
        if not self.is_read:
            self.forget()
            return
        is_resized = self.has_begun and self.ctbs != sps.ctbs
        if is_resized:
            self.forget()
        self.ctbs = sps.ctbs
        is_complete = self._keep_set(syntax)
        if is_complete and not wants_reads and self.left_out == 0:
            found.reads = 0
        else:
            self._name_references(syntax, follows_loss)
        if is_resized and syntax.kind != INTRA:
            found.lost_writes = ALL_BUFFERS
            found.missing = 1
        found.writes = self._store(syntax.order, False)
        self.has_begun = True

    def _keep_set(self, syntax: VideoSyntax) -> bool:
        """Lets go of the pictures that are not listed. False if one that is listed is not there."""
        kept: i64 = 0
        is_complete = True
        for order in self.long_term:
            buffer = self._find(order, True) or self._make_long_term(order)
            kept |= buffer
            is_complete = is_complete and buffer != 0
        for entry in range(self.short_term.pictures):
            buffer = self._find(self._order_of(entry, syntax), False)
            kept |= buffer
            is_complete = is_complete and buffer != 0
        self.found.keeps = self.in_use = kept
        self.left_out &= kept
        self.unknown &= kept
        return is_complete

    def _name_references(self, syntax: VideoSyntax, follows_loss: bool) -> None:
        found = self.found
        short_term = self.short_term
        before: list[int] = []
        after: list[int] = []
        long_term: list[int] = []
        # The pictures that lead a random access point are predicted from what its set keeps.
        needs_all = follows_loss or syntax.kind == INTRA
        for entry in range(short_term.pictures):
            is_used = short_term.used >> entry & 1 == 1
            buffer = self._buffer_of(self._order_of(entry, syntax), False, is_used or needs_all)
            if is_used:
                (before if short_term.delta(entry) < 0 else after).append(buffer)
        for entry in range(i64(len(self.long_term))):
            is_used = self.long_term_used >> entry & 1 == 1
            buffer = self._buffer_of(self.long_term[entry], True, is_used or needs_all)
            if is_used:
                long_term.append(buffer)
        reads = _taken(before + after + long_term, self.list0) | _taken(
            after + before + long_term, self.list1
        )
        found.lost_writes |= reads & self.left_out
        self.left_out &= ~reads
        found.reads = reads if reads & self.unknown == 0 else i64(UNDECLARED)

    def _buffer_of(self, order: i64, is_long_term: bool, is_needed: bool) -> i64:
        """8.3.3: a picture stands in for one that is not there."""
        buffer = self._find(order, is_long_term)
        if buffer != 0:
            return buffer
        buffer = self._store(order, is_long_term)
        if not self.has_begun:
            self.unknown |= buffer
        elif is_needed:
            self.found.lost_writes |= buffer
            self.found.missing += 1
        else:
            self.left_out |= buffer
        return buffer

    def _order_of(self, entry: i64, syntax: VideoSyntax) -> i64:
        return (syntax.order + self.short_term.delta(entry)) & (syntax.order_modulus - 1)

    def _find(self, order: i64, is_long_term: bool) -> i64:
        buffer: i64 = 1
        for held in self.held:
            if held.order == order and self.in_use & buffer != 0 and held.is_long_term == is_long_term:
                return buffer
            buffer <<= 1
        return 0

    def _make_long_term(self, order: i64) -> i64:
        buffer = self._find(order, False)
        if buffer != 0:
            self._held_in(buffer).is_long_term = True
        return buffer

    def _store(self, order: i64, is_long_term: bool) -> i64:
        buffer = free_buffer(self.in_use)
        if buffer >> MAX_HELD != 0:
            return 0
        self.in_use |= buffer
        held = self._held_in(buffer)
        held.order = order
        held.is_long_term = is_long_term
        return buffer

    def _held_in(self, buffer: i64) -> Held:
        number: i64 = 0
        while buffer >> number != 1:
            number += 1
        if number == len(self.held):
            self.held.append(Held())
        return self.held[number]


def _taken(candidates: list[int], entries: i64) -> i64:
    """The buffers that a list takes. One that is longer than its candidates repeats them."""
    buffers: i64 = 0
    for buffer in candidates:
        if entries & 1 == 1:
            buffers |= buffer
        entries >>= 1
    return buffers
