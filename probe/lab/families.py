"""Which clips share a scene or a camera, so that a split can keep them on one side."""

import csv
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from probe.errors import InputError


def _composed(name: str) -> str:
    """macOS spells an accented letter as two characters, and others as one."""
    return unicodedata.normalize("NFC", name)


class Families:
    """A clip that the table does not list is a family of its own, of no known kind."""

    def __init__(
        self, family_of: dict[str, str] | None = None, kind_of: dict[str, str] | None = None
    ) -> None:
        self._family_of = family_of or {}
        self._kind_of = kind_of or {}

    def family(self, clip: str) -> str:
        return self._family_of.get(_composed(clip), clip)

    def kind(self, clip: str) -> str:
        return self._kind_of.get(_composed(clip), "")

    def relatives(self, chosen: Iterable[str], clips: Iterable[str]) -> list[str]:
        """Those of `clips` that share a family with one of the `chosen`."""
        families = {self.family(clip) for clip in chosen}
        return sorted({clip for clip in clips if self.family(clip) in families})

    def grouped(self, clips: Iterable[str]) -> list[list[str]]:
        groups: dict[str, list[str]] = {}
        for clip in sorted(set(clips)):
            groups.setdefault(self.family(clip), []).append(clip)
        return list(groups.values())


def read_families(path: Path | None) -> Families:
    """From a CSV file with the columns `file`, `family` and, if wanted, `kind`."""
    if path is None:
        return Families()
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = [
                [_composed(cell.strip()) for cell in row] for row in csv.reader(file) if "".join(row).strip()
            ] or [[]]
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"cannot read {path} as comma-separated UTF-8: {error}") from error
    columns = [name.lower() for name in header]
    if not {"file", "family"} <= set(columns):
        raise InputError(
            f"{path} must begin with a line that names the comma-separated columns file and family"
        )
    family_of: dict[str, str] = {}
    kind_of: dict[str, str] = {}
    for row in rows:
        cells = dict(zip(columns, row, strict=False))
        clip, family = Path(cells.get("file", "")).name, cells.get("family")
        if not clip or not family:
            raise InputError(f"{path}: the line {','.join(row)!r} lacks a file or a family")
        if family_of.setdefault(clip, family) != family:
            raise InputError(f"{path} puts {clip} in two families")
        kind_of[clip] = cells.get("kind", "")
    return Families(family_of, kind_of)
