"""The file that carries a reduced reference from the sender to the receiver.

One line of JSON (`Header`), then a gzip stream with a record for every frame: its time as a double,
a byte that says whether features follow, and the features. Each byte of those is stored as its
difference from the same byte of the previous features, which compresses better.
"""

import gzip
import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Annotated, Final, NamedTuple

import msgspec
import numpy as np

from probe.errors import InputError
from probe.lab.metrics import edge_ssim, edges
from probe.lab.metrics.blocks import BLOCK_SIZE
from probe.lab.metrics.full_reference import Luma
from probe.lab.picture.video_file import Timed, VideoFacts

FORMAT: Final = "qoe-probe side information"
VERSION: Final = 1
_MAX_HEADER_BYTES: Final = 4096
_RECORD: Final = struct.Struct("<d?")

_Setting = Annotated[float, msgspec.Meta(ge=0, le=1500)]


class _Label(msgspec.Struct):
    format: str
    version: int


class Header(msgspec.Struct, frozen=True, kw_only=True):
    """It names the settings, so that a receiver with other defaults still does as the sender did."""

    format: str = FORMAT
    version: int = VERSION
    video: VideoFacts
    depth: VideoFacts | None
    edge_threshold: _Setting
    mask_threshold: _Setting
    mask_level: _Setting

    @property
    def mask(self) -> edge_ssim.MaskSettings:
        return edge_ssim.MaskSettings(self.mask_threshold, self.mask_level)


class DepthFeatures(NamedTuple):
    depth_edges: edges.Edges
    depth_summary: Luma
    colour_summary: Luma


class Features(NamedTuple):
    pattern: edges.Edges
    with_depth: DepthFeatures | None


def write_side_information(file: IO[bytes], header: Header, frames: Iterable[Timed[Features | None]]) -> None:
    file.write(msgspec.json.encode(header) + b"\n")
    previous: Luma = np.zeros(sum(_part_sizes(header)), np.uint8)
    with gzip.GzipFile("", "wb", 6, file, mtime=0) as body:
        for time_s, features in frames:
            body.write(_RECORD.pack(time_s, features is not None))
            if features is not None:
                parts = [features.pattern, *(features.with_depth or ())]
                flat = [np.packbits(part) if part.dtype == bool else part.ravel() for part in parts]
                packed = np.asarray(np.concatenate(flat), np.uint8)
                body.write((packed - previous).tobytes())
                previous = packed


def refuse_other_file(path: Path) -> None:
    """Swapped arguments must not cost the user a video."""
    if path.is_file():
        with path.open("rb") as file:
            line = file.readline(_MAX_HEADER_BYTES)
        if line and _label(line).format != FORMAT:
            raise InputError(f"{path} exists and is not side information, so it was left alone")


def _label(line: bytes) -> _Label:
    try:
        return msgspec.json.decode(line, type=_Label)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return _Label("", 0)


def read_header(file: IO[bytes], path: Path) -> Header:
    line = file.readline(_MAX_HEADER_BYTES)
    label = _label(line)
    if label.format != FORMAT:
        raise InputError(f"{path} is not side information; `lab reduced-reference extract` makes it")
    if label.version != VERSION:
        raise InputError(
            f"{path} is side information of version {label.version}, and this qoe-probe reads "
            f"version {VERSION}; upgrade it"
        )
    try:
        header = msgspec.json.decode(line, type=Header)
    except msgspec.DecodeError as error:
        raise InputError(f"the header of {path} is damaged: {error}") from error
    if min(header.video.width, header.video.height) < edges.SMALLEST:
        raise InputError(f"the header of {path} is damaged: it gives the size {header.video.size}")
    return header


def read_frames(file: IO[bytes], path: Path, header: Header) -> Iterator[Timed[Features | None]]:
    """The records that follow the header."""
    packed = np.zeros(sum(_part_sizes(header)), np.uint8)
    try:
        with gzip.GzipFile(fileobj=file) as body:
            record = body.read(_RECORD.size)
            while True:
                time_s, has_features = _RECORD.unpack(record)
                if has_features:
                    packed = packed + np.frombuffer(body.read(packed.size), np.uint8, packed.size)
                yield Timed(time_s, _unpack(packed, header) if has_features else None)
                if not (record := body.read(_RECORD.size)):
                    break
    except (EOFError, ValueError, gzip.BadGzipFile, struct.error, zlib.error) as error:
        raise InputError(f"the side information {path} is cut short or damaged") from error


def _shapes(header: Header) -> list[tuple[int, ...]]:
    height, width = header.video.height, header.video.width
    pattern = (len(edges.PATTERN), *edges.block_shape(height, width))
    summary = (2, height // BLOCK_SIZE, width // BLOCK_SIZE)
    return [pattern, (height, width), summary, summary] if header.depth else [pattern]


def _part_sizes(header: Header) -> list[int]:
    """In bytes: the first two parts are masks, with a bit for each pixel."""
    counts = [math.prod(shape) for shape in _shapes(header)]
    return [math.ceil(bits / 8) for bits in counts[:2]] + counts[2:]


def _unpack(packed: Luma, header: Header) -> Features:
    shapes = _shapes(header)
    parts = np.split(packed, np.cumsum(_part_sizes(header))[:-1])
    masks = [
        np.unpackbits(part, count=math.prod(shape)).reshape(shape) > 0
        for part, shape in zip(parts[:2], shapes[:2], strict=True)
    ]
    if not header.depth:
        return Features(masks[0], None)
    return Features(
        masks[0], DepthFeatures(masks[1], parts[2].reshape(shapes[2]), parts[3].reshape(shapes[3]))
    )
