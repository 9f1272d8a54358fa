"""Drops packets from VP8, VP9 and AV1 streams, and compares the probe's damage with the decoder's.

python -m benchmarks.frame_codec_damage VIDEO...
"""

import io
import math
import random
import statistics
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, cast

import av
import click
import numpy as np

from probe.config import Config
from probe.lab.transmission.encode import Picture
from probe.lab.transmission.sources import read_pictures
from probe.records import INTACT, GopRecord
from probe.scoring.analyzer import Analyzer

SIZE = (320, 180)
FRAMES = 100
GOP = 25
TICKS = 3600
PSNR_CAP_DB = 60.0
_REALTIME = {"deadline": "realtime", "cpu-used": "8", "lag-in-frames": "0", "b": "250k"}
_LAYERS = _REALTIME | {
    "error-resilient": "1",
    "ts-parameters": "ts_number_layers=3:ts_target_bitrate=100,150,250:ts_rate_decimator=4,2,1:"
    "ts_periodicity=4:ts_layer_id=0,2,1,2:ts_layering_mode=3",
}
# The encoder, its options, and the decoder.
SETUPS = {
    "VP8": ("libvpx", _REALTIME, "vp8"),
    "VP8, three temporal layers": ("libvpx", _LAYERS, "vp8"),
    "VP9": ("libvpx-vp9", _REALTIME, "vp9"),
    "VP9, three undeclared layers": ("libvpx-vp9", _LAYERS, "vp9"),
    "AV1, low delay": ("libsvtav1", {"preset": "12", "svtav1-params": "pred-struct=1:lp=1"}, "libdav1d"),
    "AV1, hidden frames": ("libsvtav1", {"preset": "12", "svtav1-params": "lp=1"}, "libdav1d"),
}


class CodedFrame(NamedTuple):
    data: bytes
    is_key: bool


@dataclass
class Tally:
    wrong: int = 0  # frames that the decoder shows wrongly, or not at all
    called: int = 0  # that the probe calls damaged
    both: int = 0
    psnr_errors: list[float] = field(default_factory=list)


class _Packets(io.RawIOBase):
    def __init__(self) -> None:
        self.sent: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        if data[1] != 200:  # FFmpeg's sender reports
            self.sent.append(bytes(data))
        return len(data)


def send(
    pictures: list[Picture], encoder: str, options: dict[str, str]
) -> tuple[list[CodedFrame], list[bytes]]:
    """The coded frames, and FFmpeg's RTP packets for them."""
    file, frames = _Packets(), []
    settings = {"strict": "experimental", "packetsize": "1200", "ssrc": "1", "seq": "1"}
    with av.open(file, "w", "rtp", container_options=settings) as output:
        stream = output.add_stream(encoder, 25, options | {"g": str(GOP), "keyint_min": str(GOP)})
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height = SIZE
        stream.codec_context.thread_count = 1
        for picture in [*(av.VideoFrame.from_ndarray(each, "yuv420p") for each in pictures), None]:
            for packet in stream.encode(picture):
                frames.append(CodedFrame(bytes(packet), packet.is_keyframe))
                output.mux(packet)
    return frames, file.sent


def show(frames: list[CodedFrame], left_out: set[int], decoder: str) -> list[Picture]:
    """The luma on the screen at each frame. The last picture stays when the decoder gives none."""
    shown: dict[int | None, Picture] = {}
    context: av.VideoCodecContext
    for index, frame in enumerate(frames):
        # After an error libdav1d may refuse even key frames, so like a receiver we start it anew.
        if frame.is_key and index not in left_out:
            context = cast(av.VideoCodecContext, av.CodecContext.create(decoder, "r"))
            context.thread_count = 1
        packet = av.Packet(frame.data)
        packet.pts = index
        try:
            for picture in [] if index in left_out else context.decode(packet):
                shown[picture.pts] = picture.to_ndarray()[: SIZE[1]].astype(np.uint8)
        except av.FFmpegError:
            continue
    screen = [shown[0]]
    for index in range(1, len(frames)):
        screen.append(shown.get(index, screen[-1]))
    return screen


def frame_of(packet: bytes, first: bytes) -> int:
    return (int.from_bytes(packet[4:8]) - int.from_bytes(first[4:8])) % 2**32 // TICKS


def probe_gops(packets: list[bytes]) -> list[GopRecord]:
    analyzer = Analyzer(Config())
    for packet in packets:
        time_ns = 10**18 + frame_of(packet, packets[0]) * 40 * 10**6
        analyzer.datagram("192.0.2.1", 4000, "192.0.2.2", 5004, packet, time_ns)
    analyzer.finish()
    return [event for event in analyzer.drain() if isinstance(event, GopRecord)]


def trial(frames: list[CodedFrame], packets: list[bytes], decoder: str, seed: int, tally: Tally) -> None:
    """Two packets are lost, after the first GOP and before the last frame."""
    numbers = [frame_of(packet, packets[0]) for packet in packets]
    lost = random.Random(seed).sample(range(numbers.index(GOP), numbers.index(numbers[-1])), 2)
    clean, seen = show(frames, set(), decoder), show(frames, {numbers[index] for index in lost}, decoder)
    errors = [float(np.mean((a.astype(np.float32) - b) ** 2)) for a, b in zip(clean, seen, strict=True)]
    first = 0
    for gop in probe_gops([packet for index, packet in enumerate(packets) if index not in lost]):
        states = gop.frame_states or ""
        own = errors[first : first + len(states)]
        first += len(states)
        tally.called += sum(state != INTACT for state in states)
        tally.both += sum(state != INTACT and error > 0 for state, error in zip(states, own, strict=False))
        if gop.psnr_db is not None and own and (gop.frames_damaged or any(own)):
            truth = 10 * math.log10(255**2 / max(statistics.fmean(own), 1e-9))
            tally.psnr_errors.append(gop.psnr_db - min(truth, PSNR_CAP_DB))
    tally.wrong += sum(error > 0 for error in errors)


@click.command()
@click.option("--trials", default=8, show_default=True, help="For each video and setup.")
@click.argument("videos", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(trials: int, videos: tuple[Path, ...]) -> None:
    """Prints one row for each codec and structure."""
    clips = [list(read_pictures(video, SIZE, count=FRAMES)) for video in videos]
    click.echo("| Stream | Wrong frames | Found | Damaged frames that are wrong | PSNR error | PSNR bias |")
    for name, (encoder, options, decoder) in SETUPS.items():
        tally = Tally()
        for number, pictures in enumerate(clips):
            frames, packets = send(pictures, encoder, options)
            for seed in range(number * trials, (number + 1) * trials):
                trial(frames, packets, decoder, seed, tally)
        error, bias = statistics.fmean(map(abs, tally.psnr_errors)), statistics.fmean(tally.psnr_errors)
        shares = f"{tally.both / tally.wrong:.1%} | {tally.both / tally.called:.1%}"
        click.echo(f"| {name} | {tally.wrong} | {shares} | {error:.1f} dB | {bias:+.1f} dB |")


if __name__ == "__main__":
    main()
