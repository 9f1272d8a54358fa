"""Small video files and captures for the lab's tests, and a quick way to run its commands."""

import json
from fractions import Fraction

import av
import numpy as np
from click.testing import CliRunner

from probe.cli.main import cli
from probe.lab.transmission.packetise import Flow, ethernet_packets
from probe.lab.transmission.sources import synthetic_pictures
from probe.sources.pcap_writer import PcapWriter


def lab(*arguments):
    """The standard output of `qoe-probe lab ...`, run in this process; its errors are raised."""
    result = CliRunner().invoke(cli, ["lab", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def lab_json(*arguments):
    return json.loads(lab(*arguments, "--format", "json"))


def pictures(count=8, width=192, height=176, seed=0):
    return list(synthetic_pictures(width, height, count, seed))


def luma(picture):
    return picture[: len(picture) * 2 // 3]


def noisy(picture, deviation, seed=0):
    noise = np.random.default_rng(seed).normal(0, deviation, picture.shape)
    return np.clip(picture + noise, 0, 255).round().astype(np.uint8)


def write_video(path, frames, stamps=None, codec="ffv1", fps=25, pix_fmt="yuv420p", **options):
    """Lossless by default. `stamps` count frames."""
    with av.open(str(path), "w") as container:
        height, width = luma(frames[0]).shape
        stream = container.add_stream(codec, fps, options, width=width, height=height, pix_fmt=pix_fmt)
        for stamp, picture in zip(stamps or range(len(frames)), frames, strict=True):
            frame = av.VideoFrame.from_ndarray(picture, format="yuv420p")
            frame.pts, frame.time_base = stamp, Fraction(1, fps)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


def write_capture(path, flows, snap_length=None):
    """`flows` maps destination ports to datagrams."""
    packets = [each for port, sent in flows.items() for each in ethernet_packets(sent, Flow(dport=port))]
    with path.open("wb") as file:
        writer = PcapWriter(file)
        for data, time_ns in sorted(packets, key=lambda each: each[1]):
            writer.write(data[:snap_length], time_ns, len(data))
    return path
