"""Settings that can be obeyed but cannot be meant.

`check-config` refuses them. Other commands only warn, because earlier releases ran with such files.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from probe.common.text import topic_level
from probe.config.alerts import NEW_RULE, Rule
from probe.config.errors import KeyPath, SettingError, place_of, quoted
from probe.config.matching import Match
from probe.config.root import Config

# The lowest and highest value of the record fields whose names fit.
_SCALES: Final = (
    (re.compile(r"mos(_\w+)?"), 1, 5),
    (re.compile(r"ssim|damaged_area|affected_frame_rate"), 0, 1),
    (re.compile(r"\w+_pct(_[ipb])?"), 0, 100),
)


def doubts(config: Config) -> Iterator[SettingError]:
    yield from _repeated_names("streams", [entry.name for entry in config.streams])
    yield from _repeated_names("dual_paths", [path.name for path in config.dual_paths])
    yield from _repeated_names("pairs", [pair.name for pair in config.pairs])
    yield from _unreachable_names(config)
    general = config.alerts.resolved()
    for name, changes in config.alerts.rules.items():
        yield from _limits_off_scale(changes, general[name], ("alerts", "rules", name))
    for index, entry in enumerate(config.streams):
        for name, changes in entry.alerts.items():
            rule = changes.over(general.get(name, NEW_RULE))
            yield from _limits_off_scale(changes, rule, ("streams", index, "alerts", name))


def _repeated_names(section: str, names: list[str | None]) -> Iterator[SettingError]:
    first_use: dict[str, int] = {}
    for index, name in enumerate(names):
        if name and (first := first_use.setdefault(topic_level(name), index)) != index:
            clash = "name" if names[first] == name else f"id, {quoted(topic_level(name))},"
            yield SettingError(
                f"{quoted(name)} has the same {clash} as {place_of((section, first))}; give each its own",
                *(section, index, "name"),
            )


def _unreachable_names(config: Config) -> Iterator[SettingError]:
    first_use: dict[Match, int] = {}
    for index, entry in enumerate(config.streams):
        if entry.name and (first := first_use.setdefault(entry.match, index)) != index:
            yield SettingError(
                f"{quoted(entry.name)} is never used, since streams[{first}] has the same match and a name",
                *("streams", index, "name"),
            )


def _limits_off_scale(changes: Rule, rule: Rule, path: KeyPath) -> Iterator[SettingError]:
    for names, lowest, highest in _SCALES:
        if not names.fullmatch(rule.field or ""):
            continue
        scale = f"{rule.field} runs from {lowest} to {highest}"
        for key, limit in (("below", changes.below), ("above", changes.above)):
            if limit is not None and not lowest <= limit <= highest:
                when = "always" if (limit > highest) == (key == "below") else "never"
                yield SettingError(f"{scale}, so a limit of {limit:g} would {when} fire", *path, key)
                return
        if changes.hysteresis and rule.below is not None and rule.below + changes.hysteresis > highest:
            yield SettingError(f"{scale}, so this alert could never clear", *path, "hysteresis")


def unwritable_folders(config: Config) -> Iterator[SettingError]:
    """Tries each folder, or the one that it would be made in. Leaves nothing behind."""
    folders: dict[KeyPath, Path | None] = {
        ("capture", "evidence", "directory"): config.capture.evidence.directory,
        ("mqtt", "spool_dir"): config.mqtt.spool_dir,
    }
    for path, folder in folders.items():
        if folder is None:
            continue
        nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            action = f"write in {folder}" if nearest == folder else f"make {folder} in {nearest}"
            yield SettingError(f"this user cannot {action}: {error.strerror}", *path)
