"""Turns the analyzer's events into the faults that the built-in rules alert on, and words them."""

from collections.abc import Callable
from ipaddress import ip_address
from typing import Final

from probe.common.events import TOO_SLOW, Absence, Freeze, Presence, ProbeFault, StreamIdentity, Takeover
from probe.config.alerts import (
    AUDIO_MISSING,
    ONE_LEG_DOWN,
    PICTURE_FROZEN,
    SENDER_CONFLICT,
    SOURCE_CHANGED,
    STILL_PICTURE,
    VIDEO_CORRUPT,
    VIDEO_MISSING,
)
from probe.judging.alerts.faults import Faults
from probe.judging.alerts.messages import NO_LONGER_LISTED
from probe.judging.alerts.subject import Subject
from probe.judging.causes import duration
from probe.judging.incidents.wording import FREEZE_CAUSES, NOT_VIDEO, UNCHANGING, describe_takeover
from probe.records import CORRUPT, LEG_DOWN, STILL, GopRecord

_ABSENCE_RULES: Final = {"video": VIDEO_MISSING, "audio": AUDIO_MISSING}
_ROUNDING_S: Final = 0.01  # ten GOPs of 0.9995 s have lasted 10 s
# The flag that shows a fault, its rule, and the words for its start and its end.
_FLAGGED: Final = (
    (CORRUPT, VIDEO_CORRUPT, lambda _: NOT_VIDEO, "the payload is video again"),
    (
        STILL,
        STILL_PICTURE,
        lambda lasted_s: f"the picture has not changed for {duration(lasted_s)}: {UNCHANGING}",
        "the picture moves again",
    ),
    (
        LEG_DOWN,
        ONE_LEG_DOWN,
        lambda lasted_s: f"one leg has sent nothing for {duration(lasted_s)}, so the other is unprotected",
        "both legs are sending again",
    ),
)

_FLAGS: Final = frozenset(row[0] for row in _FLAGGED)

_Slot = tuple[str | None, int | None, int | None]  # group, port and PID


def _slot(identity: StreamIdentity) -> _Slot | None:
    if identity.pid is None or identity.dst is None or not ip_address(identity.dst).is_multicast:
        return None
    return identity.dst, identity.dport, identity.pid


def _sender(identity: StreamIdentity) -> str:
    return f"{identity.src} port {identity.sport}"


