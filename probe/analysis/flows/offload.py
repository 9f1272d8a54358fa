"""Takes apart the datagrams that the capturing host's offload has joined."""

from typing import Final

from mypy_extensions import i64

from parsers.rtp import merged_length

MERGED_SIZE: Final = 2000  # above any Ethernet payload; jumbo frames are only searched in vain


def may_be_merged(start: i64, end: i64, size: i64) -> bool:
    return size > MERGED_SIZE and end - start == size


def datagram_length(buf: bytes, start: i64, end: i64) -> i64:
    """Of each RTP packet in it but the last, which may be shorter."""
    return merged_length(buf, start, end) or end - start
