"""A transport stream with no sequence numbers around it: plain UDP, RTSP without RTP, or a file."""

from typing import Final

from librt.strings import read_i64_le
from librt.vecs import vec
from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import STRIDES, TS_BYTES, Framing, find_sync, syncs_hold
from parsers.other_udp import is_srt_data
from probe.analysis.clock import NEVER, SECOND
from probe.analysis.context import Context
from probe.analysis.feed import Feed
from probe.analysis.origin import Origin
from probe.analysis.prefetch import State
from probe.analysis.route import RTSP_TCP, UDP_TS, Route
from probe.analysis.source import HELD_OVERHEAD, Source, Verdict
from probe.analysis.stream import VideoStream
from probe.analysis.ts.datagram_loss import LossEstimator
from probe.analysis.ts.demux import Demux
from probe.analysis.ts.evidence import Evidence
from probe.analysis.ts.order import continues, find_late_run

MAX_HELD_DATAGRAMS: Final = 128
RECENT: Final = 32  # datagrams within which a duplicate is recognised
DIGEST_MASK: Final = (1 << 54) - 1
BARE_TS: Final = "bare-ts"


def looks_like_ts(buf: bytes, start: i64, end: i64, size: i64) -> bool:
    """One sync byte proves little, so a lone packet must fill its datagram."""
    if size < TS_BYTES or end <= start or is_srt_data(buf, start, end, size):
        return False
    if size < 2 * TS_BYTES:
        return size in STRIDES and Framing().detect(buf, start, end, size)
    return Framing().detect(buf, start, end, size) or find_sync(buf, start, end, 3) >= 0


def digest(datagram: Datagram) -> i64:
    """Of each packet's header, with its counter, and some of its payload."""
    buf = datagram.buf
    value = datagram.size
    at = datagram.start
    while at + 16 <= datagram.end:
        value = (value * 31 ^ read_i64_le(buf, at) ^ read_i64_le(buf, at + 8) >> 10) & DIGEST_MASK
        at += TS_BYTES
    return value


class TsFeed(Feed):
    """Reads each datagram as it comes, which suits what cannot lose or reorder them."""

    def __init__(self, context: Context, origin: Origin) -> None:
        super().__init__(context, origin, BARE_TS)
        self.demux = Demux(self)
        self.carry = b""  # the start of a packet that the last datagram cut

    def receive(self, datagram: Datagram) -> None:
        self.transport.arrive(datagram.arrival, datagram.size)
        self.read(self.aligned(datagram))

    def read(self, datagram: Datagram) -> None:
        self.transport.time = datagram.arrival
        self.demux.read(datagram.buf, datagram.start, datagram.end, datagram.size)
        self.transport.packets += 1

    def packet_state(self) -> State:
        return (*super().packet_state(), *self.demux.packet_state())

    def aligned(self, datagram: Datagram) -> Datagram:
        """FFmpeg, unless told a packet size, cuts its output at 1472 bytes whatever the packets."""
        framing = self.demux.framing
        is_plain = framing.offset == 0 and framing.stride == TS_BYTES
        is_whole = len(self.carry) == 0 and datagram.size % TS_BYTES == 0
        if is_whole or not is_plain or datagram.end - datagram.start < datagram.size:
            return datagram
        data = self.carry + datagram.buf[datagram.start : datagram.end]
        if not syncs_hold(data, 0, len(data), TS_BYTES):
            first = find_sync(datagram.buf, datagram.start, datagram.end, 1)
            data = b"" if first < 0 else datagram.buf[datagram.start + first : datagram.end]
        length = len(data) - len(data) % TS_BYTES
        self.carry = data[length:]
        result = Datagram()
        result.point_at(data, 0, length, length, datagram.arrival)
        return result

    def flush_units(self, stream: VideoStream) -> None:
        self.demux.flush(stream)

    def forget(self, stream: VideoStream) -> None:
        super().forget(stream)
        self.demux.forget(stream)

    def restart(self, route: Route) -> None:
        super().restart(route)
        self.demux.restart()
        self.carry = b""


class TsFileFeed(TsFeed):
    """Counts transport packets where other feeds count datagrams."""

    def __init__(self, context: Context, origin: Origin) -> None:
        super().__init__(context, origin)
        self.demux.counts_own_loss = True
        self.transport.counts_by_continuity = True
        self.groups: i64 = 0

    def receive(self, datagram: Datagram) -> None:
        self.groups += 1
        self.transport.arrive(datagram.arrival, datagram.size)
        self.transport.time = datagram.arrival
        for at in range(datagram.start, datagram.end - TS_BYTES + 1, TS_BYTES):
            self.demux.read_packets(datagram.buf, at, at + TS_BYTES, TS_BYTES)
            self.transport.packets += 1

    def datagrams(self) -> i64:
        return self.groups


