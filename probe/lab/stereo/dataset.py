"""Builds the 3D dataset: what each scene is made of, and the work for one scene."""

import random
from collections import deque
from itertools import islice
from pathlib import Path
from typing import Final

import msgspec
from msgspec.structs import replace

from probe.errors import InputError
from probe.lab.files import write_whole
from probe.lab.parallel import run_all
from probe.lab.stereo.scenes import SceneFrame, layered_scene, recorded_scene
from probe.lab.stereo.setups import Setup, SetupName, choose_setup
from probe.lab.stereo.simulation import Simulation
from probe.lab.stereo.store import VERSION, Scene, scene_path, write_scene
from probe.lab.transmission import footage
from probe.lab.transmission.scenes import render

_MANIFEST: Final = "view-dataset.json"
_SHORTEST_SCENE: Final = 16  # frames
_LATEST_START: Final = 300  # frames into a recording


class Source(msgspec.Struct, frozen=True):
    texture: str
    depth: str | None = None  # without it, `texture` is a clip that layered scenes are cut from

    @property
    def name(self) -> str:
        return Path(self.texture).name


class Plan(msgspec.Struct, frozen=True, kw_only=True):
    """Everything that decides a dataset's content, but for the number of scenes, which may grow."""

    version: int = VERSION
    sources: list[Source]
    setup: SetupName = "varied"
    runs: int = 4  # of each scheme in each scene
    seed: int = 0
    size: tuple[int, int] | None = None
    frames: int | None = None


def build(folder: Path, plan: Plan, scenes: int, jobs: int) -> int:
    """Make those of the first `scenes` that the folder lacks, and return how many that was."""
    _check_sources(plan.sources)
    _prepare(folder, plan)
    missing = [number for number in range(scenes) if not scene_path(folder, number).exists()]
    tasks = [(folder, plan, number) for number in footage.in_turns(missing, len(plan.sources))]
    try:
        return len(run_all(build_scene, tasks, jobs, "scenes"))
    finally:
        footage.forget()


def _check_sources(sources: list[Source]) -> None:
    """Before anything is written, so that a corrected command can use the same folder."""
    by_name: dict[str, Source] = {}
    for source in sources:
        if not Path(by_name.setdefault(source.name, source).texture).samefile(source.texture):
            raise InputError(f"two sources are named {source.name}; splits go by name, so rename one")
        if source.depth is not None:
            recording = recorded_scene(Path(source.texture), Path(source.depth), (16, 16))
            frames = sum(1 for _ in islice(recording, _SHORTEST_SCENE))
            if frames < _SHORTEST_SCENE:
                raise InputError(f"{source.texture} has {frames} frames; a scene needs {_SHORTEST_SCENE}")


def _prepare(folder: Path, plan: Plan) -> None:
    """Scenes made to different plans must not mix. The sources may have moved, though."""
    wanted = msgspec.json.decode(msgspec.json.encode(plan)) | {
        "sources": [each.name for each in plan.sources]
    }
    manifest = folder / _MANIFEST
    if manifest.exists():
        try:
            stored = msgspec.json.decode(manifest.read_bytes(), type=dict[str, object])
        except msgspec.DecodeError as error:
            raise InputError(f"{manifest} is damaged: {error}") from error
        for key, value in wanted.items():
            if stored.get(key) != value:
                raise InputError(
                    f"{folder} was begun with {key} = {stored.get(key)}; repeat that, or use a new folder"
                )
    elif folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is neither empty nor a 3D dataset")
    else:
        folder.mkdir(parents=True, exist_ok=True)
        write_whole(manifest, msgspec.json.format(msgspec.json.encode(wanted)) + b"\n")


def build_scene(folder: Path, plan: Plan, number: int) -> None:
    chance = random.Random(f"{plan.seed}/{number}")
    source = plan.sources[number % len(plan.sources)]
    setup = choose_setup(plan.setup, chance)
    shot = replace(setup.shot, frames=plan.frames or setup.shot.frames)
    setup = replace(setup, size=plan.size or setup.size, shot=shot)
    simulation = Simulation(_frames(source, setup, chance), setup, chance)
    simulation.run_all(plan.runs)
    scene = Scene(
        number=number,
        source=source.name,
        has_synthetic_depth=source.depth is None,
        width=setup.size[0],
        height=setup.size[1],
        fps=setup.texture.fps,
        flows=simulation.flows,
        runs=simulation.runs,
    )
    write_scene(folder, scene)


def _frames(source: Source, setup: Setup, chance: random.Random) -> list[SceneFrame]:
    texture, count = Path(source.texture), setup.shot.frames
    if source.depth is None:
        return list(layered_scene(render(texture, [setup.shot], *setup.size), chance.getrandbits(32)))
    recording = recorded_scene(texture, Path(source.depth), setup.size)
    return list(deque(islice(recording, count + round(setup.shot.start * _LATEST_START)), maxlen=count))
