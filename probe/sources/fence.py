"""Orders this process's reads and writes of memory that it shares with the kernel."""

import platform
from collections.abc import Callable
from functools import partial
from typing import Final

from probe.errors import ProbeError

# These never reorder two reads, two writes, or a read and a later write, which is all that the ring needs.
_ORDERED_MACHINES: Final = ("x86_64", "i386", "i486", "i586", "i686", "s390x")
_LIBRARY: Final = "libatomic.so.1"
_MEMORY_ORDER_SEQ_CST: Final = 5  # C11 7.17.3


def memory_fence() -> Callable[[], object]:
    """Python has no fence of its own, so on ARM and the like it is C11's, from GCC's run-time library."""
    machine = platform.machine()
    if machine in _ORDERED_MACHINES:
        return lambda: None
    import ctypes

    try:
        fence = ctypes.PyDLL(_LIBRARY).atomic_thread_fence
    except (OSError, AttributeError):
        raise ProbeError(
            f"sniffing on {machine} needs {_LIBRARY}, without which packets could be misread; "
            "install it (libatomic1 on Debian and Ubuntu, libatomic elsewhere), or use --listen"
        ) from None
    fence.restype = None
    return partial(fence, _MEMORY_ORDER_SEQ_CST)
