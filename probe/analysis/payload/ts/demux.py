"""Splits a transport stream by PID, checks its continuity, and finds the video in it."""

from typing import Final

from librt.strings import read_i64_le, read_u32_be
from mypy_extensions import i64

from parsers.datagram import Datagram
from parsers.mpegts import (
    DISCONTINUITY,
    HAS_ADAPTATION,
    HAS_PAYLOAD,
    NULL_PID,
    PRIORITY,
    RANDOM_ACCESS,
    SCRAMBLED,
    SYNC,
    TRANSPORT_ERROR,
    TS_BYTES,
    UNIT_START,
    Framing,
    adaptation_flags,
    has_pcr,
    is_stuffed,
    packets_missing,
    payload_start,
    pcr_step,
    pid_of,
    read_pcr,
    unit_stamp,
)
from parsers.pes import NO_TIMESTAMP, PES_FIXED_BYTES, stream_id
from parsers.pmt import AUDIO
from probe.analysis.carrier import NO_SSRC
from probe.analysis.counters.health import PCR_STOP_LIMIT
from probe.analysis.payload.base import PayloadReader
from probe.analysis.payload.ts.clock import NO_CLOCK_PID, NO_PCR, ProgramClock
from probe.analysis.payload.ts.glimpse import glimpse
from probe.analysis.payload.ts.lineup import Lineup
from probe.analysis.payload.ts.pid import NO_COUNTER, Gaps, Pid
from probe.analysis.payload.ts.services import Services
from probe.analysis.payload.ts.shares import Shares
from probe.analysis.payload.ts.video import TsVideo
from probe.analysis.prefetch import State, prefetch
from probe.analysis.stream.stream import VideoStream
from probe.analysis.stream.streams import Streams

NO_HEADER: Final = -1
FIRST_LISTING: Final = 3  # the check at which its PIDs are usually known
CHECKS_A_LISTING: Final = 32
FIRST_AUDIO_ID: Final = 0xC0
LAST_VIDEO_ID: Final = 0xEF


def content_digest(buf: bytes, packet: i64) -> i64:
    """Leaves out the PCR, which a legal repeat may update."""
    return (read_i64_le(buf, packet + 12) >> 2) + (read_i64_le(buf, packet + TS_BYTES - 8) >> 3)


