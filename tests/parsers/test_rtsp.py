import random
import struct

import pytest

from parsers.rtsp import MAX_BODY_BYTES, MESSAGE, InterleavedReader, holds_frames, might_be_rtsp
from tests.support.capture_files import pieces
from tests.support.packets import rtp
from tests.support.transport_stream import ts_packet

RNG = random.Random(0)
REPLY = b"RTSP/1.0 200 OK\r\nCSeq: 2\r\ncontent-length: 9\r\n\r\n$\0\0\1\r\n\r\n!"
REQUEST = b"GET_PARAMETER rtsp://camera/1 RTSP/1.0\nCSeq: 3\n\n"
RTP_FRAMES = [(n % 2 * 2, rtp(b"$\0\0\x08\x80" + RNG.randbytes(60), n)) for n in range(6)]
TS_FRAMES = [(0, ts_packet(0x100, n, RNG.randbytes(184))) for n in range(4)]
ITEMS = [(MESSAGE, REPLY), *RTP_FRAMES[:3], (MESSAGE, REQUEST), (200, b""), *RTP_FRAMES[3:]]


def wire(items):
    return b"".join(
        data if channel == MESSAGE else struct.pack(">cBH", b"$", channel, len(data)) + data
        for channel, data in items
    )


def read(blocks, reader=None):
    reader = reader or InterleavedReader()
    return [item for block in blocks for item in reader.feed(block)]


@pytest.mark.parametrize("size", [1, 2, 3, 5, 50, 10**4])
def test_messages_and_frames_in_any_pieces(size):
    assert read(pieces(wire(ITEMS), size)) == ITEMS


def test_every_truncation_gives_the_whole_items():
    ends = [len(wire(ITEMS[: n + 1])) for n in range(len(ITEMS))]
    for length in range(ends[-1]):
        assert read([wire(ITEMS)[:length]]) == ITEMS[: sum(end <= length for end in ends)]


@pytest.mark.parametrize("frames", [RTP_FRAMES, TS_FRAMES], ids=["rtp", "ts"])
@pytest.mark.parametrize("size", [7, 10**4])
def test_joined_at_any_byte(frames, size):
    for offset in range(1, len(wire(frames[:1])) + 1):
        assert read(pieces(wire(frames)[offset:], size)) == frames[1:]


def test_a_gap_costs_only_the_frames_that_it_touches():
    data, reader = wire(RTP_FRAMES), InterleavedReader()
    before = reader.feed(data[:200])
    reader.gap()
    assert not reader.locked
    assert before + reader.feed(data[220:]) == RTP_FRAMES[:2] + RTP_FRAMES[3:]
    assert reader.locked and reader.lost_locks == 0


def test_junk_between_frames_is_counted_but_line_ends_are_not():
    reader = InterleavedReader()
    blocks = [wire(RTP_FRAMES[:2]), b"\r\n", wire(RTP_FRAMES[2:4]), b"junk", wire(RTP_FRAMES[4:])]
    assert read(blocks, reader) == RTP_FRAMES
    assert reader.lost_locks == 1


@pytest.mark.parametrize(
    "message",
    [
        b"RTSP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n" % (MAX_BODY_BYTES + 1),
        b"RTSP/1.0 200 OK\r\n" + b"x" * 20000,
    ],
    ids=["body", "headers"],
)
def test_an_oversized_message_is_passed_over(message):
    assert read([message, wire(RTP_FRAMES)]) == RTP_FRAMES


def test_random_bytes_never_lock():
    reader = InterleavedReader()
    assert read(pieces(random.Random(1).randbytes(200_000), 1448), reader) == []
    assert not reader.locked


@pytest.mark.parametrize(
    ("segment", "expected"),
    [
        (REPLY, True),
        (REQUEST, True),
        (wire(RTP_FRAMES), True),
        (wire(TS_FRAMES), True),
        (b"$\0\x05\x24", True),
        (b"OPTIONS * HTTP/1.1\r\n\r\n", False),
        (b"$5\r\nhello\r\n", False),
        (b"\x17\x03\x03\x40\x00" + bytes(50), False),
        (b"", False),
    ],
    ids=range(9),
)
def test_candidate_segments(segment, expected):
    assert might_be_rtsp(b"$$" + segment, 2, 2 + len(segment)) == expected


def test_frames_in_the_middle_of_a_segment():
    assert holds_frames(wire(TS_FRAMES), 1, 400)
    assert not holds_frames(b"price: $12, $13" * 20, 0, 300)
