"""Takes apart the datagrams that the capturing host's offload has joined."""

from typing import Final

from mypy_extensions import i64

from parsers.octets import be16
from parsers.rtp import SEQUENCE_MODULUS, is_rtp, merged_length

MERGED_SIZE: Final = 2000  # above any Ethernet payload
SMALLEST_MERGED_PACKET: Final = 200


class MergeFinder:
    """Searches a flow's RTP datagrams for joined packets.

    A frame that was split for being too large is too large again when joined. So until one is found,
    only a datagram larger than any before is searched.
    """

    def __init__(self) -> None:
        self.plain_size: i64 = 0  # a datagram up to this size needs no search
        self.hides_packets = False  # the snap length cut joined packets off the datagram before this one
        self._largest: i64 = 0
        self._has_merged = False
        self._long_sequence: i64 = -1  # of the last datagram, if it was long and cut short
        self._long_size: i64 = 0

    def split(self, buf: bytes, start: i64, end: i64, size: i64) -> list[tuple[i64, i64, i64]]:
        """The start, captured end and size of each packet."""
        self._check_long_datagram(be16(buf, start + 2))
        packets: list[tuple[i64, i64, i64]] = []
        sent_end = start + size
        length = merged_length(buf, start, end)
        self._has_merged = self._has_merged or length > 0
        while length > 0:
            packets.append((start, start + length, length))
            start += length
            # Offload joins packets of one size, which may be of several senders.
            found = merged_length(buf, start, end)
            length = length if found == 0 and _begins_packet(buf, start + length, end) else found
        packets.append((start, end, sent_end - start))
        if end < sent_end and sent_end - start > MERGED_SIZE:
            self._long_sequence = be16(buf, start + 2)
            self._long_size = sent_end - start
        else:
            self._largest = max(self._largest, size)
        is_settled = not self._has_merged and self._long_sequence < 0
        self.plain_size = self._largest if is_settled else 0
        return packets

    def _check_long_datagram(self, sequence: i64) -> None:
        """The next sequence number tells a jumbo frame from joined packets."""
        self.hides_packets = False
        if self._long_sequence < 0:
            return
        step = (sequence - self._long_sequence) & (SEQUENCE_MODULUS - 1)
        self._long_sequence = -1
        if step == 1:
            self._largest = max(self._largest, self._long_size)
        elif self._long_size > self._largest:
            self.hides_packets = 1 < step <= self._long_size // SMALLEST_MERGED_PACKET + 1


def _begins_packet(buf: bytes, at: i64, end: i64) -> bool:
    return is_rtp(buf, at, end) and buf[at] & 0x0F == 0
