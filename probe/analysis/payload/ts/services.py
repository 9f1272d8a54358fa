"""Decides which PIDs are video, and of which codec: by the PMT where there is one, else by their payload."""

from typing import Final

from mypy_extensions import i64

from parsers.pes import header_length, is_video_id, sniff_codec, stream_id
from parsers.pmt import AUDIO, AUDIO_DESCRIPTION, VIDEO, Component
from parsers.psi import MVC_STREAM_TYPE, TABLE_PMT, SectionReader
from probe.analysis.clock import MILLISECOND
from probe.analysis.counters.health import TsHealth
from probe.analysis.payload.ts.pid import NOT_LISTED, Gaps, Pid
from probe.analysis.payload.ts.tables import Programme, Tables
from probe.analysis.payload.ts.video import TsVideo
from probe.analysis.payload.ts.watch import Watch
from probe.analysis.stream.stream import VideoStream
from probe.analysis.stream.streams import Streams
from probe.analysis.video.codec import ENCRYPTED, UNKNOWN_CODEC

MAX_PIDS: Final = 512
SNIFFED_PACKETS: Final = 64  # of each PES packet
SCRAMBLED_WEIGHT: Final = 64  # one scrambled packet among clear ones is a bit error
SCRAMBLED_ENOUGH: Final = 4 * SCRAMBLED_WEIGHT
MAX_SCRAMBLING: Final = 1024
LAST_PACKETS_TIME: Final = 300 * MILLISECOND  # for which video that the PMT has dropped may still come


