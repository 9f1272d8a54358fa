"""How often the default `low_mos` rule fires on GOPs whose damage is plain to see, or cannot be seen."""

from collections.abc import Sequence
from typing import Final, NamedTuple

from probe.config.alerts import DEFAULT_RULES
from probe.lab.damage.evaluate import Case

SEVERE_DB: Final = 25.0
INVISIBLE_DB: Final = 45.0
FAIR_CODING: Final = 3.0  # a GOP that is coded worse may rightly alarm without any damage


class Alarms(NamedTuple):
    subset: str
    severe: int
    severe_alarms: int
    invisible: int
    invisible_alarms: int


def alarm_counts(cases: list[Case]) -> list[Alarms]:
    """For the first model, by codec."""
    model, threshold = next(iter(cases[0].estimates)), DEFAULT_RULES["low_mos"].below
    assert threshold is not None
    by_subset: dict[str, tuple[list[bool], list[bool]]] = {}
    for case in cases:
        scores = case.estimates[model]
        if case.level != "gop" or "mos" not in scores:
            continue
        severe, invisible = by_subset.setdefault(case.codec + ", encrypted" * case.is_encrypted, ([], []))
        if case.truth["psnr_db"] < SEVERE_DB:
            severe.append(scores["mos"] < threshold)
        elif case.truth["psnr_db"] > INVISIBLE_DB and scores["mos_coding"] >= FAIR_CODING:
            invisible.append(scores["mos"] < threshold)
    return [
        Alarms(subset, len(severe), sum(severe), len(invisible), sum(invisible))
        for subset, (severe, invisible) in sorted(by_subset.items())
    ]


def alarm_rows(counts: Sequence[Alarms]) -> list[list[str]]:
    header = ["subset", f"below {SEVERE_DB:g} dB", "alarm", f"above {INVISIBLE_DB:g} dB", "alarm"]
    return [header] + [
        [
            each.subset,
            *_cells(each.severe, each.severe_alarms),
            *_cells(each.invisible, each.invisible_alarms),
        ]
        for each in counts
    ]


def _cells(gops: int, alarms: int) -> tuple[str, str]:
    return str(gops), f"{alarms / gops:.1%}" if gops else ""
