"""Decodes a text file in whichever form of Unicode it was saved."""

import codecs
from typing import Final

_MARKED_ENCODINGS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKED_ENCODINGS:
        if data.startswith(mark):
            return encoding
    # YAML 1.2 section 5.2: without a mark, the zero byte of a first ASCII character tells.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8-sig")


def decode_unicode(data: bytes) -> str:
    """Raises UnicodeDecodeError."""
    return data.decode(_encoding(data)).removesuffix("\x1a")  # old Windows tools end a file with Ctrl-Z


def first_bad_byte(error: UnicodeDecodeError) -> tuple[int, str]:
    """Its line, and a clause that names it."""
    line = len((error.object[: error.start] + b".").splitlines())
    return line, f"byte 0x{error.object[error.start]:02X} is not {error.encoding.upper()}"
