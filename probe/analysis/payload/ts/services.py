"""Decides which PIDs are video, and of which codec: by the PMT where there is one, else by their payload."""

from typing import Final

from mypy_extensions import i64

from parsers.pes import header_length, is_video_id, sniff_codec, stream_id
from parsers.psi import AUDIO_TYPES, MVC_STREAM_TYPE, TABLE_PMT, VIDEO_TYPES, SectionReader
from probe.analysis.counters.health import PID_LIMIT, Deadline, TsHealth
from probe.analysis.payload.ts.pid import NOT_LISTED, Gaps, Pid
from probe.analysis.payload.ts.tables import Tables
from probe.analysis.payload.ts.video import TsVideo
from probe.analysis.stream.streams import Streams
from probe.analysis.video.codec import ENCRYPTED, UNKNOWN_CODEC

MAX_PIDS: Final = 512
SNIFFED_PACKETS: Final = 64  # of each PES packet
SCRAMBLED_WEIGHT: Final = 64  # one scrambled packet among clear ones is a bit error
SCRAMBLED_ENOUGH: Final = 4 * SCRAMBLED_WEIGHT
MAX_SCRAMBLING: Final = 1024


class Services:
    def __init__(self, streams: Streams, health: TsHealth, gaps: Gaps) -> None:
        self.streams = streams
        self.delivery = streams.carrier.counters.delivery
        self.gaps = gaps
        self.health = health
        self.tables = Tables(health)
        self.pids: dict[int, Pid] = {}
        self.videos: list[Pid] = []
        self._ever_listed: list[Pid] = []

    def pid(self, number: i64) -> Pid | None:
        pid = self.pids.get(number)
        if pid is None and len(self.pids) < MAX_PIDS:
            pid = self.pids[number] = Pid(number)
        return pid

    def open_video(self, pid: Pid) -> TsVideo | None:
        stream = self.streams.add(self._codec(pid), pid.number) if pid.codec else None
        if stream is None:
            return None
        video = pid.video = TsVideo(stream)
        pid.catch_up(self.gaps)
        self.videos.append(pid)
        self._describe(pid, video)
        return video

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
            self.tables.scrambled(pid.number, self.delivery.time)
        if pid.scrambling >= SCRAMBLED_ENOUGH or pid.scrambling == 0:
            self._update_codec(pid)

    def read_sections(self, pid: Pid, buf: bytes, start: i64, end: i64, starts_unit: bool) -> None:
        if pid.sections is None:
            may_be_pmt = starts_unit and end - start > 1 and buf[start] == 0 and buf[start + 1] == TABLE_PMT
            if not self.tables.carries_sections(pid.number) and not (may_be_pmt and not self.tables.pat):
                return
            pid.sections = SectionReader()
        for section in pid.sections.feed(buf[start:end], starts_unit):
            if self.tables.take(pid.number, section, self.delivery.time):
                self._apply_tables()

    def check_deadlines(self, now: i64) -> None:
        self.tables.check(now)
        for pid in self._ever_listed:
            if pid.presence is not None:
                if pid.packets != pid.packets_at_check:
                    pid.presence.meet(now)
                elif pid.presence.is_missed(now):
                    self.health.pid_error()
            pid.packets_at_check = pid.packets

    def _apply_tables(self) -> None:
        listed: set[int] = set()
        for number, program in self.tables.programs.items():
            for pid_number, stream_type in program.streams.items():
                pid = self.pid(pid_number)
                if pid is not None:
                    listed.add(pid_number)
                    self._list(pid, number, stream_type)
        for pid in self.pids.values():
            if pid.number not in listed:
                pid.presence = None

    def _list(self, pid: Pid, program: i64, stream_type: i64) -> None:
        pid.program = program
        if pid.stream_type == NOT_LISTED:
            self._ever_listed.append(pid)
        if stream_type != pid.stream_type:
            pid.stream_type = stream_type
            pid.codec = VIDEO_TYPES.get(stream_type, pid.codec if stream_type not in AUDIO_TYPES else "")
            self._update_codec(pid)
        if pid.presence is None and (stream_type in VIDEO_TYPES or stream_type in AUDIO_TYPES):
            pid.presence = Deadline(PID_LIMIT, self.delivery.time)
        if pid.video is not None:
            self._describe(pid, pid.video)
        elif pid.packets > pid.packets_at_check:
            self.open_video(pid)

    def _describe(self, pid: Pid, video: TsVideo) -> None:
        video.stream.name = self.tables.names.get(pid.program, "")
        program = self.tables.programs.get(pid.program)
        if program is not None and MVC_STREAM_TYPE in program.streams.values():
            video.stream.assembler.syntax.stereo = "mvc"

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
