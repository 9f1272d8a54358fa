import pytest

from parsers.rtp import RtpPacket
from probe.analysis.order.frame_starts import starts_frame

# For each codec, payloads that are surely the first of a frame, and others.
PAYLOADS = {
    "h264": (
        ["09f0", "6764", "419a", "5c819a", "7800196764"],
        ["68ee", "6588", "4101", "5c019a", "7c8588", ""],
    ),
    "hevc": (["4001", "0201d0", "620181d0", "600100184001"], ["4401", "2601af", "020150", "620101d0"]),
    "vp8": (["90"], ["80", "91"]),
    "vp9": (["c8"], ["c0", "e8"]),
    "av1": (["1030", "103420", "200b08"], ["9030", "103428", "1020"]),
    "encrypted": ([], ["09f0"]),
}


@pytest.mark.parametrize("codec", PAYLOADS)
def test_only_what_nothing_could_precede_starts_a_frame(codec):
    def starts(text):
        packet, payload = RtpPacket(), bytes.fromhex(text)
        packet.point_at(payload, 0, len(payload), len(payload), 0)
        return starts_frame(codec, packet)

    first, others = PAYLOADS[codec]
    assert list(filter(starts, first + others)) == first
