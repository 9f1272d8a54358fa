"""Decides where one incident ends and the next begins, and writes their records."""

from typing import Final

from msgspec.structs import replace

from probe.common.events import (
    FRAMES_LOST,
    TOO_SLOW,
    Absence,
    Freeze,
    Naming,
    Presence,
    StreamIdentity,
    Takeover,
    Tick,
)
from probe.judging.causes import is_unanalysed, is_uncertain, unrepaired
from probe.judging.ids import repeatable_id
from probe.judging.incidents.episode import WORST_MOS, Episode, freeze_kind, troubled_span
from probe.judging.incidents.wording import NOT_VIDEO, UNCHANGING, describe_episode, describe_takeover
from probe.records import CORRUPT, STILL, GopRecord, IncidentKind, IncidentRecord, StreamRecord

QUIET_S: Final = 2.0  # of good video, or of silence, end an incident
AFTERMATH_S: Final = 1.0  # loss this soon after a freeze is part of it
LONG_FREEZE_S: Final = 1.0  # a shorter one amid damage is part of the damage
STILL_S: Final = 10.0  # programmes hold a caption or a black picture for less
_MICROSECOND: Final = 1e-6
_ROUNDING_S: Final = 0.05
_UNKNOWN_GOP_SPAN_S: Final = 1.0


