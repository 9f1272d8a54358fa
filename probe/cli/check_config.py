"""`qoe-probe check-config`."""

from collections.abc import Iterator

import click

from probe.common.text import printable
from probe.config import Config, load_config
from probe.errors import InputError
from probe.judging.causes import count


def _load_what_it_names(config: Config) -> None:
    """Models, certificates and the password file, as `run` would. Nothing is connected to."""
    from probe.judging.monitor import Monitor
    from probe.scoring.analyzer import Analyzer

    Analyzer(config)
    Monitor(config)
    if config.mqtt.url is not None:
        from probe.outputs.mqtt.connection import Broker

        Broker(config.mqtt)


def _summary(config: Config) -> Iterator[tuple[str, str]]:
    from probe.config.mqtt import parse_broker_url

    yield "probe", config.probe
    yield "sources", ", ".join((*config.capture.interfaces, *config.capture.listen)) or "none"
    yield "broker", str(parse_broker_url(config.mqtt.url)) if config.mqtt.url else "none"
    yield (
        "rules",
        ", ".join(name for name, rule in config.alerts.resolved().items() if rule.enabled) or "none",
    )
    expected = sum(stream.expected for stream in config.streams)
    yield (
        "streams",
        f"{count(len(config.streams), 'override')}, {expected} expected, {count(len(config.pairs), 'pair')}",
    )


@click.command("check-config")
@click.argument("file")
def command(file: str) -> None:
    """Check a config file.

    Also loads the models, certificates and password file that it names. Exits with status 2 if anything is
    wrong.
    """
    config = load_config(file)
    try:
        _load_what_it_names(config)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    click.echo(f"{printable(file)} is valid")
    for label, text in _summary(config):
        click.echo(f"  {label:<8} {printable(text)}")