class Demux(PayloadReader):
    def __init__(self, streams: Streams) -> None:
        super().__init__(streams)
        self.carrier = streams.carrier
        counters = self.carrier.counters
        self.delivery = counters.delivery
        self.payloads = counters.payloads
        self.timing = counters.timing
        self.health = counters.start_health()
        self.gaps = Gaps()
        self.services = Services(streams, self.health, self.gaps)
        self.tables = self.services.tables
        self.watch = self.services.watch
        self.lineup = Lineup(self.services, self.health)
        self.framing = Framing()
        self.pids = self.services.pids
        self.videos = self.services.videos
        self.shares = Shares(counters, self.gaps, self.pids)
        self.payloads.note_counters()
        self.most_per_datagram: i64 = 1
        self.nulls: i64 = 0
        self.clock = ProgramClock()
        self.bytes_read: i64 = 0
        self.next_check: i64 = 0
        self.watch_checks: i64 = 0
        self.unit_state: State = ()  # what the first and last packets of a unit read, for `prefetch`
        self.place: i64 = 0  # of the packet being read in that datagram, in bytes
        self.checks: i64 = 0
        # The fast path: the header of the packet that would simply continue the last video packet.
        self.expected: i64 = NO_HEADER
        self.current = Pid(NULL_PID)
        self.other = self.current  # the last other PID, which is mostly the audio

    def read(self, packet: Datagram) -> None:
        buf, start, end, size = packet.buf, packet.start, packet.end, packet.size
        framing = self.framing
        is_first_in_rtp = self.delivery.packets == 0 and self.carrier.ssrc != NO_SSRC
        if is_first_in_rtp or not framing.fits(buf, start, end):
            framing.detect(buf, start, end, size)
        if size - framing.offset >= self.most_per_datagram * framing.stride + TS_BYTES:
            self.most_per_datagram = framing.packets_in(size)
            self.payloads.note_media_per_datagram(self.most_per_datagram)
        if end - start < size:
            self._read_truncated(buf, start + framing.offset, end, size)
        else:
            self.read_packets(buf, start + framing.offset, end, framing.stride)

    def packet_state(self) -> State:
        return (self, self.framing, self.current, self.current.video, *self.streams.open[:1])

    def _list_unit_state(self) -> None:
        current, other = self.current, self.other
        shared = (self.health, self.gaps, self.services, self.tables, self.watch, self.clock)
        own = (current.rhythm, current.pts_deadline, current.pcr_deadline, other, other.rhythm)
        self.unit_state = (*shared, *own, other.pts_deadline)

    def read_packets(self, buf: bytes, at: i64, end: i64, stride: i64) -> None:
        if self.delivery.time >= self.next_check:
            self.watch.check()
            self.next_check = self.watch.next_check
            self.services.end_withdrawn()
            if self.watch_checks % CHECKS_A_LISTING == FIRST_LISTING:
                self._list_unit_state()
            self.watch_checks += 1
        first = at
        is_fetched = False
        while at + TS_BYTES <= end:
            header = i64(read_u32_be(buf, at)) & ~PRIORITY
            if header == self.expected:
                at = self._read_run(buf, at, end, stride)
            else:
                if not is_fetched:
                    is_fetched = True
                    prefetch(self.unit_state)
                self.place = at - first
                self._read_packet(buf, at, header)
                at += stride
        self.bytes_read += at - first

    def packets(self) -> i64:
        """Of all PIDs, before the datagram being read."""
        return self.bytes_read // self.framing.stride

    def _read_run(self, buf: bytes, at: i64, end: i64, stride: i64) -> i64:
        pid = self.current
        video = pid.video
        assert video is not None
        video.stream.touch()
        count = video.read_run(buf, at, end, stride, self.expected)
        at += count * stride
        pid.packets += count
        pid.counter = (pid.counter + count) & 0xF
        self.expected = self.expected & ~0xF | (pid.counter + 1) & 0xF
        pid.content = content_digest(buf, at - stride)
        pid.has_repeated = False
        return at

    def lose(self, packets: i64) -> None:
        """Each PID works out its share when its next packet comes."""
        self.gaps.add(packets)
        self.clock.interrupt()
        self.expected = NO_HEADER

    def lose_shares(self, datagrams: i64, packets: dict[int, int]) -> None:
        """A loss whose size was estimated, and with it how many packets of each PID it held."""
        self.lose(datagrams)
        self.gaps.are_shared = True
        for number, count in packets.items():
            self.pids[number].share_of_gaps += count

    def restart(self) -> None:
        super().restart()
        self.lineup.restart()
        self._forget_positions()

    def _forget_positions(self) -> None:
        self.expected = NO_HEADER
        self.watch.restart()
        self.clock.restart()
        for pid in self.pids.values():
            pid.counter = NO_COUNTER
            pid.rhythm.restart()
            pid.has_unsized_gap = False
            pid.sections = None
            if pid.video is not None:
                pid.video.forget_position()

    def sweep(self) -> None:
        self.lineup.sweep(self.packets())

    def close(self) -> None:
        self.lineup.report(self.packets(), True)
        self.watch.close()

    def flush(self, stream: VideoStream) -> None:
        pid = self.pids[stream.pid]
        if pid.video is not None:
            pid.video.flush()
            if not stream.is_silent:
                self._write_off_losses(pid)

    def _write_off_losses(self, pid: Pid) -> None:
        """Count the latest losses as harmless to the PID, since no counter will show what they took."""
        if pid.video is not None:
            pid.video.stream.assembler.harmless_loss(
                self.gaps.datagrams - pid.losses_seen, self.gaps.bursts - pid.bursts_seen
            )
        pid.catch_up(self.gaps)

    def forget(self, stream: VideoStream) -> None:
        pid = self.pids[stream.pid]
        pid.video = None
        self.videos.remove(pid)
        self.expected = NO_HEADER

    def _read_packet(self, buf: bytes, at: i64, header: i64) -> None:
        health = self.health
        if header >> 24 != SYNC:
            health.bad_sync()
            self.expected = NO_HEADER
            return
        health.good_sync()
        if header & TRANSPORT_ERROR:
            health.transport_error()
            self._take_corrupt(header)
            return
        if pid_of(header) == NULL_PID:
            self.nulls += 1
            return
        pid = self._pid(pid_of(header))
        start = payload_start(buf, at, header)
        if pid is None or start > at + TS_BYTES:
            self.payloads.count_malformed()
            return
        flags = adaptation_flags(buf, at, header)
        if pid is self.current:
            self.expected = NO_HEADER
        if has_pcr(buf, at, header):
            self._take_pcr(pid, read_pcr(buf, at), flags & DISCONTINUITY != 0)
        if self._is_new(pid, buf, at, header) and start < at + TS_BYTES:
            self._read_payload(pid, buf, at, start, header)

    def _pid(self, number: i64) -> Pid | None:
        if self.current.number == number:
            return self.current
        if self.other.number == number:
            return self.other
        pid = self.services.pid(number)
        if pid is not None and pid.is_pes:
            self.other = pid
        return pid

    def _take_corrupt(self, header: i64) -> None:
        """A packet marked as errored cannot be read, so it is taken as the PID's next one, lost."""
        pid = self.pids.get(pid_of(header))
        self.expected = NO_HEADER
        if pid is not None and pid.counter != NO_COUNTER and header & HAS_PAYLOAD:
            pid.counter = (pid.counter + 1) & 0xF
            if pid.video is not None:
                pid.video.loss(0, 0, 1)

    def _take_pcr(self, pid: Pid, pcr: i64, is_announced: bool) -> None:
        self.watch.note_pcr(pid, pcr, is_announced)
        clock = self.clock
        if clock.pid != pid.number and (
            clock.pid == NO_CLOCK_PID or self.delivery.time - clock.arrival > PCR_STOP_LIMIT
        ):
            clock.restart()
            clock.pid = pid.number
        if clock.pid == pid.number:
            self._follow_clock(pcr, is_announced)

    def _follow_clock(self, pcr: i64, is_announced: bool) -> None:
        clock = self.clock
        now = self.delivery.time
        is_first = clock.pcr == NO_PCR
        if not is_first and (is_announced or clock.is_jump(pcr_step(pcr, clock.pcr), now - clock.arrival)):
            self.gaps.add_upset()  # another source was cut in, with counters of its own
        clock.take(pcr, now, (self.bytes_read + self.place) // self.framing.stride, is_announced)
        self.timing.note_nominal_rate(clock.nominal_rate() * float(self.framing.stride))
        if self.carrier.ssrc == NO_SSRC:
            if is_first or is_announced:
                self.timing.break_jitter()
            self.timing.sample_jitter(clock.time)

    def _is_new(self, pid: Pid, buf: bytes, at: i64, header: i64) -> bool:
        """H.222.0 2.4.3.3. False for a packet without payload, or a repeat."""
        counter = header & 0xF
        has_payload = header & HAS_PAYLOAD != 0
        missing = packets_missing(buf, at, header, pid.counter)
        datagrams = self.gaps.datagrams - pid.losses_seen
        content = content_digest(buf, at)
        if pid.counter == NO_COUNTER:
            missing = 0
        elif has_payload and missing == 15 and content == pid.content and datagrams == 0:
            if pid.has_repeated:
                self.health.continuity_error(pid.number)
            pid.has_repeated = True
            return False
        if missing > 0:
            self.health.continuity_error(pid.number)
        if pid.counter == NO_COUNTER:
            self._write_off_losses(pid)
        elif (missing > 0 or datagrams > 0) and self.shares.take(pid, missing, self.nulls > 0) > 0:
            self.clock.interrupt()
        pid.catch_up(self.gaps)
        pid.arrival = self.delivery.time
        pid.counter = counter
        pid.has_repeated = False
        if has_payload:
            pid.content = content
            pid.packets += 1
        return has_payload

    def _read_payload(self, pid: Pid, buf: bytes, at: i64, start: i64, header: i64) -> None:
        end = at + TS_BYTES
        starts_unit = header & UNIT_START != 0
        is_scrambled = header & SCRAMBLED != 0
        services = self.services
        if is_scrambled or pid.scrambling > 0:
            services.follow_scrambling(pid, is_scrambled)
        if starts_unit:
            self._start_unit(pid, buf, at, start, header)
        if pid.is_pes and not is_scrambled and (starts_unit or pid.sniffs_left > 0):
            services.look_at_pes(pid, buf, start, end, starts_unit)
        video = pid.video or self._open_video(pid)
        if video is not None:
            video.stream.touch()
            video.is_random_access = adaptation_flags(buf, at, header) & RANDOM_ACCESS != 0
            is_padded = header & HAS_ADAPTATION != 0 and is_stuffed(buf, at)
            if is_scrambled:
                video.opaque_payload(end - start, starts_unit, is_padded)
            else:
                video.payload(buf, start, end, starts_unit, is_padded)
            if pid.scrambling == 0 and self.health.has_sync and pid.sniffs_left == 0:
                self.current = pid
                self.expected = SYNC << 24 | pid.number << 8 | HAS_PAYLOAD | (pid.counter + 1) & 0xF
        elif not is_scrambled and not pid.is_pes:
            services.read_sections(pid, buf, start, end, starts_unit)
            if self.current.video is None:
                self.expected = NO_HEADER

    def _open_video(self, pid: Pid) -> TsVideo | None:
        video = self.services.open_video(pid) if pid.codec else None
        if video is not None:
            self.expected = NO_HEADER  # it may have taken the stream of the PID that was being read
        return video

    def _start_unit(self, pid: Pid, buf: bytes, at: i64, start: i64, header: i64) -> None:
        stamp = unit_stamp(buf, at, header)
        if pid.has_unsized_gap:
            self.shares.size_by_stamp(pid, stamp)
        is_key = pid.kind != AUDIO and adaptation_flags(buf, at, header) & RANDOM_ACCESS != 0
        pid.rhythm.start_unit(self.delivery.time, pid.packets + pid.packets_lost - 1, stamp, is_key)
        if header & SCRAMBLED:
            return
        end = at + TS_BYTES
        identifier = stream_id(buf, start, end)
        pid.is_pes = identifier >= 0 and not self.tables.carries_sections(pid.number)
        # The flags of a header that goes on in the next packet must stand in for its timestamp.
        has_pts = stamp != NO_TIMESTAMP or end - start < PES_FIXED_BYTES or buf[start + 7] & 0x80 != 0
        if pid.is_pes and has_pts and (FIRST_AUDIO_ID <= identifier <= LAST_VIDEO_ID or pid.kind == AUDIO):
            self.watch.note_pts(pid)

    def _read_truncated(self, buf: bytes, at: i64, end: i64, size: i64) -> None:
        """With packets missing from every datagram, counters and start codes mean nothing."""
        self.payloads.note_truncated()
        for video_pid in self.videos:
            self._write_off_losses(video_pid)
        self._forget_positions()
        glimpse(self.services, buf, at, end, size, self.framing.stride)
