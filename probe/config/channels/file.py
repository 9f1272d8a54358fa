"""From a channel list's bytes to its channels, each with one address and a name of its own."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Final, NamedTuple

from probe.common.text import MAX_LEVEL_LENGTH, topic_level
from probe.config.channels.lines import Listed, Note, unused
from probe.config.channels.m3u import is_m3u, read_m3u
from probe.config.channels.sheet import read_sheet
from probe.config.encoding import decode_unicode, first_bad_byte
from probe.errors import InputError

MAX_BYTES: Final = 16 << 20
MAX_CHANNELS: Final = 10_000
PLAYLIST_SUFFIXES: Final = (".m3u", ".m3u8")
SHEET_SUFFIXES: Final = (".csv", ".tsv")

_WORKBOOK_MARKS: Final = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DECLARED_ENCODING: Final = re.compile(rb"#EXTENC: *([\w-]{1,30})", re.IGNORECASE)
# Western languages put an accented letter among plain ones. Other scripts come out as runs of them.
_NOT_WESTERN: Final = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_WAY_OUT: Final = "save the list as UTF-8, or give its code page, as in --channels-encoding cp1251"


class ChannelList(NamedTuple):
    channels: list[Listed]
    notes: list[Note]  # in the order of their lines


def read_channel_list(path: Path, encoding: str | None = None) -> ChannelList:
    """Raises InputError unless the file gives at least one channel."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        return parse_channel_list(data, encoding, is_playlist=path.suffix.lower() in PLAYLIST_SUFFIXES)
    except OSError as error:
        raise InputError(f"{path}: cannot read the channel list: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def parse_channel_list(data: bytes, encoding: str | None = None, *, is_playlist: bool = False) -> ChannelList:
    """Raises ValueError with a message for the user."""
    if len(data) > MAX_BYTES:
        raise ValueError(f"a channel list may be at most {MAX_BYTES >> 20} MiB")
    if data.startswith(_WORKBOOK_MARKS):
        raise ValueError("this is a workbook or an archive; save the sheet as CSV")
    text, notes = _decode(data, encoding)
    if "\0" in text:
        raise ValueError("this is not a text file; a channel list is M3U or CSV")
    if not text.strip():
        raise ValueError("the channel list is empty")
    listing = _gather([*notes, *(read_m3u(text) if is_playlist or is_m3u(text) else read_sheet(text))])
    if not listing.channels:
        first = "".join(f"; line {note.line}: {note.text}" for note in listing.notes[:3])
        raise ValueError(f"the channel list has no channel that can be used{first}")
    if len(listing.channels) > MAX_CHANNELS:
        raise ValueError(f"a channel list may have at most {MAX_CHANNELS:,} channels")
    return listing


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[Note]]:
    """Valid Unicode is taken as such, so a list may be saved anew without a change of settings."""
    try:
        return decode_unicode(data), []
    except UnicodeDecodeError as error:
        line, problem = first_bad_byte(error)
        has_unicode = error.encoding != "utf-8" or not data.decode(errors="ignore").isascii()
    if encoding is None and (declared := _DECLARED_ENCODING.search(data)):
        encoding = declared[1].decode()
    if encoding is not None:
        try:
            return data.decode(encoding), []
        except LookupError:
            raise ValueError(f"there is no code page called {encoding!r}; {_WAY_OUT}") from None
        except UnicodeError:
            raise ValueError(f"the list is not in {encoding}; {_WAY_OUT}") from None
    if has_unicode or _NOT_WESTERN.search(data):
        raise ValueError(f"line {line}: {problem}; {_WAY_OUT}")
    guess = f"{problem}, so the list is read as Windows-1252; if names look wrong, {_WAY_OUT}"
    return data.decode("cp1252"), [Note(line, guess)]


def _gather(items: Iterable[Listed | Note]) -> ChannelList:
    listing = ChannelList([], [])
    line_of_address: dict[object, int] = {}
    line_of_id: dict[str, int] = {}
    for item in items:
        if isinstance(item, Note):
            listing.notes.append(item)
            continue
        address = item.address
        key = (address.host, address.port, frozenset(address.sources), item.programme)
        if (first := line_of_address.setdefault(key, item.line)) != item.line:
            listing.notes.append(unused(item.line, item.name, f"line {first} has the same address"))
            continue
        if item.name and (first := line_of_id.setdefault(topic_level(item.name), item.line)) != item.line:
            item = item._replace(name=_name_with_address(item))
            listing.notes.append(Note(item.line, f"line {first} has that name, so this one is {item.name!r}"))
        listing.channels.append(item)
    listing.notes.sort(key=lambda note: note.line)
    return listing


def _name_with_address(item: Listed) -> str:
    """Unlike a running number, it stays the same when the list is edited."""
    place = f" {item.address}{f' {item.programme}' if item.programme else ''}"[: MAX_LEVEL_LENGTH - 1]
    return item.name[: MAX_LEVEL_LENGTH - len(place)] + place
