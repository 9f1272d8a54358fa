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
    TS_PAYLOAD_BYTES,
    UNIT_START,
    Framing,
    adaptation_flags,
    has_pcr,
    is_stuffed,
    pcr_step,
    pid_of,
    read_pcr,
)
from parsers.octets import be32
from parsers.pes import PES_FIXED_BYTES, stream_id
from probe.analysis.carrier import NO_SSRC
from probe.analysis.clock import MILLISECOND
from probe.analysis.counters.health import PTS_LIMIT, Deadline
from probe.analysis.endpoints import UDP_TS
from probe.analysis.payload.base import PayloadReader
from probe.analysis.payload.ts.pid import NO_COUNTER, NO_PCR, Gaps, Pid
from probe.analysis.payload.ts.services import Services
from probe.analysis.prefetch import State
from probe.analysis.stream.stream import VideoStream
from probe.analysis.stream.streams import Streams

CHECK_INTERVAL: Final = 100 * MILLISECOND
NO_HEADER: Final = -1
FIRST_AUDIO_ID: Final = 0xC0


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
        self.framing = Framing()
        self.pids = self.services.pids
        self.videos = self.services.videos
        self.counts_own_loss = False  # there are no datagrams, so a transport packet is the unit of loss
        self.most_per_datagram: i64 = 1
        self.nulls: i64 = 0
        self.unexplained_breaks: i64 = 0  # in datagrams that all arrived
        self.clock_pid: i64 = NO_HEADER
        self.clock_time: i64 = 0
        self.clock_pcr: i64 = NO_PCR
        self.clock_place: i64 = 0  # of its packet in the datagram
        self.place: i64 = 0  # of the packet being read, in bytes
        self.checks: i64 = 0
        self.turns_lost: i64 = 0  # of a counter, where the flow's loss was worked out from the counters
        self.next_check: i64 = 0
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

    def read_packets(self, buf: bytes, at: i64, end: i64, stride: i64) -> None:
        if self.delivery.time >= self.next_check:
            self.next_check = self.delivery.time + CHECK_INTERVAL
            self.services.check_deadlines(self.delivery.time)
        first = at
        while at + TS_BYTES <= end:
            header = i64(read_u32_be(buf, at)) & ~PRIORITY
            if header == self.expected:
                at = self._read_run(buf, at, end, stride)
            else:
                self.place = at - first
                self._read_packet(buf, at, header)
                at += stride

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
        self.expected = NO_HEADER

    def lose_turns(self, turns: i64) -> None:
        """Whoever estimated the last loss found that it took so many whole turns of a counter."""
        self.turns_lost += turns

    def restart(self) -> None:
        super().restart()
        self._forget_positions()

    def _forget_positions(self) -> None:
        self.expected = NO_HEADER
        self.tables.restart(self.delivery.time)
        self.next_check = 0
        for pid in self.pids.values():
            pid.counter = NO_COUNTER
            pid.pcr = NO_PCR
            pid.pts_deadline = None
            pid.sections = None
            if pid.video is not None:
                pid.video.forget_position()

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
        start = at + 5 + buf[at + 4] if header & HAS_ADAPTATION else at + 4
        if pid is None or start > at + TS_BYTES:
            self.payloads.count_malformed()
            return
        flags = adaptation_flags(buf, at, header)
        if pid is self.current:
            self.expected = NO_HEADER
        if has_pcr(buf, at, header):
            self._take_pcr(pid, read_pcr(buf, at), flags & DISCONTINUITY != 0)
        if self._is_new(pid, buf, at, header, flags) and start < at + TS_BYTES:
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
        now = self.delivery.time
        if pid.pcr != NO_PCR:
            self.health.check_pcr(pcr, pid.pcr, now - pid.pcr_arrival, is_announced)
        if self.clock_pid == NO_HEADER:
            self.clock_pid = pid.number
        if self.clock_pid == pid.number:
            self.clock_pcr = pcr
            self.clock_place = self.place // self.framing.stride
        if self.clock_pid == pid.number and self.carrier.ssrc == NO_SSRC:
            if pid.pcr == NO_PCR or is_announced:
                self.timing.break_jitter()
                self.clock_time = 0
            else:
                self.clock_time = (self.clock_time + pcr_step(pcr, pid.pcr) * 1000 // 27) % (1 << 60)
            self.timing.sample_jitter(self.clock_time)
        pid.pcr = pcr
        pid.pcr_arrival = now

    def _is_new(self, pid: Pid, buf: bytes, at: i64, header: i64, flags: i64) -> bool:
        """H.222.0 2.4.3.3. False for a packet without payload, or a repeat."""
        counter = header & 0xF
        has_payload = header & HAS_PAYLOAD != 0
        missing = (counter - pid.counter - (1 if has_payload else 0)) & 0xF
        datagrams = self.gaps.datagrams - pid.losses_seen
        content = content_digest(buf, at)
        if pid.counter == NO_COUNTER or flags & DISCONTINUITY:
            missing = 0
        elif has_payload and missing == 15 and content == pid.content and datagrams == 0:
            if pid.has_repeated:
                self.health.continuity_error()
            pid.has_repeated = True
            return False
        if missing > 0:
            self.health.continuity_error()
        if pid.counter == NO_COUNTER:
            self._write_off_losses(pid)
        elif missing > 0 or datagrams > 0:
            self._take_loss(pid, missing, 0 if self.counts_own_loss else datagrams)
        pid.catch_up(self.gaps)
        pid.counter = counter
        pid.has_repeated = False
        if has_payload:
            pid.content = content
            pid.packets += 1
        return has_payload

    def _take_loss(self, pid: Pid, missing: i64, datagrams: i64) -> None:
        bursts = self.gaps.bursts - pid.bursts_seen
        most_turns = max((datagrams * self.most_per_datagram - missing) >> 4, 0)
        if datagrams > 0:
            missing += 16 * self._turns(pid, missing, datagrams, most_turns)
        elif self.counts_own_loss:
            datagrams = missing
            bursts = 1 if missing > 0 else 0
            if missing > 0:
                self.delivery.count_loss(missing)
                self.gaps.add(missing)
        else:
            self.unexplained_breaks += 1
        if missing > 0 and pid.sections is not None:
            pid.sections.drop()
        if pid.video is None:
            return
        if missing > 0:
            gap = pid.video.loss(datagrams, bursts, missing)
            # Without sequence numbers the datagram count is itself a guess.
            if self._has_company(pid) or self.delivery.counts_by_continuity:
                gap.fewer_turns += missing >> 4 if missing & 15 else (missing >> 4) - 1
            if self._has_company(pid):
                gap.more_turns += max(most_turns - (missing >> 4), 0)
        else:
            pid.video.stream.assembler.harmless_loss(datagrams, bursts)

    def _turns(self, pid: Pid, missing: i64, datagrams: i64, most: i64) -> i64:
        """The counter gives a PID's loss modulo 16; its usual share of a datagram gives the rest."""
        if self.carrier.carriage == UDP_TS and len(self.videos) == 1 and pid.video is not None:
            turns = self.turns_lost
            self.turns_lost = 0
            if missing > 0 or not self._has_company(pid):
                return turns
        usual = float(datagrams * pid.packets) / float(max(self.delivery.packets, 1))
        return max(min(i64((usual - float(missing)) / 16.0 + 0.5), most), 0)

    def _has_company(self, pid: Pid) -> bool:
        """Whether anything else in the flow can fill 16 packets of one gap."""
        return self.nulls > 0 or any(other is not pid and other.is_pes for other in self.pids.values())

    def _read_payload(self, pid: Pid, buf: bytes, at: i64, start: i64, header: i64) -> None:
        end = at + TS_BYTES
        starts_unit = header & UNIT_START != 0
        is_scrambled = header & SCRAMBLED != 0
        services = self.services
        if is_scrambled or pid.scrambling > 0:
            services.follow_scrambling(pid, is_scrambled)
        if starts_unit and not is_scrambled:
            self._look_at_start(pid, buf, start, end)
        if pid.is_pes and not is_scrambled and (starts_unit or pid.sniffs_left > 0):
            services.look_at_pes(pid, buf, start, end, starts_unit)
        video = pid.video or services.open_video(pid)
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

    def _look_at_start(self, pid: Pid, buf: bytes, start: i64, end: i64) -> None:
        identifier = stream_id(buf, start, end)
        pid.is_pes = identifier >= 0 and not self.tables.carries_sections(pid.number)
        if not pid.is_pes or end - start < PES_FIXED_BYTES:
            return
        if identifier >= FIRST_AUDIO_ID and identifier <= 0xEF and buf[start + 7] & 0x80:
            if pid.pts_deadline is None:
                pid.pts_deadline = Deadline(PTS_LIMIT, self.delivery.time)
            if pid.pts_deadline.meet(self.delivery.time):
                self.health.pts_error()

    def _read_truncated(self, buf: bytes, at: i64, end: i64, size: i64) -> None:
        """With packets missing from every datagram, counters and start codes mean nothing."""
        self.payloads.note_truncated()
        for video_pid in self.videos:
            self._write_off_losses(video_pid)
        self._forget_positions()
        # The packets that were cut off are assumed to belong to the same PIDs as those captured.
        in_sight = max((end - at - 4) // self.framing.stride + 1, 1)
        size = size * TS_PAYLOAD_BYTES // TS_BYTES // in_sight
        while at + 4 <= end and buf[at] == SYNC:
            header = be32(buf, at)
            pid = self.services.pid(pid_of(header))
            if pid is not None:
                self._glimpse(pid, buf, at, min(at + TS_BYTES, end), header, size)
            at += self.framing.stride

    def _glimpse(self, pid: Pid, buf: bytes, at: i64, end: i64, header: i64, size: i64) -> None:
        start = at + 5 + buf[at + 4] if header & HAS_ADAPTATION and at + 4 < end else at + 4
        if header & UNIT_START and not header & SCRAMBLED and start < end:
            if stream_id(buf, start, end) >= 0:
                self.services.look_at_pes(pid, buf, start, end, True)
            else:
                pid.sections = None
                self.services.read_sections(pid, buf, start, end, True)
        video = pid.video or self.services.open_video(pid)
        if video is not None:
            video.stream.touch()
            video.stream.frameless_bytes += size
