"""Chooses, for each incident, the last good picture and the one that shows what went wrong."""

import os
from collections.abc import Iterable, Sequence
from typing import Final, cast

import av

from probe.errors import InputError, ProbeError
from probe.lab.picture.captured_stream import (
    Arrival,
    CapturedStream,
    in_sending_order,
    why_undecodable,
    without_warnings,
)
from probe.lab.stills.excerpts import Excerpt, fill
from probe.lab.stills.pictures import Picture, as_jpeg, pictures_of
from probe.lab.transmission.encode import Codec
from probe.lab.transmission.packetise import Carriage
from probe.outputs.incident_log import FREEZES
from probe.outputs.web.stills import Scene, Still, Stills
from probe.records import StreamRecord

LONGEST_LEAD_IN_S: Final = 30.0  # before a picture, to reach the key frame that it rests on
_LEAD_OUT_S: Final = 0.5  # after it, for the frames that push it out of the decoder
_AFTERWARDS_S: Final = 1.0  # in which to look for a picture after a freeze, on top of one GOP
_MARGIN_FRAMES: Final = 2  # between a frame's place in its GOP and the arrival of its packets
_WITHHELD_S: Final = 0.4  # without a picture before the damage ends; more than reordering explains
_USUAL_FPS: Final = 25.0
_CAPTIONS: Final = {
    "damage": "The damaged picture",
    "corrupt": "What a decoder makes of it",
    "still": "The picture that does not change",
    **dict.fromkeys(FREEZES, "The first picture afterwards"),
}


class Illustrator:
    def __init__(self, captures: Sequence[str]) -> None:
        for path in captures:
            if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
                raise InputError("--pictures reads the capture a second time, so it needs files, not a pipe")
        self._captures = captures

    def __call__(self, scenes: Sequence[Scene]) -> dict[str, Stills]:
        """Whatever goes wrong here costs a picture, and never the report."""
        refusals = {scene.incident.id: _why_not(scene.stream) for scene in scenes}
        stills = {id_: Stills(remark=f"No pictures: {why}.") for id_, why in refusals.items() if why}
        wanted = [(scene, _excerpts(scene)) for scene in scenes if scene.incident.id not in stills]
        try:
            with without_warnings():
                fill([excerpt for _, excerpts in wanted for excerpt in excerpts], self._captures)
        except (ProbeError, OSError) as error:
            failure = Stills(remark=f"No pictures: the capture could not be read again ({error}).")
            return stills | {scene.incident.id: failure for scene, _ in wanted}
        for scene, excerpts in wanted:
            try:
                stills[scene.incident.id] = _stills(scene, excerpts)
            except av.FFmpegError as error:
                stills[scene.incident.id] = Stills(remark=f"No pictures: decoding failed ({error.strerror}).")
        return stills


def _why_not(stream: StreamRecord) -> str | None:
    if stream.packets_repaired:
        return "the decoder is not given the repaired packets, so it would show more damage than viewers saw"
    return why_undecodable(stream)


def _gop_s(stream: StreamRecord) -> float:
    return (stream.duration_s or 0.0) / max(stream.gops, 1)


def _sought(scene: Scene) -> tuple[float, float]:
    """The times between which the second picture is taken."""
    incident = scene.incident
    if incident.kind in FREEZES:
        return incident.time, incident.time + min(_gop_s(scene.stream), LONGEST_LEAD_IN_S) + _AFTERWARDS_S
    return scene.worst


def _excerpts(scene: Scene) -> list[Excerpt]:
    """One stretch of time, or two where the sender may have changed or much lies between."""
    start, (first, last) = scene.incident.start_time, _sought(scene)
    lead_in_s = min(2 * _gop_s(scene.stream) + 2, LONGEST_LEAD_IN_S)
    middle = start + _LEAD_OUT_S
    if scene.incident.kind in FREEZES:
        middle = min(middle, (start + first) / 2)
        if scene.incident.ongoing:
            return [Excerpt(scene.stream, start - lead_in_s, middle)]
    elif first - lead_in_s <= middle:
        return [Excerpt(scene.stream, start - lead_in_s, max(middle, last + _LEAD_OUT_S))]
    return [
        Excerpt(scene.stream, start - lead_in_s, middle),
        Excerpt(scene.stream, max(middle, first - lead_in_s), last + _LEAD_OUT_S),
    ]


def _stills(scene: Scene, excerpts: list[Excerpt]) -> Stills:
    stream, incident = scene.stream, scene.incident
    if any(excerpt.is_cut_short for excerpt in excerpts):
        return Stills(remark="No pictures: the seconds around it hold too much data.")
    datagrams: list[Arrival] = []
    for excerpt in excerpts:
        datagrams += excerpt.datagrams() if stream.ssrc is None else in_sending_order(excerpt.datagrams())
    carriage = cast(Carriage, "udp-ts" if stream.carriage == "ts-file" else stream.carriage)
    good, other = choose(
        pictures_of(CapturedStream(datagrams, carriage, cast(Codec, stream.codec), stream.pid)), scene
    )
    before = "The picture before" if incident.kind == "still" else "The last good picture"
    is_withheld = (
        other is not None and incident.kind not in FREEZES and other.time < scene.worst[1] - _WITHHELD_S
    )
    chosen = (
        (before, good),
        ("Where the decoder stopped" if is_withheld else _CAPTIONS[incident.kind], other),
    )
    pictures = [Still(caption, each.time, as_jpeg(each.frame)) for caption, each in chosen if each]
    if not pictures:
        return Stills(remark="No pictures: the decoder made none of the seconds around it.")
    if good is None:
        return Stills(pictures, "The decoder found no good picture just before it.")
    if is_withheld:
        return Stills(pictures, "This decoder withheld the damaged pictures, so its viewer saw a freeze.")
    is_other_due = not (incident.kind in FREEZES and incident.ongoing)
    return Stills(
        pictures, "The decoder gave no picture after this one." if is_other_due and not other else ""
    )


def choose(pictures: Iterable[Picture], scene: Scene) -> tuple[Picture | None, Picture | None]:
    """Damage builds up until the next key frame, so the last picture before that shows most of it."""
    frame_s = 1 / (scene.stream.fps or _USUAL_FPS)
    margin_s = _MARGIN_FRAMES * frame_s
    first, last = _sought(scene)
    good = spoilt = near = None
    has_key, has_begun = False, False
    for picture in pictures:
        has_key |= picture.frame.key_frame
        has_begun |= picture.time >= scene.incident.start_time - margin_s
        if has_key and not has_begun:
            good = picture
        elif scene.incident.kind in FREEZES:
            if picture.time >= max(first - margin_s, scene.incident.start_time):
                return good, picture
        elif near is not None and picture.frame.key_frame and picture.time > first + margin_s:
            break
        elif first - margin_s <= picture.time <= last + margin_s:
            near = picture
            if first <= picture.time + frame_s / 2 < last:
                spoilt = picture
    return good, spoilt or near
