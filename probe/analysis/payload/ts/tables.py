"""A multiplex's programmes, as its PAT, PMTs and service table describe them."""

from typing import Final

from mypy_extensions import i64

from parsers.mpegts import NULL_PID
from parsers.pmt import Component, read_components, read_pcr_pid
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
    last_section_number,
    program_number,
    read_pat,
    read_services,
    section_number,
    version_number,
)
from probe.analysis.counters.health import TABLE_LIMIT, Deadline, TsHealth

MAX_PROGRAMMES: Final = 256
MAX_SDT_SECTIONS: Final = 16  # that are kept, so that their repeats need not be read
LAST_SI_PID: Final = 0x14


class Programme:
    def __init__(self, number: i64, pmt_pid: i64, now: i64) -> None:
        self.number = number
        self.pmt_pid = pmt_pid
        self.deadline = Deadline(TABLE_LIMIT, now)
        self.is_confirmed = True  # by the PAT's latest version, some of whose sections may be yet to come
        self.pmt = b""
        self.pcr_pid: i64 = NULL_PID
        self.components: list[Component] = []


class Tables:
    def __init__(self, health: TsHealth) -> None:
        self.health = health
        self.pat: dict[int, bytes] = {}  # the sections of its latest version, by number
        self.pat_deadline: Deadline | None = None
        self.programmes: dict[int, Programme] = {}
        self.pmt_pids: set[int] = set()
        self.names: dict[int, tuple[str, str]] = {}  # of each programme, and of its provider
        self.has_cat = False
        self.cat_deadline: Deadline | None = None  # runs from the first scrambled packet
        self._sdt: dict[int, bytes] = {}
        self._last_intact = b""

    def carries_sections(self, pid: i64) -> bool:
        return pid <= LAST_SI_PID or pid in self.pmt_pids

    def name_of(self, programme: i64) -> str:
        return self.names.get(programme, ("", ""))[0]

    def scrambled(self, pid: i64) -> None:
        if self.cat_deadline is None:
            self.cat_deadline = Deadline(TABLE_LIMIT, self.health.running_time())
        if pid == PAT_PID:
            self.health.pat_error()
        elif pid in self.pmt_pids:
            self.health.pmt_error(pid)

    def take(self, pid: i64, section: bytes) -> bool:
        """True if the programmes changed."""
        table_id = section[0]
        if not self._is_intact(section):
            self.health.crc_error()
        elif pid == PAT_PID:
            if table_id == TABLE_PAT:
                return self._take_pat(section)
            self.health.pat_error()
        elif pid == CAT_PID:
            self.has_cat = self.has_cat or table_id == TABLE_CAT
            if table_id != TABLE_CAT:
                self.health.cat_error()
        elif table_id == TABLE_PMT:
            return self._take_pmt(pid, section)
        elif pid == SDT_PID and table_id == TABLE_SDT:
            return self._take_sdt(section)
        return False

    def _is_intact(self, section: bytes) -> bool:
        """Tables repeat unchanged, so most need no CRC."""
        if section == self._last_intact or section == self.pat.get(section_number(section)):
            return True
        if not crc_holds(section):
            return False
        self._last_intact = section
        return True

    def _take_pat(self, section: bytes) -> bool:
        deadline = self._pat_deadline()
        if deadline.meet(self.health.running_time()):
            self.health.pat_is_late(deadline)
        self.health.end_absence(deadline)
        if section == self.pat.get(section_number(section)) or not is_current(section):
            return False
        last = last_section_number(section)
        version = version_number(section)
        self.pat = {
            n: other for n, other in self.pat.items() if n <= last and version_number(other) == version
        }
        self.pat[section_number(section)] = section
        listed: dict[int, int] = {}
        for part in self.pat.values():
            listed.update(read_pat(part))
        self._follow_pat(listed, len(self.pat) > last)
        return True

    def _follow_pat(self, listed: dict[int, int], is_complete: bool) -> None:
        for programme in list(self.programmes.values()):
            programme.is_confirmed = programme.number in listed
            if is_complete and not programme.is_confirmed:
                self.health.end_absence(programme.deadline)
                del self.programmes[programme.number]
        now = self.health.running_time()
        for number, pid in listed.items():
            known = self.programmes.get(number)
            if known is None and len(self.programmes) < MAX_PROGRAMMES:
                self.programmes[number] = Programme(number, pid, now)
            elif known is not None and known.pmt_pid != pid:
                known.pmt_pid = pid
                self._renew(known)
        self.pmt_pids = {programme.pmt_pid for programme in self.programmes.values()}

    def _renew(self, programme: Programme) -> None:
        self.health.end_absence(programme.deadline)
        programme.deadline = Deadline(TABLE_LIMIT, self.health.running_time())

    def _take_pmt(self, pid: i64, section: bytes) -> bool:
        number = program_number(section)
        programme = self.programmes.get(number)
        now = self.health.running_time()
        if programme is None:
            if self.pat or len(self.programmes) >= MAX_PROGRAMMES:
                return False
            programme = self.programmes[number] = Programme(number, pid, now)
            self.pmt_pids.add(pid)
        if programme.deadline.meet(now):
            self.health.pmt_is_late(programme.deadline, pid, number)
        self.health.end_absence(programme.deadline)
        if section == programme.pmt or not is_current(section):
            return False
        programme.pmt = section
        programme.pcr_pid = read_pcr_pid(section)
        programme.components = read_components(section)
        return True

    def _take_sdt(self, section: bytes) -> bool:
        place = section_number(section) % MAX_SDT_SECTIONS
        if section == self._sdt.get(place) or not is_current(section):
            return False
        self._sdt[place] = section
        for number, names in read_services(section).items():
            if number in self.names or len(self.names) < MAX_PROGRAMMES:
                self.names[number] = names
        return True

    def _pat_deadline(self) -> Deadline:
        if self.pat_deadline is None:
            self.pat_deadline = Deadline(TABLE_LIMIT, self.health.running_time())
        return self.pat_deadline

    def check(self) -> None:
        health = self.health
        now = health.running_time()
        if self.cat_deadline is not None and not self.has_cat and self.cat_deadline.is_missed(now):
            health.cat_error()
        if self._pat_deadline().is_missed(now):
            health.pat_is_late(self._pat_deadline())
        for programme in self.programmes.values():
            if programme.is_confirmed and programme.deadline.is_missed(now):
                health.pmt_is_late(programme.deadline, programme.pmt_pid, programme.number)

    def restart(self) -> None:
        if self.pat_deadline is not None:
            self.health.end_absence(self.pat_deadline)
        self.pat_deadline = None
        for programme in self.programmes.values():
            self._renew(programme)
