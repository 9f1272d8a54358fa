"""One cause, one line: gathers the incidents and alerts that hit many streams together."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from statistics import median
from typing import Final, Literal, NamedTuple, TypeVar

from probe.judging.causes import count, duration
from probe.records import AlertRecord, IncidentKind, IncidentRecord

TOGETHER_S: Final = 2.0  # between the starts of incidents that have one cause
ALERTS_TOGETHER_S: Final = 3.0  # an alert waits for its GOP to end, so alerts spread more
NEARLY_ALL: Final = 0.9  # of the streams
MIN_UNRELATED: Final = 5  # streams that share nothing; fewer may be hit together by chance

Shared = Literal["everything", "sender", "interface", "destination"]
_T = TypeVar("_T")

_SEEN: Final = {
    "damage": "damaged pictures",
    "outage": "no picture",
    "stall": "a standing picture",
    "corrupt": "no usable picture",
    "still": "an unchanging picture",
    "source_change": "a change of source",
}
# From the narrowest cause to the widest: what is shared, how to read it, and how to say it.
_TRAITS: Final[tuple[tuple[Shared, Callable[[IncidentRecord], str | None], str], ...]] = (
    ("sender", lambda incident: incident.src, "from"),
    ("destination", lambda incident: incident.dst, "to"),
    ("interface", lambda incident: incident.interface, "on"),
)
_SEVERITIES: Final = ("critical", "warning", "info")


class IncidentGroup(NamedTuple):
    incidents: list[IncidentRecord]  # worst first
    streams: list[str]
    kind: IncidentKind
    start_time: float
    duration_s: float  # the median
    ongoing: bool
    impact: float  # the sum
    shared: Shared | None
    message: str


class AlertGroup(NamedTuple):
    rule: str
    severity: str
    time: float
    alerts: list[AlertRecord]
    message: str


def group_incidents(incidents: Iterable[IncidentRecord], streams_watched: int) -> list[IncidentGroup]:
    """Worst first. Every incident is in one group; one that has no company is a group by itself."""
    alike: defaultdict[tuple[str, str], list[IncidentRecord]] = defaultdict(list)
    for incident in incidents:
        alike[incident.probe, incident.kind].append(incident)
    groups = [
        group
        for same_kind in alike.values()
        for wave in _waves(same_kind, lambda each: each.start_time, lambda each: each.stream, TOGETHER_S)
        for group in _by_cause(wave, streams_watched)
    ]
    return sorted(groups, key=lambda group: (-group.impact, group.start_time, group.streams))


def group_alerts(alerts: Iterable[AlertRecord]) -> list[AlertGroup]:
    """The most severe first, and then in order of time."""
    alike: defaultdict[tuple[str, str, str, str], list[AlertRecord]] = defaultdict(list)
    for alert in alerts:
        alike[alert.probe, alert.rule, alert.severity, alert.state].append(alert)
    groups = []
    for same_rule in alike.values():
        for wave in _waves(same_rule, lambda each: each.time, lambda each: each.stream, ALERTS_TOGETHER_S):
            first = wave[0]
            many = f"{count(len(wave), 'stream')}, such as {first.stream}: " if len(wave) > 1 else ""
            groups.append(AlertGroup(first.rule, first.severity, first.time, wave, many + first.message))
    return sorted(groups, key=lambda group: (_severity_rank(group.severity), group.time, group.rule))


def _severity_rank(severity: str) -> int:
    return _SEVERITIES.index(severity) if severity in _SEVERITIES else len(_SEVERITIES)


def _waves(
    items: list[_T], time_of: Callable[[_T], float], stream_of: Callable[[_T], str], span_s: float
) -> Iterator[list[_T]]:
    """Cuts them into runs that began within `span_s`, with no stream twice."""
    wave: dict[str, _T] = {}
    began = 0.0
    for item in sorted(items, key=lambda item: (time_of(item), stream_of(item))):
        if wave and (time_of(item) - began > span_s or stream_of(item) in wave):
            yield list(wave.values())
            wave = {}
        if not wave:
            began = time_of(item)
        wave[stream_of(item)] = item
    if wave:
        yield list(wave.values())


def _by_cause(wave: list[IncidentRecord], streams_watched: int) -> list[IncidentGroup]:
    total = len(wave)
    if total == 1:
        return [_group(wave, None, "")]
    common = next(
        ((shared, f" {word} {read(wave[0])}") for shared, read, word in _TRAITS if _all_share(wave, read)),
        None,
    )
    if total >= NEARLY_ALL * streams_watched:
        everyone = "Both streams" if total == 2 else f"All {total:,} streams"
        who = everyone if total >= streams_watched else f"{total:,} of {streams_watched:,} streams"
        return [_group(wave, "everything", who + (common[1] if common and common[0] == "sender" else ""))]
    # With one interface every stream shares it, so that alone does not tie a few together.
    if common is not None and (common[0] != "interface" or total >= MIN_UNRELATED):
        return [_group(wave, common[0], f"{total:,} streams{common[1]}")]
    if total >= MIN_UNRELATED and len({incident.src for incident in wave}) >= MIN_UNRELATED:
        return [_group(wave, None, f"{total:,} streams at once")]
    by_sender: defaultdict[str, list[IncidentRecord]] = defaultdict(list)
    for incident in wave:
        by_sender[incident.src or incident.id].append(incident)
    return [
        _group(part, "sender" if len(part) > 1 else None, f"{len(part):,} streams from {src}")
        for src, part in by_sender.items()
    ]


def _all_share(wave: list[IncidentRecord], read: Callable[[IncidentRecord], str | None]) -> bool:
    values = {read(incident) for incident in wave}
    return len(values) == 1 and None not in values


def _group(incidents: list[IncidentRecord], shared: Shared | None, who: str) -> IncidentGroup:
    incidents = sorted(incidents, key=lambda incident: (-incident.impact, incident.stream))
    worst = incidents[0]
    duration_s = median(incident.duration_s for incident in incidents)
    return IncidentGroup(
        incidents=incidents,
        streams=[incident.stream for incident in incidents],
        kind=worst.kind,
        start_time=min(incident.start_time for incident in incidents),
        duration_s=duration_s,
        ongoing=any(incident.ongoing for incident in incidents),
        impact=sum(incident.impact for incident in incidents),
        shared=shared,
        message=worst.message if len(incidents) == 1 else f"{who}: {_what(incidents, duration_s)}",
    )


def _what(incidents: list[IncidentRecord], duration_s: float) -> str:
    seen = _SEEN[incidents[0].kind]
    if duration_s >= 0.05:
        seen += f" for about {duration(duration_s)}"
    places = [incident.where for incident in incidents]
    if 2 * places.count("network") > len(places):
        # The programmes of one multiplex all report its loss.
        by_flow = {(each.src, each.dst, each.dport): each.packets_lost or 0 for each in reversed(incidents)}
        lost = sum(by_flow.values())
        return f"{seen}, with {count(lost, 'packet')} lost on the way here"
    causes = {incident.message.partition(": ")[2] for incident in incidents}
    if len(causes) == 1 and "" not in causes:
        return f"{seen}; {causes.pop()}"
    return f"{seen}, caused upstream" if 2 * places.count("upstream") > len(places) else seen
