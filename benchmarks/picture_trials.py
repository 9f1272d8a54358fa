"""Lossy H.264 transmissions of clips, with the probe's GOPs and a decoder's pictures.

Scenes, encoder settings, carriages and losses are drawn as for `lab dataset`, at one picture size.
"""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, cast

from probe.config import Config
from probe.lab.damage.recipes import draw_losses, draw_packet_settings, draw_recipe
from probe.lab.metrics.full_reference import Luma
from probe.lab.picture.captured_stream import Arrival, CapturedStream
from probe.lab.picture.stamps import frames_of_gops, timeline_of
from probe.lab.transmission.encode import encode
from probe.lab.transmission.packetise import packetise
from probe.lab.transmission.receiver import Decoded, shown
from probe.lab.transmission.scenes import render
from probe.records import GopRecord

WIDTH: Final = 480
HEIGHT: Final = 272
_MOST_FRAMES: Final = 110


@dataclass(frozen=True)
class Trial:
    clip: str
    stream: CapturedStream
    sent: list[list[Luma]]  # Y, Cb and Cr of each frame of the loss-free decode
    received: list[list[Luma]]
    gops: list[tuple[GopRecord, list[int]]]  # those that lost packets, each with its frames


def trials(clips: Sequence[Path], encodings: int, runs: int, config: Config | None) -> Iterator[Trial]:
    """Without a config, the GOPs get no estimates."""
    for number in range(encodings):
        chance, clip = random.Random(f"picture/{number}"), clips[number % len(clips)]
        recipes = (draw_recipe(chance, range(270, 361), ["h264"]) for _ in range(1000))
        recipe = next(
            each
            for each in recipes
            if each.width >= WIDTH and sum(shot.frames for shot in each.shots) <= _MOST_FRAMES
        )
        video = encode(render(clip, recipe.shots, WIDTH, HEIGHT), recipe.encoder)
        for run in range(runs):
            settings = draw_packet_settings(chance, video, number + run)
            datagrams = packetise(video, settings)
            whole = CapturedStream([Arrival(d.time_ns, d.payload) for d in datagrams], settings.carriage)
            lost = set(draw_losses(chance, datagrams))
            impaired = replace(whole, datagrams=[d for at, d in enumerate(whole.datagrams) if at not in lost])
            yield _trial(clip.name, whole, impaired, config)


def _trial(clip: str, whole: CapturedStream, impaired: CapturedStream, config: Config | None) -> Trial:
    sent = list(_in_colour(whole))
    timeline = timeline_of(sent)
    received = shown(_in_colour(impaired), timeline, sent[0].luma.shape)
    _, gops = impaired.analyse(config or Config(), score=config is not None)
    spans = frames_of_gops([each.measured for each in gops], timeline)
    return Trial(
        clip,
        impaired,
        [_planes(each.luma) for each in sent],
        list(map(_planes, received)),
        [
            (each.record, span)
            for each, span in zip(gops, spans, strict=True)
            if span and each.record.packets_lost
        ],
    )


def _in_colour(stream: CapturedStream) -> Iterator[Decoded]:
    """With all three planes in the place of the luma."""
    return (each._replace(luma=cast(Luma, each.frame.to_ndarray())) for each in stream.decode())


def _planes(picture: Luma) -> list[Luma]:
    height, width = len(picture) * 2 // 3, picture.shape[1]
    return [picture[:height], *picture[height:].reshape(2, height // 2, width // 2)]
