"""Keeps outside text harmless in topics and terminals."""

import re
import unicodedata
from itertools import takewhile

_NOT_IN_LEVEL = re.compile(r"[^\w.:@-]+")
MAX_LEVEL_LENGTH = 120


def topic_level(text: str) -> str:
    """`text` as one MQTT topic level: no separator, wildcard, leading `$` or control character."""
    return _NOT_IN_LEVEL.sub(_marks_then_dash, text)[:MAX_LEVEL_LENGTH] or "-"


def topic_level_without_marks(text: str) -> str:
    """What release 0.1.0 made of `text`, for finding the files that it named."""
    return _NOT_IN_LEVEL.sub("-", text)[:MAX_LEVEL_LENGTH] or "-"


def _marks_then_dash(run: re.Match[str]) -> str:
    """Combining marks, such as Hindi's vowel signs, are part of the letter before them."""
    follows_letter = run.string[: run.start()][-1:].isalnum()
    marks = "".join(takewhile(_is_mark, run[0])) if follows_letter else ""
    return marks if marks == run[0] else f"{marks}-"


def _is_mark(character: str) -> bool:
    return unicodedata.category(character).startswith("M")


def printable(text: str) -> str:
    """`text` with control and direction characters spelled out, so that a terminal only shows them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
