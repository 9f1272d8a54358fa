"""`qoe-probe run`: the daemon."""

import os
import sys
from contextlib import redirect_stdout, suppress

import click
from msgspec.structs import replace

from probe.cli.options import (
    channels_options,
    config_option,
    mqtt_option,
    name_option,
    open_output,
    resolve_config,
)
from probe.config import Config, expand
from probe.config.capture import MAX_WORKERS
from probe.errors import InputError, ProbeError
from probe.outputs.base import Output


@click.command()
@config_option
@channels_options
@click.option(
    "--join-on",
    metavar="NAME",
    help="Join the channel list's groups on this interface, even while sniffing.  [default: as routed]",
)
@click.option(
    "--interface",
    "-i",
    "interfaces",
    metavar="NAME",
    multiple=True,
    envvar="QOE_PROBE_INTERFACE",
    show_envvar=True,
    help="Sniff this interface, or 'any'. Needs CAP_NET_RAW. Repeatable.",
)
@click.option(
    "--listen",
    metavar="URL",
    multiple=True,
    envvar="QOE_PROBE_LISTEN",
    show_envvar=True,
    help="Receive udp://[SOURCE@]ADDRESS:PORT[?interface=NAME], joining it if it is a group. "
    "The options fec and rist add the ports of its repair traffic. Repeatable.",
)
@click.option(
    "--filter",
    "capture_filter",
    metavar="EXPRESSION",
    envvar="QOE_PROBE_FILTER",
    show_envvar=True,
    help="Sniff only what this tcpdump filter matches.",
)
@click.option(
    "--promiscuous/--no-promiscuous",
    default=None,
    help="Whether to sniff frames addressed to other hosts.  [default: promiscuous]",
)
@mqtt_option
@click.option(
    "--http",
    metavar="HOST:PORT",
    envvar="QOE_PROBE_HTTP",
    show_envvar=True,
    help="Serve the live page, /metrics and /healthz. A port alone means loopback.",
)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "jsonl", "csv", "none"], case_sensitive=False),
    default="table",
    show_default=True,
    envvar="QOE_PROBE_FORMAT",
    show_envvar=True,
    help="What to write to standard output. With 'none', alerts are logged to standard error.",
)
@name_option
@click.option(
    "--workers",
    type=click.IntRange(1, MAX_WORKERS),
    metavar="N",
    envvar="QOE_PROBE_WORKERS",
    show_envvar=True,
    help="Spread the flows over this many processes.  [default: 1]",
)
def command(
    config_path: str | None,
    channels_path: str | None,
    channels_encoding: str | None,
    join_on: str | None,
    interfaces: tuple[str, ...],
    listen: tuple[str, ...],
    capture_filter: str | None,
    promiscuous: bool | None,
    mqtt_url: str | None,
    http: str | None,
    output_format: str,
    probe_name: str | None,
    workers: int | None,
) -> None:
    """Watch live traffic until stopped.

    SIGTERM or Ctrl-C reports the open GOPs and exits. SIGHUP reloads the config and the channel list.
    """
    if sys.platform != "linux":
        raise ProbeError("`run` needs Linux; elsewhere, use: tcpdump -U -w - | qoe-probe replay -")
    import asyncio

    from probe.daemon.service import Daemon
    from probe.process.build import warn_if_uncompiled

    def load() -> Config:
        config = resolve_config(config_path, mqtt_url, probe_name)
        flags: dict[str, object] = {
            "filter": capture_filter,
            "promiscuous": promiscuous,
            "workers": workers,
            "join_on": join_on,
        }
        if interfaces or listen:
            flags |= {"interfaces": interfaces, "listen": listen}
        try:
            capture = replace(config.capture, **{key: v for key, v in flags.items() if v is not None})
            config = replace(
                config, capture=capture, http=replace(config.http, listen=http or config.http.listen)
            )
        except ValueError as error:
            raise InputError(str(error)) from None
        return expand(config, channels_path, channels_encoding, live=True)

    _allow_many_sockets()
    daemon = Daemon(load, None if output_format == "none" else _open_stdout(output_format))
    warn_if_uncompiled()
    asyncio.run(daemon.run())


def _open_stdout(output_format: str) -> Output:
    """Through a file object of its own: a thread stuck writing to it must not hold up the exit."""
    if sys.stdout is None:
        raise InputError("standard output is closed; use --format none")
    file = open(os.dup(sys.stdout.fileno()), "w", encoding=sys.stdout.encoding)  # noqa: SIM115
    with redirect_stdout(file):
        output = open_output(output_format, live=True)
    if output_format != "table":
        file.detach()  # the output writes bytes, and its buffer must outlive this wrapper
    return output


def _allow_many_sockets() -> None:
    """A head-end has more groups than the usual soft limit of 1,024 files."""
    import resource

    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
