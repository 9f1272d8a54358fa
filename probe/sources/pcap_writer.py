"""Writes pcap files with nanosecond times."""

import struct
from typing import IO, Final

from parsers.pcap import MAGIC_NANOSECONDS
from parsers.reader import NS_PER_SECOND
from parsers.sink import LINK_ETHERNET

SNAP_LENGTH: Final = 262144
_FILE_HEADER: Final = struct.Struct("<IHH8xII")
_RECORD_HEADER: Final = struct.Struct("<IIII")


class PcapWriter:
    def __init__(self, file: IO[bytes], link_type: int = LINK_ETHERNET) -> None:
        self._file = file
        file.write(_FILE_HEADER.pack(MAGIC_NANOSECONDS, 2, 4, SNAP_LENGTH, link_type))

    def write(self, packet: bytes, time_ns: int, wire_length: int | None = None) -> None:
        seconds, nanoseconds = divmod(time_ns, NS_PER_SECOND)
        header = _RECORD_HEADER.pack(
            seconds & 0xFFFFFFFF, nanoseconds, len(packet), wire_length or len(packet)
        )
        self._file.write(header + packet)
