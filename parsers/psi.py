"""Program-specific information (H.222.0 2.4.4): sections, the PAT, and DVB's service names."""

import zlib
from typing import Final

from mypy_extensions import i64

from parsers.dvb_text import decode_text
from parsers.octets import be16

PAT_PID: Final = 0
CAT_PID: Final = 1
SDT_PID: Final = 0x11
TABLE_PAT: Final = 0
TABLE_CAT: Final = 1
TABLE_PMT: Final = 2
TABLE_SDT: Final = 0x42
TABLE_TOT: Final = 0x73  # the only table of the short form that has a CRC
MAX_SECTION_BYTES: Final = 4096
MIN_SECTION_BYTES: Final = 12
CRC_BYTES: Final = 4
SERVICE_DESCRIPTOR: Final = 0x48

MVC_STREAM_TYPE: Final = 0x20
VIDEO_TYPES: Final = {
    0x01: "mpeg2",
    0x02: "mpeg2",
    0x10: "mpeg4",
    0x1B: "h264",
    0x21: "jpeg2000",
    0x24: "hevc",
    0x32: "jpegxs",
    0x33: "vvc",
    0x42: "avs",
    0xEA: "vc1",
}

_REVERSED_BITS: Final = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc_holds(section: bytes) -> bool:
    """CRC-32/MPEG-2 is zlib's polynomial with the bit order reversed and no final inversion."""
    return zlib.crc32(section.translate(_REVERSED_BITS)) == 0xFFFFFFFF


def is_current(section: bytes) -> bool:
    return section[5] & 1 == 1


def version_number(section: bytes) -> int:
    return section[5] >> 1 & 0x1F


def section_number(section: bytes) -> int:
    return section[6]


def last_section_number(section: bytes) -> int:
    return section[7]


def descriptors(section: bytes, at: int, end: int) -> list[tuple[int, bytes]]:
    """The tag and body of each whole one."""
    found: list[tuple[int, bytes]] = []
    while at + 2 <= end and at + 2 + section[at + 1] <= end:
        found.append((section[at], section[at + 2 : at + 2 + section[at + 1]]))
        at += 2 + section[at + 1]
    return found


class SectionReader:
    """Joins the sections of one PID across packets."""

    def __init__(self) -> None:
        self.partial = b""

    def drop(self) -> None:
        self.partial = b""

    def feed(self, payload: bytes, unit_start: bool) -> list[bytes]:
        sections: list[bytes] = []
        if not unit_start:
            if self.partial:
                self._split(self.partial + payload, sections)
        elif payload:
            first = 1 + payload[0]  # pointer_field
            if self.partial:
                self._split(self.partial + payload[1:first], sections)
            self._split(payload[first:], sections)
        return sections

    def _split(self, data: bytes, sections: list[bytes]) -> None:
        at: i64 = 0
        self.partial = b""
        while at < len(data) and data[at] != 0xFF:
            length = 3 + (be16(data, at + 1) & 0xFFF) if at + 3 <= len(data) else MAX_SECTION_BYTES
            if at + length > len(data):
                if length <= MAX_SECTION_BYTES:
                    self.partial = data[at:]
                return
            if length >= MIN_SECTION_BYTES and (data[at + 1] & 0x80 or data[at] == TABLE_TOT):
                sections.append(data[at : at + length])
            at += length


def read_pat(section: bytes) -> dict[int, int]:
    """The PMT's PID by program number."""
    entries = range(8, len(section) - CRC_BYTES - 3, 4)
    return {be16(section, at): be16(section, at + 2) & 0x1FFF for at in entries if be16(section, at) != 0}


def program_number(pmt: bytes) -> int:
    return be16(pmt, 3)


def read_services(section: bytes) -> dict[int, tuple[str, str]]:
    """The name and the provider's name, by program number (EN 300 468 5.2.3 and 6.2.33)."""
    names: dict[int, tuple[str, str]] = {}
    at = 11
    end = len(section) - CRC_BYTES
    while at + 5 <= end:
        following = at + 5 + (be16(section, at + 3) & 0xFFF)
        for tag, body in descriptors(section, at + 5, min(following, end)):
            if tag == SERVICE_DESCRIPTOR and len(body) > 2 and len(body) > 2 + body[1]:
                name_at = 3 + body[1]
                name = body[name_at : name_at + body[name_at - 1]]
                names[be16(section, at)] = (decode_text(name), decode_text(body[2 : name_at - 1]))
        at = following
    return names
