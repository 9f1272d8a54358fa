"""The search for 00 00 01, which every byte of video in a transport stream goes through."""

from typing import Final

from librt.strings import read_i64_le
from mypy_extensions import i64

# A start code puts 00 00 or 00 01 into one aligned pair of bytes. Four pairs are tested at once:
# adding _CARRY to a masked pair sets its _NONZERO bit unless the pair is one of these two. The top
# bits are masked too, so that nothing overflows; that only costs a rare closer look.
_PAIRS: Final = 0x3EFF_3EFF_3EFF_3EFF
_CARRY: Final = 0x3FFF_3FFF_3FFF_3FFF
_NONZERO: Final = 0x4000_4000_4000_4000
_ANY_OFFSET: Final = (1 << 48) - 1


def payload_is_plain(buf: bytes, start: i64) -> bool:
    """True only if no start code lies in these 184 bytes or can begin at their end."""
    # A third of all the work on a transport stream is here, so it is shaped for the C compiler. Written out,
    # from an offset that cannot be negative, the reads need fewer checks. Masks that seem to depend on
    # `start` stay in registers, where constants would be loaded again for each read.
    at = start & _ANY_OFFSET
    pairs = _PAIRS | (start - at)
    carry = _CARRY | (start - at)
    last = read_i64_le(buf, at + 176)
    nonzero = (last & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 168) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 160) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 152) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 144) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 136) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 128) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 120) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 112) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 104) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 96) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 88) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 80) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 72) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 64) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 56) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 48) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 40) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 32) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 24) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 16) & pairs) + carry
    nonzero &= (read_i64_le(buf, at + 8) & pairs) + carry
    nonzero &= (read_i64_le(buf, at) & pairs) + carry
    return ~nonzero & _NONZERO == 0 and last >> 56 != 0


def find_start_code(buf: bytes, start: i64, end: i64) -> i64:
    """Where the next whole start code ends, or -1."""
    at = start + 2
    while at < end:
        # Eight bytes without a suspect pair hold no start code, though one may begin in the last.
        if at + 6 <= end and ~((read_i64_le(buf, at - 2) & _PAIRS) + _CARRY) & _NONZERO == 0:
            at += 7
            continue
        byte: i64 = buf[at]
        if byte == 0:
            at += 1
        elif byte == 1 and buf[at - 1] == 0 and buf[at - 2] == 0:
            return at + 1
        else:
            at += 3
    return -1
