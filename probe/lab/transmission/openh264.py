"""H.264 from Cisco's OpenH264, through GStreamer, since PyAV's wheel does not hold that encoder."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import NDArray

from probe.errors import ProbeError

_MISSING: Final = "OpenH264 needs GStreamer's gst-launch-1.0 and its openh264enc element"


def check_installed() -> None:
    inspect = shutil.which("gst-inspect-1.0")
    if not inspect or subprocess.run([inspect, "--exists", "openh264enc"], check=False).returncode:
        raise ProbeError(f"{_MISSING} (in Debian, gstreamer1.0-tools and gstreamer1.0-plugins-bad)")


def access_units(
    pictures: Iterable[NDArray[np.uint8]], size: tuple[int, int], rate: Fraction, options: dict[str, object]
) -> list[bytes]:
    """One access unit for each YUV 4:2:0 picture. `options` are properties of openh264enc."""
    width, height = size
    with tempfile.TemporaryDirectory() as folder:
        command = [
            *("gst-launch-1.0", "-q", "fdsrc", f"blocksize={width * height}", "!"),
            *("rawvideoparse", "format=i420", f"width={width}", f"height={height}"),
            *(f"framerate={rate.numerator}/{rate.denominator}", "!"),
            *("openh264enc", "multi-thread=1", *(f"{key}={value}" for key, value in options.items()), "!"),
            *("multifilesink", "location=%06d"),
        ]
        raw = b"".join(picture.tobytes() for picture in pictures)
        try:
            done = subprocess.run(command, input=raw, cwd=folder, capture_output=True, check=False)
        except FileNotFoundError as error:
            raise ProbeError(_MISSING) from error
        units = [path.read_bytes() for path in sorted(Path(folder).iterdir())]
    if done.returncode or len(units) * width * height * 3 // 2 != len(raw):
        reason = done.stderr.decode(errors="replace").strip() or "it left frames out"
        raise ProbeError(f"OpenH264 refused {width}x{height} with these settings: {reason}")
    return units
