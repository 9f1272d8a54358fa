"""Sets the probe's verdict on each lost packet beside what the real receiver put out."""

import logging
import socket
import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final, NamedTuple

from benchmarks.repair.peers import RED_TYPE, RTX_TYPE, ULPFEC_TYPE
from benchmarks.repair.relay import Recording, Seen
from parsers.sink import LINK_RAW_IP
from parsers.srt import MESSAGE_NUMBER, RETRANSMITTED, SRT_HEADER_BYTES
from probe.analysis.order.repair.buffer import REPAIRED_LINE
from probe.config import Config
from probe.config.analysis import AnalysisConfig
from probe.records import StreamRecord
from probe.scoring.analyzer import Analyzer

SENDER: Final = "192.0.2.1"
RECEIVER: Final = "192.0.2.2"
SENDER_PORT: Final = 40_000
RECEIVER_PORT: Final = 5004
_GRE_BYTES: Final = 8
_LONGEST_DELAY_NS: Final = 10**8  # a drop is timed before the path's delay, and an arrival after it
_AFTERMATH_NS: Final = 5 * 10**9


class Verdict(NamedTuple):
    number: int  # the low 16 bits of its sequence number
    was_delivered: bool
    is_called_repaired: bool


def ip_packet(seen: Seen) -> bytes:
    ends = [(SENDER, SENDER_PORT + seen.port), (RECEIVER, RECEIVER_PORT + seen.port)]
    (src, sport), (dst, dport) = reversed(ends) if seen.is_reply else ends
    udp = struct.pack(">4H", sport, dport, 8 + len(seen.payload), 0) + seen.payload
    header = struct.pack(">BxHIBBH", 0x45, 20 + len(udp), 0x4000, 64, socket.IPPROTO_UDP, 0)
    return header + socket.inet_aton(src) + socket.inet_aton(dst) + udp


class _Repaired(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.numbers: set[object] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.msg == REPAIRED_LINE and isinstance(record.args, tuple):
            self.numbers.add(record.args[1])


@contextmanager
def _repaired_numbers() -> Iterator[set[object]]:
    log, handler = logging.getLogger("probe.analysis.repair"), _Repaired()
    level = log.level
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    try:
        yield handler.numbers
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _original(scheme: str, seen: Seen) -> tuple[int, bytes] | None:
    """The number of a media packet at its first try, and the bytes by which to know it when delivered."""
    packet = seen.payload
    if seen.port != 0 or seen.is_reply:
        return None
    if scheme == "srt":
        flags = int.from_bytes(packet[4:8])
        is_first_try = packet[0] < 0x80 and flags & MESSAGE_NUMBER != 0 and not flags & RETRANSMITTED
        return (int.from_bytes(packet[2:4]), packet[SRT_HEADER_BYTES:]) if is_first_try else None
    if scheme == "rist":
        packet = packet[_GRE_BYTES:] if packet[0] == 0 else packet
        if len(packet) < 12 or packet[1] & 0x7F != 33 or packet[11] & 1:
            return None
        return int.from_bytes(packet[2:4]), packet[12:]
    payload_type, payload = packet[1] & 0x7F, packet[12:]
    if payload_type == RED_TYPE:
        payload_type, payload = payload[0], payload[1:]
    return (
        None
        if payload_type in (RTX_TYPE, ULPFEC_TYPE)
        else (int.from_bytes(packet[2:4]), packet[4:8] + payload)
    )


def _lost(scheme: str, recording: Recording) -> dict[int, bytes]:
    """Those that a later packet showed to be missing, but for any whose bytes another packet has too."""
    last = max(seen.time_ns for seen in recording.captured if _original(scheme, seen))
    found = (_original(scheme, seen) for seen in recording.dropped if seen.time_ns < last - _LONGEST_DELAY_NS)
    sent = (_original(scheme, seen) for seen in recording.captured + recording.dropped)
    uses = Counter(content for _, content in filter(None, sent))
    return {number: content for number, content in filter(None, found) if uses[content] == 1}


def _delivered(scheme: str, recording: Recording, lost: dict[int, bytes]) -> set[int]:
    """By content, since tunnels put out bare payloads, and GStreamer's ULPFEC decoder renumbers packets."""
    is_bare = scheme in ("srt", "rist")
    contents = {packet if is_bare else packet[4:8] + packet[12:] for packet in recording.delivered}
    return {number for number, content in lost.items() if content in contents}


def judge(
    scheme: str, recording: Recording, wait_ms: int | None = None
) -> tuple[list[Verdict], StreamRecord]:
    analyzer = Analyzer(Config(probe="benchmark", analysis=AnalysisConfig(repair_wait_ms=wait_ms)))
    last = recording.captured[-1].time_ns
    # The capture goes on after the stream, so that no verdict is left open.
    aftermath = [Seen(last + delay, 9, b"x") for delay in range(0, _AFTERMATH_NS, 10**8)]
    with _repaired_numbers() as repaired:
        for seen in [*recording.captured, *aftermath]:
            packet = ip_packet(seen)
            analyzer.sink.packet(packet, 0, len(packet), LINK_RAW_IP, seen.time_ns)
        analyzer.finish()
    (stream,) = [event for event in analyzer.drain() if isinstance(event, StreamRecord)]
    lost = _lost(scheme, recording)
    delivered = _delivered(scheme, recording, lost)
    return [Verdict(number, number in delivered, number in repaired) for number in lost], stream
