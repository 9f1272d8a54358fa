import pytest

from parsers.sdp import MAX_MEDIA, MAX_PARAMETER_SETS, Media, find_media, might_hold_sdp

SDP = (
    "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=Caméra 1\r\nc=IN IP4 239.1.1.1/32\r\nt=0 0\r\n"
    "m=audio 5002 RTP/AVP 0\r\n"
    "m=application 9 UDP/DTLS/SCTP webrtc-datachannel\r\nc=IN IP4 10.9.9.9\r\n"
    "m=video 5004/2 UDP/TLS/RTP/SAVPF 96 97\r\nc=IN IP6 FF3E:0::1\r\n"
    "a=rtpmap:96 H264/90000\r\na=fmtp:96 packetization-mode=1; sprop-parameter-sets=Z0IAHg==,aM4=\r\n"
    "a=fmtp:97 sprop-pps=RAE=;sprop-sps=QgE=;sprop-vps=QAE=\r\na=rtpmap:97 H265/90000\r\n"
).encode()
INVITE = b"INVITE sip:a@example.org SIP/2.0\r\nContent-Type: application/sdp\r\n\r\n" + SDP
MESSAGES = {
    "invite": INVITE,
    "answer-with-bare-line-feeds": b"SIP/2.0 200 OK\n\n" + SDP.replace(b"\r", b""),
    "sap": b"\x20\0\x12\x34\xc0\0\2\1application/sdp\0" + SDP,
    "sap-ipv6-authenticated-untyped": b"\x30\1\x12\x34" + bytes(20) + SDP,
}


def sets_of(parameters):
    return find_media(b"v=0\nm=video 0 RTP/AVP 96\na=fmtp:96 sprop-parameter-sets=" + parameters)[
        0
    ].parameter_sets


@pytest.mark.parametrize("name", MESSAGES)
def test_one_media_per_payload_type(name):
    assert might_hold_sdp(MESSAGES[name], 0, len(MESSAGES[name]))
    assert find_media(MESSAGES[name]) == [
        Media("audio", "239.1.1.1", 5002, 0, "Caméra 1", False),
        Media("video", "ff3e::1", 5004, 96, "Caméra 1", True, "h264", 90000, [b"gB\0\x1e", b"h\xce"]),
        Media("video", "ff3e::1", 5004, 97, "Caméra 1", True, "h265", 90000, [b"@\1", b"B\1", b"D\1"]),
    ]


def test_every_truncation_gives_the_media_before_it():
    counts = [len(find_media(INVITE[:length])) for length in range(len(INVITE))]
    assert counts == sorted(counts) and (counts[0], counts[-1]) == (0, 3)


@pytest.mark.parametrize(
    "parameters",
    [b"Z0IAHg,aM4", b"AAAAAWdCAB4=,AAABaM4=", b"Z0IAHg==,,\xff\xfe,A,aM4=,"],
    ids=["no-padding", "start-codes", "junk"],
)
def test_camera_quirks(parameters):
    assert sets_of(parameters) == [b"gB\0\x1e", b"h\xce"]


def test_numbers_out_of_range_are_unknown():
    text = "v=0\nm=video 99999 RTP/AVP 96 128 ² " + "9" * 5000 + "\nc=IN IP4 host\na=rtpmap:96 H264/-1"
    assert find_media(text.encode()) == [Media("video", "", 0, 96, "", False, "h264")]


def test_limits():
    assert len(find_media(b"v=0\n" + b"m=video 1 RTP/AVP 96 97 98\n" * 1000)) == MAX_MEDIA
    assert len(sets_of(b"aM4=," * 100)) == MAX_PARAMETER_SETS
    assert sets_of(b"Z0IA" * 2000) == []


@pytest.mark.parametrize(
    "start", [b"\x80\x60", b"\x47\x40", b"REGISTER ", b"\x24\0\0\0\0\0\0\0v=0", b"\x20\xff"]
)
def test_other_payloads_are_no_candidates(start):
    assert not might_hold_sdp(start + bytes(60), 0, 60)
