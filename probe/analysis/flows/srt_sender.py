"""One SRT connection's data. Its packets are dressed as RTP, so that the same order and repair serve."""

from typing import Final

from mypy_extensions import i64, mypyc_attr

from parsers.datagram import Datagram
from parsers.mpegts import TS_BYTES, Framing, find_sync
from parsers.rtp import RtpPacket
from probe.analysis.carrier import Carrier
from probe.analysis.context import Context
from probe.analysis.counters.repair import SRT
from probe.analysis.endpoints import Endpoints
from probe.analysis.feed import Feed
from probe.analysis.flows.classify import most
from probe.analysis.flows.repair_link import order_of
from probe.analysis.flows.sender import Registry, Sender, Verdict
from probe.analysis.flows.srt_fec import SrtFec
from probe.analysis.order.repair.receiver import SrtReceiver, SrtSession
from probe.analysis.order.repair.start import configured_wait, expect_repair
from probe.analysis.order.sequence import SequenceOrder
from probe.analysis.payload.base import PayloadReader
from probe.analysis.payload.byte_stream import (
    AligningReader,
    ByteStreamReader,
    SealedReader,
    byte_stream_codec,
)
from probe.analysis.payload.formats import CODECS, TRANSPORT_STREAM
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.stream.streams import Streams
from probe.analysis.video.codec import ENCRYPTED

SRT_CARRIAGE: Final = "srt"
CONTENT_PREFIX: Final = "srt/"  # so that an RTP sender never takes such a feed over
ENOUGH: Final = 3

# Stand-ins for payload types: the stream starts over when its packets become readable, or stop being so.
CLEAR: Final = 0
SEALED: Final = 1


@mypyc_attr(acyclic=True)
class SrtPacket(RtpPacket):
    def __init__(self) -> None:
        super().__init__()
        self.is_resent = False
        self.is_rebuilt = False  # from FEC, so it is no packet of the capture
        self.is_refused = False  # the receiver had acknowledged past it when it came

    def copy(self) -> "SrtPacket":
        other = SrtPacket()
        other.payload_type = self.payload_type
        other.sequence = self.sequence
        other.timestamp = self.timestamp
        other.is_resent = self.is_resent
        other.is_rebuilt = self.is_rebuilt
        other.is_refused = self.is_refused
        self.copy_into(other)
        return other


class SrtSender(Sender):
    def __init__(
        self, context: Context, registry: Registry, endpoints: Endpoints, socket: i64, session: SrtSession
    ) -> None:
        super().__init__(context, registry, endpoints)
        self.socket = socket  # the receiver's id for the connection
        self.microseconds: i64 = 0  # the last timestamp, unwrapped
        self.fec: SrtFec | None = None
        self._session = session
        self._payload_type: i64 = CLEAR

    def undecided_reason(self) -> str:
        return "srt"

    def take(self, datagram: Datagram) -> None:
        feed = self.feed
        if (
            isinstance(datagram, SrtPacket)
            and datagram.is_resent
            and feed is not None
            and self.is_established()
        ):
            if not datagram.is_rebuilt:
                self.context.skip("repair")
                feed.delivery.count_repair_packets(1)
            if not feed.is_shed:
                order_of(feed).offer(datagram, datagram.is_refused)
        else:
            super().take(datagram)

    def close(self) -> None:
        super().close()
        self.drop_fec()

    def discard(self, reason: str) -> None:
        super().discard(reason)
        self.drop_fec()

    def drop_fec(self) -> None:
        if self.fec is not None:
            self.fec.decoder.clear()
            self.fec = None

    def judge(self, is_lenient: bool) -> Verdict | None:
        packets = [each for each in self.held if isinstance(each, SrtPacket) and not each.is_resent]
        if len(packets) < (2 if is_lenient else ENOUGH):
            return None
        self._payload_type = packets[-1].payload_type
        if self._payload_type == SEALED:
            content = ENCRYPTED
        elif most([_holds_transport_packets(packet) for packet in packets]):
            content = TRANSPORT_STREAM
        else:
            content = byte_stream_codec(
                b"".join([each.buf[each.start : each.end] for each in packets]), is_lenient
            )
        return Verdict(CONTENT_PREFIX + content, True) if content else None

    def new_feed(self, content: str) -> Feed:
        carrier = Carrier(self.endpoints, SRT_CARRIAGE)
        streams = Streams(self.context, carrier, CODECS)
        name = content.removeprefix(CONTENT_PREFIX)
        reader: PayloadReader
        if name == TRANSPORT_STREAM:
            reader = Demux(streams)
        else:
            reader = SealedReader(streams) if name == ENCRYPTED else ByteStreamReader(streams, name)
        cuts_packets = name == TRANSPORT_STREAM and any(each.size % TS_BYTES != 0 for each in self.held)
        order = SequenceOrder(
            self.context, carrier, AligningReader(reader) if cuts_packets else reader, content
        )
        expect_repair(order, SRT, SrtReceiver(configured_wait(self.context.config, carrier), self._session))
        return Feed(content, order, reader)

    def prepare(self, feed: Feed) -> None:
        feed.carrier.payload_type = self._payload_type
        buffer = order_of(feed).buffer
        if buffer is not None and isinstance(buffer.receiver, SrtReceiver):
            buffer.receiver.session = self._session


def _holds_transport_packets(packet: SrtPacket) -> bool:
    buf, start, end = packet.buf, packet.start, packet.end
    return Framing().detect(buf, start, end, packet.size) or find_sync(buf, start, end, 3) >= 0
