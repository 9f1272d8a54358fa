"""What to tell a user whose capture holds no video that we can read."""

from typing import Final

from probe.judging.causes import count, join_words
from probe.records import CaptureRecord

_WORDS: Final = {
    "audio": "RTP audio",
    "other_udp": "other UDP",
    "not_ip": "not IP",
    "srt_control": "SRT control",
    "other_rtp": "other RTP",
    "ts_without_video": "MPEG-TS without video",
    **{
        name: name.upper()
        for name in ("fec", "rtcp", "tcp", "srt", "rist", "quic", "icmp", "stun", "dtls", "dns")
    },
}
_UNREADABLE: Final = {"rist": "encrypted RIST", "quic": "QUIC"}


def explain_no_video(capture: CaptureRecord) -> str:
    if not capture.packets:
        return "no video found: the capture holds no packets"
    reasons = sorted(capture.skipped_by_reason.items(), key=lambda item: -item[1])
    seen = [f"{number:,} {_WORDS.get(reason, reason.replace('_', ' '))}" for reason, number in reasons]
    text = f"no video found in {count(capture.packets, 'packet')}"
    if seen:
        text += f"; seen instead: {join_words(seen)}"
    if unreadable := [name for reason, name in _UNREADABLE.items() if reason in capture.skipped_by_reason]:
        text += f". Video inside {' or '.join(unreadable)} is not read: capture it as RTP or MPEG-TS"
    return text
