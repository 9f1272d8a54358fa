"""Decoded pictures for the report. The lab makes them; nothing here decodes."""

import base64
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from probe.outputs.incident_log import is_slow_delivery
from probe.outputs.web.page_view import PageView
from probe.records import IncidentRecord, StreamRecord

MOST_SCENES = 5


class Scene(NamedTuple):
    incident: IncidentRecord
    stream: StreamRecord
    worst: tuple[float, float]  # the times of the first and last spoilt frames of its worst GOP


class Still(NamedTuple):
    caption: str
    time: float
    jpeg: bytes

    @property
    def encoded(self) -> str:
        return base64.b64encode(self.jpeg).decode()


class Stills(NamedTuple):
    pictures: Sequence[Still] = ()
    remark: str = ""  # why a picture is missing


# Gives the stills by incident id.
Illustrate = Callable[[Sequence[Scene]], Mapping[str, Stills]]


def scenes_of(page: PageView) -> list[Scene]:
    """The worst incidents that have something to show; of those with one cause, only the worst."""
    scenes = []
    for line in page.incidents:
        incident, view = line.worst, page.by_stream.get(line.worst.stream)
        shows_nothing = incident.kind == "source_change" or is_slow_delivery(incident)
        if view is not None and view.totals is not None and not shows_nothing:
            gop = view.worst_gop_of(incident)
            scenes.append(
                Scene(
                    incident,
                    view.totals,
                    gop.moment.troubled if gop else (incident.start_time, incident.time),
                )
            )
    return scenes[:MOST_SCENES]
