"""A transport stream with no RTP around it, in UDP or in RTSP."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import STRIDES, SYNC, TS_BYTES, Framing, find_sync, padding_start
from parsers.other_udp import is_srt_data
from probe.analysis.carrier import Carrier
from probe.analysis.context import Context
from probe.analysis.endpoints import NO_PORT, TS_FILE, UDP_TS, Endpoints
from probe.analysis.feed import Feed
from probe.analysis.flows.sender import Sender, Verdict
from probe.analysis.order.arrival import ArrivalOrder, FileOrder
from probe.analysis.order.continuity.order import ContinuityOrder
from probe.analysis.payload.formats import CODECS
from probe.analysis.payload.ts.aligner import Aligner
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.stream.streams import Streams

BARE_TS: Final = "bare-ts"
SYNCS_TO_SUSPECT: Final = 3
SHORT_SIZE: Final = SYNCS_TO_SUSPECT * TS_BYTES  # below it, a datagram that cuts packets may show fewer
PAT_START: Final = b"\x47\x40\x00"  # then the counter, the pointer and the table's id
PACKETS_TO_RECOGNISE: Final = 5
BYTES_ON_TRUST: Final = 6000  # after the last datagram that looked like a transport stream


def file_feed(context: Context) -> Feed:
    demux = Demux(Streams(context, Carrier(Endpoints("", NO_PORT, "", NO_PORT), TS_FILE), CODECS))
    return Feed(BARE_TS, FileOrder(demux), demux)


def looks_like_ts(buf: bytes, start: i64, end: i64, size: i64) -> bool:
    """One sync byte proves little, so a lone packet must fill its datagram."""
    if end <= start or is_srt_data(buf, start, end, size):
        return False
    if size < SHORT_SIZE and _has_pat(buf, start, end):
        return True
    if size < 2 * TS_BYTES:
        return size in STRIDES and Framing().detect(buf, start, end, size)
    return _holds_packets(buf, start, end, size)


def _has_pat(buf: bytes, start: i64, end: i64) -> bool:
    at: i64 = buf.find(PAT_START, start, end)
    return 0 <= at <= end - 7 and buf[at + 3] >> 4 == 1 and buf[at + 4] == buf[at + 5] == 0


def _holds_packets(buf: bytes, start: i64, end: i64, size: i64) -> bool:
    if Framing().detect(buf, start, end, size) or find_sync(buf, start, end, SYNCS_TO_SUSPECT) >= 0:
        return True
    return buf[start] == SYNC and padding_start(buf, start, end) < end


def _is_ts(datagram: Datagram) -> bool:
    buf, start, end = datagram.buf, datagram.start, datagram.end
    return end > start and _holds_packets(buf, start, end, datagram.size)


class TsSender(Sender):
    def may_go_on(self) -> bool:
        """Whether the next datagram is this sender's however it looks, as it may begin inside a packet."""
        doubtful: i64 = 0
        for index in range(len(self.held) - 1, -1, -1):
            if self.verdict is not None or _is_ts(self.held[index]):
                return True
            doubtful += self.held[index].size
            if doubtful > BYTES_ON_TRUST:
                return False
        return len(self.held) > 0

    def judge(self, is_lenient: bool) -> Verdict | None:
        if len(self.held) < 3 and not is_lenient:
            return None
        fitting = sum(1 for datagram in self.held if _is_ts(datagram))
        is_ts = (fitting >= 2 and 2 * fitting > len(self.held)) or self._joins_into_packets()
        return Verdict(BARE_TS, True) if is_ts else None

    def _joins_into_packets(self) -> bool:
        aligner = Aligner()
        aligner.reset()
        whole = [aligner.align(datagram).size for datagram in self.held if datagram.end == datagram.size]
        in_packets = sum(whole)
        total = sum([datagram.size for datagram in self.held])
        return len(whole) > 1 and in_packets >= PACKETS_TO_RECOGNISE * TS_BYTES and 2 * in_packets > total

    def new_feed(self, content: str) -> Feed:
        is_in_tcp = self.endpoints.is_interleaved()
        carrier = Carrier(self.endpoints, self.endpoints.tcp_carriage if is_in_tcp else UDP_TS)
        demux = Demux(Streams(self.context, carrier, CODECS))
        return Feed(
            content, ArrivalOrder(demux) if is_in_tcp else ContinuityOrder(self.context, demux), demux
        )

    def prepare(self, feed: Feed) -> None:
        """A framing counts only if most datagrams have it: one may fit by chance."""
        demux = feed.reader
        assert isinstance(demux, Demux)
        found: list[Framing] = []
        for datagram in self.held[:16]:
            framing = Framing()
            if framing.detect(datagram.buf, datagram.start, datagram.end, datagram.size):
                found.append(framing)
        offsets = [framing.offset for framing in found]
        for framing in found:
            if 2 * offsets.count(framing.offset) > len(self.held[:16]):
                demux.framing = framing
