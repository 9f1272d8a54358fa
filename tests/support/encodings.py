"""Small real encodings, made once a run."""

import functools

from probe.lab.encode import EncoderSettings, encode
from probe.lab.sources import synthetic_pictures


@functools.cache
def video(frames=30, size=(160, 96), **settings):
    """By default three GOPs of IPBBPBBPBB at 25 frames a second."""
    settings = {"gop": 10, "qp": 16} | settings
    return encode(synthetic_pictures(*size, frames, speed=3), EncoderSettings(**settings))
