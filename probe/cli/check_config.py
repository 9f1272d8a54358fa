"""`qoe-probe check-config`."""

from collections.abc import Iterator
from pathlib import Path

import click
from msgspec.structs import replace

from probe.cli import options
from probe.common.text import printable, topic_level
from probe.config import Config, expand, read_settings
from probe.config.channels.file import PLAYLIST_SUFFIXES, SHEET_SUFFIXES
from probe.config.mqtt import MqttConfig, parse_broker_url
from probe.config.secrets import read_passphrase
from probe.config.streams import Channel
from probe.errors import InputError
from probe.judging.causes import count


def _load_what_it_names(config: Config, *, secrets: bool) -> None:
    """Models, certificates and the files of secrets, as `run` would. Nothing is connected to."""
    from probe.judging.monitor import Monitor
    from probe.scoring.analyzer import Analyzer

    if not secrets:
        streams = tuple(replace(entry, srt_passphrase_file=None) for entry in config.streams)
        config = replace(config, streams=streams, mqtt=MqttConfig())
    for entry in config.streams:
        if entry.srt_passphrase_file is not None:
            read_passphrase(entry.srt_passphrase_file)
    Analyzer(config)
    Monitor(config)
    if config.mqtt.url is not None:
        from probe.outputs.mqtt.connection import Broker

        Broker(config.mqtt)


def _channels(config: Config) -> list[Channel]:
    return [entry for entry in config.streams if isinstance(entry, Channel)]


def _summary(settings: Config, config: Config) -> Iterator[tuple[str, str]]:
    joined = ["the channel list"] if config.channels and config.capture.joins_channels else []
    yield "probe", config.probe
    yield "sources", ", ".join((*config.capture.interfaces, *config.capture.listen, *joined)) or "none"
    yield "broker", str(parse_broker_url(config.mqtt.url)) if config.mqtt.url else "none"
    yield (
        "rules",
        ", ".join(name for name, rule in config.alerts.resolved().items() if rule.enabled) or "none",
    )
    expected = sum(bool(stream.expected) for stream in settings.streams)
    kinds = [
        count(len(settings.streams), "override"),
        f"{expected} expected",
        count(len(config.pairs), "pair"),
    ]
    paths = [count(len(config.dual_paths), "dual path")] if config.dual_paths else []
    yield "streams", ", ".join(kinds + paths)
    if config.channels is not None:
        yield "channels", f"{len(_channels(config))} from {config.channels}"


def _show_channels(config: Config) -> None:
    channels = _channels(config)
    places = [" ".join(f"{key}={value}" for key, value in channel.match.criteria) for channel in channels]
    width = max(map(len, places))
    click.echo(count(len(channels), "channel"))
    for place, channel in zip(places, channels, strict=True):
        name = channel.name or "(no name)"
        stream_id = topic_level(name)
        remarks = [f"id {stream_id}"] if channel.name and stream_id != name else []
        remarks += [] if channel.expected else ["not expected"]
        click.echo(printable(f"  {place:<{width}}  {name}{''.join(f'  [{each}]' for each in remarks)}"))


@click.command("check-config")
@click.argument("file", required=False)
@options.channels_options
@click.option(
    "--lenient",
    is_flag=True,
    help="Only warn of doubtful settings, and try no folders, secrets or certificates.",
)
def command(
    file: str | None, channels_path: str | None, channels_encoding: str | None, lenient: bool
) -> None:
    """Check a config file, a channel list, or both.

    Also loads the models, certificates and secrets that the config names, and tries its folders. Exits with
    status 2 if anything is wrong. A channel list by itself is printed as it was understood.
    """
    if file is not None and Path(file).suffix.lower() in (*PLAYLIST_SUFFIXES, *SHEET_SUFFIXES):
        file, channels_path = None, file
    if file is None and channels_path is None:
        raise click.UsageError("Name a config file, or a channel list with --channels.")
    settings = read_settings(file, strict=not lenient)
    config = expand(settings, channels_path, channels_encoding, live=True, every_note=True)
    if file is None:
        _show_channels(config)
        return
    try:
        _load_what_it_names(config, secrets=not lenient)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    click.echo(f"{printable(file)} is valid")
    for label, text in _summary(settings, config):
        click.echo(f"  {label:<8} {printable(text)}")
