"""From a file's bytes to a tree of YAML nodes, within limits. Nodes remember their lines."""

from pathlib import Path
from typing import Final

import yaml

from probe.config.encoding import decode_unicode, first_bad_byte

MAX_BYTES: Final = 4 << 20
MAX_VALUES: Final = 500_000  # with every alias expanded
MAX_DEPTH: Final = 32

_LOADER: Final = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class DocumentError(Exception):
    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def line_of(item: yaml.Node | yaml.Event) -> int | None:
    return item.start_mark.line + 1 if item.start_mark else None


def read_document(path: Path) -> yaml.Node | None:
    """None for a file with nothing but comments."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DocumentError(f"cannot read the config: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise DocumentError(f"a config may be at most {MAX_BYTES >> 20} MiB")
    text = _decode(data)
    try:
        _check_limits(text)
        node: yaml.Node | None = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except yaml.YAMLError:
        raise DocumentError("not a YAML text file: it holds control characters") from None
    return node


def _decode(data: bytes) -> str:
    try:
        return decode_unicode(data)
    except UnicodeDecodeError as error:
        line, problem = first_bad_byte(error)
        raise DocumentError(f"{problem}; save the config as UTF-8 text", line) from None


def _check_limits(text: str) -> None:
    """Runs on the flat events, before anything recursive sees the file."""
    values = 0
    values_of_anchor: dict[str | None, int] = {}
    open_collections: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, values))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_collections.pop()
            values_of_anchor[anchor] = values - before
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in open_collections):
                raise DocumentError(f"the alias *{event.anchor} refers to itself", line_of(event))
            values += values_of_anchor.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
        if len(open_collections) > MAX_DEPTH:
            raise DocumentError(f"nested more than {MAX_DEPTH} levels deep", line_of(event))
        if values > MAX_VALUES:
            raise DocumentError(f"more than {MAX_VALUES:,} values once aliases are expanded", line_of(event))


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> DocumentError:
    """Never quotes the line, which may hold a password."""
    message = f"not valid YAML: {error.problem}"
    if error.problem_mark is None:
        return DocumentError(message)
    line = error.problem_mark.line
    if error.context and error.context_mark and error.context_mark.line != line:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    content = "".join(text.splitlines()[line : line + 1])
    if "\t" in content[: len(content) - len(content.lstrip())]:
        message += "; indent with spaces, not tabs"
    if content.startswith("```"):
        message += "; take out the ``` lines that were copied with it"
    if "\xa0" in text:
        number = text.count("\n", 0, text.index("\xa0")) + 1
        message += f"; line {number} has a no-break space, which YAML does not take for a space"
    return DocumentError(message, line + 1)
