"""What a stream's records say about the flow that carries it."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import NEVER
from probe.analysis.route import NO_PORT, Route
from probe.analysis.transport import Transport
from probe.analysis.ts.health import TsHealth
from probe.common.events import StreamIdentity

NO_PID: Final = -1
NO_SSRC: Final = -1


class Origin:
    def __init__(self, route: Route, carriage: str) -> None:
        self.route = route
        self.carriage = carriage
        self.ssrc: i64 = NO_SSRC
        self.transport = Transport()
        self.health: TsHealth | None = None
        self.is_waiting_for_tcp = False  # its silence is then the capture's
        self.last_drop: i64 = -NEVER  # when the capture last missed bytes of this flow alone

    def identity(self, pid: i64) -> StreamIdentity:
        route = self.route
        return StreamIdentity(
            stream=route.name() if pid == NO_PID else f"{route.name()}_pid{pid}",
            src=route.src or None,
            sport=None if route.sport == NO_PORT else route.sport,
            dst=route.dst or None,
            dport=None if route.dport == NO_PORT else route.dport,
            ssrc=None if self.ssrc == NO_SSRC else self.ssrc,
            pid=None if pid == NO_PID else pid,
        )

    def tie_breakers(self) -> list[str]:
        """For a stream that runs beside another on the same route."""
        port = f"port{self.route.own_port()}"
        return [port] if self.ssrc == NO_SSRC else [f"ssrc{self.ssrc:08x}", port]
