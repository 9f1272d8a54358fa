"""What the readers of both formats give: the lines that name a channel, and notes on the others."""

import unicodedata
from typing import NamedTuple

from probe.common.text import MAX_LEVEL_LENGTH
from probe.config.channels.address import ChannelAddress


class Listed(NamedTuple):
    line: int
    name: str  # empty when the list gives none
    address: ChannelAddress
    programme: int | None = None
    expected: bool = True


class Note(NamedTuple):
    line: int
    text: str


def unused(line: int, name: str, reason: object) -> Note:
    return Note(line, f"{name!r} is not used: {reason}" if name else f"not used: {reason}")


def tidy_name(text: str) -> str:
    """One spelling for what looks the same, whichever program saved it."""
    visible = text.replace("\N{ZERO WIDTH SPACE}", "").replace("\N{BYTE ORDER MARK}", "")
    return unicodedata.normalize("NFC", " ".join(visible.split()))[:MAX_LEVEL_LENGTH]
