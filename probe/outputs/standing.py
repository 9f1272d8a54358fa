"""How each stream stands with its viewers, and the verdict on all of them, for the table and the pages."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from probe.judging.causes import count
from probe.outputs.alert_tally import CRITICAL, WARNING, FiredRule
from probe.outputs.incident_log import is_lasting, is_slow_delivery
from probe.outputs.ranking import Badness, Moment, has_loss, is_repaired, stream_badness
from probe.outputs.wording import some
from probe.records import SHED, IncidentRecord, StreamRecord

Tone = Literal["trouble", "caution", "unknown", "fine"]
# From the gravest. The first three are faults; of the next three nobody can say that the video is good.
Condition = Literal["down", "corrupt", "still", "silent", "ended", "shed", "sending"]

_CONDITIONS: dict[str, Condition] = {
    "outage": "down",
    "stall": "down",
    "corrupt": "corrupt",
    "still": "still",
}
_NETWORKS_RULES = ("packet_loss", "transport_errors")  # they count before repair


@dataclass(slots=True)
class Toll:
    """One stream's incidents, added up."""

    incidents: int = 0
    impact: float = 0.0
    lasting: Condition | None = None  # the fault that had not ended when it was last told of

    @classmethod
    def of(cls, incidents: Iterable[IncidentRecord], is_live: bool) -> "Toll":
        toll = cls()
        for incident in incidents:
            toll.add(incident, is_live)
        return toll

    def add(self, incident: IncidentRecord, is_live: bool = False) -> None:
        if incident.kind == "source_change":  # any gap that it left is an outage of its own
            return
        self.incidents += 1
        self.impact += incident.impact
        # Live, a fault that outlasted the watch on its stream is history.
        goes_on = is_lasting(incident) if is_live else incident.ongoing
        if goes_on and not is_slow_delivery(incident) and self.lasting != "down":
            self.lasting = _CONDITIONS.get(incident.kind, self.lasting)


class Standing(NamedTuple):
    condition: Condition
    incidents: int
    impact: float
    badness: Badness
    is_lossy: bool  # after repair
    is_repaired: bool
    is_measured: bool
    has_only_own_drops: bool

    @classmethod
    def of(cls, figures: StreamRecord, toll: Toll, worst: Moment | None) -> "Standing":
        condition: Condition = toll.lasting or figures.state or "sending"
        if figures.state == "down":
            condition = "down"
        elif condition == "sending" and SHED in figures.flags:
            condition = "shed"
        is_lossy = has_loss(figures) or bool(worst and worst.impaired)
        return cls(
            condition,
            toll.incidents,
            toll.impact,
            stream_badness(figures),
            is_lossy,
            is_repaired(figures),
            is_measured=is_lossy or figures.packets_lost is not None,
            has_only_own_drops=bool(worst and worst.own_drops),
        )

    @property
    def has_no_picture(self) -> bool:
        return self.condition in ("down", "corrupt")

    @property
    def is_on_air(self) -> bool:
        """Whether its score may be shown in the colour of its grade."""
        return self.condition == "sending"

    @property
    def rank(self) -> tuple[float, bool, bool, Badness]:
        """Larger is worse."""
        return self.impact, self.has_no_picture or self.is_lossy, not self.is_on_air, self.badness


def verdict(standings: Sequence[Standing], alerts: Sequence[FiredRule], is_live: bool) -> tuple[str, Tone]:
    """One sentence on all the streams, and its colour. Live, `alerts` are those that fire now."""
    if not standings:
        headline = "Waiting for video" if is_live else "No video was found"
        return headline, "trouble" if any(rule.gravity == CRITICAL for rule in alerts) else "unknown"
    if trouble := _trouble(standings, is_live):
        return trouble, "trouble"
    headline, tone = _without_faults(standings, is_live)
    if critical := [rule for rule in alerts if rule.gravity == CRITICAL]:
        times = sum(rule.times for rule in critical)
        fired = "fired" if not is_live else "is firing" if times == 1 else "are firing"
        said = f"{count(times, 'critical alert')} {fired}: {some([rule.name for rule in critical], 2)}"
        return f"{headline}; {said}" if tone == "caution" else said, "trouble"
    explained = _NETWORKS_RULES if any(each.is_repaired for each in standings) else ()
    warnings = [rule.name for rule in alerts if rule.gravity == WARNING and rule.name not in explained]
    if warnings and tone == "fine":
        return f"{headline}, but see the warning about {some(warnings, 2)}", "caution"
    return headline, tone


def _share(part: int, total: int) -> str:
    if part < total:
        return f"{part:,} of {total:,} streams"
    return {1: "The stream", 2: "Both streams"}.get(total, f"All {total:,} streams")


def _trouble(standings: Sequence[Standing], is_live: bool) -> str | None:
    total = len(standings)
    if dead := sum(each.has_no_picture for each in standings):
        now = f"{'has' if dead == 1 else 'have'} no picture"
        others = sum(each.incidents > 0 and not each.has_no_picture for each in standings)
        more = f", and {others:,} more had faults" if others else ""
        return f"{_share(dead, total)} {now if is_live else 'had no picture at the end'}{more}"
    if hit := sum(each.incidents > 0 for each in standings):
        return f"Viewers saw faults on {_share(hit, total).lower()}"
    lossy = [each for each in standings if each.is_lossy]
    if any(not each.has_only_own_drops for each in lossy):
        return f"{_share(len(lossy), total)} had loss"
    return None


def _without_faults(standings: Sequence[Standing], is_live: bool) -> tuple[str, Tone]:
    total = len(standings)
    if stopped := sum(each.condition in ("silent", "ended") for each in standings):
        now = f"{'has' if stopped == 1 else 'have'} stopped"
        is_mended = any(each.is_repaired for each in standings) and not any(
            each.is_lossy for each in standings
        )
        more = "; all lost packets were repaired" if is_mended else ""
        return (
            f"{_share(stopped, total)} {now if is_live else 'ended before the capture did'}{more}",
            "caution",
        )
    if any(each.is_lossy for each in standings):
        return "The probe dropped packets; the network may have lost none", "caution"
    if shed := sum(each.condition == "shed" for each in standings):
        return f"{_share(shed, total)} could not be analysed in full", "caution"
    if not any(each.is_measured for each in standings):
        return "Loss could not be measured", "unknown"
    if repaired := sum(each.is_repaired for each in standings):
        return f"{_share(repaired, total)} lost packets, and all were repaired", "fine"
    return f"No loss was seen in {'the stream' if total == 1 else 'any stream'}", "fine"
