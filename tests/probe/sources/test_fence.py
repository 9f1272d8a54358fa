import ctypes.util

import pytest

from probe.errors import ProbeError
from probe.sources import fence


@pytest.fixture
def on_arm(monkeypatch):
    monkeypatch.setattr(fence.platform, "machine", lambda: "aarch64")


@pytest.mark.skipif(not ctypes.util.find_library("atomic"), reason="libatomic is not installed")
def test_on_arm_the_fence_is_c11s(on_arm):
    call = fence.memory_fence()
    assert (call.func.__name__, call.args, call()) == ("atomic_thread_fence", (5,), None)


def test_on_arm_without_the_library_sniffing_is_refused(on_arm, monkeypatch):
    monkeypatch.setattr(fence, "_LIBRARY", "libabsent.so.1")
    with pytest.raises(ProbeError, match=r"sniffing on aarch64 needs libabsent.*--listen"):
        fence.memory_fence()


def test_x86_needs_no_library(monkeypatch):
    monkeypatch.setattr(fence.platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(fence, "_LIBRARY", "libabsent.so.1")
    assert fence.memory_fence()() is None
