"""Where a flow runs, and the stream ids that follow from it."""

from typing import Final

from mypy_extensions import i64

NO_PORT: Final = -1

RTP: Final = "rtp"
RTP_TS: Final = "rtp-ts"
RTP_PS: Final = "rtp-ps"
UDP_TS: Final = "udp-ts"
RTSP_TCP: Final = "rtsp-tcp"
RTP_TCP: Final = "rtp-tcp"
HTTP_TS: Final = "http-ts"
TS_FILE: Final = "ts-file"


class Endpoints:
    def __init__(self, src: str, sport: i64, dst: str, dport: i64, channel: i64 = NO_PORT) -> None:
        self.src = src
        self.sport = sport
        self.dst = dst
        self.dport = dport
        self.channel = channel  # interleaved in RTSP; 0 in other TCP connections
        self.tcp_carriage = RTSP_TCP
        self.sender_listens = False  # over UDP, as an SRT listener may

    def is_interleaved(self) -> bool:
        """Whether it runs in a TCP connection, of any kind."""
        return self.channel != NO_PORT

    def name(self) -> str:
        """Leaves out the port that a sender or an RTSP client picks anew at each start."""
        if not self.src:
            return "ts"
        if self._keeps_sender_port():
            hosts = f"{self.src}:{self.sport}-{self.dst}"
        else:
            hosts = f"{self.src}-{self.dst}:{self.dport}"
        if not self.is_interleaved():
            return hosts
        if self.tcp_carriage == RTSP_TCP:
            return f"{hosts}_ch{self.channel}"
        return f"{hosts}_http" if self.tcp_carriage == HTTP_TS else f"{hosts}_tcp"

    def own_port(self) -> i64:
        return self.dport if self._keeps_sender_port() else self.sport

    def _keeps_sender_port(self) -> bool:
        """Under RFC 4571 either end may listen. The port that a client picks is nearly always the higher."""
        if not self.is_interleaved():
            return self.sender_listens
        return self.tcp_carriage != RTP_TCP or self.sport < self.dport
