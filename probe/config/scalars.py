"""Reads a YAML scalar as the type that its setting wants.

YAML would guess the type from the spelling, and make `name: no` a boolean and `pid: 0100` octal.
"""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Final

from msgspec import inspect

from probe.config.errors import quoted, suggestion
from probe.config.units import Unit

_BOOLEANS: Final = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
# When a setting takes several types, the pickiest reading comes first.
_ORDER: Final = (inspect.LiteralType, inspect.BoolType, inspect.IntType, inspect.FloatType)
_NUMBERS: Final = (inspect.IntType, inspect.FloatType)


def read_scalar(text: str, choices: list[inspect.Type], folder: Path, unit: Unit | None = None) -> object:
    """Raises ValueError, saying what was expected."""
    converted = unit.convert(text) if unit else None
    ranked = sorted(
        choices, key=lambda kind: _ORDER.index(type(kind)) if type(kind) in _ORDER else len(_ORDER)
    )
    for kind in ranked:
        with suppress(ValueError):
            if converted is not None and isinstance(kind, _NUMBERS):
                return _within(_whole(converted) if isinstance(kind, inspect.IntType) else converted, kind)
            return _read(text, kind, folder)
    words = [str(word) for kind in choices if isinstance(kind, inspect.LiteralType) for word in kind.values]
    if words and len(choices) == 1:
        raise ValueError(f"{quoted(text)} is not allowed here; {suggestion(text, words)}")
    numbers: list[inspect.Type] = [kind for kind in choices if isinstance(kind, _NUMBERS)]
    wanted = describe(numbers if numbers and text.isdigit() else choices)
    if numbers and re.fullmatch("[0-9.]+(,[0-9]+)+.*", text):
        raise ValueError(f"write {quoted(text)} with a point for decimals, and nothing between thousands")
    raise ValueError(f"expected {wanted}{f' ({unit.hint})' if unit and numbers else ''}, not {quoted(text)}")


def _whole(number: float) -> int:
    if not number.is_integer():
        raise ValueError
    return int(number)


def _read(text: str, kind: inspect.Type, folder: Path) -> object:
    if isinstance(kind, inspect.Metadata):
        keywords = (kind.extra or {}).get("path_unless")
        if keywords is not None and text not in keywords:
            path = _path(text, folder)
            return text.lower() if text.lower() in keywords and not path.exists() else str(path)
        return _read(text, kind.type, folder)
    if isinstance(kind, inspect.LiteralType):
        return kind.values[[str(value) for value in kind.values].index(text.lower())]
    if isinstance(kind, inspect.BoolType) and text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    if isinstance(kind, inspect.IntType):
        return _within(int(text, 16 if text[:2].lower() == "0x" else 10), kind)
    if isinstance(kind, inspect.FloatType):
        return _within(float(text), kind)
    if isinstance(kind, inspect.StrType) and _fits(text, kind):
        return text
    if isinstance(kind, inspect.CustomType) and kind.cls is Path:
        return _path(text, folder)
    raise ValueError


def _path(text: str, folder: Path) -> Path:
    if not text or "\0" in text:
        raise ValueError
    try:
        return folder / Path(text).expanduser()
    except RuntimeError:  # no such user's home
        raise ValueError from None


def _within(number: float, kind: inspect.IntType | inspect.FloatType) -> float:
    if (
        (isinstance(number, float) and not math.isfinite(number))
        or (kind.ge is not None and number < kind.ge)
        or (kind.gt is not None and number <= kind.gt)
        or (kind.le is not None and number > kind.le)
        or (kind.lt is not None and number >= kind.lt)
    ):
        raise ValueError
    return number


def _fits(text: str, kind: inspect.StrType) -> bool:
    return (kind.min_length or 0) <= len(text) <= (kind.max_length or len(text)) and (
        kind.pattern is None or re.search(kind.pattern, text) is not None
    )


def describe(choices: list[inspect.Type]) -> str:
    return " or ".join(dict.fromkeys(map(_describe, choices)))


def _describe(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.Metadata):
        return str((kind.extra or {}).get("described_as") or _describe(kind.type))
    if isinstance(kind, inspect.LiteralType):
        return " or ".join(map(str, kind.values))
    if isinstance(kind, inspect.IntType):
        return f"a whole number{_range(kind)}"
    if isinstance(kind, inspect.FloatType):
        return f"a number{_range(kind)}"
    if isinstance(kind, inspect.StrType):
        return _describe_text(kind)
    if isinstance(kind, inspect.StructType):
        return f"keys and values, such as '{kind.fields[0].encode_name}: ...'"
    names: dict[type, str] = {
        inspect.BoolType: "true or false",
        inspect.CustomType: "a path",
        inspect.DictType: "names, each with its settings",
    }
    return names.get(type(kind), "a list")


def _describe_text(kind: inspect.StrType) -> str:
    if kind.pattern:
        return f"text matching {kind.pattern}"
    if kind.max_length:
        return f"text of {kind.min_length or 0} to {kind.max_length} characters"
    return "text that is not empty" if kind.min_length else "text"


def _range(kind: inspect.IntType | inspect.FloatType) -> str:
    if kind.ge is not None and kind.le is not None:
        return f" from {kind.ge} to {kind.le}"
    bounds = {"of at least": kind.ge, "above": kind.gt, "up to": kind.le, "below": kind.lt}
    return " and".join(f" {words} {bound}" for words, bound in bounds.items() if bound is not None)
