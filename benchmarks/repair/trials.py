"""The conditions under which the benchmark records each scheme."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Final, NamedTuple

from benchmarks.repair import peers
from benchmarks.repair.relay import Path, Recording

# The receiver's latency in ms, and the path. The later ones leave too little time to repair everything.
_SRT: Final = (
    (200, Path(0.03, 1, 20)),
    (500, Path(0.08, 4, 100)),
    (120, Path(0.08, 1, 70)),
    (80, Path(0.05, 1, 60)),
    (60, Path(0.10, 3, 40)),
    (40, Path(0.03, 1, 50)),
)
_RIST: Final = (
    (1000, Path(0.03, 1, 20)),
    (500, Path(0.08, 4, 100)),
    (250, Path(0.08, 1, 70)),
    (150, Path(0.05, 1, 60)),
    (120, Path(0.08, 3, 40)),
    (100, Path(0.03, 1, 90)),
)
# Columns, rows, the sender, and the path.
_MATRICES: Final = (
    (5, 5, "ffmpeg", Path(0.06, 1)),
    (10, 5, "ffmpeg", Path(0.06, 4)),
    (4, 4, "gstreamer", Path(0.10, 2)),
    (20, 5, "gstreamer", Path(0.05, 3)),
)
_ULPFEC: Final = ((50, True, Path(0.04, 1)), (100, False, Path(0.05, 2)))


class Trial(NamedTuple):
    scheme: str
    name: str
    record: Callable[[peers.Clip], Recording]
    wait_ms: int | None = None  # what an operator would have to set, since the traffic does not say it


def trials(seed: int) -> Iterator[Trial]:
    def seeded(path: Path, index: int) -> Path:
        return Path(path.loss, path.burst, path.rtt_ms, 100 * seed + index)

    for index, (latency, path) in enumerate(_SRT):
        record = partial(peers.srt, path=seeded(path, index), latency_ms=latency)
        yield Trial("srt", f"srt-{latency}ms", record)
    for index, (latency, path) in enumerate(_RIST):
        record = partial(peers.rist, path=seeded(path, 10 + index), buffer_ms=latency, is_main=index % 2 == 1)
        yield Trial("rist", f"rist-{latency}ms", record, latency)
    for index, (columns, rows, sender, path) in enumerate(_MATRICES):
        record = partial(
            peers.fec_2022_1, path=seeded(path, 20 + index), columns=columns, rows=rows, sender=sender
        )
        yield Trial("fec-2022-1", f"fec-{columns}x{rows}", record)
    for index, (percentage, in_red, path) in enumerate(_ULPFEC):
        record = partial(peers.ulpfec, path=seeded(path, 30 + index), percentage=percentage, in_red=in_red)
        yield Trial("ulpfec", f"ulpfec-{percentage}pct", record)
    for index, (latency, path) in enumerate(((400, Path(0.03, 1, 20)), (80, Path(0.03, 2, 120)))):
        record = partial(peers.rtx, path=seeded(path, 40 + index), latency_ms=latency)
        yield Trial("rtx", f"rtx-{latency}ms", record, latency)