class Incidents:
    """New records gather in `fresh`. Only a live probe tells of incidents that are still open."""

    def __init__(self, probe: str, is_live: bool) -> None:
        self.probe = probe
        self.fresh: list[IncidentRecord] = []
        self._is_live = is_live
        self._now = 0.0
        self._identities: dict[str, StreamIdentity] = {}
        self._opened: dict[str, int] = {}  # keeps ids apart where a capture's clock stands still
        # The open episodes, by stream:
        self._trouble: dict[str, Episode] = {}
        self._still: dict[str, Episode] = {}
        self._waits: dict[str, Episode] = {}  # for video that has never come
        self._given_up: dict[str, float] = {}  # waits that have ended, unless the watch ends with them
        self._silent_since: dict[str, float] = {}  # of streams that have one
        self._told: dict[str, tuple[object, ...]] = {}  # by id: the state last told live

    def id_of(self, stream: str) -> str | None:
        episode = self._trouble.get(stream) or self._waits.get(stream) or self._lasting_stillness(stream)
        return None if episode is None else episode.id

    def on_presence(self, presence: Presence) -> None:
        stream = presence.identity.stream
        name = presence.identity.name or self._identity(stream).name
        self._identities[stream] = replace(presence.identity, name=name)
        if presence.sending:
            self._silent_since.pop(stream, None)
        elif stream in self._trouble or stream in self._still:
            self._silent_since[stream] = presence.time

    def on_naming(self, naming: Naming) -> None:
        self._identities[naming.stream] = replace(self._identity(naming.stream), name=naming.name)
        if (episode := self._trouble.get(naming.stream)) is not None:
            episode.identity = replace(episode.identity, name=naming.name)

    def on_gop(self, gop: GopRecord) -> None:
        if STILL in gop.flags or gop.stream in self._still:
            self._follow_stillness(gop)
        episode = self._trouble.get(gop.stream)
        if episode is None and gop.frames_damaged == 0 and CORRUPT not in gop.flags:
            return
        kind = _trouble_in(gop)
        if kind is not None and (episode is None or not _takes_in(episode, gop, kind)):
            if episode is not None and kind == "damage" and _is_brief_loss(episode):
                episode.become_damage()
            else:
                episode = self._open(gop.stream, kind, troubled_span(gop)[0])
                episode.cause = NOT_VIDEO if kind == "corrupt" else ""
        if episode is None:
            return
        if kind is not None or gop.frozen_s:
            episode.take_gop(gop)
        else:
            episode.quiet_s += gop.duration_s or _UNKNOWN_GOP_SPAN_S
        if episode.kind == "corrupt":
            episode.is_ongoing = kind == "corrupt"
        is_quiet = episode.quiet_s + _ROUNDING_S >= QUIET_S or is_unanalysed(gop)
        if is_quiet and not episode.is_ongoing:
            self._close(self._trouble, gop.stream)
        else:
            self._tell(episode)

    def on_freeze(self, freeze: Freeze) -> None:
        episode = self._trouble.get(freeze.stream)
        is_brief = freeze.cause == FRAMES_LOST and freeze.duration_s < LONG_FREEZE_S
        if (
            episode is not None
            and is_brief
            and _is_brief_loss(episode)
            and not _goes_on_with(episode, freeze)
        ):
            episode.become_damage()
        if episode is not None and episode.kind == "damage" and freeze.duration_s >= LONG_FREEZE_S:
            self._cut_short(episode, freeze)
        elif episode is None or not _goes_on_with(episode, freeze):
            self._open(freeze.stream, freeze_kind(freeze), freeze.start_time)
        episode = self._trouble[freeze.stream]
        episode.take_freeze(freeze)
        self._tell(episode)

    def on_takeover(self, takeover: Takeover) -> None:
        if takeover.old.src == takeover.new.src and takeover.old.pid != takeover.new.pid:
            return  # the same sender, and receivers follow its PMT
        episode = self._new(replace(takeover.new, stream=takeover.stream), "source_change", takeover.time)
        episode.cause = describe_takeover(takeover)
        self._tell(episode)
        self._write_final(episode)

    def on_absence(self, absence: Absence) -> None:
        """Video that was seen and then stopped is a freeze of its stream."""
        if absence.what != "video":
            return
        if absence.is_over and absence.is_back:
            self.end_wait(absence.identity.stream, absence.time)
        elif absence.is_over:
            self._given_up[absence.identity.stream] = absence.time
        elif not absence.was_seen:
            cause = f"the PMT lists video on PID {absence.pid}, and none came"
            self.begin_wait(absence.identity, absence.since, cause, is_upstream=True)

    def on_stream(self, record: StreamRecord) -> None:
        stream = record.stream
        for episodes in (self._trouble, self._still):
            if (episode := episodes.get(stream)) is not None:
                episode.is_ongoing = episode.is_ongoing and record.state != "ended"
            if record.final:
                self._close(episodes, stream)
        if record.final:
            for known in (self._identities, self._opened, self._silent_since):
                known.pop(stream, None)

    def on_tick(self, tick: Tick) -> None:
        self._now = tick.time
        while self._given_up:
            self.end_wait(*self._given_up.popitem())
        for stream in [name for name, since in self._silent_since.items() if tick.time - since >= QUIET_S]:
            del self._silent_since[stream]
            self._close(self._still, stream)
            episode = self._trouble.get(stream)
            if episode is not None and not (episode.is_freeze and episode.is_ongoing):
                episode.is_ongoing = False
                self._close(self._trouble, stream)

    def begin_wait(
        self, identity: StreamIdentity, since: float, cause: str, is_upstream: bool = False
    ) -> None:
        if identity.stream not in self._waits:
            episode = self._waits[identity.stream] = self._new(identity, "outage", since)
            episode.cause, episode.is_ongoing, episode.mos_min = cause, True, WORST_MOS
            episode.end_time, episode.is_senders_fault = self._now, is_upstream
            self._tell(episode)

    def end_wait(self, stream: str, time: float) -> None:
        if (episode := self._waits.get(stream)) is not None:
            episode.end_time, episode.is_ongoing = time, False
            self._close(self._waits, stream)
            if stream not in self._identities:
                self._opened.pop(stream, None)

    def report_open(self) -> None:
        if not self._is_live:
            return
        for episode in self._waits.values():
            episode.end_time = self._now
        still = [each for stream, each in self._still.items() if self._lasting_stillness(stream)]
        self.fresh += [
            self._record(each, False) for each in (*self._trouble.values(), *still, *self._waits.values())
        ]

    def finish(self) -> None:
        for episode in self._waits.values():
            episode.end_time = self._now
        for episodes in (self._trouble, self._still, self._waits):
            for stream in sorted(episodes):
                self._close(episodes, stream)

    def _follow_stillness(self, gop: GopRecord) -> None:
        """Cameras and calls stand still in the ordinary way, so only a transport stream counts."""
        episode = self._still.get(gop.stream)
        if STILL not in gop.flags:
            self._still[gop.stream].is_ongoing = False
            self._close(self._still, gop.stream)
        elif (identity := self._identity(gop.stream)).pid is not None:
            if episode is None:
                episode = self._still[gop.stream] = self._new(identity, "still", gop.time)
                episode.cause, episode.is_ongoing = UNCHANGING, True
            episode.take_gop(gop)
            if self._lasting_stillness(gop.stream):
                self._tell(episode)

    def _lasting_stillness(self, stream: str) -> Episode | None:
        episode = self._still.get(stream)
        return episode if episode is not None and episode.duration_s + _ROUNDING_S >= STILL_S else None

    def _cut_short(self, damage: Episode, freeze: Freeze) -> None:
        """A long freeze is an incident of its own, unless the damage was only its beginning."""
        if freeze.start_time - damage.start_time <= AFTERMATH_S:
            damage.kind, damage.brief_freezes_s = freeze_kind(freeze), 0.0
            return
        if damage.freeze is not None and damage.freeze.number == freeze.number:
            damage.brief_freezes_s = max(damage.brief_freezes_s - damage.freeze.duration_s, 0.0)
        damage.end_time = min(damage.end_time, freeze.start_time)
        self._open(freeze.stream, freeze_kind(freeze), freeze.start_time)

    def _identity(self, stream: str) -> StreamIdentity:
        return self._identities.get(stream) or StreamIdentity(stream=stream)

    def _new(self, identity: StreamIdentity, kind: IncidentKind, start_time: float) -> Episode:
        number = self._opened[identity.stream] = self._opened.get(identity.stream, 0) + 1
        id_ = repeatable_id(self.probe, identity.stream, "incident", round(start_time, 6), number)
        return Episode(id_, identity, kind, start_time)

    def _open(self, stream: str, kind: IncidentKind, start_time: float) -> Episode:
        if stream in self._trouble:
            self._trouble[stream].is_ongoing = False
            self._close(self._trouble, stream)
        episode = self._trouble[stream] = self._new(self._identity(stream), kind, start_time)
        return episode

    def _close(self, episodes: dict[str, Episode], stream: str) -> None:
        is_worth_telling = episodes is not self._still or self._lasting_stillness(stream) is not None
        if (episode := episodes.pop(stream, None)) is not None and is_worth_telling:
            self._write_final(episode)

    def _write_final(self, episode: Episode) -> None:
        self._told.pop(episode.id, None)
        self.fresh.append(self._record(episode, True))

    def _tell(self, episode: Episode) -> None:
        if not self._is_live:
            return
        state = (episode.kind, episode.is_ongoing, episode.cause, episode.where())
        if self._told.get(episode.id) != state:
            self._told[episode.id] = state
            self.fresh.append(self._record(episode, False))

    def _record(self, episode: Episode, is_final: bool) -> IncidentRecord:
        identity = episode.identity
        # Subscribers know a duplicate by its id and time, so no two open records may share a time.
        nudge_s = 0.0 if is_final else episode.times_told * _MICROSECOND
        episode.times_told += 1
        return IncidentRecord(
            probe=self.probe,
            time=round(episode.start_time + episode.duration_s + nudge_s, 6),
            id=episode.id,
            stream=identity.stream,
            name=identity.name,
            final=is_final,
            ongoing=episode.is_ongoing,
            start_time=round(episode.start_time, 6),
            duration_s=round(episode.duration_s, 3),
            kind=episode.kind,
            where=episode.where(),
            packets_lost=episode.packets_lost,
            packets_repaired=episode.packets_repaired,
            frames_damaged=episode.frames_damaged,
            mos_min=episode.mos_min,
            impact=round(episode.impact(), 3),
            src=identity.src,
            dst=identity.dst,
            dport=identity.dport,
            interface=identity.interface,
            message=describe_episode(episode, is_final),
        )


