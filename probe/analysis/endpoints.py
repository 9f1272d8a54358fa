"""Where a flow runs, and the stream ids that follow from it."""

from typing import Final

from mypy_extensions import i64

NO_PORT: Final = -1

RTP: Final = "rtp"
RTP_TS: Final = "rtp-ts"
UDP_TS: Final = "udp-ts"
RTSP_TCP: Final = "rtsp-tcp"
TS_FILE: Final = "ts-file"


class Endpoints:
    def __init__(self, src: str, sport: i64, dst: str, dport: i64, channel: i64 = NO_PORT) -> None:
        self.src = src
        self.sport = sport
        self.dst = dst
        self.dport = dport
        self.channel = channel  # interleaved in RTSP

    def is_interleaved(self) -> bool:
        return self.channel != NO_PORT

    def name(self) -> str:
        """Leaves out the port that a sender or an RTSP client picks anew at each start."""
        if not self.src:
            return "ts"
        if self.is_interleaved():
            return f"{self.src}:{self.sport}-{self.dst}_ch{self.channel}"
        return f"{self.src}-{self.dst}:{self.dport}"

    def own_port(self) -> i64:
        return self.dport if self.is_interleaved() else self.sport
