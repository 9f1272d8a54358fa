"""Session descriptions (RFC 8866) inside SIP, SAP and RTSP messages."""

import binascii
import ipaddress
import re
from dataclasses import dataclass, field
from typing import Final

from librt.strings import read_u32_be
from mypy_extensions import i64

MAX_MEDIA: Final = 128
MAX_LINES: Final = 2048
MAX_PARAMETER_SETS: Final = 16
MAX_PARAMETER_SET_BYTES: Final = 4096
MAX_NAME_LENGTH: Final = 200

# RFC 6184 8.1 and RFC 7798 7.1, in the order that a decoder needs them.
_PARAMETER_SET_KEYS: Final = ("sprop-parameter-sets", "sprop-vps", "sprop-sps", "sprop-pps")
_FIRST_LINE: Final = re.compile(rb"v=0\r?\n(?=[a-z]=)")
_ORDER_NUMBERS: Final = re.compile(r"sprop-max-don-diff\s*=\s*0*[1-9]", re.IGNORECASE)
_SIP_RESPONSE: Final = 0x5349502F  # "SIP/"
_SIP_INVITE: Final = 0x494E5649
_SIP_ACK: Final = 0x41434B20
_SIP_UPDATE: Final = 0x55504441
_SIP_PRACK: Final = 0x50524143


@dataclass
class Media:
    """One payload type of one media section. What the description leaves out is empty or 0."""

    kind: str
    address: str
    port: int
    payload_type: int
    session_name: str
    secure: bool
    encoding: str = ""
    clock_rate: int = 0
    parameter_sets: list[bytes] = field(default_factory=list)
    has_order_numbers: bool = False  # HEVC packets carry DONL fields


def might_hold_sdp(buf: bytes, start: i64, end: i64) -> bool:
    """Whether a payload starts like a SIP message that can carry an offer or answer, or like SAP."""
    if end - start < 32:
        return False
    word = i64(read_u32_be(buf, start))
    if word >> 24 & 0xE7 == 0x20:  # RFC 2974 6: version 1, an announcement, not encrypted or compressed
        at = start + (20 if word >> 28 & 1 else 8) + 4 * (word >> 16 & 0xFF)
        return at + 4 <= end and buf[at : at + 3] in (b"app", b"v=0")
    return word in (_SIP_RESPONSE, _SIP_INVITE, _SIP_ACK, _SIP_UPDATE, _SIP_PRACK)


def find_media(message: bytes) -> list[Media]:
    first_line = _FIRST_LINE.search(message)
    if first_line is None:
        return []
    found: list[Media] = []
    section: list[Media] | None = None
    name = ""
    session_address = ""
    for line in message[first_line.end() :].decode("utf-8", "replace").split("\n", MAX_LINES)[:MAX_LINES]:
        key, _, value = line.strip().partition("=")
        if key == "m":
            section = _media_of(value.split(), session_address, name)[: MAX_MEDIA - len(found)]
            found += section
        elif section is not None:
            _describe(section, key, value)
        elif key == "s":
            name = "" if value.strip() == "-" else value.strip()[:MAX_NAME_LENGTH]
        elif key == "c":
            session_address = _address_of(value)
    return found


def _number(text: str, limit: int) -> int:
    """-1 unless `text` is a number up to `limit`."""
    if not (text.isascii() and text.isdigit() and len(text) <= 10):
        return -1
    return int(text) if int(text) <= limit else -1


def _address_of(connection: str) -> str:
    try:
        return str(ipaddress.ip_address(connection.rpartition(" ")[2].partition("/")[0]))
    except ValueError:
        return ""


def _media_of(words: list[str], address: str, name: str) -> list[Media]:
    if len(words) < 4 or "RTP" not in words[2].upper():
        return []
    kind = words[0].lower()[:MAX_NAME_LENGTH]
    port = max(_number(words[1].partition("/")[0], 0xFFFF), 0)
    secure = "SAVP" in words[2].upper()
    payload_types = dict.fromkeys([_number(word, 127) for word in words[3:]])
    return [Media(kind, address, port, number, name, secure) for number in payload_types if number >= 0]


def _describe(section: list[Media], key: str, value: str) -> None:
    if key == "c":
        address = _address_of(value)
        for media in section:
            media.address = address
    elif key == "a":
        attribute, _, rest = value.partition(":")
        number, _, detail = rest.strip().partition(" ")
        payload_type = _number(number, 127)
        for media in section:
            if media.payload_type != payload_type:
                continue
            if attribute == "rtpmap":
                encoding, _, rates = detail.strip().partition("/")
                media.encoding = encoding.lower()[:MAX_NAME_LENGTH]
                media.clock_rate = max(_number(rates.partition("/")[0], 1 << 31), 0)
            elif attribute == "fmtp":
                media.parameter_sets = _parameter_sets(detail)
                media.has_order_numbers = _ORDER_NUMBERS.search(detail) is not None


def _parameter_sets(format_parameters: str) -> list[bytes]:
    values: dict[str, str] = {}
    for parameter in format_parameters.split(";"):
        key, _, value = parameter.partition("=")
        values[key.strip().lower()] = value
    units = []
    for key in _PARAMETER_SET_KEYS:
        for text in values.get(key, "").split(",")[:MAX_PARAMETER_SETS]:
            try:
                unit = binascii.a2b_base64(text + "==")  # cameras leave the padding out
            except ValueError:
                continue
            # Others keep the start code in.
            unit = unit.removeprefix(b"\0\0\0\1").removeprefix(b"\0\0\1")
            if 0 < len(unit) <= MAX_PARAMETER_SET_BYTES:
                units.append(unit)
    return units[:MAX_PARAMETER_SETS]
