"""Keeps outside text harmless in topics and terminals."""

import re

_NOT_IN_LEVEL = re.compile(r"[^\w.:@-]+")
MAX_LEVEL_LENGTH = 120


def topic_level(text: str) -> str:
    """`text` as one MQTT topic level: no separator, wildcard, leading `$` or control character."""
    return _NOT_IN_LEVEL.sub("-", text)[:MAX_LEVEL_LENGTH] or "-"


def printable(text: str) -> str:
    """`text` with control and direction characters spelled out, so that a terminal only shows them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