class Symptoms:
    def __init__(self, faults: Faults, is_asked_for: Callable[[str, StreamIdentity], bool]) -> None:
        self._faults = faults
        self._is_asked_for = is_asked_for
        self._flagged_s: dict[tuple[str, str], float] = {}  # by stream and flag: for how long on end
        self._senders: dict[_Slot, list[Subject]] = {}  # those that send now, oldest first
        self._slots: dict[str, _Slot] = {}

    def on_gop(self, subject: Subject, gop: GopRecord) -> None:
        if not self._flagged_s and _FLAGS.isdisjoint(gop.flags):
            return
        stream = gop.stream
        for flag, name, describe, parting_words in _FLAGGED:
            if flag in gop.flags and self._applies(name, subject.identity):
                seconds = gop.duration_s or 0.0
                lasted_s = self._flagged_s[stream, flag] = (
                    self._flagged_s.get((stream, flag), _ROUNDING_S) + seconds
                )
                self._faults.report(subject, name, gop.time, lasted_s, describe)
            elif self._flagged_s and self._flagged_s.pop((stream, flag), None) is not None:
                self._faults.end(stream, name, gop.time, parting_words)

    def _applies(self, name: str, identity: StreamIdentity) -> bool:
        """Cameras and calls stand still in the ordinary way."""
        return name != STILL_PICTURE or identity.pid is not None or self._is_asked_for(name, identity)

    def on_freeze(self, subject: Subject, freeze: Freeze) -> None:
        if freeze.cause == TOO_SLOW:  # many short waits
            return
        time, cause = freeze.start_time + freeze.duration_s, FREEZE_CAUSES[freeze.cause]
        verb = "stood" if freeze.is_over else "has stood"
        self._faults.report(
            subject,
            PICTURE_FROZEN,
            time,
            freeze.duration_s,
            lambda s: f"the picture {verb} for {duration(s)}: {cause}",
        )
        if freeze.is_over:
            self._faults.end(
                freeze.stream,
                PICTURE_FROZEN,
                time,
                f"the picture is back after {duration(freeze.duration_s)}",
            )

    def on_takeover(self, subject: Subject, takeover: Takeover) -> None:
        if takeover.old.stream == takeover.new.stream and takeover.old.src != takeover.new.src:
            words = describe_takeover(takeover)
            self._faults.drop(takeover.stream, SOURCE_CHANGED, takeover.time, "the source has changed again")
            hold_s = (rule.hold_s or 0.0) if (rule := subject.fault_rule(SOURCE_CHANGED)) else 0.0
            self._faults.report(
                subject, SOURCE_CHANGED, takeover.time, hold_s, lambda _: f"the source has changed: {words}"
            )
            self._faults.end(
                takeover.stream, SOURCE_CHANGED, takeover.time, f"{takeover.new.src} is now the source"
            )

    def on_absence(self, subject: Subject, absence: Absence) -> None:
        name, what, pid = _ABSENCE_RULES.get(absence.what), absence.what, absence.pid
        if name is None:
            return
        if absence.is_over:
            message = f"the {what} on PID {pid} is coming" if absence.is_back else NO_LONGER_LISTED
            self._faults.end(absence.identity.stream, name, absence.time, message, part=pid)
            return

        def describe(lasted_s: float) -> str:
            if absence.was_seen:
                return f"the PMT lists {what} on PID {pid}, but none has come for {duration(lasted_s)}"
            return f"the PMT has listed {what} on PID {pid} for {duration(lasted_s)}, and none has come"

        self._faults.report(
            subject, name, absence.time, absence.time - absence.since, describe, part=pid, runs_on=True
        )

    def on_probe_fault(self, probe: Subject, fault: ProbeFault) -> None:
        if fault.is_over:
            self._faults.end(probe.identity.stream, fault.rule, fault.time, fault.message, part=fault.key)
        else:
            self._faults.report(
                probe, fault.rule, fault.time, 0.0, lambda _: fault.message, part=fault.key, runs_on=True
            )

    def on_presence(self, subject: Subject, presence: Presence) -> None:
        self._leave_slot(subject, presence.time)
        if presence.sending and (slot := _slot(presence.identity)) is not None:
            self._slots[presence.identity.stream] = slot
            senders = self._senders.setdefault(slot, [])
            senders.append(subject)
            if len(senders) == 2:
                self._report_conflict(senders, presence.time)

    def stop(self, subject: Subject, time: float, message: str) -> None:
        """The stream has stopped, so what only its packets could show is no longer known."""
        self._leave_slot(subject, time)
        self.forget_flags(subject.identity.stream, time, message)

    def forget_flags(self, stream: str, time: float, message: str) -> None:
        for flag, name, _, _ in _FLAGGED:
            self._flagged_s.pop((stream, flag), None)
            self._faults.drop(stream, name, time, message)

    def _report_conflict(self, senders: list[Subject], time: float) -> None:
        """The alert is the first sender's, since that stream has the channel's name."""
        first, second = senders[0].identity, senders[1].identity
        message = (
            f"{_sender(first)} and {_sender(second)} both send PID {first.pid} to {first.dst} port "
            f"{first.dport}, so a receiver that joins the group gets the two mixed"
        )
        self._faults.report(senders[0], SENDER_CONFLICT, time, 0.0, lambda _: message, runs_on=True)

    def _leave_slot(self, subject: Subject, time: float) -> None:
        slot = self._slots.pop(subject.identity.stream, None)
        if slot is None:
            return
        senders = self._senders[slot]
        first = senders[0]
        senders.remove(subject)
        if len(senders) < 2 or subject is first:
            self._faults.end(first.identity.stream, SENDER_CONFLICT, time, "one of the senders has stopped")
        if len(senders) >= 2 and subject is first:
            self._report_conflict(senders, time)
        if not senders:
            del self._senders[slot]
