"""A stream's figures over the time that is kept, which is not all of it on the live page."""

from collections.abc import Collection, Sequence

from msgspec.structs import replace

from models.opinion import PooledMos
from probe.outputs.incident_log import FREEZES
from probe.outputs.ranking import WORST_MOS
from probe.outputs.web.history import Track
from probe.outputs.web.timeline import GopPoint
from probe.records import SHED, IncidentRecord, StreamRecord


def figures_of_window(track: Track, incidents: Sequence[IncidentRecord], start: float) -> StreamRecord:
    figures = track.totals or StreamRecord(probe="", time=0.0, stream=track.stream)
    if track.totals is None and track.latest is None:  # no video came, and it is awaited no longer
        figures = replace(figures, state="ended")
    elif figures.final:  # its state is that of a run which is over, and another may have begun
        figures = replace(figures, state="ended" if track.ended else "sending")
    if not track.timeline.points and not incidents:
        return figures
    whole = GopPoint(0.0, 0.0)
    for point in track.timeline.points:
        whole.absorb(point)
    # Two accounts of the same time: incidents know an outage that goes on, and GOPs the brief freezes.
    frozen_s = max(_seconds(incidents, FREEZES, start), whole.frozen_s)
    watched_s = whole.shown_s + frozen_s
    unavailable_s = min(frozen_s + _seconds(incidents, ("corrupt",), start), watched_s)
    lost, latest = whole.packets_lost, track.latest
    if latest is not None:
        figures = replace(
            figures,
            codec=latest.codec,
            width=latest.width,
            height=latest.height,
            fps=figures.fps or latest.fps,
        )
    lowest = [whole.mos_min, *(incident.mos_min for incident in incidents)]
    return replace(
        figures,
        bitrate_kbps=whole.bitrate_kbps.value,
        packets=whole.packets,
        packets_lost=lost,
        packets_unrepaired=None if lost is None else whole.packets_unrepaired,
        loss_pct=lost and 100 * lost / (whole.packets + lost),
        frames_lost=None,
        cc_errors=None,
        frozen_s=frozen_s,
        availability_pct=100 * (1 - unavailable_s / watched_s) if watched_s else None,
        # Frozen time alone gives no score to a stream whose pictures have none.
        mos=_pooled(track, frozen_s) if whole.mos_min is not None or not whole.gops else None,
        mos_min=min((mos for mos in lowest if mos is not None), default=None),
        mos_coding=whole.mos_coding.value,
        flags=[SHED] if latest is not None and SHED in latest.flags else [],
    )


def _pooled(track: Track, frozen_s: float) -> float | None:
    """As a stream's own `mos` is, so that the live page and the report agree."""
    pooled = PooledMos()
    for point in track.timeline.points:
        if point.mos.value is not None:
            pooled.add(point.mos.value, point.mos.weight)
    pooled.add(WORST_MOS, frozen_s)
    return pooled.mos()


def _seconds(incidents: Sequence[IncidentRecord], kinds: Collection[str], start: float) -> float:
    return sum(max(0.0, min(each.duration_s, each.time - start)) for each in incidents if each.kind in kinds)
