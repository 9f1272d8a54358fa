"""A multiplex's programs, as its PAT, PMTs and service table describe them."""

from typing import Final

from mypy_extensions import i64

from parsers.psi import (
    CAT_PID,
    PAT_PID,
    SDT_PID,
    TABLE_CAT,
    TABLE_PAT,
    TABLE_PMT,
    TABLE_SDT,
    crc_holds,
    is_current,
    program_number,
    read_pat,
    read_pmt,
    read_service_names,
)
from probe.analysis.counters.health import TABLE_LIMIT, Deadline, TsHealth

MAX_PROGRAMS: Final = 256
LAST_SI_PID: Final = 0x14


class Program:
    def __init__(self, pmt_pid: i64, now: i64) -> None:
        self.pmt_pid = pmt_pid
        self.deadline = Deadline(TABLE_LIMIT, now)
        self.pmt = b""
        self.streams: dict[int, int] = {}  # stream_type by PID


class Tables:
    def __init__(self, health: TsHealth) -> None:
        self.health = health
        self.pat = b""
        self.sdt = b""
        self.pat_deadline: Deadline | None = None
        self.programs: dict[int, Program] = {}
        self.pmt_pids: set[int] = set()
        self.names: dict[int, str] = {}
        self.has_cat = False
        self.cat_deadline: Deadline | None = None  # runs from the first scrambled packet
        self._last_intact = b""

    def carries_sections(self, pid: i64) -> bool:
        return pid <= LAST_SI_PID or pid in self.pmt_pids

    def scrambled(self, pid: i64, now: i64) -> None:
        if self.cat_deadline is None:
            self.cat_deadline = Deadline(TABLE_LIMIT, now)
        if pid == PAT_PID:
            self.health.pat_error()
        elif pid in self.pmt_pids:
            self.health.pmt_error()

    def take(self, pid: i64, section: bytes, now: i64) -> bool:
        """True if the programs changed."""
        table_id = section[0]
        if not self._is_intact(section):
            self.health.crc_error()
        elif pid == PAT_PID:
            if table_id == TABLE_PAT:
                return self._take_pat(section, now)
            self.health.pat_error()
        elif pid == CAT_PID:
            self.has_cat = self.has_cat or table_id == TABLE_CAT
            if table_id != TABLE_CAT:
                self.health.cat_error()
        elif table_id == TABLE_PMT:
            return self._take_pmt(pid, section, now)
        elif pid == SDT_PID and table_id == TABLE_SDT and section != self.sdt:
            self.sdt = section
            names = read_service_names(section)
            self.names.update(
                {n: names[n] for n in names if n in self.names or len(self.names) < MAX_PROGRAMS}
            )
            return True
        return False

    def _is_intact(self, section: bytes) -> bool:
        """Tables repeat unchanged, so most need no CRC."""
        if section == self.pat or section == self._last_intact:
            return True
        if not crc_holds(section):
            return False
        self._last_intact = section
        return True

    def _take_pat(self, section: bytes, now: i64) -> bool:
        if self._pat_deadline(now).meet(now):
            self.health.pat_error()
        if section == self.pat or not is_current(section):
            return False
        self.pat = section
        listed = read_pat(section)
        if section[7] == 0:  # last_section_number: this is the whole table
            self.programs = {number: program for number, program in self.programs.items() if number in listed}
        for number, pid in listed.items():
            known = self.programs.get(number)
            if len(self.programs) < MAX_PROGRAMS if known is None else known.pmt_pid != pid:
                self.programs[number] = Program(pid, now)
        self.pmt_pids = {program.pmt_pid for program in self.programs.values()}
        return True

    def _take_pmt(self, pid: i64, section: bytes, now: i64) -> bool:
        program = self.programs.get(program_number(section))
        if program is None:
            if self.pat or len(self.programs) >= MAX_PROGRAMS:
                return False
            program = self.programs[program_number(section)] = Program(pid, now)
            self.pmt_pids.add(pid)
        if program.deadline.meet(now):
            self.health.pmt_error()
        if section == program.pmt or not is_current(section):
            return False
        program.pmt = section
        program.streams = read_pmt(section)
        return True

    def _pat_deadline(self, now: i64) -> Deadline:
        if self.pat_deadline is None:
            self.pat_deadline = Deadline(TABLE_LIMIT, now)
        return self.pat_deadline

    def check(self, now: i64) -> None:
        if self.cat_deadline is not None and not self.has_cat and self.cat_deadline.is_missed(now):
            self.health.cat_error()
        if self._pat_deadline(now).is_missed(now):
            self.health.pat_error()
        for program in self.programs.values():
            if program.deadline.is_missed(now):
                self.health.pmt_error()

    def restart(self, now: i64) -> None:
        self.pat_deadline = None
        for program in self.programs.values():
            program.deadline = Deadline(TABLE_LIMIT, now)
