"""What ties flows to one another: the two directions of SRT, and the two legs of a dual path."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.context import Context
from probe.analysis.endpoints import Endpoints
from probe.analysis.flows.dual_path import DualPath
from probe.analysis.flows.srt_flow import SrtDirection

MAX_SRT_DIRECTIONS: Final = 8192


class Leg:
    def __init__(self, path: DualPath, index: i64) -> None:
        self.path = path
        self.index = index


class Links:
    def __init__(self) -> None:
        self._directions: dict[str, SrtDirection] = {}
        self._paths: dict[str, DualPath] = {}

    def srt_direction(self, src: str, sport: i64, dst: str, dport: i64) -> SrtDirection:
        """A flow keeps what it gets here, so the oldest can be forgotten."""
        key = f"{src}:{sport}-{dst}:{dport}"
        direction = self._directions.pop(key, None) or SrtDirection()
        if len(self._directions) >= MAX_SRT_DIRECTIONS:
            del self._directions[next(iter(self._directions))]
        self._directions[key] = direction
        return direction

    def find_leg(self, context: Context, endpoints: Endpoints, payload_type: i64) -> Leg | None:
        """Audio that shares the ports is a path of its own."""
        if not context.config.analysis.repair:
            return None
        for configured in context.config.dual_paths:
            for index, match in enumerate(configured.legs):
                if match.matches_flow(endpoints.src, endpoints.dst, endpoints.dport):
                    key = f"{payload_type} {configured.name}"
                    if key not in self._paths:
                        names = [_leg_name(leg.src, leg.dst, leg.dport) for leg in configured.legs]
                        self._paths[key] = DualPath(context, names)
                    return Leg(self._paths[key], index)
        return None


def _leg_name(src: str | None, dst: str | None, dport: int | str | None) -> str:
    destination = (dst or "") + ("" if dport is None else f":{dport}")
    return "-".join([part for part in (src, destination) if part])
