from itertools import islice

import av
import pytest

from probe.lab.transmission import footage
from probe.lab.transmission.sources import synthetic_pictures

FRAMES = 60
FRAME_BYTES = 128 * 96 * 3 // 2


def write_clip(path, seed=0):
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 25, width=128, height=96, options={"g": "10"})
        for picture in synthetic_pictures(128, 96, FRAMES, seed):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="yuv420p")))
        container.mux(stream.encode(None))
    return path


@pytest.fixture
def clip(tmp_path):
    yield write_clip(tmp_path / "clip.mp4")
    footage.forget()


def read(path, start, count):
    return [frame.to_ndarray().tobytes() for frame in islice(footage.frames_from(path, start, count), count)]


@pytest.mark.parametrize("room", [100 * FRAMES, 12])
def test_kept_frames_are_those_that_decoding_gives_and_stay_within_their_cap(clip, monkeypatch, room):
    monkeypatch.setattr(footage, "MAX_KEPT_BYTES", room * FRAME_BYTES)
    shots = [(0, 4), (0, 30), (0.5, 4), (0.52, 8), (0, 99), (0.9, 5), (0, 99), (0, 4)]
    expected = []
    for shot in shots:
        expected.append(read(clip, *shot))
        footage.forget()
    assert len(expected[4]) == FRAMES
    for shot, frames in zip(shots, expected, strict=True):
        assert read(clip, *shot) == frames
        assert footage.kept_bytes() <= room * FRAME_BYTES


def test_a_frame_is_decoded_once_unless_the_file_has_changed(clip):
    [first], [again] = (list(islice(footage.frames_from(clip, 0, 1), 1)) for _ in range(2))
    assert again is first
    assert read(write_clip(clip, seed=1), 0, 1) != [first.to_ndarray().tobytes()]


def test_only_so_many_files_stay_open(clip, monkeypatch):
    monkeypatch.setattr(footage, "MAX_KEPT_STRETCHES", 2)
    first = next(footage.frames_from(clip, 0, 1))
    for start in (0.3, 0.6):
        read(clip, start, 1)
    assert next(footage.frames_from(clip, 0, 1)) is not first


def test_each_clip_gets_its_turn_before_any_has_had_all_its_scenes():
    order = footage.in_turns(range(300), 3)
    assert sorted(order) == list(range(300))
    assert order[:3] == [0, 3, 6]
    assert {number % 3 for number in order[:75]} == {0, 1, 2}
