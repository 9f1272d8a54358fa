"""A programme's components, from its PMT (H.222.0 2.4.4.8) and the descriptors of MPEG, DVB and ATSC."""

from typing import Final

from parsers.octets import be16
from parsers.psi import CRC_BYTES, MVC_STREAM_TYPE, VIDEO_TYPES, descriptors

VIDEO: Final = "video"
AUDIO: Final = "audio"
AUDIO_DESCRIPTION: Final = "audio_description"  # and any other track that is not the main sound
SUBTITLES: Final = "subtitles"
TELETEXT: Final = "teletext"
DATA: Final = "data"

PRIVATE_PES_TYPE: Final = 0x06
FIRST_USER_TYPE: Final = 0x80
AUDIO_TYPES: Final = {
    0x03: "mpeg-audio",
    0x04: "mpeg-audio",
    0x0F: "aac",
    0x11: "aac-latm",
    0x1C: "aac",
    0x2D: "mpeg-h",
    0x81: "ac3",
    0x87: "eac3",
}
DATA_TYPES: Final = {MVC_STREAM_TYPE: "mvc", 0x15: "metadata", 0x86: "scte35"}

REGISTRATION: Final = 0x05
LANGUAGE: Final = 0x0A
VBI_TELETEXT: Final = 0x46
DVB_TELETEXT: Final = 0x56
DVB_SUBTITLES: Final = 0x59
DVB_AC3: Final = 0x6A
DVB_EAC3: Final = 0x7A
DVB_EXTENSION: Final = 0x7F
ATSC_AC3: Final = 0x81
SUPPLEMENTARY_AUDIO: Final = 0x06  # an extension's tag

AUDIO_BY_TAG: Final = {DVB_AC3: "ac3", DVB_EAC3: "eac3", 0x7B: "dts", 0x7C: "aac"}
AUDIO_BY_EXTENSION: Final = {0x0E: "dts-hd", 0x15: "ac4", 0x21: "dts-uhd"}
AUDIO_BY_REGISTRATION: Final = {
    b"AC-3": "ac3",
    b"EAC3": "eac3",
    b"AC-4": "ac4",
    b"DTS1": "dts",
    b"DTS2": "dts",
    b"DTS3": "dts",
    b"BSSD": "smpte302",
    b"Opus": "opus",
}
# The service types of A/52 that accompany the main sound: description, commentary and the like.
FIRST_ASSOCIATED_SERVICE: Final = 2
LAST_ASSOCIATED_SERVICE: Final = 6


class Component:
    def __init__(self, pid: int, stream_type: int) -> None:
        self.pid = pid
        self.stream_type = stream_type
        self.kind = VIDEO if stream_type in VIDEO_TYPES else AUDIO if stream_type in AUDIO_TYPES else DATA
        self.codec = (
            VIDEO_TYPES.get(stream_type) or AUDIO_TYPES.get(stream_type) or DATA_TYPES.get(stream_type, "")
        )
        self.language = ""


def read_pcr_pid(section: bytes) -> int:
    return be16(section, 8) & 0x1FFF


def read_components(section: bytes) -> list[Component]:
    components: list[Component] = []
    at = 12 + (be16(section, 10) & 0xFFF)
    end = len(section) - CRC_BYTES
    while at + 5 <= end:
        component = Component(be16(section, at + 1) & 0x1FFF, section[at])
        following = at + 5 + (be16(section, at + 3) & 0xFFF)
        _describe(component, descriptors(section, at + 5, min(following, end)))
        components.append(component)
        at = following
    return components


def _describe(component: Component, found: list[tuple[int, bytes]]) -> None:
    is_private = component.stream_type == PRIVATE_PES_TYPE or component.stream_type >= FIRST_USER_TYPE
    for tag, body in found:
        if is_private and component.kind == DATA:
            _take_kind(component, tag, body)
        if tag in (LANGUAGE, VBI_TELETEXT, DVB_TELETEXT, DVB_SUBTITLES) and not component.language:
            component.language = body[:3].decode().lower() if len(body) >= 3 and body[:3].isalpha() else ""
    if component.kind == AUDIO and _is_supplementary(found):
        component.kind = AUDIO_DESCRIPTION


def _take_kind(component: Component, tag: int, body: bytes) -> None:
    audio = AUDIO_BY_TAG.get(tag, "")
    if tag == DVB_EXTENSION and body:
        audio = AUDIO_BY_EXTENSION.get(body[0], "")
    elif tag == REGISTRATION:
        audio = AUDIO_BY_REGISTRATION.get(body[:4], "")
    if audio:
        component.kind, component.codec = AUDIO, audio
    elif tag == DVB_SUBTITLES:
        component.kind, component.codec = SUBTITLES, "dvb-subtitles"
    elif tag in (DVB_TELETEXT, VBI_TELETEXT):
        component.kind, component.codec = TELETEXT, "teletext"


def _is_supplementary(found: list[tuple[int, bytes]]) -> bool:
    """Such a track may be silent for as long as it likes (TR 101 290 5.2.1, PID_error)."""
    for tag, body in found:
        service_type = 0
        if tag == LANGUAGE and len(body) >= 4 and body[3] > 0:  # audio_type
            return True
        if tag == DVB_EXTENSION and len(body) >= 2 and body[0] == SUPPLEMENTARY_AUDIO and body[1] >> 2 & 0x1F:
            return True  # editorial_classification
        if tag in (DVB_AC3, DVB_EAC3) and len(body) >= 2 and body[0] & 0x80:
            service_type = body[1] >> 3 & 7  # of component_type, EN 300 468 table D.1
        elif tag == ATSC_AC3 and len(body) >= 3:
            service_type = body[2] >> 5  # bsmod
        if FIRST_ASSOCIATED_SERVICE <= service_type <= LAST_ASSOCIATED_SERVICE:
            return True
    return False
