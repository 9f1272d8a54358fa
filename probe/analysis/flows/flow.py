"""One direction between two ports, and the senders and formats that share it."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.octets import be32
from parsers.other_udp import is_srt_data, name_udp
from parsers.rist import NOT_RIST, tunnelled_start
from parsers.rtcp import NO_FEEDBACK, find_feedback
from parsers.rtp import RTP_HEADER_BYTES, RtpPacket, is_marked_rtp, is_rtcp, is_rtp
from parsers.srt import is_srt_control, may_be_srt_data
from probe.analysis.context import Context
from probe.analysis.endpoints import Endpoints
from probe.analysis.flows.links import Links
from probe.analysis.flows.offload import MergeFinder
from probe.analysis.flows.repair_link import note_feedback
from probe.analysis.flows.rtp_sender import RtpSender
from probe.analysis.flows.sender import Registry, Sender
from probe.analysis.flows.srt_flow import SrtFlow
from probe.analysis.flows.ts_sender import TsSender, looks_like_ts
from probe.analysis.flows.wire import WirePacket
from probe.analysis.prefetch import State

MAX_SENDERS: Final = 32  # SSRCs in one flow that are not known to be video
NEVER_MERGED: Final = 1 << 16


def skip_reason(buf: bytes, start: i64, end: i64, size: i64, sport: i64, dport: i64) -> str:
    """What a UDP datagram is counted as; empty if it may be video or its repair, and deserves a flow."""
    if (
        is_rtp(buf, start, end)
        or is_marked_rtp(buf, start, end, size)
        or looks_like_ts(buf, start, end, size)
    ):
        return ""
    name = name_udp(buf, start, end, size, sport, dport)
    if name == "rtcp":
        return name if find_feedback(buf, start, end) == NO_FEEDBACK else ""
    if name != "srt" and name != "other_udp":
        return name
    is_srt = may_be_srt_data(buf, start, end, size) or is_srt_control(buf, start, end, size)
    return "" if is_srt or tunnelled_start(buf, start, end) != NOT_RIST else name


class Scratch:
    """The objects that every packet passes through, and what all flows share."""

    def __init__(self) -> None:
        self.datagram = Datagram()
        self.packet = RtpPacket()
        self.wire = WirePacket()
        self.links = Links()


class Flow:
    def __init__(self, context: Context, registry: Registry, scratch: Scratch, endpoints: Endpoints) -> None:
        self.scratch = scratch
        self.last_sender: RtpSender | None = None
        self.ts_sender: TsSender | None = None
        self.srt: SrtFlow | None = None
        self.merges = MergeFinder()
        self.plain_size: i64 = NEVER_MERGED if endpoints.is_interleaved() else 0  # as `merges` has it
        self.context = context
        self.registry = registry
        self.endpoints = endpoints
        self.senders: dict[int, RtpSender] = {}
        self.is_rist_tunnel = False

    def take(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        srt = self.srt
        if srt is not None and srt.is_proven and srt.take(buf, start, end, size, arrival):
            return
        ts_sender = self.ts_sender
        if ts_sender is not None and (ts_sender.is_established() or ts_sender.may_go_on()):
            self._take_ts(ts_sender, buf, start, end, size, arrival)
        elif not is_rtp(buf, start, end) and not self._is_marked_rtp(buf, start, end, size):
            self._take_other(buf, start, end, size, arrival)
        elif size > self.plain_size:
            self._take_merged(buf, start, end, size, arrival)
        else:
            self._take_rtp(buf, start, end, size, arrival)

    def _take_ts(self, sender: TsSender, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        self.scratch.datagram.point_at(buf, start, end, size, arrival)
        sender.take(self.scratch.datagram)

    def _take_other(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        endpoints = self.endpoints
        is_udp = not endpoints.is_interleaved()
        if is_udp and self._take_tunnelled(buf, start, end, size, arrival):
            return
        if looks_like_ts(buf, start, end, size):
            sender = self.ts_sender = self.ts_sender or TsSender(self.context, self.registry, endpoints)
            self._take_ts(sender, buf, start, end, size, arrival)
        elif is_udp:
            name = name_udp(buf, start, end, size, endpoints.sport, endpoints.dport)
            may_be_srt = (name == "other_udp" and not self.senders) or is_srt_data(buf, start, end, size)
            if not may_be_srt or not self._srt().take(buf, start, end, size, arrival):
                self.context.skip(name)
            if name == "rtcp":
                note_feedback(self.registry, endpoints, find_feedback(buf, start, end))

    # SRT and RIST

    def _srt(self) -> SrtFlow:
        if self.srt is None:
            ends, links = self.endpoints, self.scratch.links
            own = links.srt_direction(ends.src, ends.sport, ends.dst, ends.dport)
            back = links.srt_direction(ends.dst, ends.dport, ends.src, ends.sport)
            self.srt = SrtFlow(self.context, self.registry, ends, own, back)
        return self.srt

    def _take_tunnelled(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> bool:
        """False if it is not RIST's main profile."""
        inner = tunnelled_start(buf, start, end)
        if inner == NOT_RIST:
            return False
        if inner >= 0 and is_rtp(buf, inner, end):
            self.is_rist_tunnel = True
            self._take_rtp(buf, inner, end, size - (inner - start), arrival)
        else:
            self.context.skip("rtcp" if inner >= 0 and is_rtcp(buf, inner, end) else "rist")
        return True

    # RTP

    def _is_marked_rtp(self, buf: bytes, start: i64, end: i64, size: i64) -> bool:
        """With the marker set, payload types 64 to 95 look like RTCP."""
        if end - start < RTP_HEADER_BYTES or not is_rtcp(buf, start, end):
            return False
        sender = self.senders.get(be32(buf, start + 8))
        return is_marked_rtp(buf, start, end, size, -1 if sender is None else sender.wire_type)

    def _take_merged(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        for first, last, length in self.merges.split(buf, start, end, size):
            self._take_rtp(buf, first, last, length, arrival)
        self.plain_size = self.merges.plain_size
        sender = self.last_sender
        if self.merges.hides_packets and sender is not None and sender.feed is not None:
            sender.feed.carrier.last_drop = arrival

    def _take_rtp(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        packet = self.scratch.packet
        packet.read(buf, start, end, size, arrival)
        sender = self.last_sender
        if sender is None or sender.ssrc != packet.ssrc:
            sender = self.senders.get(packet.ssrc)
            if sender is None:
                # SRT's control packets begin as RTP does.
                if not self.endpoints.is_interleaved() and is_srt_control(buf, start, end, size):
                    self._srt().take(buf, start, end, size, arrival)
                    return
                sender = self._new_sender(packet)
            self.last_sender = sender
        if sender.is_plain(packet):
            sender.take_plain(packet)
        else:
            wire = self.scratch.wire
            wire.read_wire(buf, start, end, size, arrival)
            sender.take_wire(wire)

    def _new_sender(self, first: RtpPacket) -> RtpSender:
        if len(self.senders) >= MAX_SENDERS:
            self._evict_sender()
        sender = RtpSender(
            self.context, self.registry, self.endpoints, first, self.scratch.links, self.senders
        )
        sender.is_rist = self.is_rist_tunnel
        self.senders[first.ssrc] = sender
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
        if self.srt is not None and self.srt.last_sender is not None:
            sender = self.srt.last_sender
        return () if sender is None or sender.feed is None else (self, sender, *sender.feed.packet_state())

    def all_senders(self) -> list[Sender]:
        senders: list[Sender] = list(self.senders.values())
        if self.ts_sender is not None:
            senders.append(self.ts_sender)
        if self.srt is not None:
            senders += self.srt.senders.values()
        return senders

    def is_established(self) -> bool:
        return any(sender.is_established() for sender in self.all_senders())
