"""One direction between two ports, and the senders and formats that share it."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.other_udp import name_udp
from parsers.rtp import RtpPacket, is_rtp
from probe.analysis.context import Context
from probe.analysis.endpoints import Endpoints
from probe.analysis.flows.offload import datagram_length, may_be_merged
from probe.analysis.flows.rtp_sender import RtpSender
from probe.analysis.flows.sender import Registry, Sender
from probe.analysis.flows.ts_sender import TsSender, looks_like_ts
from probe.analysis.prefetch import State

MAX_SENDERS: Final = 32  # SSRCs in one flow that are not known to be video


def skip_reason(buf: bytes, start: i64, end: i64, size: i64, sport: i64, dport: i64) -> str:
    """What a UDP datagram is counted as; empty if it may be video, and deserves a flow."""
    if is_rtp(buf, start, end) or looks_like_ts(buf, start, end, size):
        return ""
    return name_udp(buf, start, end, size, sport, dport)


class Scratch:
    """The objects that every packet passes through."""

    def __init__(self) -> None:
        self.datagram = Datagram()
        self.packet = RtpPacket()


class Flow:
    def __init__(self, context: Context, registry: Registry, scratch: Scratch, endpoints: Endpoints) -> None:
        self.context = context
        self.registry = registry
        self.scratch = scratch
        self.endpoints = endpoints
        self.senders: dict[int, RtpSender] = {}
        self.last_sender: RtpSender | None = None
        self.ts_sender: TsSender | None = None

    def take(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        ts_sender = self.ts_sender
        is_ts = ts_sender is not None and ts_sender.is_established()
        if not is_ts and is_rtp(buf, start, end):
            if may_be_merged(start, end, size):
                self._take_merged(buf, start, end, arrival)
            else:
                self._take_rtp(buf, start, end, size, arrival)
        elif (
            is_ts or (ts_sender is not None and ts_sender.may_go_on()) or looks_like_ts(buf, start, end, size)
        ):
            if ts_sender is None:
                ts_sender = self.ts_sender = TsSender(self.context, self.registry, self.endpoints)
            self.scratch.datagram.point_at(buf, start, end, size, arrival)
            ts_sender.take(self.scratch.datagram)
        elif not self.endpoints.is_interleaved():
            self.context.skip(name_udp(buf, start, end, size, self.endpoints.sport, self.endpoints.dport))

    def _take_merged(self, buf: bytes, start: i64, end: i64, arrival: i64) -> None:
        """Receive offload joins datagrams of one size; the last may be shorter."""
        length = datagram_length(buf, start, end)
        while start < end and is_rtp(buf, start, end):
            size = min(length, end - start)
            self._take_rtp(buf, start, start + size, size, arrival)
            start += length

    def _take_rtp(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        packet = self.scratch.packet
        packet.read(buf, start, end, size, arrival)
        sender = self.last_sender
        if sender is None or sender.ssrc != packet.ssrc:
            sender = self.last_sender = self.senders.get(packet.ssrc) or self._new_sender(packet.ssrc)
        sender.take(packet)

    def _new_sender(self, ssrc: i64) -> RtpSender:
        if len(self.senders) >= MAX_SENDERS:
            self._evict_sender()
        sender = self.senders[ssrc] = RtpSender(self.context, self.registry, self.endpoints, ssrc)
        return sender

    def _evict_sender(self) -> None:
        """The one with the least to show for itself, if too many are not video."""
        weakest: RtpSender | None = None
        others: i64 = 0
        for sender in self.senders.values():
            if not sender.is_established():
                others += 1
                if weakest is None or len(sender.held) < len(weakest.held):
                    weakest = sender
        if weakest is not None and others >= MAX_SENDERS:
            weakest.discard(weakest.undecided_reason())
            del self.senders[weakest.ssrc]

    def packet_state(self) -> State:
        sender: Sender | None = self.last_sender or self.ts_sender
        return () if sender is None or sender.feed is None else (self, sender, *sender.feed.packet_state())

    def all_senders(self) -> list[Sender]:
        senders: list[Sender] = list(self.senders.values())
        if self.ts_sender is not None:
            senders.append(self.ts_sender)
        return senders

    def is_established(self) -> bool:
        return any(sender.is_established() for sender in self.all_senders())
