"""The options that several commands share. A flag beats the environment, which beats the file."""

import math
import sys
from collections.abc import Callable
from typing import TypeVar

import click
from msgspec.structs import asdict

from probe.config import Config, read_settings
from probe.config.capture import MAX_WORKERS
from probe.config.section import Section
from probe.errors import InputError
from probe.outputs.base import Output

S = TypeVar("S", bound=Section)
Command = TypeVar("Command", bound=Callable[..., object])

config_option = click.option(
    "--config",
    "config_path",
    metavar="FILE",
    envvar="QOE_PROBE_CONFIG",
    show_envvar=True,
    help="YAML config file.",
)
mqtt_option = click.option(
    "--mqtt",
    "mqtt_url",
    metavar="URL",
    envvar="QOE_PROBE_MQTT",
    show_envvar=True,
    help="The MQTT broker: mqtt:// or mqtts://[user[:password]@]host[:port].",
)
name_option = click.option(
    "--name",
    "probe_name",
    metavar="NAME",
    envvar="QOE_PROBE_NAME",
    show_envvar=True,
    help="This probe's name in records and topics.  [default: the host's]",
)
format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "jsonl", "csv"], case_sensitive=False),
    default="table",
    show_default=True,
    envvar="QOE_PROBE_FORMAT",
    show_envvar=True,
    help="What to write to standard output.",
)
workers_option = click.option(
    "--workers",
    type=click.IntRange(1, MAX_WORKERS),
    default=1,
    show_default=True,
    metavar="N",
    envvar="QOE_PROBE_WORKERS",
    show_envvar=True,
    help="Spread the flows over this many processes.",
)


def channels_options(command: Command) -> Command:
    path = click.option(
        "--channels",
        "channels_path",
        metavar="FILE",
        envvar="QOE_PROBE_CHANNELS",
        show_envvar=True,
        help="A channel list, M3U or CSV, which names the streams. `run` also expects them and joins them.",
    )
    encoding = click.option(
        "--channels-encoding",
        metavar="NAME",
        help="The list's code page, such as cp1251, if it is not Unicode.",
    )
    return path(encoding(command))


def above_zero(_context: click.Context, _option: click.Parameter, number: float | None) -> float | None:
    """Unlike click's own range check, this refuses `nan` and `inf`."""
    if number is not None and not 0 < number < math.inf:
        raise click.BadParameter("must be a number above 0")
    return number


def _changed(section: S, **changes: object) -> S:
    """Built anew, because msgspec's `replace` skips the section's checks in older releases."""
    try:
        return type(section)(**asdict(section) | changes)
    except ValueError as error:
        raise InputError(str(error)) from None


def resolve_config(config_path: str | None, mqtt_url: str | None, probe_name: str | None) -> Config:
    """The file's config with the flags, or their environment variables, laid over it; not yet expanded."""
    config = read_settings(config_path)
    if mqtt_url is not None:
        config = _changed(config, mqtt=_changed(config.mqtt, url=mqtt_url))
    if probe_name is not None:
        config = _changed(config, probe=probe_name)
    return config


def open_output(output_format: str, *, live: bool = False) -> Output:
    """The writer of standard output. A live one shows each record as it comes."""
    if output_format == "jsonl":
        from probe.outputs.jsonl import JsonLinesOutput

        return JsonLinesOutput(sys.stdout.buffer)
    if output_format == "csv":
        from probe.outputs.csv import CsvOutput

        return CsvOutput(sys.stdout.buffer)
    from probe.outputs.table import TableOutput

    return TableOutput(sys.stdout, live=live)
