"""The little C that is written by hand: faster forms of a few functions, which change no result."""

import re
from pathlib import Path
from typing import Final

_FOLDER: Final = Path(__file__).parent
PRELUDE: Final = (_FOLDER / "shortcuts.h").read_text() + (_FOLDER / "bodies.h").read_text()

_REPLACED: Final = re.compile(
    r"^(\w+ CPyDef_(?:prefetch|start_codes)___(prefetch|prefetch_byte|payload_is_plain)\((.*)\) \{)\n"
    r"(?:[^}\n].*\n|\n)*\}$",
    re.MULTILINE,
)


def _call_of_body(function: re.Match[str]) -> str:
    arguments = ", ".join(re.findall(r"cpy_r_\w+", function[3]))
    return f"{function[1]}\n    return qoe_{function[2]}({arguments});\n}}"


def with_hints(code: str) -> str:
    return _REPLACED.sub(_call_of_body, code)
