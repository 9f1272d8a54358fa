"""View synthesis on one still picture, and how near it comes to a second camera's."""

from pathlib import Path
from typing import cast
from zipfile import BadZipFile

import cv2
import numpy as np

from probe.errors import InputError
from probe.lab.files import write_whole
from probe.lab.metrics.full_reference import GAUSSIAN_SIZE, mse, psnr_from_mse, ssim
from probe.lab.stereo.synthesis import Disparity, Image, disparity_from_depth


def read_image(path: Path, like: Image | None = None) -> Image:
    data = np.fromfile(path, np.uint8)
    image = cv2.imdecode(data, cv2.IMREAD_COLOR) if data.size else None
    if image is None:
        raise InputError(f"{path} is not a picture that can be read")
    if min(image.shape[:2]) < GAUSSIAN_SIZE:
        raise InputError(f"{path} is smaller than {GAUSSIAN_SIZE} pixels")
    if like is not None:
        _check_size(path, image.shape[:2], like)
    return cast(Image, image)


def read_disparity(path: Path, like: Image, baseline: float) -> Disparity:
    """Pixels of disparity from a NumPy file, or from an 8-bit depth map and the baseline."""
    if path.suffix.lower() not in (".npy", ".npz"):
        return disparity_from_depth(_grey(read_image(path, like)), baseline)
    try:
        stored = np.load(path, allow_pickle=False)
        disparity = np.asarray(
            stored if isinstance(stored, np.ndarray) else stored[stored.files[0]], np.float32
        )
    except (ValueError, TypeError, EOFError, IndexError, BadZipFile) as error:
        raise InputError(f"{path} holds no array of numbers") from error
    _check_size(path, disparity.shape, like)
    return disparity


def write_png(path: Path, image: Image) -> None:
    write_whole(path, cv2.imencode(".png", image)[1].tobytes())


def likeness(reference: Image, image: Image) -> str:
    first, second = _grey(reference), _grey(image)
    return f"PSNR {psnr_from_mse(mse(first, second)):.2f} dB, SSIM {ssim(first, second):.3f}"


def _grey(image: Image) -> Image:
    return cast(Image, cv2.cvtColor(image, cv2.COLOR_BGR2GRAY))


def _check_size(path: Path, shape: tuple[int, ...], like: Image) -> None:
    if shape != like.shape[:2]:
        found = "x".join(map(str, shape[::-1]))
        raise InputError(f"{path} is {found}, but the left picture is {like.shape[1]}x{like.shape[0]}")
