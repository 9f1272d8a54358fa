"""Reads a config file."""

from os import PathLike
from pathlib import Path

import msgspec
import yaml

from probe.config.root import Config
from probe.errors import InputError


def read_config(path: str | PathLike[str]) -> Config:
    file = Path(path)
    try:
        data = yaml.safe_load(file.read_bytes()) or {}
        return msgspec.convert(data, Config, dec_hook=lambda _, text: file.absolute().parent / text)
    except (OSError, yaml.YAMLError, msgspec.ValidationError) as error:
        raise InputError(f"{file}: {error}") from None
