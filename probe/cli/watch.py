"""`qoe-probe watch`."""

import click

from probe.cli import options


@click.command("watch")
@options.mqtt_option
@click.option("--alerts", "only_alerts", is_flag=True, help="Show only alerts.")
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
    output_format: str,
    config_path: str | None,
    duration: float | None,
) -> None:
    """Show all probes' streams and alerts, live from the broker.

    Of the config, only the mqtt section is used: the broker, its certificates and the topic prefix.
    """
    import asyncio

    from probe.watch.session import watch

    config = options.resolve_config(config_path, mqtt_url, None)
    asyncio.run(
        watch(config.mqtt, only_alerts=only_alerts, as_table=output_format == "table", duration_s=duration)
    )
