"""The Python entry point."""

import os
from collections.abc import Iterable, Iterator

from probe.records import Record

FilePath = str | os.PathLike[str]


def analyze(path: FilePath | Iterable[FilePath], config: FilePath | None = None) -> Iterator[Record]:
    """The records that `qoe-probe replay` gives for a capture, or for several files that make up one.

    `config` is the path of a YAML config; its `mqtt` section is not used. A bad capture or config raises
    InputError at once; the capture is then read as the records are consumed. Warnings go to `logging`.
    """
    # Importing any part of the package runs this module, so it must stay light.
    from probe.config import load_config
    from probe.replay.files import Replay

    paths = [path] if isinstance(path, str | os.PathLike) else path
    replay = Replay([os.fspath(each) for each in paths], load_config(config))
    return (record for batch in replay.batches() for record in batch)