class UdpTsFeed(TsFeed):
    """After a break in the counters, datagrams wait for a late one, and for each PID to show its loss."""

    def __init__(self, context: Context, origin: Origin) -> None:
        super().__init__(context, origin)
        self.transport.counts_by_continuity = True
        self.estimator = LossEstimator(self.demux)
        self.held: list[Datagram] = []
        self.recent = vec[i64]([-1] * RECENT)
        self.arrivals: i64 = 0
        self.truncated: i64 = 0
        self.sees_duplicates = False

    def receive(self, datagram: Datagram) -> None:
        if self.held:
            self.release(datagram.arrival)
        is_truncated = datagram.end - datagram.start < datagram.size
        value = digest(datagram)
        fits = (
            not self.held
            and len(self.carry) == 0
            and not is_truncated
            and continues(self.demux, datagram, False)
        )
        if self._is_duplicate(datagram, value, fits):
            self.transport.duplicates += 1
            return
        self.recent[self.arrivals % RECENT] = value
        self.arrivals += 1
        self.truncated += 1 if is_truncated else 0
        self.transport.sees_loss = self.transport.lost > 0 or 2 * self.truncated < self.arrivals
        self.transport.arrive(datagram.arrival, datagram.size)
        whole = self.aligned(datagram)
        if is_truncated:
            self.release(NEVER)
            self.read(whole)
        elif not self.held and ((fits and whole is datagram) or continues(self.demux, whole)):
            self._read_in_order(whole, False)
        else:
            self._hold(whole)

    def packet_state(self) -> State:
        return (*super().packet_state(), self.held, self.estimator)

    def _is_duplicate(self, datagram: Datagram, value: i64, fits: bool) -> bool:
        """Null packets and filler repeat in a healthy stream, so likeness alone is not enough."""
        if datagram.arrival - self.transport.last_arrival > SECOND:
            return False
        is_like_last = value == self.recent[(self.arrivals - 1) % RECENT]
        if is_like_last and self._is_all_null(datagram):
            self.sees_duplicates = self.transport.duplicates * 2 > self.arrivals and not self.sees_duplicates
            return self.sees_duplicates
        self.sees_duplicates = False
        if fits or is_like_last:
            return is_like_last
        is_whole = datagram.end - datagram.start == datagram.size
        return (
            is_whole
            and value in self.recent
            and not self._is_all_null(datagram)
            and not self._is_filler(datagram)
        )

    def _is_all_null(self, datagram: Datagram) -> bool:
        framing = self.demux.framing
        for at in range(datagram.start + framing.offset, datagram.end - 3, framing.stride):
            if datagram.buf[at + 1] & 0x1F != 0x1F or datagram.buf[at + 2] != 0xFF:
                return False
        return True

    def _is_filler(self, datagram: Datagram) -> bool:
        if datagram.end - datagram.start < 16:
            return False
        last = read_i64_le(datagram.buf, datagram.end - 8)
        return last == read_i64_le(datagram.buf, datagram.start + 8) and (last == 0 or last == -1)

    def _hold(self, datagram: Datagram) -> None:
        self.held.append(datagram.copy())
        self.context.held_bytes += datagram.size + HELD_OVERHEAD
        if len(self.held) >= MAX_HELD_DATAGRAMS or not self.context.can_hold():
            self._bridge()

    def release(self, now: i64) -> None:
        while self.held and now - self.held[0].arrival >= self.context.reorder_window:
            self._bridge()

    def _bridge(self) -> None:
        """Get past the break before the first held datagram."""
        held = self.held
        late = find_late_run(self.demux, held)
        if late:
            self.held = held = late + [datagram for datagram in held if datagram not in late]
            for _ in late:
                self.transport.count_reordered()
        follows_loss = not late and self._account_for_break()
        count: i64 = 0
        while count < len(held) and (count == 0 or continues(self.demux, held[count])):
            self.context.held_bytes -= held[count].size + HELD_OVERHEAD
            self._read_in_order(held[count], follows_loss and count == 0)
            count += 1
        del held[:count]

    def _account_for_break(self) -> bool:
        held = self.held
        evidence = Evidence(self.demux, held)
        self.transport.time = held[0].arrival
        if evidence.shows_restart():
            self.held = []
            self.restart(self.origin.route)
            self.held = held
            return True
        lost = self.estimator.estimate(evidence, held[0].arrival)
        if lost > 0:
            self.transport.count_loss(lost)
            self.transport.has_even_datagrams = self.estimator.spare < 0.1
            self.demux.lose(lost)
            self.demux.turns_lost += self.estimator.turns
        return True

    def _read_in_order(self, datagram: Datagram, follows_loss: bool) -> None:
        demux = self.demux
        nulls = demux.nulls
        self.read(datagram)
        packets = demux.framing.packets_in(datagram.size)
        self.estimator.learn(datagram.arrival, packets, demux.nulls - nulls, follows_loss)


class TsSource(Source):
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
        if self.route.is_interleaved():
            return TsFeed(self.context, Origin(self.route, RTSP_TCP))
        return UdpTsFeed(self.context, Origin(self.route, UDP_TS))

    def prepare(self, feed: Feed) -> None:
        """A framing counts only if most datagrams have it: one may fit by chance."""
        assert isinstance(feed, TsFeed)
        found: list[Framing] = []
        for datagram in self.held[:16]:
            framing = Framing()
            if framing.detect(datagram.buf, datagram.start, datagram.end, datagram.size):
                found.append(framing)
        offsets = [framing.offset for framing in found]
        for framing in found:
            if 2 * offsets.count(framing.offset) > len(self.held[:16]):
                feed.demux.framing = framing
