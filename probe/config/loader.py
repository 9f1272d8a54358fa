"""Builds the Config from a YAML file, so that every error has its line, its key and a way out."""

import logging
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Final, NoReturn, cast

import msgspec
import yaml
from msgspec import inspect

from probe.config.alerts import DEFAULT_RULES, Rule
from probe.config.document import MAX_DEPTH, DocumentError, line_of, read_document
from probe.config.doubts import doubts, unwritable_folders
from probe.config.errors import KeyPath, SettingError, nearest, place_of, quoted, suggestion
from probe.config.root import CONFIG_VERSION, Config
from probe.config.scalars import describe, read_scalar
from probe.config.units import Unit, unit_of
from probe.errors import InputError

log = logging.getLogger(__name__)

_TAG: Final = "tag:yaml.org,2002:"
_PLAIN_TAGS: Final = {
    _TAG + name
    for name in ("str", "int", "float", "bool", "null", "timestamp", "value", "merge", "map", "seq")
}
_LISTS: Final = (inspect.VarTupleType, inspect.TupleType, inspect.ListType)
_MAPPINGS: Final = (inspect.StructType, inspect.DictType)
_OTHER_SPELLINGS: Final = {"program": "programme"}
_RULE_LIMITS: Final = ("above", "below", "hysteresis")  # in the unit of the rule's field
# The record fields whose values are fixed words, all in lower case.
_FIELDS_OF_WORDS: Final = ("codec", "carriage", "flags", "repair", "stereo", "scheme")

_Entries = dict[str, tuple[yaml.Node, yaml.Node]]


def read_config(path: str | PathLike[str], *, strict: bool = False) -> Config:
    """If `strict`, doubtful settings are errors instead of warnings, and the folders are tried."""
    file = Path(path)
    try:
        document = read_document(file)
        if document is None or _is_null(document):
            return Config()
        _check_version(document)
        builder = _Builder(document, file.absolute().parent)
        config = cast(Config, builder.build(document, builder.root, ()))
    except DocumentError as error:
        raise InputError(_located(file, error.line, str(error))) from None
    messages = [
        _located(file, line_of(_descend(document, doubt.path)), f"{place_of(doubt.path)}: {doubt}")
        for doubt in (*doubts(config), *(unwritable_folders(config) if strict else ()))
    ]
    refusal = messages.pop() if strict and messages else None
    for message in messages:
        log.log(logging.ERROR if strict else logging.WARNING, "%s", message)
    if refusal is not None:
        raise InputError(refusal)
    return config


def _located(file: Path, line: int | None, message: str) -> str:
    return f"{file}{f', line {line}' if line else ''}: {message}"


def _fail(node: yaml.Node, path: KeyPath, message: str) -> NoReturn:
    place = place_of(path)
    raise DocumentError(f"{place}: {message}" if place else message, line_of(node))


def _is_null(node: yaml.Node) -> bool:
    return bool(node.tag == f"{_TAG}null")


def _check_version(document: yaml.Node) -> None:
    """Comes first, because a newer file's keys would otherwise be reported as misspelt."""
    entry = _entries(document, ()).get("version") if isinstance(document, yaml.MappingNode) else None
    if entry and isinstance(entry[1], yaml.ScalarNode) and entry[1].value != str(CONFIG_VERSION):
        found = quoted(entry[1].value)
        _fail(
            entry[1], (), f"the config has version {found}, but this qoe-probe reads version {CONFIG_VERSION}"
        )


def _entries(node: yaml.Node, path: KeyPath, depth: int = 0) -> _Entries:
    """A mapping's key and value nodes by key, with `<<` merged in."""
    if not isinstance(node, yaml.MappingNode) or depth > MAX_DEPTH:
        _fail(node, path, f"'<<' takes keys and values, merged at most {MAX_DEPTH} levels deep")
    own: _Entries = {}
    merged: _Entries = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            _fail(key, path, "a key must be plain text")
        if key.tag == f"{_TAG}merge":
            for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                merged = _entries(source, path, depth + 1) | merged
        elif key.value in own:
            _fail(key, path, f"duplicate key {quoted(key.value)}, first on line {line_of(own[key.value][0])}")
        else:
            own[key.value] = key, value
    return merged | own


def _choices(kind: inspect.Type) -> list[inspect.Type]:
    if isinstance(kind, inspect.UnionType):
        return [choice for member in kind.types for choice in _choices(member)]
    if isinstance(kind, inspect.Metadata) and not kind.extra:
        return _choices(kind.type)
    return [kind]


def _descend(node: yaml.Node, path: KeyPath) -> yaml.Node:
    """The node at `path`, or the last one on the way that the file spells out."""
    shown = node
    for step in path:
        if isinstance(node, yaml.SequenceNode) and isinstance(step, int):
            shown = node = node.value[step]
        elif isinstance(node, yaml.MappingNode) and (entry := _entry(node, str(step))):
            shown, node = entry
    return shown


def _plain_key(key: str) -> str:
    return _OTHER_SPELLINGS.get(key.lower(), key.lower())


def _entry(node: yaml.Node, key: str) -> tuple[yaml.Node, yaml.Node] | None:
    entries = _entries(node, ()) if isinstance(node, yaml.MappingNode) else {}
    return entries.get(key) or next((entries[each] for each in entries if _plain_key(each) == key), None)


def _text_at(node: yaml.Node, *keys: str) -> str | None:
    for key in keys:
        if (entry := _entry(node, key)) is None:
            return None
        node = entry[1]
    return str(node.value) if isinstance(node, yaml.ScalarNode) and not _is_null(node) else None


