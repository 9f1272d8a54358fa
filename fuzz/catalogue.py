"""Every fuzz target, with its seeds and its share of the time."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Final, NamedTuple

from fuzz import channel_lists, formats, repair, tables, targets
from fuzz.seeds import seeds


class Target(NamedTuple):
    run: Callable[[bytes], None]
    seeds: Callable[[], Iterable[bytes]]
    weight: int = 1  # the whole analysis has far more branches than a parser


TARGETS: Final = {
    "files": Target(targets.files, partial(seeds, "files")),
    "layers": Target(targets.layers, partial(seeds, "layers")),
    "headers": Target(targets.headers, partial(seeds, "headers")),
    "flows": Target(targets.flows, partial(seeds, "flows"), 5),
    "format_headers": Target(formats.headers, formats.header_seeds),
    "carriages": Target(formats.carriages, formats.carriage_seeds, 3),
    "repair_packets": Target(repair.repair_packets, repair.repair_packet_seeds),
    "repair_flows": Target(repair.repair_flows, repair.repair_flow_seeds, 4),
    "tables": Target(tables.tables, tables.table_seeds),
    "channel_list": Target(channel_lists.channel_list, channel_lists.channel_list_seeds),
}
