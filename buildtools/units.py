"""Turns mypyc's C files into units that stand alone, so that an edit changes only those it concerns.

As mypyc writes them, all files include one header that declares everything, and number their literals in one
table, so nearly any edit changes them all. They also cannot inline one another's functions.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Final

from buildtools.hints import PRELUDE, with_hints

MAX_INLINED_LINES: Final = 120  # of mypyc's C, which takes about ten for a line of Python

_NAME: Final = re.compile(r"[A-Za-z_]\w*")
_TYPE: Final = re.compile(r"^typedef struct[^{;]*\{\n.*?^\} (\w+);$", re.MULTILINE | re.DOTALL)
_EXTERN: Final = re.compile(r"^extern [^(\[;]*?(\w+) ?[(\[;].*$", re.MULTILINE)
_OWN_INCLUDE: Final = re.compile(r'^#include "__native_.*\n', re.MULTILINE)
_GUARD: Final = re.compile(r"^#(?:ifndef MYPYC_|define MYPYC_|endif).*$", re.MULTILINE)
_FUNCTION: Final = re.compile(r"^\w[^\n;=(]*\b(CPyDef_\w+)\([^\n;]*\{\n(?:[^}\n].*\n|\n)*\}\n", re.MULTILINE)
_CALL: Final = re.compile(r"\b(CPyDef_\w+)\(")
_STATIC: Final = re.compile(r"^static [^=(\[;]*?(\w+) ?[=(\[;]", re.MULTILINE)
_LITERAL: Final = re.compile(r"\bCPyStatics\[(\d+)\]")

# Half of the generated C runs once, or only on calls from Python: optimising it is wasted time.
_GLUE_NAMES: Final = (
    r"CPyDef_\w+___top_level__|CPyPy_\w+|CPyExec_\w+|CPyInit\w+|CPyGlobalsInit|\w+_trait_vtable_setup"
    r"|(?!CPyDef_)\w+_[gs]et_\w+"
)
_GLUE: Final = re.compile(rf"^(?=(?:\w[^\n;=(]*\b)?(?:{_GLUE_NAMES})\([^\n;]*\n?\{{$)", re.MULTILINE)
_MACROS: Final = """#if defined(__GNUC__) && !defined(__clang__)
#define QOE_GLUE __attribute__((optimize("O0")))
#else
#define QOE_GLUE
#endif
"""


def _needed(text: str, pieces: dict[str, str]) -> dict[str, str]:
    """The pieces that the text names, and those that they name, in their own order."""
    found: set[str] = set()
    unread = [text]
    while unread:
        for name in set(_NAME.findall(unread.pop())).intersection(pieces) - found:
            found.add(name)
            unread.append(pieces[name])
    return {name: piece for name, piece in pieces.items() if name in found}


def _once(name: str, definition: str) -> str:
    """mypyc's own headers define some of the tuples."""
    return f"#ifndef MYPYC_DECLARED_{name}\n{definition}\n#endif"


class Header:
    def __init__(self, text: str) -> None:
        text = re.sub(r"\bCPyStatics\[\d+\]", "CPyStatics[]", text)
        self._types = {match[1]: _once(match[1], match[0]) for match in _TYPE.finditer(text)}
        self._externs = dict(sorted((match[1], match[0]) for match in _EXTERN.finditer(text)))
        for pattern in (_TYPE, _EXTERN, _OWN_INCLUDE, _GUARD):
            text = pattern.sub("", text)
        self._rest = "".join(f"{line}\n" for line in text.splitlines() if line)

    def for_code(self, code: str) -> str:
        """A declaration that this misses fails the compilation; it cannot leave a stale object."""
        declarations = _needed(code, self._types | self._externs).values()
        return _MACROS + self._rest + PRELUDE + "\n".join([*declarations, ""])


def _small_functions(code: str) -> dict[str, str]:
    private = set(_STATIC.findall(code))
    return {
        match[1]: match[0]
        for match in _FUNCTION.finditer(code)
        if match[0].count("\n") <= MAX_INLINED_LINES
        and not match[1].endswith("___top_level__")
        and private.isdisjoint(_NAME.findall(match[0]))
    }


def _with_copies(code: str, functions: dict[str, str]) -> str:
    """The code with private copies of the other modules' functions that it calls, for inlining."""
    copies = _needed(code, functions)
    prototypes = [f"static inline {text.partition(' {')[0]};\n" for text in copies.values()]
    code = "".join([*prototypes, *[f"static inline {text}" for text in copies.values()], code])
    return _CALL.sub(lambda call: f"copy_of_{call[0]}" if call[1] in copies else call[0], code)


def _with_own_literals(code: str, table: str) -> tuple[str, str]:
    """The code finding its literals through a table of its own, and that table's definition."""
    places: dict[str, int] = {}
    code = _LITERAL.sub(
        lambda match: f"CPyStatics[{table}[{places.setdefault(match[1], len(places))}]]", code
    )
    return f"extern const int {table}[];\n{code}", f"const int {table}[] = {{{', '.join([*places, '0'])}}};\n"


def write_units(modules: Iterable[Path], main: Path, folder: Path) -> list[Path]:
    """`main` is the file that defines what the modules share; its two headers lie beside it."""
    group = main.stem.removeprefix("__native_")
    headers = (main.with_name(f"__native_{kind}{group}.h") for kind in ("", "internal_"))
    header = Header("".join(path.read_text() for path in headers))
    sources = {path.stem: with_hints(_OWN_INCLUDE.sub("", path.read_text())) for path in modules}
    small = {name: _small_functions(code) for name, code in sources.items()}
    units: dict[str, str] = {}
    tables = ""
    for name, code in sources.items():
        others = {key: text for other in small if other != name for key, text in small[other].items()}
        code, table = _with_own_literals(_with_copies(_GLUE.sub("QOE_GLUE ", code), others), f"qoe{name}")
        units[name] = code
        tables += table
    units[main.stem] = _GLUE.sub("QOE_GLUE ", _OWN_INCLUDE.sub("", main.read_text())) + tables
    folder.mkdir(parents=True, exist_ok=True)
    for name, code in units.items():
        (folder / f"{name}.c").write_text(header.for_code(code) + code)
    return [folder / f"{name}.c" for name in units]
