"""Sends one scene under each of the four schemes, and measures the views."""

import random
from collections.abc import Iterable, Sequence
from typing import Final, cast

import cv2
from msgspec.structs import replace

from probe.lab.stereo.losses import coupled_losses, lost_datagrams
from probe.lab.stereo.scenes import SceneFrame
from probe.lab.stereo.setups import Setup
from probe.lab.stereo.store import Layout, Run, Scheme, SentFlow
from probe.lab.stereo.synthesis import Image
from probe.lab.stereo.truth import Receiver, Viewer, pack
from probe.lab.transmission.encode import EncodedVideo, EncoderSettings, Picture, encode
from probe.lab.transmission.packetise import PacketSettings, packetise
from probe.lab.transmission.sources import from_luma

_MAX_DRAWS: Final = 20  # a run without loss teaches nothing, so its losses are drawn again


def send(video: EncodedVideo, settings: PacketSettings) -> SentFlow:
    datagrams = packetise(video, settings)
    key_frames = [index for index, unit in enumerate(video.units) if unit.is_key]
    payloads, times_ns = [each.payload for each in datagrams], [each.time_ns for each in datagrams]
    return SentFlow(settings.carriage, payloads, times_ns, key_frames)


class Simulation:
    """`run_all` fills `flows` and `runs`."""

    def __init__(self, frames: Sequence[SceneFrame], setup: Setup, chance: random.Random) -> None:
        self._frames, self._setup, self._chance = frames, setup, chance
        self._texture = encode((frame.texture for frame in frames), setup.texture)
        self.flows: list[SentFlow] = []
        self.runs: list[Run] = []

    def run_all(self, runs_per_scheme: int) -> None:
        self._simulcast(runs_per_scheme)
        self._frame_compatible(runs_per_scheme)
        self._scalable(runs_per_scheme)

    def _simulcast(self, count: int) -> None:
        depth = encode(self._depths(self._setup.has_half_size_depth), self._setup.depth)
        flows, viewer = self._send([self._texture, depth], self._setup.packets, "flows")
        for _ in range(count):
            self._run("dol", "flows", flows, viewer)
            self._run("sim", "flows", flows, viewer)

    def _frame_compatible(self, count: int) -> None:
        layout = self._setup.packing
        packed = encode((pack(frame, layout) for frame in self._frames), self._setup.texture)
        flows, viewer = self._send([packed], self._setup.packets, layout)
        for _ in range(count):
            self._run("fra", layout, flows, viewer)

    def _scalable(self, count: int) -> None:
        setup, texture = self._setup, self._texture
        base: EncoderSettings = replace(setup.texture, slice_max_bytes=None)
        if base != setup.texture:
            texture = encode((frame.texture for frame in self._frames), base)
        enhancement = replace(base, crf=setup.depth.crf, qp=setup.depth.qp, extra=setup.depth.extra)
        depth = encode(self._depths(is_half_size=False), enhancement)
        packets = replace(setup.packets, carriage="rtp", aggregate=False)
        flows, viewer = self._send([texture, depth], packets, "flows")
        for number in range(count):
            is_layered = setup.name == "varied" and number % 2 == 1
            self._run("sca", "layers" if is_layered else "flows", flows, viewer)

    def _depths(self, is_half_size: bool) -> Iterable[Picture]:
        for frame in self._frames:
            depth = frame.depth
            if is_half_size:
                size = (depth.shape[1] // 4 * 2, depth.shape[0] // 4 * 2)
                depth = cast(Image, cv2.resize(depth, size, interpolation=cv2.INTER_AREA))
            yield from_luma(depth)

    def _send(
        self, videos: Sequence[EncodedVideo], packets: PacketSettings, layout: Layout
    ) -> tuple[list[int], Viewer]:
        first = len(self.flows)
        for video in videos:
            ssrc, clock, sequence = (self._chance.getrandbits(bits) for bits in (32, 32, 16))
            own = replace(packets, ssrc=ssrc, first_timestamp=clock, first_sequence=sequence)
            self.flows.append(send(video, own))
        viewer = Viewer([Receiver(flow) for flow in self.flows[first:]], layout)
        return list(range(first, len(self.flows))), viewer

    def _run(self, scheme: Scheme, layout: Layout, flows: list[int], viewer: Viewer) -> None:
        draws = (self._draw_losses(scheme, [self.flows[flow] for flow in flows]) for _ in range(_MAX_DRAWS))
        if lost := next(filter(any, draws), None):
            self.runs.append(Run(scheme, layout, flows, lost, *viewer.measure(lost)))

    def _draw_losses(self, scheme: Scheme, flows: list[SentFlow]) -> list[list[int]]:
        setup, chance = self._setup, self._chance
        if scheme == "sca":
            pattern = setup.loss_pattern(scheme, chance)
            return coupled_losses(flows[0], flows[1], pattern, setup.texture.slices, chance)
        exposed = flows[1:] if scheme == "dol" else flows
        lost = [
            lost_datagrams(flow, setup.loss_pattern(scheme, chance), setup.texture.fps) for flow in exposed
        ]
        return [[], *lost] if scheme == "dol" else lost
