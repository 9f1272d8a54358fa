"""Flags and codes in plain words."""

from probe.records import CORRUPT, SLOW_DELIVERY, STILL, UPSTREAM_DAMAGE

# These flags tell what was found, and the incidents say it better. The others qualify the figures.
FINDINGS = (UPSTREAM_DAMAGE, CORRUPT, STILL, SLOW_DELIVERY)

_FLAGS = {
    UPSTREAM_DAMAGE: ("Spoilt upstream", ""),
    CORRUPT: ("Not video", ""),
    STILL: ("Still picture", ""),
    SLOW_DELIVERY: ("Slower than real time", ""),
    "shed": (
        "The probe was overloaded",
        "To keep other streams exact, it left this one's pictures unexamined for a while. "
        "Faults in that time may have been missed.",
    ),
    "capture_drops": (
        "The probe dropped packets",
        "The machine that captured could not keep up. Loss around those moments may be its own, "
        "and viewers may have seen nothing wrong.",
    ),
    "truncated": (
        "Packets were captured only in part",
        "The capture kept just the start of each packet. Sizes come from the headers and the missing part "
        "is not counted as loss, but frames and their types may be missed.",
    ),
    "encrypted": (
        "The video is encrypted",
        "Packet loss and rates are measured. Frames are guessed from timing and sizes, "
        "so the damage and the scores are rough.",
    ),
    "frames_inferred": (
        "Frames are guessed",
        "The picture headers could not be read, so frames and their types come from timing and sizes. "
        "The damage and the scores are rough.",
    ),
    "partial_gop": (
        "A GOP was seen only in part",
        "The stream was joined or left in the middle of a group of pictures, "
        "so that group's figures rest on fewer frames.",
    ),
    "loss_estimated": (
        "Loss is an estimate",
        "These packets carry no sequence numbers. Loss is worked out from the transport stream's "
        "4-bit counters, which can miss or miscount a long burst.",
    ),
    "no_parameter_sets": (
        "The picture size was not announced",
        "No parameter sets (SPS and PPS) had been seen, so the size and the coding quality are unknown "
        "or assumed there.",
    ),
    "outside_model_range": (
        "Outside what a model knows",
        "The codec, size, rate or loss is unlike what one of the models was fitted on, so its figure is an "
        "extrapolation. Most often that is G.1070 or NVQM, on which the MOS shown here does not depend.",
    ),
    "damage_extrapolated": (
        "The damage is an extrapolation",
        "The codec, the picture or the loss is unlike what the damage model was trained on, "
        "so PSNR, SSIM and the MOS are less sure than usual where packets were lost.",
    ),
    "coding_assumed": (
        "Coding quality is assumed",
        "The picture size and quantiser could not be read, so the score without loss rests on the bit rate "
        "alone. The score still follows the loss.",
    ),
    "analysis_failed": (
        "The analysis failed",
        "The probe met a fault of its own in this stream, so the figures are incomplete.",
    ),
    "texture_damaged": ("The texture was damaged too, so the model for loss in both was used", ""),
    "partial_depth": ("Depth covered only part of a GOP", ""),
    "frames_unknown": ("Where the frames could not be read, the view has no score", ""),
    "depth_missing": ("Where the depth was missing, the view has no score", ""),
    "texture_missing": ("Where the texture was missing, the view has no score", ""),
}

_SKIPPED = {
    "rtcp": "RTCP (reports about RTP streams)",
    "other_udp": "UDP that is not video",
    "tcp": "TCP that is not video",
    "srt": "SRT packets that were too few to recognise, or carry no video",
    "srt_control": "SRT handshakes and acknowledgements",
    "rist": "RIST keep-alives, or encrypted RIST, which the probe does not read",
    "quic": "QUIC, which the probe does not read",
    "icmp": "ICMP",
    "not_ip": "not IP",
    "dns": "DNS",
    "stun": "STUN",
    "dtls": "DTLS",
    "signalling": "signalling, such as SIP and RTSP",
    "other_rtp": "RTP that is not video",
    "metadata": "metadata, such as ONVIF or KLV",
    "repair": "retransmissions and error correction",
    "fragment": "IP fragments",
    "ts_without_video": "MPEG-TS without video",
    "flow_limit": "not examined: too many flows",
    "stream_limit": "not examined: too many streams",
}

_CARRIAGES = {
    "rtp": "RTP",
    "rtp-ts": "MPEG-TS in RTP",
    "udp-ts": "MPEG-TS in UDP",
    "rtsp-tcp": "RTSP over TCP",
    "rtp-tcp": "RTP over TCP",
    "rtp-ps": "MPEG program stream in RTP",
    "http-ts": "MPEG-TS over HTTP",
    "srt": "SRT",
    "ts-file": "MPEG-TS file",
}

_CODECS = {
    "h264": "H.264",
    "hevc": "HEVC",
    "mpeg2": "MPEG-2",
    "h263": "H.263",
    "vp8": "VP8",
    "vp9": "VP9",
    "av1": "AV1",
}

_OTHER_CODECS = {
    "aac": "AAC",
    "aac-latm": "AAC (LATM)",
    "ac3": "AC-3",
    "eac3": "E-AC-3",
    "dts": "DTS",
    "opus": "Opus",
    "ac4": "AC-4",
    "mpeg-audio": "MPEG audio",
    "mpeg-h": "MPEG-H",
    "mvc": "MVC",
    "scte35": "SCTE-35",
    "smpte302": "SMPTE 302",
}
_INCIDENTS = {
    "outage": "no picture",
    "stall": "stalled",
    "still": "still picture",
    "source_change": "new source",
}


def incident_name(kind: str) -> str:
    return _INCIDENTS.get(kind, kind)


def explain_flag(flag: str) -> tuple[str, str]:
    """A heading and what it means for the figures."""
    return _FLAGS.get(flag, (flag.replace("_", " ").capitalize(), ""))


def skip_reason(reason: str) -> str:
    return _SKIPPED.get(reason, reason.replace("_", " "))


def carriage_name(carriage: str) -> str:
    return _CARRIAGES.get(carriage, carriage)


def codec_name(codec: str) -> str:
    return _CODECS.get(codec, f"{codec} video")


def track_codec_name(codec: str | None) -> str:
    """Of any PID: video, audio or data."""
    return _CODECS.get(codec, _OTHER_CODECS.get(codec, codec)) if codec else ""
