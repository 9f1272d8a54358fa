"""`qoe-probe watch`."""

import click

from probe.cli import options


@click.command("watch")
@options.mqtt_option
@click.option("--alerts", "only_alerts", is_flag=True, help="Show only alerts.")
@click.option(
    "--filter",
    "filters",
    multiple=True,
    metavar="TEXT",
    help="Show only streams with this in their name, id or probe's name; repeatable.",
)
@click.option("--local-time", is_flag=True, help="Show times in this machine's time zone.  [default: UTC]")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "jsonl"]),
    default="table",
    show_default=True,
    help="A live table, or every record as it comes.",
)
@options.config_option
@click.option(
    "--duration",
    type=float,
    callback=options.above_zero,
    metavar="SECONDS",
    help="Stop after this long.  [default: at Ctrl-C]",
)
def command(
    mqtt_url: str | None,
    only_alerts: bool,
    filters: tuple[str, ...],
    local_time: bool,
    output_format: str,
    config_path: str | None,
    duration: float | None,
) -> None:
    """Show all probes' incidents, alerts and streams, live from the broker.

    Of the config, only the mqtt section is used: the broker, its certificates and the topic prefix.
    """
    import asyncio

    from probe.watch.session import watch
    from probe.watch.view import Choices

    config = options.resolve_config(config_path, mqtt_url, None)
    choices = Choices(only_alerts, filters, local_time)
    asyncio.run(watch(config.mqtt, choices, as_table=output_format == "table", duration_s=duration))
