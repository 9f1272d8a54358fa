"""Flags and codes in plain words."""

_FLAGS = {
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
        "Outside what the models know",
        "The codec, size, rate or loss is unlike what the models were fitted on. "
        "Trust the loss figures more than the scores.",
    ),
}

_SKIPPED = {
    "audio": "audio",
    "rtcp": "RTCP (reports about RTP streams)",
    "fec": "error correction for a stream",
    "other_udp": "UDP that is not video",
    "tcp": "TCP that is not RTSP video",
    "srt": "SRT, which the probe does not read",
    "quic": "QUIC, which the probe does not read",
    "icmp": "ICMP",
    "not_ip": "not IP",
    "malformed": "malformed",
}

_CARRIAGES = {
    "rtp": "RTP",
    "rtp-ts": "MPEG-TS in RTP",
    "udp-ts": "MPEG-TS in UDP",
    "rtsp-tcp": "RTSP over TCP",
    "ts-file": "MPEG-TS file",
}

_CODECS = {"h264": "H.264", "hevc": "HEVC", "mpeg2": "MPEG-2", "h263": "H.263", "vp8": "VP8", "vp9": "VP9"}


def explain_flag(flag: str) -> tuple[str, str]:
    """A heading and what it means for the figures."""
    return _FLAGS.get(flag, (flag.replace("_", " ").capitalize(), ""))


def skip_reason(reason: str) -> str:
    return _SKIPPED.get(reason, reason.replace("_", " "))


def carriage_name(carriage: str) -> str:
    return _CARRIAGES.get(carriage, carriage)


def codec_name(codec: str) -> str:
    return _CODECS.get(codec, f"{codec} video")
