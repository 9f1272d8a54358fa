"""Output files that are either complete or as they were."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from probe.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    is_special = path.exists() and not path.is_file()  # a pipe or a device is written to, not replaced
    target = path if is_special else path.resolve()
    partial = target if is_special else target.with_name(f".{target.name}.{os.getpid()}")
    try:
        file = partial.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    try:
        with file:
            yield file
        if not is_special:
            partial.replace(target)
    finally:
        if not is_special:
            partial.unlink(missing_ok=True)


def write_whole(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)
