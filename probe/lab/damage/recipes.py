"""The seeded draws that make a dataset varied: sizes, encoder settings, carriages and losses."""

import random
from collections.abc import Sequence
from itertools import islice
from typing import Final, TypeVar

import msgspec
from msgspec.structs import replace

from probe.errors import InputError
from probe.lab.transmission.encode import VPX, Codec, EncodedVideo, EncoderSettings
from probe.lab.transmission.loss import gilbert_elliott
from probe.lab.transmission.packetise import Datagram, PacketSettings, carriages_of
from probe.lab.transmission.scenes import Shot, draw_shots, log_uniform, plain_shot

T = TypeVar("T")

# Small pictures cost least and teach nearly as much, so they weigh most.
SIZES: Final = {
    (176, 144): 2,
    (320, 180): 15,
    (352, 288): 15,
    (480, 270): 22,
    (640, 360): 35,
    (640, 480): 1.5,
    (720, 576): 3,
    (960, 540): 2,
    (1280, 720): 3.5,
    (1920, 1080): 1,
}
_CODECS: Final[dict[Codec, float]] = {"h264": 77, "hevc": 7, "mpeg2": 7, "vp8": 5, "vp9": 4}
_OPENH264_SHARE: Final = 0.15  # of H.264, where it is allowed
_INTERLACED_SHARE: Final = 0.25  # of x264 and MPEG-2 at the heights of television
_TELEVISION_HEIGHTS: Final = (288, 480, 576, 1080)
_FRAME_RATES: Final = {10.0: 3, 15.0: 7, 24.0: 12, 25.0: 36, 29.97: 10, 30.0: 22, 50.0: 6, 60.0: 4}
_GOP_SECONDS: Final = {0.5: 19, 0.64: 8, 1.0: 38, 1.5: 7, 2.0: 18, 3.0: 3, 4.0: 3, 6.0: 2, 10.0: 2}
_PRESETS: Final = {"ultrafast": 7, "superfast": 8, "veryfast": 42, "faster": 10, "fast": 10, "medium": 23}
_HD_PRESETS: Final = {"ultrafast": 8, "superfast": 15, "veryfast": 65, "faster": 7, "medium": 5}
_HEVC_PRESETS: Final = {"ultrafast": 60, "superfast": 25, "veryfast": 15}
_LONG_GOP: Final = 64  # frames
_LEAD_IN: Final = 12  # frames before a long GOP, so that its I frame can be lost too
MIN_LOSS_RATE: Final = 0.001
MAX_LOSS_RATE: Final = 0.2


class Recipe(msgspec.Struct, frozen=True, kw_only=True):
    width: int
    height: int
    shots: list[Shot]
    encoder: EncoderSettings


def _pick(chance: random.Random, weights: dict[T, float] | dict[T, int]) -> T:
    return chance.choices(list(weights), list(weights.values()))[0]


def sizes_of(codec: Codec, heights: range) -> dict[tuple[int, int], float]:
    tallest = 540 if codec in ("hevc", "vp9") else 1080  # their encoders are several times slower
    offered = {size: weight for size, weight in SIZES.items() if size[1] <= tallest}
    if sizes := {size: weight for size, weight in offered.items() if size[1] in heights}:
        return sizes
    raise InputError(
        f"the chosen targets and heights need pictures of {heights.start} to {heights.stop - 1} lines; "
        f"the lab encodes {codec} at {', '.join(map(str, sorted({size[1] for size in offered})))}"
    )


def draw_recipe(
    chance: random.Random,
    heights: range,
    codecs: list[Codec],
    others: Sequence[str] = (),
    *,
    as_is: bool = False,
    openh264: bool = False,
) -> Recipe:
    """The scene may cut to one of the clips in `others`, unless it is to be the clip `as_is`."""
    codec = _pick(chance, {codec: _CODECS[codec] for codec in codecs})
    width, height = _pick(chance, sizes_of(codec, heights))
    encoder = _draw_encoder(chance, codec, width, height)
    if codec == "h264" and openh264 and chance.random() < _OPENH264_SHARE:
        encoder = replace(encoder, openh264=True, b_frames=0, gop=min(encoder.gop, _LONG_GOP))
    elif _can_interlace(encoder, height) and chance.random() < _INTERLACED_SHARE:
        encoder = replace(encoder, interlaced=True)
    if encoder.gop > _LONG_GOP:
        frames = _LEAD_IN + encoder.gop + 8
        encoder = replace(encoder, forced_key_frames=(_LEAD_IN,))
    else:
        frames = max(2, round(66 / encoder.gop)) * encoder.gop + 6
    pictures = frames * 2 if encoder.interlaced else frames
    shots = [plain_shot(chance, pictures)] if as_is else draw_shots(chance, pictures, others)
    return Recipe(width=width, height=height, shots=shots, encoder=encoder)


