"""Pictures to access units, through the encoders in PyAV's wheel or through OpenH264."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import chain
from typing import Final, Literal

import av
import msgspec
import numpy as np
from av.video.codeccontext import VideoCodecContext
from numpy.typing import NDArray

from probe.errors import ProbeError
from probe.lab.transmission import openh264

Codec = Literal["h264", "hevc", "mpeg2", "vp8", "vp9"]
# Planar YUV 4:2:0 in one array of shape (height * 3 / 2, width); the first `height` rows are luma.
Picture = NDArray[np.uint8]

ENCODERS: Final = {
    "h264": "libx264",
    "hevc": "libx265",
    "mpeg2": "mpeg2video",
    "vp8": "libvpx",
    "vp9": "libvpx-vp9",
}
DECODERS: Final = {"h264": "h264", "hevc": "hevc", "mpeg2": "mpeg2video", "vp8": "vp8", "vp9": "vp9"}
VPX: Final = ("vp8", "vp9")
_IDR_SLICE: Final = 5
_PICTURE_TYPES: Final = {1: "I", 2: "P", 3: "B"}  # libavutil's AVPictureType


class EncoderSettings(msgspec.Struct, frozen=True, kw_only=True):
    """Rate control is `bitrate_kbps` if set, else `qp` if set, else `crf`."""

    codec: Codec = "h264"
    fps: float = 25.0
    gop: int = 25
    forced_key_frames: tuple[int, ...] = ()
    b_frames: int = 2
    b_pyramid: bool = False
    adaptive_b: bool = False
    scene_cut: bool = False
    open_gop: bool = False
    intra_refresh: bool = False
    references: int | None = None
    slices: int = 1  # MPEG-2 always has one a macroblock row
    slice_max_bytes: int | None = None  # H.264 only
    crf: float = 23.0
    qp: int | None = None
    bitrate_kbps: int | None = None
    constant_bitrate: bool = False
    preset: str = "veryfast"
    profile: str | None = None
    extra: str = ""  # further x264 or x265 parameters: "key=value:key=value"
    interlaced: bool = False  # x264 and MPEG-2 only; the top field is the first
    openh264: bool = False  # instead of x264: no B frames, forced key frames or CRF


class AccessUnit(msgspec.Struct, frozen=True):
    data: bytes  # with start codes; parameter sets come before every key frame
    pts: int  # in frames: the index of the source picture
    dts: int  # in frames; negative at first when there are B frames
    kind: str  # I, P or B
    is_key: bool


class EncodedVideo(msgspec.Struct, frozen=True):
    codec: Codec
    width: int
    height: int
    fps: float
    units: list[AccessUnit]  # decode order

    @property
    def pattern(self) -> str:
        return "".join(unit.kind for unit in self.units)


def frame_rate(fps: float) -> Fraction:
    """The exact rate, reading 29.97 and its like as n * 1000/1001."""
    ntsc = Fraction(round(fps) * 1000, 1001)
    return ntsc if fps > 10 and abs(ntsc - fps) < 0.005 else Fraction(fps).limit_denominator(1000)


def encode(pictures: Iterable[Picture], settings: EncoderSettings) -> EncodedVideo:
    """Encode on one thread, so that the same input gives the same bytes."""
    remaining = iter(pictures)
    first = next(remaining, None)
    if first is None:
        raise ProbeError("there are no pictures to encode")
    width, height = first.shape[1], first.shape[0] * 2 // 3
    if settings.openh264:
        units = _openh264_units(chain([first], remaining), (width, height), settings)
        return EncodedVideo("h264", width, height, settings.fps, units)
    encoder = _open_encoder(width, height, settings)
    units = []
    try:
        for index, picture in enumerate(chain([first], remaining)):
            frame = av.VideoFrame.from_ndarray(picture, format="yuv420p")
            frame.pts = index
            if index in settings.forced_key_frames:
                frame.pict_type = av.video.frame.PictureType.I
            units += _encode_frame(encoder, frame)
        units += _encode_frame(encoder, None)
    except av.FFmpegError as error:
        raise ProbeError(f"{encoder.name} refused {width}x{height} with these settings: {error}") from error
    return EncodedVideo(settings.codec, width, height, settings.fps, units)


def _openh264_units(
    pictures: Iterable[Picture], size: tuple[int, int], settings: EncoderSettings
) -> list[AccessUnit]:
    options: dict[str, object] = {
        "gop-size": settings.gop,
        "num-slices": settings.slices,
        "scene-change-detection": str(settings.scene_cut).lower(),
    }
    if settings.bitrate_kbps:
        mode = "bitrate" if settings.constant_bitrate else "quality"
        options |= {"rate-control": mode, "bitrate": settings.bitrate_kbps * 1000, "qp-min": 12}
    else:
        qp = round(settings.crf) if settings.qp is None else settings.qp
        options |= {"qp-min": qp, "qp-max": qp}
    units = []
    for index, data in enumerate(openh264.access_units(pictures, size, frame_rate(settings.fps), options)):
        is_key = any(unit[0] & 0x1F == _IDR_SLICE for unit in data.split(b"\0\0\1")[1:])
        units.append(AccessUnit(data, index, index, "I" if is_key else "P", is_key))
    return units


def _encode_frame(encoder: VideoCodecContext, frame: av.VideoFrame | None) -> list[AccessUnit]:
    units = []
    for packet in encoder.encode(frame):
        picture_type = bytes(packet.get_sidedata("quality_stats"))[4]
        kind = _PICTURE_TYPES[picture_type]
        units.append(AccessUnit(bytes(packet), packet.pts or 0, packet.dts or 0, kind, packet.is_keyframe))
    return units


def _open_encoder(width: int, height: int, settings: EncoderSettings) -> VideoCodecContext:
    encoder = av.CodecContext.create(ENCODERS[settings.codec], "w")
    assert isinstance(encoder, VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p"
    encoder.framerate = frame_rate(settings.fps)
    encoder.time_base = 1 / frame_rate(settings.fps)
    encoder.thread_count = 1
    encoder.bit_rate = (settings.bitrate_kbps or 0) * 1000
    if settings.codec in VPX:
        encoder.options = _vpx_options(settings)
    else:
        encoder.options = _mpeg2_options(settings) if settings.codec == "mpeg2" else _x26x_options(settings)
    return encoder


def _vpx_options(settings: EncoderSettings) -> dict[str, str]:
    """As a video call would set them: one pass, in real time, with no frame held back."""
    options = {"g": str(settings.gop), "keyint_min": str(settings.gop), "deadline": "realtime"}
    # A negative speed is fixed. At a positive one VP8 watches the clock, and the bytes vary.
    options |= {"cpu-used": "-8", "lag-in-frames": "0", "auto-alt-ref": "0"}
    options["error-resilient"] = "default" if settings.constant_bitrate else "0"
    if not settings.bitrate_kbps:
        level = str(min(63, max(2, round(1.8 * ((settings.qp or settings.crf) - 14)))))
        return options | {"qmin": level, "qmax": level, "crf": level, "b": "20000000"}
    if settings.constant_bitrate:
        options |= dict.fromkeys(("minrate", "maxrate", "bufsize"), str(settings.bitrate_kbps * 1000))
    return options


def _x26x_options(settings: EncoderSettings) -> dict[str, str]:
    params: dict[str, object] = {
        "keyint": settings.gop,
        "scenecut": 40 if settings.scene_cut else 0,
        "bframes": settings.b_frames,
        "b-adapt": int(settings.adaptive_b),
        "open-gop": int(settings.open_gop),
        "intra-refresh": int(settings.intra_refresh),
        "slices": settings.slices,
        "repeat-headers": 1,
    }
    if settings.references:
        params["ref"] = settings.references
    if settings.bitrate_kbps and settings.constant_bitrate:
        params |= {"vbv-maxrate": settings.bitrate_kbps, "vbv-bufsize": settings.bitrate_kbps}
    if settings.codec == "h264":
        params |= {"b-pyramid": "normal" if settings.b_pyramid else "none", "sliced-threads": 0}
        # With AVX-512, x264's macroblock tree otherwise gives other bytes on each run.
        params["cpu-independent"] = 1
        if settings.interlaced:
            params["tff"] = 1
        if settings.slice_max_bytes:
            params["slice-max-size"] = settings.slice_max_bytes
    else:
        # x265 needs wavefronts, and so a pool, for more than one slice.
        pools = 1 if settings.slices > 1 else "none"
        params |= {"b-pyramid": int(settings.b_pyramid), "pools": pools, "frame-threads": 1}
        params |= {"log-level": "none", "info": 0, "rc-lookahead": max(10, settings.b_frames + 1)}
    joined = ":".join([*(f"{key}={value}" for key, value in params.items()), settings.extra]).rstrip(":")
    options = {
        "preset": settings.preset,
        "x264-params" if settings.codec == "h264" else "x265-params": joined,
    }
    if settings.profile:
        options["profile"] = settings.profile
    if not settings.bitrate_kbps:
        options |= {"crf": str(settings.crf)} if settings.qp is None else {"qp": str(settings.qp)}
    return options


def _mpeg2_options(settings: EncoderSettings) -> dict[str, str]:
    options = {"g": str(settings.gop), "bf": str(settings.b_frames), "sc_threshold": "1000000000"}
    if not settings.open_gop:
        options["flags"] = "+cgop"
    elif settings.scene_cut:  # libavcodec detects cuts only in open GOPs
        options["sc_threshold"] = "0"
    if settings.interlaced:
        options["flags"] = options.get("flags", "") + "+ildct+ilme"
    if not settings.bitrate_kbps:
        # `qp` and `crf` are on H.264's scale, where the step doubles every 6.
        qp = settings.crf if settings.qp is None else settings.qp
        scale = str(min(31, max(2, round(2 ** ((qp - 12) / 6)))))
        options |= {"qmin": scale, "qmax": scale, "b": "1000000"}
    return options
