"""Text in DVB service information (EN 300 468 annex A), whose first byte may name its character set."""

import unicodedata
from typing import Final

FIRST_PRINTABLE: Final = 0x20
ISO_8859_BY_NUMBER: Final = 0x10  # two more bytes give the part
ISO_8859_PARTS: Final = frozenset({1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 14, 15})
WIDE_ENCODINGS: Final = {
    0x11: "utf-16-be",
    0x12: "euc-kr",
    0x13: "gb18030",  # GB2312, and the characters that were added to it
    0x14: "utf-16-be",  # the Big5 subset of ISO 10646
    0x15: "utf-8",
}

# The default table from 0xA0 on: ISO 6937 with a euro sign. An accent comes before its letter.
_UPPER_HALF: Final = (
    "\u00a0¡¢£€¥#§¤\u2018“«←↑→↓"
    "°±²³\u00d7µ¶·÷\u2019”»¼½¾¿"
    "\ufffd\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u0308\u030a\u0327\u0332\u030b\u0328\u030c"
    "—¹®©™♪¬¦\ufffd\ufffd\ufffd\ufffd⅛⅜⅝⅞"
    "ΩÆÐªĦ\ufffdĲĿŁØŒºÞŦŊŉ"
    "ĸæđðħ\u0131ĳŀłøœßþŧŋ\u00ad"
)
_UPPER_HALF_START: Final = 0xA0


def decode_text(raw: bytes) -> str:
    """Without the codes for emphasis and line breaks. "" for text that is compressed."""
    if not raw or raw[0] >= FIRST_PRINTABLE:
        text = _decode_default(raw)
    elif raw[0] in WIDE_ENCODINGS:
        text = raw[1:].decode(WIDE_ENCODINGS[raw[0]], "replace")
    elif raw[0] == ISO_8859_BY_NUMBER:
        text = _decode_iso_8859(raw[3:], int.from_bytes(raw[1:3], "big"))
    elif raw[0] <= 0x0B:
        text = _decode_iso_8859(raw[1:], raw[0] + 4)
    else:
        text = ""
    return "".join([c for c in text if not ("\x80" <= c <= "\x9f" or "\ue080" <= c <= "\ue09f")])


def _decode_iso_8859(raw: bytes, part: int) -> str:
    return raw.decode(f"iso8859-{part if part in ISO_8859_PARTS else 1}", "replace")


def _decode_default(raw: bytes) -> str:
    characters: list[str] = []
    accent = ""
    for byte in raw:
        character = chr(byte) if byte < _UPPER_HALF_START else _UPPER_HALF[byte - _UPPER_HALF_START]
        if unicodedata.combining(character):
            accent = character
        else:
            characters.append(character + accent)
            accent = ""
    return unicodedata.normalize("NFC", "".join(characters))