def _homes(key: str, kind: inspect.Type, path: tuple[str, ...]) -> Iterator[str]:
    """The sections that do have this key."""
    for choice in _choices(kind):
        if isinstance(choice, inspect.StructType):
            for field in choice.fields:
                if field.encode_name == key:
                    yield f"under {'.'.join(path)}" if path else "at the top level"
                yield from _homes(key, field.type, (*path, field.encode_name))
        elif isinstance(choice, inspect.VarTupleType):
            yield from _homes(key, choice.item_type, path)
        elif isinstance(choice, inspect.DictType):
            yield from _homes(key, choice.value_type, (*path, "NAME"))


def _is_fixed_word(key: str, watched: str) -> bool:
    return key == "field" or (key in ("equals", "not_equals", "contains") and watched in _FIELDS_OF_WORDS)


class _Builder:
    def __init__(self, document: yaml.Node, folder: Path) -> None:
        self.root = inspect.type_info(Config)
        self._document = document
        self._folder = folder

    def build(self, node: yaml.Node, kind: inspect.Type, path: KeyPath, unit: Unit | None = None) -> object:
        if node.tag not in _PLAIN_TAGS:
            _fail(node, path, f"the YAML tag {quoted(node.tag)} is not supported")
        choices = [choice for choice in _choices(kind) if not isinstance(choice, inspect.NoneType)]
        if _is_null(node) and len(choices) < len(_choices(kind)):
            return None
        mapping = next((choice for choice in choices if isinstance(choice, _MAPPINGS)), None)
        sequence = next((choice for choice in choices if isinstance(choice, _LISTS)), None)
        # A section whose lines are all commented out is null.
        if mapping and (isinstance(node, yaml.MappingNode) or _is_null(node)):
            entries = {} if _is_null(node) else _entries(node, path)
            if isinstance(mapping, inspect.StructType):
                return self._section(node, entries, mapping, path)
            return self._named(entries, mapping, path)
        if sequence and (isinstance(node, yaml.SequenceNode) or len(choices) == 1):
            return self._list(node, sequence, path)
        if not isinstance(node, yaml.ScalarNode) or _is_null(node):
            found: dict[type, str] = {yaml.MappingNode: "keys and values", yaml.SequenceNode: "a list"}
            _fail(node, path, f"expected {describe(choices)}, but found {found.get(type(node), 'nothing')}")
        if mapping and len(choices) == 1:  # not quoted: `mqtt: URL` may hold a password
            _fail(node, path, f"expected {describe(choices)}, but found a single value")
        try:
            return read_scalar(node.value, choices, self._folder, unit)
        except ValueError as error:
            _fail(node, path, str(error))

    def _section(self, node: yaml.Node, entries: _Entries, kind: inspect.StructType, path: KeyPath) -> object:
        fields = {field.encode_name: field for field in kind.fields}
        watched = self._watched_field(node, str(path[-1])) if kind.cls is Rule else ""
        values: dict[str, object] = {}
        for written, (key_node, value) in entries.items():
            key = _plain_key(written)
            if key not in fields:
                _fail(key_node, path, self._unknown_key(written, list(fields)))
            if key in values:
                _fail(key_node, path, f"duplicate key {quoted(key)}")
            unit = unit_of(watched if key in _RULE_LIMITS else key)
            values[key] = built = self.build(value, fields[key].type, (*path, key), unit)
            if watched and isinstance(built, str) and _is_fixed_word(key, watched):
                values[key] = built.lower()
        for key, field in fields.items():
            if field.required and key not in values:
                _fail(node, path, f"the key '{key}' is missing")
        try:
            return kind.cls(**values)
        except (ValueError, InputError, msgspec.ValidationError) as error:
            inner = error.path if isinstance(error, SettingError) else ()
            _fail(_descend(node, inner), (*path, *inner), str(error))

    def _watched_field(self, rule: yaml.Node, name: str) -> str:
        """The field that a rule names, or else the one that the rule underneath it does."""
        default = DEFAULT_RULES[name].field if name in DEFAULT_RULES else None
        field = _text_at(rule, "field") or _text_at(self._document, "alerts", "rules", name, "field")
        return (field or default or "").lower()

    def _unknown_key(self, key: str, known: list[str]) -> str:
        if ":" in key:  # the rest is a value, perhaps a secret one
            return f"a space is missing after {quoted(key.partition(':')[0] + ':')}"
        home = next(_homes(key, self.root, ()), None)
        if home and not nearest(key, known, cutoff=0.8):
            return f"unknown key {quoted(key)}; it belongs {home}"
        return f"unknown key {quoted(key)}; {suggestion(key, known)}"

    def _named(self, entries: _Entries, kind: inspect.DictType, path: KeyPath) -> object:
        return {
            self.build(key_node, kind.key_type, path): self.build(value, kind.value_type, (*path, key))
            for key, (key_node, value) in entries.items()
        }

    def _list(
        self,
        node: yaml.Node,
        kind: inspect.VarTupleType | inspect.TupleType | inspect.ListType,
        path: KeyPath,
    ) -> object:
        # One item needs no brackets.
        items = node.value if isinstance(node, yaml.SequenceNode) else [] if _is_null(node) else [node]
        if isinstance(kind, inspect.TupleType):
            kinds = list(kind.item_types)
            fewest = most = len(kinds)
        else:
            kinds = [kind.item_type] * len(items)
            fewest, most = kind.min_length or 0, kind.max_length or len(items)
        if not fewest <= len(items) <= most:
            wanted = (
                fewest
                if fewest == most
                else f"at least {fewest}"
                if len(items) < fewest
                else f"at most {most}"
            )
            _fail(node, path, f"expected a list of {wanted} values, but found {len(items)}")
        values = [self.build(item, kinds[index], (*path, index)) for index, item in enumerate(items)]
        return values if isinstance(kind, inspect.ListType) else tuple(values)
