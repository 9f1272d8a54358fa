"""Finds which columns of a sheet hold the names and addresses, from their headings and their contents."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Final, NamedTuple

from probe.config.channels.address import ChannelAddress, parse_address, parse_ip

Row = Sequence[str]

# For each role, its headings in lower case without spaces or punctuation, the likeliest first.
_HEADINGS: Final = {
    role: words.split()
    for role, words in {
        "name": "name channelname servicename streamname programmename programname tvgname title channel "
        "service stream programme program label description",
        "address": "url uri address multicast multicastaddress multicastip multicastgroup groupaddress "
        "groupip group mcast dst dstip destination destinationip destinationaddress ip ipaddress",
        "port": "port dport udpport dstport destport destinationport multicastport portnumber puerto porta",
        "source": "source src sourceip srcip sourceaddress ssm ssmsource multicastsource igmpsource",
        "programme": "programme program programmenumber programnumber programmeno programno programmeid "
        "programid serviceid sid pnr",
        "expected": "expected",
    }.items()
}
_WHOLE_NUMBER: Final = re.compile(r"(?P<digits>[0-9]{1,2}[\s,.'\u2019][0-9]{3}|[0-9]{1,8})(?:[.,]0{1,2})?")
_SCIENTIFIC: Final = re.compile(r"[0-9](?:[.,][0-9]{1,15})?[eE]\+0?[0-9]")
_SOURCE_HEADING: Final = re.compile("source|src")
_SAMPLE_ROWS: Final = 200


class Columns(NamedTuple):
    address: int
    name: int | None
    port: int | None
    source: int | None
    programme: int | None
    expected: int | None
    further_groups: list[int]  # other columns of multicast addresses, such as a backup's


def cell(row: Row, column: int | None) -> str:
    return row[column] if column is not None and column < len(row) else ""


def whole_number(text: str) -> int | None:
    """As a spreadsheet may format it: 5004, 5004.00, 5,004, 5.004, 5 004 or 5.004E+03; or in hexadecimal."""
    text = unicodedata.normalize("NFKC", text)  # East Asian keyboards give wide digits
    if _SCIENTIFIC.fullmatch(text):
        value = Decimal(text.replace(",", "."))
        # Fewer digits than places means that it was rounded: 5.00E+03 may have been 5004.
        return int(value) if value == int(value) and int(value.as_tuple().exponent) <= 0 else None
    if re.fullmatch("0x[0-9a-f]{1,4}", text, re.IGNORECASE):
        return int(text, 16)
    number = _WHOLE_NUMBER.fullmatch(text.removeprefix("+"))
    return int(re.sub("[^0-9]", "", number["digits"])) if number else None


def address_in(text: str) -> ChannelAddress | None:
    try:
        return parse_address(text) if ":" in text or "." in text else None
    except ValueError:
        return None


def _plain(heading: str) -> str:
    return re.sub(r"\([^()]*\)|[\W_]", "", heading.lower())


def known_headings(row: Row) -> int:
    return sum(any(_plain(text) in words for words in _HEADINGS.values()) for text in row)


def _is_group(text: str) -> bool:
    address = address_in(text)
    return address is not None and address.host is not None and address.host.is_multicast


def _has_port(text: str) -> bool:
    return re.search(r"[.\]][0-9]*:[0-9]", text) is not None


def _is_host(text: str) -> bool:
    try:
        return not parse_ip(re.split(r"[\s,;]", text)[0]).is_multicast
    except ValueError:
        return False


def _is_number(text: str) -> bool:
    return whole_number(text) is not None or _SCIENTIFIC.fullmatch(text) is not None


def _is_words(text: str) -> bool:
    return (
        any(map(str.isalpha, text))
        and not _is_number(text)
        and "://" not in text
        and address_in(text) is None
    )


class _Sheet:
    def __init__(self, header: Row, rows: Sequence[Row]) -> None:
        self.headings = [_plain(text) for text in header]
        self._rows = rows[:: len(rows) // _SAMPLE_ROWS + 1]
        self.all = range(max(map(len, self._rows), default=0))

    def headed(self, role: str) -> list[int]:
        return [self.headings.index(word) for word in _HEADINGS[role] if word in self.headings]

    def holding(self, test: Callable[[str], object], columns: Sequence[int]) -> list[int]:
        return [column for column in columns if any(test(cell(row, column)) for row in self._rows)]

    def mostly(self, test: Callable[[str], object], columns: Sequence[int]) -> list[int]:
        def fits(column: int) -> bool:
            texts = [text for row in self._rows if (text := cell(row, column))]
            return bool(texts) and 2 * sum(bool(test(text)) for text in texts) >= len(texts)

        return list(filter(fits, columns))


def _port_columns(sheet: _Sheet, address: int, *, has_headings: bool) -> list[int]:
    """The column after the address is the likeliest, as a sheet may also give a source's or backup's port."""
    heading = cell(sheet.headings, address + 1)
    if "port" in heading and not _SOURCE_HEADING.search(heading) and heading != "sport":
        return sheet.holding(_is_number, [address + 1]) or sheet.headed("port")
    if has_headings or sheet.mostly(_has_port, [address]):
        return sheet.headed("port")
    return sheet.mostly(_is_number, [address + 1])


def find_columns(header: Row, rows: Sequence[Row]) -> Columns | None:
    """None when no column holds addresses. A heading counts only over cells that bear it out."""
    sheet = _Sheet(header, rows)
    like_source = [at for at, heading in enumerate(sheet.headings) if _SOURCE_HEADING.search(heading)]
    sources = sheet.holding(_is_host, [*sheet.headed("source"), *like_source])
    candidates = list(dict.fromkeys([*sheet.headed("address"), *sheet.all]))
    groups = sheet.holding(_is_group, candidates)
    addresses = groups or sheet.holding(address_in, [each for each in candidates if each not in sources])
    if not addresses:
        return None
    address = addresses[0]
    titles = sheet.mostly(_is_words, sheet.headed("programme"))  # that heading may also stand over names
    programmes = [column for column in sheet.headed("programme") if column not in titles]
    ports = _port_columns(sheet, address, has_headings=known_headings(header) > 0)
    taken = {address, *ports, *sources, *programmes, *sheet.headed("expected")}
    headed = [column for column in sheet.headed("name") if column not in taken]
    others = [column for column in sheet.all if column not in taken]
    names = sheet.holding(_is_words, headed) or headed or sheet.mostly(_is_words, others)
    roles = (names, ports, sources, programmes, sheet.headed("expected"))
    name, port, source, programme, expected = (next(iter(columns), None) for columns in roles)
    return Columns(address, name, port, source, programme, expected, groups[1:])
