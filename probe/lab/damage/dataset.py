"""A dataset on disk: encoded streams, loss patterns, and what the receiver showed at each frame.

It holds no model inputs. Training gets those by running the probe on the stored streams, so a
dataset stays valid when the probe's inference changes.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Final

import msgspec

from probe.errors import InputError
from probe.lab.damage.recipes import Recipe
from probe.lab.files import write_whole
from probe.lab.transmission.encode import Codec, EncodedVideo
from probe.lab.transmission.packetise import PacketSettings

VERSION: Final = 1
MANIFEST: Final = "dataset.json"


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    """Everything that decides what the numbered encodings hold."""

    version: int = VERSION
    seed: int
    clips: list[str]
    trials: int
    max_height: int
    codecs: list[Codec]
    targets: list[str] = []  # metrics measured besides mse and ssim
    as_is: bool = False  # every scene is a stretch of its clip, only scaled
    openh264: bool = False
    min_height: int = 0


class Trial(msgspec.Struct, frozen=True, kw_only=True):
    """One lossy transmission of an encoding."""

    packets: PacketSettings
    datagrams: int
    lost: list[int]
    measured: dict[str, list[float]]  # by metric, for each frame in display order


class Encoding(msgspec.Struct, frozen=True, kw_only=True):
    clip: str
    recipe: Recipe
    video: EncodedVideo
    trials: list[Trial]

    @property
    def clips(self) -> set[str]:
        """With those that the scene cuts to."""
        return {self.clip, *(shot.clip for shot in self.recipe.shots if shot.clip)}


class _Versioned(msgspec.Struct):
    version: int


def encoding_path(folder: Path, number: int) -> Path:
    return folder / f"{number:06}.msgpack"


def encoding_paths(*folders: Path) -> list[Path]:
    paths: list[Path] = []
    for folder in dict.fromkeys(folders):
        read_manifest(folder)
        found = sorted(folder.glob("*.msgpack"))
        if not found:
            raise InputError(f"the dataset {folder} holds no encodings yet; run `lab dataset` again")
        paths += found
    return paths


def clips_in(folders: Iterable[Path]) -> list[str]:
    return sorted({clip for folder in folders for clip in read_manifest(folder).clips})


def read_manifest(folder: Path) -> Manifest:
    try:
        text = (folder / MANIFEST).read_bytes()
        version = msgspec.json.decode(text, type=_Versioned).version
        if version > VERSION:
            raise InputError(
                f"the dataset {folder} has version {version}; this qoe-probe reads up to {VERSION}"
            )
        return msgspec.json.decode(text, type=Manifest)
    except OSError as error:
        raise InputError(f"{folder} is not a dataset: {MANIFEST}: {error.strerror}") from error
    except msgspec.DecodeError as error:
        raise InputError(f"{folder / MANIFEST} is damaged: {error}") from error


def read_encoding(path: Path) -> Encoding:
    try:
        return msgspec.msgpack.decode(path.read_bytes(), type=Encoding)
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is damaged ({error}); delete it and run `lab dataset` again") from error


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_whole(folder / MANIFEST, msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")


def write_encoding(path: Path, encoding: Encoding) -> None:
    write_whole(path, msgspec.msgpack.encode(encoding))
