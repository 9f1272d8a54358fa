"""Reads an M3U playlist: a line for each address, described by the `#` lines before it."""

import re
from collections.abc import Iterator
from typing import Final

from probe.config.channels.address import parse_address
from probe.config.channels.lines import Listed, Note, tidy_name, unused
from probe.config.errors import quoted

_LINE_END: Final = re.compile(r"\r{0,2}\n|\r")  # a second conversion to Windows doubles the CR
_INFO: Final = re.compile(r"#\s*EXTINF\b\s*:?\s*(?:-?[0-9.]+(?=[\s,]|$))?", re.IGNORECASE)
# After a comma only a quoted value makes an attribute, since a title may hold `=`.
_ATTRIBUTE: Final = re.compile(
    r"""[\s,]*+([\w-]++)\s*=\s*(?:"([^"]*)"|'([^']*)'|[\u201c\u201d]([^\u201d]*)\u201d)|\s*+([\w-]++)=([^\s,"]*)"""
)
_PROGRAMME: Final = re.compile(r"#\s*EXTVLCOPT\s*:\s*:?program\s*=\s*(.*)", re.IGNORECASE)


class _Description:
    """What the `#` lines have said about the address that comes next."""

    def __init__(self) -> None:
        self.line = 0  # of its #EXTINF
        self.name = ""
        self.is_radio = False
        self.programme = ""

    def read_info(self, line: int, text: str) -> None:
        attributes, at = {}, 0
        while attribute := _ATTRIBUTE.match(text, at):
            key, value = (part for part in attribute.groups() if part is not None)
            attributes[key.lower()], at = value, attribute.end()
        title = text[at:].strip()
        if not title.startswith(",") and "," in title:  # an attribute's quotes do not pair up
            title = title.rpartition(",")[2]
        titles = (title.lstrip(", "), attributes.get("tvg-name", ""), attributes.get("tvg-id", ""))
        self.line, self.name = line, next(filter(None, map(tidy_name, titles)), "")
        self.is_radio = attributes.get("radio", "").lower() in ("true", "1", "yes")

    def with_address(self, line: int, text: str) -> Listed | Note:
        if self.is_radio:
            return unused(line, self.name, "it is marked as radio, and the probe watches video")
        try:
            return Listed(line, self.name, parse_address(text), self._programme_number())
        except ValueError as error:
            return unused(line, self.name, error)

    def _programme_number(self) -> int | None:
        if not re.fullmatch("[0-9]{0,5}", self.programme) or int(self.programme or 0) > 0xFFFF:
            raise ValueError(f"{quoted(self.programme)} is not a programme number")
        return int(self.programme or 0) or None  # VLC writes 0 for "whichever comes first"

    def without_address(self) -> Note:
        return unused(self.line, self.name, "no address follows it")


def is_m3u(text: str) -> bool:
    return re.search(r"(?:^|[\r\n])[ \t\ufeff]*#\s?EXT(M3U|INF)", text, re.IGNORECASE) is not None


def read_m3u(text: str) -> Iterator[Listed | Note]:
    described = _Description()
    for number, raw_line in enumerate(_LINE_END.split(text), start=1):
        line = raw_line.replace("\N{BYTE ORDER MARK}", "").strip()  # lists are often joined end to end
        if info := _INFO.match(line):
            if described.line:
                yield described.without_address()
                described = _Description()
            described.read_info(number, line[info.end() :])
        elif option := _PROGRAMME.match(line):
            described.programme = option[1]
        elif line and not line.startswith("#"):
            yield described.with_address(number, line)
            described = _Description()
    if described.line:
        yield described.without_address()
