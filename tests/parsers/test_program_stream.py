import io

import av
import pytest

from parsers.program_stream import ProgramStream
from tests.support.capture_files import needs, pieces
from tests.support.program_streams import PACK, muxed, pes, stream_map

VIDEO = [b"\0\0\0\1\x67first", b"\0\0\1\x65second"]
CAMERA = b"".join(
    [
        PACK[:-1] + b"\xfa\xff\xff",
        stream_map(0x24),
        pes(0xE0, VIDEO[0], 90_000),
        pes(0xC0, b"\0\0\1\xe0 audio"),
        pes(0xE1, b"another view"),
        pes(0xE0, VIDEO[1]),
    ]
)


def read(blocks, stream=None):
    """The video, and the presentation times."""
    stream, video, times = stream or ProgramStream(), b"", []
    for block in blocks:
        at = 0
        while at < len(block):
            stop = stream.advance(block, at, len(block))
            video += block[at:stop] if stream.is_video else b""
            if stream.pts >= 0:
                times.append(stream.pts)
                stream.pts = -1
            at = stop
    return video, times


@needs("ffmpeg")
@pytest.mark.parametrize(("codec", "container"), [("h264", "vob"), ("mpeg2", "mpeg"), ("mpeg2", "dvd")])
@pytest.mark.parametrize("size", [7, 1400])
def test_the_video_is_what_ffmpeg_finds(codec, container, size):
    file = muxed(codec, container)
    with av.open(io.BytesIO(file)) as source:
        packets = [packet for packet in source.demux(video=0) if packet.size]
    video, times = read(pieces(file, size))
    assert video == b"".join(map(bytes, packets))
    assert len(times) > 5 and set(times) <= {packet.pts for packet in packets}


@pytest.mark.parametrize("size", [4, 5, 11, 1000])
def test_only_the_first_video_stream_is_taken(size):
    stream = ProgramStream()
    assert read(pieces(CAMERA, size), stream) == (b"".join(VIDEO), [90_000])
    assert (stream.listed_codec, stream.broken_lengths) == ("hevc", 0)


def test_every_truncation_gives_the_video_so_far():
    for length in range(len(CAMERA)):
        assert b"".join(VIDEO).startswith(read([CAMERA[:length]])[0])


def test_after_a_loss_bytes_are_video_up_to_the_next_header():
    stream = ProgramStream()
    read([PACK + pes(0xE0, bytes(900), 1)[:50]], stream)
    stream.lose()
    assert read([b"tail" + pes(0xC0, b"audio") + pes(0xE0, b"next", 2)], stream) == (b"tailnext", [2])
    assert stream.broken_lengths == 0


def test_padding_and_a_length_of_zero_are_no_fault_but_a_wrong_length_is():
    stream = ProgramStream()
    packets = [pes(0xE0, b"one") + b"\xff\xff\0", pes(0xE0, b"two", has_length=False), PACK]
    assert read(packets, stream)[0] == b"onetwo" and stream.broken_lengths == 0
    assert (
        read([pes(0xE0, b"three")[:-3], PACK + b"more", PACK + pes(0xE0, b"four")], stream)[0][-4:] == b"four"
    )
    assert stream.broken_lengths == 1
