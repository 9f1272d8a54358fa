"""The YAML config, one module per section."""

from os import PathLike

from probe.config.root import Config

__all__ = ["Config", "load_config"]


def load_config(path: str | PathLike[str] | None) -> Config:
    """The config in a YAML file, or the defaults. Raises InputError, naming what is wrong and where."""
    if path is None:
        return Config()
    from probe.config.loader import read_config  # a run without a file need not import YAML

    return read_config(path)
