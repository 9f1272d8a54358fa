"""The 3D dataset on disk: one file a scene, with its datagrams, its losses and the measured views.

Model inputs are not stored. Training replays the datagrams through the probe, so a dataset outlives
changes to the analysis.
"""

from pathlib import Path
from typing import Final, Literal

import msgspec
import zstandard

from probe.errors import InputError
from probe.lab.files import write_whole
from probe.lab.transmission.packetise import Carriage

VERSION: Final = 1

Scheme = Literal["dol", "sim", "fra", "sca"]
Layout = Literal["flows", "layers", "side-by-side", "top-bottom"]


class SentFlow(msgspec.Struct, frozen=True):
    carriage: Carriage
    payloads: list[bytes]  # of UDP
    times_ns: list[int]
    key_frames: list[int]


class Run(msgspec.Struct, frozen=True):
    """One transmission of a scene, and how far each frame of its view is from the loss-free one."""

    scheme: Scheme
    layout: Layout
    flows: list[int]  # indices into `Scene.flows`: texture then depth, or the one packed flow
    lost: list[list[int]]  # for each of those flows, the indices of its lost datagrams
    mse: list[float]
    ssim: list[float]


class Scene(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    number: int
    source: str
    has_synthetic_depth: bool
    width: int
    height: int
    fps: float
    flows: list[SentFlow]
    runs: list[Run]


class _Versioned(msgspec.Struct):
    version: int


def scene_path(folder: Path, number: int) -> Path:
    return folder / f"scene-{number:05d}.msgpack.zst"


def write_scene(folder: Path, scene: Scene) -> None:
    """The file appears whole or not at all, so an interrupted build can resume."""
    write_whole(scene_path(folder, scene.number), zstandard.compress(msgspec.msgpack.encode(scene)))


def scene_paths(folder: Path) -> list[Path]:
    paths = sorted(folder.glob("scene-*.msgpack.zst"))
    if not paths:
        raise InputError(f"{folder} holds no 3D dataset: build one with `qoe-probe lab view dataset`")
    return paths


def read_scene(path: Path) -> Scene:
    try:
        data = zstandard.decompress(path.read_bytes())
        version = msgspec.msgpack.decode(data, type=_Versioned).version
        if version > VERSION:
            raise InputError(f"{path} has format version {version}; this qoe-probe reads up to {VERSION}")
        return msgspec.msgpack.decode(data, type=Scene)
    except (OSError, zstandard.ZstdError, msgspec.DecodeError) as error:
        raise InputError(f"cannot read {path} ({error}): delete it and build the dataset again") from error