def _trouble_in(gop: GopRecord) -> IncidentKind | None:
    if CORRUPT in gop.flags:
        return "corrupt"
    # Where frames cannot be told apart, loss is the only sign of damage.
    is_damaged = gop.frames_damaged or (gop.frames is None and unrepaired(gop) > 0)
    return "damage" if is_damaged and not is_uncertain(gop) else None


def _is_brief_loss(episode: Episode) -> bool:
    """Such an outage, with more trouble close behind it, was only the start of a spell of loss."""
    return episode.kind == "outage" and episode.cause == FRAMES_LOST and episode.duration_s < LONG_FREEZE_S


def _takes_in(episode: Episode, gop: GopRecord, kind: IncidentKind) -> bool:
    """Whether the trouble in a GOP belongs to the open episode."""
    if kind == episode.kind:
        return True
    if kind == "corrupt":
        return False
    is_inherited = not gop.frames_hit and not unrepaired(gop)
    is_soon = troubled_span(gop)[0] <= episode.end_time + AFTERMATH_S
    return is_inherited or is_soon or episode.is_ongoing


def _goes_on_with(episode: Episode, freeze: Freeze) -> bool:
    if episode.is_freeze:
        return episode.freeze is not None and episode.freeze.number == freeze.number
    return episode.kind == "damage" and freeze.cause != TOO_SLOW
