"""What each transport stream holds: its programmes, their PIDs, and its TR 101 290 indicators."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import NamedTuple

from probe.outputs.web.explanations import track_codec_name
from probe.outputs.web.facts import Fact
from probe.outputs.web.stream_view import StreamView, anchor
from probe.outputs.wording import natural_order, number, some
from probe.records import ServiceRecord

_COUNTED_BEFORE_REPAIR = "Continuity_count_error"
# A programme that is missing from this many seconds of its multiplex's records has been taken off.
_OUTDATED_S = 1.0


class Pid(NamedTuple):
    number: int
    kind: str
    codec: str
    language: str
    bitrate_kbps: float | None


class MultiplexView:
    def __init__(self, services: list[ServiceRecord], streams: Mapping[str, StreamView]) -> None:
        self.latest = max(services, key=lambda service: service.time)
        self.id = "m" + anchor(self.latest.stream)
        self.programmes = sorted(services, key=lambda service: service.programme)
        self.video_streams = [stream for service in services for stream in service.video_streams]
        self._videos = [streams[stream] for stream in self.video_streams if stream in streams]
        current = (service for service in self.programmes if not self.is_gone(service))
        self.faults = list(dict.fromkeys(fault for service in current for fault in service.ts_faults))

    @property
    def name(self) -> str:
        named = (view.figures.multiplex for view in self._videos if view.figures.multiplex)
        # A channel with one programme has one id for its video and its transport stream.
        own = (view.name for view in self._videos if view.stream == self.latest.stream)
        return next(named, None) or next(own, self.latest.stream)

    @property
    def contents(self) -> str:
        return some([service.name or f"number {service.programme}" for service in self.programmes], 4)

    @property
    def searchable(self) -> list[str]:
        names = (service.name for service in self.programmes if service.name)
        return list(
            dict.fromkeys([self.name, self.latest.stream, *names, *(view.name for view in self._videos)])
        )

    @property
    def indicators(self) -> list[Fact]:
        is_repaired = any(view.standing.is_repaired for view in self._videos)
        return [
            Fact(name, number(errors), errors > 0 and not (is_repaired and name == _COUNTED_BEFORE_REPAIR))
            for name, errors in self.latest.ts_indicators.items()
        ]

    @property
    def raised(self) -> list[str]:
        return [fact.label for fact in self.indicators if fact.fault]

    def is_gone(self, service: ServiceRecord) -> bool:
        return self.latest.time - service.time > _OUTDATED_S

    def pids(self, service: ServiceRecord) -> list[Pid]:
        rows = zip_longest(
            service.pid_kinds, service.pid_codecs, service.pid_languages, service.pid_bitrates_kbps
        )
        return [
            Pid(pid, (kind or "").replace("_", " "), track_codec_name(codec), language or "", kbps)
            for pid, (kind, codec, language, kbps) in zip(service.pids, rows, strict=False)
        ]


def multiplexes(services: Iterable[ServiceRecord], streams: Mapping[str, StreamView]) -> list[MultiplexView]:
    """Those with a fault that lasts come first, and then those that counted errors."""
    by_multiplex = defaultdict(list)
    for service in services:
        by_multiplex[service.stream].append(service)
    views = (MultiplexView(each, streams) for each in by_multiplex.values())
    return sorted(views, key=lambda view: (not view.faults, not view.raised, natural_order(view.name)))
