"""What a stream's records say about how it reaches the probe."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import NEVER
from probe.analysis.counters.counters import Counters
from probe.analysis.endpoints import NO_PORT, Endpoints
from probe.common.events import StreamIdentity

NO_PID: Final = -1
NO_SSRC: Final = -1


class Carrier:
    def __init__(self, endpoints: Endpoints, carriage: str) -> None:
        self.endpoints = endpoints
        self.carriage = carriage
        self.ssrc: i64 = NO_SSRC
        self.payload_type: i64 = 0  # in RTP
        self.counters = Counters()
        self.is_waiting_for_tcp = False  # its silence is then the capture's
        self.is_byte_stream = False  # though it is no transport stream
        self.is_holding = False  # its packets wait for a repair, so its streams are not silent
        self.receiver_buffer: i64 = 0  # a hold-up that the receiver is known to hide
        self.last_drop: i64 = -NEVER  # when the capture last missed bytes of this flow alone

    def identity(self, pid: i64) -> StreamIdentity:
        endpoints = self.endpoints
        return StreamIdentity(
            stream=endpoints.name() if pid == NO_PID else f"{endpoints.name()}_pid{pid}",
            src=endpoints.src or None,
            sport=None if endpoints.sport == NO_PORT else endpoints.sport,
            dst=endpoints.dst or None,
            dport=None if endpoints.dport == NO_PORT else endpoints.dport,
            ssrc=None if self.ssrc == NO_SSRC else self.ssrc,
            pid=None if pid == NO_PID else pid,
        )

    def tie_breakers(self) -> list[str]:
        """For a stream that runs beside another on the same endpoints."""
        port = f"port{self.endpoints.own_port()}"
        return [port] if self.ssrc == NO_SSRC else [f"ssrc{self.ssrc:08x}", port]
