"""The YAML config, one module per section."""

from os import PathLike
from pathlib import Path

from msgspec.structs import replace

from probe.config.root import Config
from probe.config.streams import StreamOverride

__all__ = ["Config", "expand", "load_config", "read_settings"]


def load_config(path: str | PathLike[str] | None) -> Config:
    """The config in a YAML file, or the defaults. Raises InputError, naming what is wrong and where."""
    return expand(read_settings(path))


def read_settings(path: str | PathLike[str] | None, *, strict: bool = False) -> Config:
    """The file alone, before `expand`."""
    if path is None:
        return Config()
    from probe.config.loader import read_config  # a run without a file need not import YAML

    return read_config(path, strict=strict)


def expand(
    config: Config,
    path: str | None = None,
    encoding: str | None = None,
    *,
    live: bool = False,
    every_note: bool = False,
) -> Config:
    """`config` with entries in `streams` for its dual paths and its channel list, or the one at `path`."""
    if legs := [StreamOverride(match=leg, name=each.name) for each in config.dual_paths for leg in each.legs]:
        config = replace(config, streams=(*legs, *config.streams))
    if path is None and config.channels is None:
        return config
    from probe.config.channels.entries import with_channels

    config = replace(
        config,
        channels=config.channels if path is None else Path(path),
        channels_encoding=encoding or config.channels_encoding,
    )
    return with_channels(config, live=live, every_note=every_note)
