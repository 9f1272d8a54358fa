import numpy as np
import pytest

from probe.errors import InputError
from probe.lab.stereo.scenes import layered_scene, recorded_scene
from probe.lab.transmission.encode import EncoderSettings, encode
from probe.lab.transmission.sources import from_luma, synthetic_pictures


def scene(seed, count=12):
    return list(layered_scene(synthetic_pictures(128, 96, count), seed))


def save(path, pictures):
    path.write_bytes(b"".join(unit.data for unit in encode(pictures, EncoderSettings(qp=0)).units))
    return path


def test_a_seed_gives_one_scene():
    first, again, other = scene(1)[-1], scene(1)[-1], scene(2)[-1]
    assert np.array_equal(first.texture, again.texture)
    assert np.array_equal(first.depth, again.depth)
    assert not np.array_equal(first.depth, other.depth)


@pytest.mark.parametrize("seed", range(4))
def test_depth_has_edges_and_moves(seed):
    frames = scene(seed)
    assert (frames[0].texture.shape, frames[0].depth.shape) == ((144, 128), (96, 128))
    assert np.abs(np.diff(frames[0].depth.astype(int))).max() > 20
    assert not np.array_equal(frames[0].depth, frames[-1].depth)


def test_a_smaller_recorded_depth_map_is_scaled_to_the_texture(tmp_path):
    frames = scene(1, 3)
    texture = save(tmp_path / "t.264", [frame.texture for frame in frames])
    depth = save(tmp_path / "d.264", [from_luma(frame.depth[::2, ::2]) for frame in frames])
    last = list(recorded_scene(texture, depth))[-1]
    assert np.array_equal(last.texture, frames[-1].texture)
    assert np.array_equal(last.depth[1::2, 1::2], frames[-1].depth[::2, ::2])


def test_recordings_of_different_length_are_refused(tmp_path):
    texture = save(tmp_path / "t.264", synthetic_pictures(64, 48, 4))
    depth = save(tmp_path / "d.264", synthetic_pictures(64, 48, 3))
    with pytest.raises(InputError, match=r"d\.264 has fewer frames than .*t\.264"):
        list(recorded_scene(texture, depth))
