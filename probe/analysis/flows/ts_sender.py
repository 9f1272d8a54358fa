"""A transport stream with no RTP around it, in UDP or in RTSP."""

from typing import Final

from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import STRIDES, TS_BYTES, Framing, find_sync
from parsers.other_udp import is_srt_data
from probe.analysis.carrier import Carrier
from probe.analysis.context import Context
from probe.analysis.endpoints import NO_PORT, RTSP_TCP, TS_FILE, UDP_TS, Endpoints
from probe.analysis.feed import Feed
from probe.analysis.flows.sender import Sender, Verdict
from probe.analysis.order.arrival import ArrivalOrder, FileOrder
from probe.analysis.order.continuity.order import ContinuityOrder
from probe.analysis.payload.formats import CODECS
from probe.analysis.payload.ts.demux import Demux
from probe.analysis.stream.streams import Streams

BARE_TS: Final = "bare-ts"


def file_feed(context: Context) -> Feed:
    demux = Demux(Streams(context, Carrier(Endpoints("", NO_PORT, "", NO_PORT), TS_FILE), CODECS))
    return Feed(BARE_TS, FileOrder(demux), demux)


def looks_like_ts(buf: bytes, start: i64, end: i64, size: i64) -> bool:
    """One sync byte proves little, so a lone packet must fill its datagram."""
    if size < TS_BYTES or end <= start or is_srt_data(buf, start, end, size):
        return False
    if size < 2 * TS_BYTES:
        return size in STRIDES and Framing().detect(buf, start, end, size)
    return Framing().detect(buf, start, end, size) or find_sync(buf, start, end, 3) >= 0


class TsSender(Sender):
    def may_go_on(self) -> bool:
        """Whether a datagram that does not look like a transport stream could be the rest of a cut packet."""
        return len(self.held) > 0 and self.held[-1].size > 3 * TS_BYTES and self._is_ts(self.held[-1])

    def judge(self, is_lenient: bool) -> Verdict | None:
        if len(self.held) < 3 and not is_lenient:
            return None
        fitting = sum(1 for datagram in self.held if self._is_ts(datagram))
        return Verdict(BARE_TS, True) if fitting >= 2 and 2 * fitting > len(self.held) else None

    def _is_ts(self, datagram: Datagram) -> bool:
        if Framing().detect(datagram.buf, datagram.start, datagram.end, datagram.size):
            return True
        return find_sync(datagram.buf, datagram.start, datagram.end, 3) >= 0

    def new_feed(self, content: str) -> Feed:
        is_in_tcp = self.endpoints.is_interleaved()
        carrier = Carrier(self.endpoints, RTSP_TCP if is_in_tcp else UDP_TS)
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