class Services:
    def __init__(self, streams: Streams, health: TsHealth, gaps: Gaps) -> None:
        self.streams = streams
        self.delivery = streams.carrier.counters.delivery
        self.gaps = gaps
        self.tables = Tables(health)
        self.pids: dict[int, Pid] = {}
        self.videos: list[Pid] = []
        self._has_withdrawn = False
        self.watch = Watch(streams, health, self.tables, self.pids)

    def pid(self, number: i64) -> Pid | None:
        pid = self.pids.get(number)
        if pid is None and len(self.pids) < MAX_PIDS:
            pid = self.pids[number] = Pid(number)
        return pid

    def open_video(self, pid: Pid) -> TsVideo | None:
        if not pid.codec or pid.is_replaced:
            return None
        video = self._take_over(pid)
        if video is None:
            stream = self.streams.add(self._codec(pid), pid.number, pid.programme)
            if stream is None:
                return None
            video = TsVideo(stream)
        pid.video = video
        pid.rhythm.keep_sizes()
        pid.catch_up(self.gaps)
        self.videos.append(pid)
        self._update_codec(pid)
        self._describe(pid, video.stream)
        return pid.video

    def _take_over(self, pid: Pid) -> TsVideo | None:
        """A named programme keeps its stream when the PMT moves its video to another PID."""
        for old in self.videos:
            video = old.video
            is_vacant = old.is_withdrawn and old.programme == pid.programme and not pid.is_withdrawn
            if is_vacant and video is not None and video.stream.is_named():
                video.flush()
                video.forget_position()
                video.stream.move_to(pid.number)
                old.video = None
                old.is_replaced = True
                self.videos.remove(old)
                return video
        return None

    def end_withdrawn(self) -> None:
        """Video that the tables no longer list ends without a fault once it stops, unless it is awaited."""
        if not self._has_withdrawn:
            return
        for pid in self.videos:
            video = pid.video
            if pid.is_withdrawn and video is not None:
                stream = video.stream
                is_awaited = stream.tenure.seat.is_expected or (
                    stream.is_named() and self._has_successor(pid)
                )
                if not is_awaited and self.delivery.time - stream.last_arrival > LAST_PACKETS_TIME:
                    stream.hand_over()

    def _has_successor(self, pid: Pid) -> bool:
        return any(
            other.programme == pid.programme and other.kind == VIDEO and other.video is None
            for other in self.pids.values()
        )

    def look_at_pes(self, pid: Pid, buf: bytes, start: i64, end: i64, starts_pes: bool) -> None:
        """Without a PMT, a PES packet's first unit tells the codec; failing that, the packets after it."""
        if starts_pes and not pid.codec and pid.stream_type != MVC_STREAM_TYPE:
            pid.codec = UNKNOWN_CODEC if is_video_id(stream_id(buf, start, end)) else ""
        if pid.codec != UNKNOWN_CODEC:
            return
        if starts_pes:
            pid.sniffs_left = SNIFFED_PACKETS
            start += header_length(buf, start, end)
        if pid.sniffs_left > 0:
            pid.sniffs_left -= 1
            codec = sniff_codec(buf, start, end, starts_pes)
            if codec:
                pid.codec = codec
                self._update_codec(pid)

    def follow_scrambling(self, pid: Pid, is_scrambled: bool) -> None:
        pid.scrambling = min(pid.scrambling + (SCRAMBLED_WEIGHT if is_scrambled else -1), MAX_SCRAMBLING)
        if is_scrambled:
            self.tables.scrambled(pid.number)
            pid.pts_deadline = None
        if pid.scrambling >= SCRAMBLED_ENOUGH or pid.scrambling == 0:
            self._update_codec(pid)

    def read_sections(self, pid: Pid, buf: bytes, start: i64, end: i64, starts_unit: bool) -> None:
        if pid.sections is None:
            may_be_pmt = starts_unit and end - start > 1 and buf[start] == 0 and buf[start + 1] == TABLE_PMT
            if not self.tables.carries_sections(pid.number) and not (may_be_pmt and not self.tables.pat):
                return
            pid.sections = SectionReader()
        for section in pid.sections.feed(buf[start:end], starts_unit):
            if self.tables.take(pid.number, section):
                self._apply_tables()

    def _apply_tables(self) -> None:
        listed: dict[int, tuple[Programme, Component]] = {}
        clocks: set[int] = set()
        for programme in self.tables.programmes.values():
            clocks.add(programme.pcr_pid)
            for component in programme.components:
                listed[component.pid] = (programme, component)
        for pid in self.pids.values():
            if pid.kind and pid.number not in listed:
                pid.kind = ""
                pid.is_withdrawn = self._has_withdrawn = True
                self.watch.release(pid)
            pid.is_clock = pid.number in clocks
        for number, (programme, component) in listed.items():
            known = self.pid(number)
            if known is not None:
                self._list(known, programme, component)

    def _list(self, pid: Pid, programme: Programme, component: Component) -> None:
        pid.programme = programme.number
        pid.is_withdrawn = pid.is_replaced = False
        pid.is_clock = pid.is_clock or pid.number == programme.pcr_pid
        if component.stream_type != pid.stream_type or component.kind != pid.kind:
            pid.stream_type = component.stream_type
            pid.kind = component.kind
            if pid.kind == VIDEO:
                pid.codec = component.codec
            elif pid.kind in (AUDIO, AUDIO_DESCRIPTION):
                pid.codec = ""
            self._update_codec(pid)
            self.watch.follow_listing(pid)
        if pid.video is not None:
            self._describe(pid, pid.video.stream)
        elif pid.packets > pid.packets_at_check:
            self.open_video(pid)

    def _describe(self, pid: Pid, stream: VideoStream) -> None:
        stream.name = self.tables.name_of(pid.programme)
        stream.programmes = len(self.tables.programmes)
        if pid.programme != NOT_LISTED:
            stream.set_programme(pid.programme)
        programme = self.tables.programmes.get(pid.programme)
        if programme is not None and any(
            each.stream_type == MVC_STREAM_TYPE for each in programme.components
        ):
            stream.assembler.syntax.stereo = "mvc"

    def _codec(self, pid: Pid) -> str:
        return ENCRYPTED if pid.scrambling > 0 else pid.codec

    def _update_codec(self, pid: Pid) -> None:
        video = pid.video
        pid.sniffs_left = 0
        codec = self._codec(pid)
        if video is not None and codec and codec != video.stream.reporter.codec.name:
            video.flush()
            video.stream.change_codec(self.streams.codec(codec))
            pid.video = TsVideo(video.stream)
