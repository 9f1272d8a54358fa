"""An incident in plain words: what the viewer saw, for how long, and why."""

from typing import Final

from probe.common.events import (
    CAME_LATE,
    FRAMES_LOST,
    SENDER_PAUSED,
    SENDER_REPLACED,
    SENDER_RESTARTED,
    SILENCE,
    TOO_SLOW,
    VIDEO_ABSENT,
    Takeover,
)
from probe.judging.causes import count, describe_loss, duration
from probe.judging.incidents.episode import Episode

NEVER_CAME: Final = "the stream is expected, and had not come"
NOT_VIDEO: Final = "the payload is not video that a decoder could show; check the descrambler or encoder"
UNCHANGING: Final = "the encoder sends the same picture again and again"
FREEZE_CAUSES: Final = {
    FRAMES_LOST: "frames were lost",
    SENDER_PAUSED: "the sender sent no video",
    SENDER_RESTARTED: "the sender stopped and started again",
    SENDER_REPLACED: "the sender stopped, and another took over",
    VIDEO_ABSENT: "the multiplex kept coming without its video",
    SILENCE: "nothing arrived from the sender",
    CAME_LATE: "the video was held up and came late",
    TOO_SLOW: "the video comes more slowly than it plays",
}
_UPSTREAM: Final = "upstream, before the packets were numbered"


def describe_takeover(takeover: Takeover) -> str:
    old, new = takeover.old, takeover.new
    if old.src != new.src:
        return f"{new.src} took over from {old.src}"
    if old.pid != new.pid:
        return f"the video moved from PID {old.pid} to PID {new.pid}"
    return f"another sender at {new.src} took over"


def describe_episode(episode: Episode, is_final: bool) -> str:
    """Such as "No picture for 5.2 s: about 331 packets lost on the way here"."""
    if episode.kind == "source_change":
        return f"The source changed: {episode.cause}"
    length = duration(episode.duration_s) if episode.duration_s >= 0.05 else "a moment"
    if episode.cause == TOO_SLOW:
        return f"Playback fell {length} behind: {FREEZE_CAUSES[TOO_SLOW]}"
    seen = {
        "damage": "Damaged picture",
        "outage": "No picture",
        "stall": "The picture stood",
        "corrupt": "No usable picture",
        "still": "The picture did not change",
    }[episode.kind]
    open_end = "" if not episode.is_ongoing else ", until the watch ended" if is_final else " so far"
    return f"{seen} for {length}{open_end}: {_why(episode)}"


def _why(episode: Episode) -> str:
    if episode.kind == "damage":
        return "; ".join(clause for clause in (_damage_cause(episode), _damage_extent(episode)) if clause)
    if episode.where() == "network":
        return _loss(episode) + (" too late" if episode.kind == "stall" and episode.packets_repaired else "")
    if episode.cause == FRAMES_LOST and episode.where() == "upstream":
        return f"frames were lost {_UPSTREAM}"
    if episode.cause == SENDER_PAUSED and episode.packets_lost == 0:
        return f"{FREEZE_CAUSES[SENDER_PAUSED]}, and no packet was lost"
    return FREEZE_CAUSES.get(episode.cause, episode.cause)


def _loss(episode: Episode) -> str:
    return describe_loss(
        episode.packets_lost or 0, episode.packets_repaired, episode.is_estimated, " on the way here"
    )


def _damage_cause(episode: Episode) -> str:
    if episode.where() == "network":
        return _loss(episode)
    if episode.has_upstream_damage:
        return f"it was spoilt {_UPSTREAM}"
    if episode.where() == "upstream":
        return f"{count(episode.cc_errors, 'continuity error')} from upstream, with no packet lost here"
    return "" if episode.frames_damaged else "the cause is unknown"


def _damage_extent(episode: Episode) -> str:
    if not episode.frames_damaged:
        return ""
    extent = f"{count(episode.frames_damaged, 'frame')} damaged"
    if episode.brief_freezes_s:
        return f"{extent}, and no new picture for {duration(episode.brief_freezes_s)} in all"
    return extent
