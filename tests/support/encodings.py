"""Small real encodings, made once a run."""

import functools

from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.sources import synthetic_pictures


@functools.cache
def video(frames=30, size=(160, 96), **settings):
    """By default three GOPs of IPBBPBBPBB at 25 frames a second."""
    settings = {"gop": 10, "qp": 16} | settings
    return encode(synthetic_pictures(*size, frames, speed=3), EncoderSettings(**settings))
