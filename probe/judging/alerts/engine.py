"""Follows the analyzer's events and raises and clears alerts. Its only clock is the capture's."""

import math
from typing import Final

from msgspec.structs import replace

from probe.common.events import Absence, Freeze, Presence, ProbeFault, StreamIdentity, Takeover, Tick
from probe.config import Config
from probe.config.alerts import DEFAULT_RULES, STREAM_STOPPED
from probe.judging.alerts.expected import ExpectedStreams
from probe.judging.alerts.faults import Faults
from probe.judging.alerts.ledger import Ledger
from probe.judging.alerts.messages import NOT_ANALYSED, RULE_CHANGED, STREAM_ENDED, STREAM_SILENT
from probe.judging.alerts.rulebook import Rulebook
from probe.judging.alerts.subject import Subject
from probe.judging.alerts.symptoms import Symptoms
from probe.judging.causes import is_unanalysed
from probe.judging.incidents.tracker import Incidents
from probe.judging.incidents.wording import describe_takeover
from probe.records import CaptureRecord, GopRecord, StreamRecord, ViewRecord

PROBE_ITSELF: Final = "probe"  # the `stream` of alerts on capture records
_GAP_S: Final = 1.0  # longer than ticks are apart while time flows


class AlertEngine:
    """New alert records gather in `ledger.fresh`. A stream is forgotten with its final record."""

    def __init__(self, config: Config, incidents: Incidents) -> None:
        self.ledger = Ledger(config.probe, incidents.id_of)
        self._faults = Faults(self.ledger)
        self._symptoms = Symptoms(
            self._faults, lambda name, identity: self._rulebook.is_asked_for(name, identity)
        )
        self._now = Tick(0.0, 0.0)
        self._streams: dict[str, Subject] = {}
        self._unseen: dict[str, Subject] = {}  # programmes with a fault and no video stream
        self._pairs: dict[str, Subject] = {}
        self._probe = Subject(self.ledger, StreamIdentity(stream=PROBE_ITSELF), ("capture",))
        self._expected = ExpectedStreams(self.ledger, incidents)
        # In elapsed time, by stream:
        self._silent_since: dict[str, float] = {}
        self._pair_seen: dict[str, float] = {}
        self._stop_due: dict[str, float] = {}
        self._gone_due: dict[str, float] = {}  # an expected stream stays open, but then counts as missing
        self._deadline = math.inf
        self._pausing: set[str] = set()  # silent, as they often are
        self._just_ended: list[tuple[Subject, float]] = []  # since the last tick, and silent since when
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        time = self._now.time
        if config.probe != self.ledger.probe:  # alerts live under the probe's name
            self.clear_everything(RULE_CHANGED)
            self.ledger.probe = config.probe
        self._rulebook = Rulebook(config)
        self._pair_timeout_s = 2 * config.analysis.max_gop_s + 1
        self._stream_timeout_s = config.analysis.stream_timeout_s
        self._probe.set_rules(self._rulebook.general, time)
        self._faults.follow_rules(self._probe)
        for pair in self._pairs.values():
            pair.set_rules(self._rulebook.for_stream(pair.identity), time)
        for stream, subject in (self._unseen | self._streams).items():
            subject.set_rules(self._rulebook.for_stream(subject.identity), time)
            self._faults.follow_rules(subject)
            if STREAM_STOPPED not in subject.rules:
                self.ledger.clear(stream, STREAM_STOPPED, time, RULE_CHANGED)
        for stream in self._silent_since.keys() & self._streams.keys() - self._pausing:
            self._schedule_stop(stream)
        present = [subject.identity for stream, subject in self._streams.items() if not self._is_gone(stream)]
        self._expected.configure(config, self._rulebook, present, self._now)

    def on_gop(self, record: GopRecord) -> None:
        subject = self._streams.get(record.stream) or self._add(
            StreamIdentity(stream=record.stream), record.time
        )
        if record.frames is None and is_unanalysed(record):
            subject.clear_gop_alerts(record.time, NOT_ANALYSED)
            self._symptoms.forget_flags(record.stream, record.time, NOT_ANALYSED)
            return
        subject.observe_gop(record)
        self._symptoms.on_gop(subject, record)

    def on_freeze(self, freeze: Freeze) -> None:
        if (subject := self._streams.get(freeze.stream)) is not None:
            self._symptoms.on_freeze(subject, freeze)

    def on_takeover(self, takeover: Takeover) -> None:
        stream = takeover.stream
        if (subject := self._streams.get(stream)) is not None:
            self._end_silence(stream)
            self.ledger.clear(stream, STREAM_STOPPED, takeover.time, describe_takeover(takeover))
            self._symptoms.on_takeover(subject, takeover)

    def on_absence(self, absence: Absence) -> None:
        stream = absence.identity.stream
        subject = self._streams.get(stream) or self._unseen.get(stream)
        if subject is None:
            subject = self._unseen[stream] = Subject(self.ledger, absence.identity, ())
            subject.set_rules(self._rulebook.for_stream(absence.identity), absence.time)
        self._symptoms.on_absence(subject, absence)
        if not self._faults.has_any(stream):
            self._unseen.pop(stream, None)

    def on_probe_fault(self, fault: ProbeFault) -> None:
        self._symptoms.on_probe_fault(self._probe, fault)

    def on_stream(self, record: StreamRecord) -> None:
        stream = record.stream
        subject = self._streams.get(stream) or self._add(_identity_of(record), record.time)
        subject.observe_totals(record)
        if record.final:
            time = max(record.time, self._now.time)
            subject.clear_all(time, STREAM_ENDED)
            self._symptoms.stop(subject, time, STREAM_ENDED)
            self._faults.drop_all(stream, time, STREAM_ENDED)
            since = self._silent_since.get(stream, self._now.elapsed_s)
            if (stream, STREAM_STOPPED) not in self.ledger.firing and stream not in self._pausing:
                self._just_ended.append((subject, since))
            self.ledger.clear(stream, STREAM_STOPPED, time, STREAM_ENDED)
            self._expected.ended(stream, since)
            self._end_silence(stream)
            del self._streams[stream]

    def on_view(self, record: ViewRecord) -> None:
        pair = self._pairs.get(record.stream)
        if pair is None:
            pair = self._pairs[record.stream] = self._new_pair(record)
            self._deadline = min(self._deadline, self._now.elapsed_s + self._pair_timeout_s)
        self._pair_seen[record.stream] = self._now.elapsed_s
        pair.observe_gop(record)

    def on_capture(self, record: CaptureRecord) -> None:
        self._probe.observe_totals(record)

    def on_presence(self, presence: Presence) -> None:
        stream = presence.identity.stream
        subject = self._streams.get(stream)
        if subject is None or subject.identity != presence.identity:
            subject = self._add(presence.identity, presence.time)
        self._symptoms.on_presence(subject, presence)
        if not presence.sending:
            self._silent_since[stream] = self._elapsed_at(presence.time)
            if presence.pauses_by_habit:
                self._pausing.add(stream)
            else:
                self._schedule_stop(stream)
        elif (since := self._silent_since.get(stream)) is not None:
            self._end_silence(stream)
            self._expected.came(presence.identity, presence.time)
            silent_s = round(self._now.elapsed_s - since, 1)
            message = f"the stream is back after {silent_s:g} s"
            self.ledger.clear(stream, STREAM_STOPPED, presence.time, message, silent_s)

    def on_tick(self, tick: Tick) -> None:
        """Silence counts only here, so the end of a capture file stops no stream."""
        self._now = tick
        self._faults.on_tick(tick)
        if self._just_ended:
            self._report_ended_in_silence()
        if tick.elapsed_s >= self._deadline:
            self._check_silences()
        if tick.elapsed_s >= self._expected.deadline:
            self._expected.check(tick)

    def clear_everything(self, message: str) -> None:
        for subject in (*self._streams.values(), *self._pairs.values(), self._probe):
            subject.clear_all(self._now.time, message)
        for stream in (*self._streams, *self._unseen, PROBE_ITSELF):
            self._faults.drop_all(stream, self._now.time, message)
        for stream, name in list(self.ledger.firing):
            self.ledger.clear(stream, name, self._now.time, message)

    def _add(self, identity: StreamIdentity, time: float) -> Subject:
        """Also for a known stream whose identity has changed, as when its sender restarts."""
        subject = self._streams.get(identity.stream)
        if subject is None:
            subject = self._streams[identity.stream] = Subject(self.ledger, identity, ("gop", "stream"))
        self._unseen.pop(identity.stream, None)
        subject.identity = identity
        subject.set_rules(self._rulebook.for_stream(identity), time)
        self._expected.ended(identity.stream, self._now.elapsed_s)
        self._expected.came(identity, time)
        return subject

    def _new_pair(self, record: ViewRecord) -> Subject:
        """A pair follows the overrides of its texture stream."""
        pair = Subject(self.ledger, StreamIdentity(stream=record.stream), ("view",))
        if texture := self._streams.get(record.texture or ""):
            pair.identity = replace(texture.identity, stream=record.stream)
        pair.set_rules(self._rulebook.for_stream(pair.identity), record.time)
        return pair

    def _elapsed_at(self, time: float) -> float:
        ago_s = self._now.time - time
        is_credible = abs(ago_s) <= self._now.elapsed_s + 1  # else the capture's clock has jumped
        return self._now.elapsed_s - (ago_s if is_credible else 0.0)

    def _schedule_stop(self, stream: str) -> None:
        self._stop_due[stream] = self._silent_since[stream] + _stop_hold_s(self._streams[stream])
        self._gone_due[stream] = self._silent_since[stream] + self._stream_timeout_s
        self._deadline = min(self._deadline, self._stop_due[stream], self._gone_due[stream])

    def _is_gone(self, stream: str) -> bool:
        return self._now.elapsed_s - self._silent_since.get(stream, math.inf) > self._stream_timeout_s

    def _end_silence(self, stream: str) -> None:
        for times in (self._silent_since, self._stop_due, self._gone_due):
            times.pop(stream, None)
        self._pausing.discard(stream)

    def _check_silences(self) -> None:
        now = self._now
        for stream in sorted(stream for stream, due in self._stop_due.items() if due <= now.elapsed_s):
            del self._stop_due[stream]
            self._report_stop(self._streams[stream], self._silent_since[stream])
        for stream in [stream for stream, due in self._gone_due.items() if due < now.elapsed_s]:
            del self._gone_due[stream]
            self._expected.ended(stream, self._silent_since[stream])
        pairs_due = {stream: seen + self._pair_timeout_s for stream, seen in self._pair_seen.items()}
        for stream in sorted(stream for stream, due in pairs_due.items() if due <= now.elapsed_s):
            del self._pair_seen[stream], pairs_due[stream]
            self._pairs.pop(stream).clear_all(now.time, STREAM_SILENT)
        self._deadline = min(
            (*self._stop_due.values(), *self._gone_due.values(), *pairs_due.values()), default=math.inf
        )

    def _report_ended_in_silence(self) -> None:
        """In a capture with nothing else in it, one tick spans both a stream's stop and its timeout."""
        for subject, since in self._just_ended:
            stream, rule = subject.identity.stream, subject.rules.get(STREAM_STOPPED)
            has_stopped = rule is not None and self._now.elapsed_s - since > max(rule.hold_s or 0.0, _GAP_S)
            if has_stopped and stream not in self._streams:
                self._report_stop(subject, since)
                self.ledger.clear(stream, STREAM_STOPPED, self._now.time, STREAM_ENDED)
        self._just_ended.clear()

    def _report_stop(self, subject: Subject, since: float) -> None:
        stream, hold_s = subject.identity.stream, _stop_hold_s(subject)
        time, silent_s = self._now.time, self._now.elapsed_s - since
        if silent_s > hold_s + _GAP_S:  # no tick came meanwhile: date it when it was due
            time, silent_s = round(time - (silent_s - hold_s), 6), hold_s
        subject.clear_gop_alerts(time, STREAM_SILENT)
        self._symptoms.stop(subject, time, STREAM_SILENT)
        rule = subject.rules.get(STREAM_STOPPED)
        if rule is not None and (stream, STREAM_STOPPED) not in self.ledger.firing:
            source = f" from {subject.identity.src}" if subject.identity.src else ""
            message = f"the stream has stopped: no video{source} for {round(silent_s, 1):g} s"
            self.ledger.fire(stream, STREAM_STOPPED, rule, time, round(silent_s, 1), hold_s, message, 0)


def _stop_hold_s(subject: Subject) -> float:
    """Even with that rule off, a stopped stream's other alerts must clear."""
    return (subject.rules.get(STREAM_STOPPED) or DEFAULT_RULES[STREAM_STOPPED]).hold_s or 0.0


def _identity_of(record: StreamRecord) -> StreamIdentity:
    return StreamIdentity(**{name: getattr(record, name) for name in StreamIdentity.__struct_fields__})