def _can_interlace(encoder: EncoderSettings, height: int) -> bool:
    return (
        encoder.codec in ("h264", "mpeg2") and encoder.profile != "baseline" and height in _TELEVISION_HEIGHTS
    )


def _draw_encoder(chance: random.Random, codec: Codec, width: int, height: int) -> EncoderSettings:
    fps = _pick(chance, _FRAME_RATES)
    if codec == "mpeg2":
        fps = max(fps, 24.0)
    longest = 30 if codec == "mpeg2" else 300 if height < 720 else 120
    b_frames = _pick(chance, {0: 33, 1: 7, 2: 30, 3: 28, 5: 1, 7: 1})
    slicing = _pick(chance, {"one": 42, "several": 40, "sized": 18})
    control = _pick(chance, {"crf": 48, "qp": 15, "average": 15, "constant": 22})
    bits_per_pixel = log_uniform(chance, 0.03, 0.3) * (width * height / 230_400) ** -0.25
    bits_per_pixel *= {"h264": 1.0, "hevc": 0.7, "mpeg2": 2.0, "vp8": 1.1, "vp9": 0.8}[codec]
    is_low_delay = codec == "h264" and b_frames == 0 and chance.random() < 0.5
    return EncoderSettings(
        codec=codec,
        fps=fps,
        gop=min(longest, round(_pick(chance, _GOP_SECONDS) * fps)),
        b_frames=min(b_frames, 2) if codec == "mpeg2" else 0 if codec in VPX else b_frames,
        b_pyramid=chance.random() < 0.55,
        adaptive_b=chance.random() < 0.5,
        scene_cut=chance.random() < 0.5,
        open_gop=chance.random() < (0.12 if codec == "h264" else 0.6),
        intra_refresh=is_low_delay and chance.random() < 0.15,
        references=chance.choice([None, None, None, 1, 3]),
        slices=min(chance.choice([2, 3, 4, 4, 4, 6, 8, 8]), height // 64 if codec == "hevc" else 8)
        if slicing == "several"
        else 1,
        slice_max_bytes=chance.choice([500, 1000, 1200, 1200, 1300, 1400]) if slicing == "sized" else None,
        crf=round(chance.triangular(16, 38, 23), 1),
        qp=chance.randint(20, 38) if control == "qp" else None,
        bitrate_kbps=round(bits_per_pixel * width * height * fps / 1000)
        if control in ("average", "constant")
        else None,
        constant_bitrate=control == "constant",
        preset=_pick(chance, _HEVC_PRESETS if codec == "hevc" else _PRESETS if height < 720 else _HD_PRESETS),
        profile=_pick(chance, {"baseline": 35 * (b_frames == 0), "main": 20, "high": 60})
        if codec == "h264"
        else None,
        extra="mbtree=0:rc-lookahead=0" if is_low_delay else "",
    )


def draw_packet_settings(chance: random.Random, video: EncodedVideo, trial: int) -> PacketSettings:
    carriages = carriages_of(video.codec)
    video_kbps = sum(len(unit.data) for unit in video.units) * 8 * video.fps / len(video.units) / 1000
    mux_rate_kbps = round(video_kbps * chance.uniform(1.3, 1.8) + 260)
    return PacketSettings(
        carriage=carriages[trial % len(carriages)],
        max_payload=chance.choice([1000, 1188, 1200, 1388, 1400, 1400, 1460]),
        aggregate=chance.random() < 0.5,
        audio=chance.random() < 0.3,
        mux_rate_kbps=mux_rate_kbps if chance.random() < 0.12 else None,
        spread=chance.choice([0.02, 0.3, 1.0]),
        first_sequence=chance.getrandbits(16),
    )


def draw_losses(chance: random.Random, datagrams: list[Datagram]) -> list[int]:
    """Indices of lost datagrams; at least one, since a loss-free run teaches nothing.

    The first frame is spared, since no viewer has a picture before it, and so is the end, where a
    loss leaves no trace.
    """
    first = 1 + max(index for index, datagram in enumerate(datagrams) if 0 in datagram.video_bytes)
    end = max(index for index, datagram in enumerate(datagrams) if datagram.video_bytes) - 1
    if end <= first:
        return []
    lowest = min(max(MIN_LOSS_RATE, 0.7 / (end - first)), MAX_LOSS_RATE)
    rate = log_uniform(chance, lowest, MAX_LOSS_RATE)
    burst = 1.0 if chance.random() < 0.3 else log_uniform(chance, 1.0, 8.0)
    while True:
        pattern = islice(gilbert_elliott(rate, burst, chance.getrandbits(32)), end - first)
        if lost := [first + offset for offset, is_lost in enumerate(pattern) if is_lost]:
            return lost
