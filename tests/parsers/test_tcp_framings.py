"""RFC 4571, transport streams in HTTP, and writes that a sender cut short."""

import random
import struct

import pytest

from parsers.http_ts import MAX_HEADER_BYTES, HttpTsReader, holds_transport_packets, might_be_http_ts
from parsers.rtp_stream import RtpStreamReader, holds_rtp_frames, might_be_rtp_stream
from parsers.rtsp import InterleavedReader
from parsers.tcp_framing import SPOILT
from tests.support.capture_files import pieces
from tests.support.packets import rtp
from tests.support.transport_stream import ts_packet

RNG = random.Random(0)
PACKETS = [rtp(b"\0\x20\x80\x60" + RNG.randbytes(80), n, ssrc=0x1234ABCD) for n in range(6)]
STUN = bytes.fromhex("0001 0000 2112a442") + bytes(12)
BODY = b"".join(ts_packet(0x100, n, RNG.randbytes(184)) for n in range(20))
OK = b"HTTP/1.1 200 OK\r\nContent-Type: application/octet-stream\r\n"
IN_CHUNKS = b"".join(b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in pieces(BODY, 700))
RESPONSES = {
    "udpxy": OK + b"\r\n" + BODY,
    "chunked": OK + b"Transfer-Encoding: chunked\r\n\r\n" + IN_CHUNKS + b"0\r\n\r\n",
    "endless-length": OK + b"Content-Length: 99999999999\r\n\r\n" + BODY,
}


def framed(packets, lead=b""):
    return b"".join(lead + struct.pack(">H", len(packet)) + packet for packet in packets)


def read(reader, blocks):
    return [item for block in blocks for item in reader.feed(block)]


def payloads(reader, blocks):
    return [payload for _, payload in read(reader, blocks)]


@pytest.mark.parametrize("size", [1, 2, 15, 10**4])
def test_rtp_frames_in_any_pieces(size):
    packets = [STUN, b"\x16\xfe\xfd" + bytes(20), *PACKETS[:3], b"\x80\xc9\0\1" + bytes(4), *PACKETS[3:]]
    assert payloads(RtpStreamReader(), pieces(framed([*packets[:4], b"", *packets[4:]]), size)) == packets


def test_rtp_frames_joined_or_cut_at_any_byte():
    wire, step = framed(PACKETS), len(framed(PACKETS[:1]))
    for at in range(1, step + 1):
        assert payloads(RtpStreamReader(), [wire[at:]]) == PACKETS[1:]
    for length in range(2 * step, len(wire)):
        assert payloads(RtpStreamReader(), [wire[:length]]) == PACKETS[: length // step]


@pytest.mark.parametrize(("reader", "lead"), [(RtpStreamReader, b""), (InterleavedReader, b"$\0")])
@pytest.mark.parametrize("kept", [12, 40, 70])
def test_a_write_cut_short_spoils_its_own_packet_and_no_other(reader, lead, kept):
    writes = [framed([packet], lead) for packet in PACKETS]
    writes[2] = writes[2][: len(lead) + 2 + kept]
    expected = [(0, packet) for packet in PACKETS]
    expected[2] = (SPOILT, PACKETS[2][:kept])
    assert read(reader(), writes) == expected


@pytest.mark.parametrize("size", [1, 5, 188, 10**4])
@pytest.mark.parametrize("kind", RESPONSES)
def test_http_bodies_in_any_pieces(kind, size):
    assert b"".join(payloads(HttpTsReader(), pieces(RESPONSES[kind], size))) == BODY


@pytest.mark.parametrize("kind", RESPONSES)
def test_http_joined_or_cut_anywhere_gives_whole_true_packets(kind):
    response = RESPONSES[kind]
    for at in range(1, 1200, 7):
        found = b"".join(payloads(HttpTsReader(), pieces(response[at:], 100)))
        assert len(found) >= 11 * 188 and len(found) % 188 == 0 and found in BODY
    for length in range(1200):
        assert BODY.startswith(b"".join(payloads(HttpTsReader(), [response[:length]])))


@pytest.mark.parametrize(
    "head",
    [
        OK + b"Content-Length: %d\r\n\r\n" % len(BODY),
        b"HTTP/1.1 404 No\r\n\r\n",
        OK + b"x" * MAX_HEADER_BYTES,
    ],
    ids=["hls-segment", "error", "endless-header"],
)
def test_other_responses_are_passed_over(head):
    reader = HttpTsReader()
    assert read(reader, [head, BODY, head + BODY]) == []
    assert b"".join(payloads(reader, [RESPONSES["udpxy"]])) == BODY


@pytest.mark.parametrize("reader", [RtpStreamReader, HttpTsReader])
def test_random_bytes_never_lock(reader):
    assert read(reader(), pieces(random.Random(1).randbytes(100_000), 1448)) == []


def test_candidate_segments():
    def verdicts(data):
        tests = (might_be_rtp_stream, holds_rtp_frames, might_be_http_ts, holds_transport_packets)
        return "".join("x" if test(b"GG" + data, 2, 2 + len(data)) else "." for test in tests)

    assert verdicts(framed(PACKETS)) == "xx.."
    assert verdicts(framed(PACKETS)[5:]) == ".x.."
    assert verdicts(framed([STUN])) == verdicts(b"\x05\x84") == "x..."
    assert verdicts(BODY) == "..xx"
    assert verdicts(BODY[5:]) == "...x"
    assert verdicts(OK + b"\r\n") == "..x."
    assert verdicts(b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n") == verdicts(b"") == "...."
    rng = random.Random(2)
    assert {verdicts(rng.randbytes(1448)) for _ in range(500)} == {"...."}
