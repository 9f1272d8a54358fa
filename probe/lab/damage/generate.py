"""Makes one encoding of a dataset: render, encode, lose packets, decode and measure."""

import logging
import random
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Final

import av

from probe.errors import InputError
from probe.lab.damage.dataset import (
    MANIFEST,
    Encoding,
    Manifest,
    Trial,
    encoding_path,
    read_manifest,
    write_encoding,
    write_manifest,
)
from probe.lab.damage.recipes import draw_losses, draw_packet_settings, draw_recipe, sizes_of
from probe.lab.metrics.full_reference import mse, ssim
from probe.lab.metrics.registry import find_metric
from probe.lab.parallel import run_all
from probe.lab.transmission import footage, openh264
from probe.lab.transmission.encode import EncodedVideo, encode
from probe.lab.transmission.packetise import PacketSettings, carriages_of, packetise, timeline
from probe.lab.transmission.receiver import Luma, decode, shown
from probe.lab.transmission.scenes import interlace, render
from probe.lab.transmission.sources import read_pictures

Measure = Callable[[Luma, Luma], float]

_LARGE_PICTURE: Final = 500_000  # pixels; such encodings get half as many trials

log = logging.getLogger(__name__)


def find_clips(paths: Sequence[Path]) -> list[Path]:
    """The named videos, and those directly in the named folders."""
    clips: list[Path] = []
    for path in paths:
        files = sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else [path]
        videos = [file for file in files if _is_video(file)]
        if not videos:
            raise InputError(f"{path} holds no video that can be decoded")
        if others := [file.name for file in files if file not in videos]:
            log.info("not videos, and left out: %s", ", ".join(others))
        clips += videos
    by_name: dict[str, Path] = {}
    for clip in clips:
        if not by_name.setdefault(clip.name, clip).samefile(clip):
            raise InputError(f"two clips are named {clip.name}; splits go by name, so rename one")
    return clips


def _is_video(path: Path) -> bool:
    try:
        with av.open(str(path), metadata_errors="ignore") as container:
            if container.format.name == "tty":  # libavformat would draw a text file
                return False
        return len(list(read_pictures(path, (16, 16), count=2))) == 2
    except (InputError, av.FFmpegError):
        return False


def generate(folder: Path, clips: list[Path], manifest: Manifest, encodings: int, jobs: int) -> int:
    """Make those of the first `encodings` that the folder lacks, and return how many that was."""
    if manifest.openh264:
        openh264.check_installed()
    for codec in manifest.codecs:
        sizes_of(codec, _heights(manifest))  # refused before anything is written
    _prepare(folder, manifest)
    missing = [number for number in range(encodings) if not encoding_path(folder, number).exists()]
    tasks = [(folder, number, clips, manifest) for number in footage.in_turns(missing, len(clips))]
    try:
        return len(run_all(_store_encoding, tasks, jobs, "encodings"))
    finally:
        footage.forget()


def _prepare(folder: Path, manifest: Manifest) -> None:
    if (folder / MANIFEST).exists():
        stored = read_manifest(folder)
        for name in manifest.__struct_fields__:
            if getattr(stored, name) != getattr(manifest, name):
                raise InputError(
                    f"{folder} was begun with {name} = {getattr(stored, name)}; repeat it or use a new folder"
                )
    elif folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is neither empty nor a dataset")
    else:
        folder.mkdir(parents=True, exist_ok=True)
        write_manifest(folder, manifest)


def _store_encoding(folder: Path, number: int, clips: list[Path], manifest: Manifest) -> None:
    write_encoding(encoding_path(folder, number), make_encoding(number, clips, manifest))


def make_encoding(number: int, clips: list[Path], manifest: Manifest) -> Encoding:
    clip = clips[number % len(clips)]
    chance = random.Random(f"{manifest.seed}/{number}")
    targets = [find_metric(name) for name in manifest.targets]
    others = [other.name for other in clips if other != clip]
    recipe = draw_recipe(
        chance, _heights(manifest), manifest.codecs, others, as_is=manifest.as_is, openh264=manifest.openh264
    )
    pictures = render(clip, recipe.shots, recipe.width, recipe.height, clips)
    video = encode(interlace(pictures) if recipe.encoder.interlaced else pictures, recipe.encoder)
    is_large = recipe.width * recipe.height > _LARGE_PICTURE
    count = (manifest.trials + 1) // 2 if is_large else manifest.trials
    reference = _loss_free(video)
    measures: dict[str, Measure] = {"mse": mse, "ssim": ssim} | {each.name: each.measure for each in targets}
    trials = [_run_trial(chance, video, number + index, reference, measures) for index in range(count)]
    return Encoding(clip=clip.name, recipe=recipe, video=video, trials=trials)


def _heights(manifest: Manifest) -> range:
    smallest = [find_metric(name).smallest for name in manifest.targets]
    return range(max([manifest.min_height, *smallest]), manifest.max_height + 1)


def _loss_free(video: EncodedVideo) -> list[Luma]:
    carriage = carriages_of(video.codec)[-1]
    payloads = (datagram.payload for datagram in packetise(video, PacketSettings(carriage=carriage)))
    return [picture.luma.copy() for picture in decode(payloads, carriage, video.codec)]


def _run_trial(
    chance: random.Random, video: EncodedVideo, turn: int, reference: list[Luma], measures: dict[str, Measure]
) -> Trial:
    settings = draw_packet_settings(chance, video, turn)
    datagrams = packetise(video, settings)
    lost = draw_losses(chance, datagrams)
    missing = set(lost)
    payloads = (datagram.payload for index, datagram in enumerate(datagrams) if index not in missing)
    decoded = decode(payloads, settings.carriage, video.codec)
    screen = shown(decoded, timeline(video, settings, datagrams), reference[0].shape)
    measured: dict[str, list[float]] = {name: [] for name in measures}
    for sent, seen in zip(reference, screen, strict=True):
        for name, measure in measures.items():
            measured[name].append(measure(sent, seen))
    return Trial(packets=settings, datagrams=len(datagrams), lost=lost, measured=measured)
