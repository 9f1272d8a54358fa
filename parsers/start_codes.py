"""The search for 00 00 01, which every byte of video in a transport stream goes through."""

from typing import Final

from librt.strings import read_i64_le
from mypy_extensions import i64

from parsers.mpegts import TS_PAYLOAD_BYTES

# A start code puts 00 00 or 00 01 into one aligned pair of bytes. Four pairs are tested at once:
# adding _CARRY to a masked pair sets its _NONZERO bit unless the pair is one of these two. The top
# bits are masked too, so that nothing overflows; that only costs a rare closer look.
_PAIRS: Final = 0x3EFF_3EFF_3EFF_3EFF
_CARRY: Final = 0x3FFF_3FFF_3FFF_3FFF
_NONZERO: Final = 0x4000_4000_4000_4000


def payload_is_plain(buf: bytes, start: i64) -> bool:
    """True only if no start code lies in these 184 bytes or can begin at their end."""
    # Every byte of a transport stream comes here, so the build has a vector form (buildtools/bodies.h).
    nonzero: i64 = _NONZERO
    for at in range(start, start + TS_PAYLOAD_BYTES, 8):
        nonzero &= (read_i64_le(buf, at) & _PAIRS) + _CARRY
    return nonzero == _NONZERO and buf[start + TS_PAYLOAD_BYTES - 1] != 0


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
