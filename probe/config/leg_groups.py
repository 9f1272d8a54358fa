"""Which addresses must reach one worker, so that both legs of each dual path do."""

from collections.abc import Sequence
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple

from probe.config.dual_paths import DualPath
from probe.config.matching import Match


class LegAddresses(NamedTuple):
    network: IPv4Network | IPv6Network
    is_source: bool
    group: int  # paths that share an address share a group


def leg_addresses(paths: Sequence[DualPath]) -> list[LegAddresses]:
    """Ports are left out, so a leg's FEC goes with it; and a leg that names only a port takes everything."""
    found: list[LegAddresses] = []
    for number, path in enumerate(paths):
        own = [
            LegAddresses(network, is_source, number) for leg in path.legs for network, is_source in _of(leg)
        ]
        joined = {other.group for other in found if any(_may_meet(other, each) for each in own)}
        found = [each._replace(group=number) if each.group in joined else each for each in found] + own
    numbers = {group: number for number, group in enumerate(sorted({each.group for each in found}))}
    return [each._replace(group=numbers[each.group]) for each in found]


def _of(leg: Match) -> list[tuple[IPv4Network | IPv6Network, bool]]:
    address = leg.dst or leg.src
    if address is None:
        return [(ip_network("0.0.0.0/0"), False), (ip_network("::/0"), False)]
    return [(ip_network(address), leg.dst is None)]


def _may_meet(one: LegAddresses, other: LegAddresses) -> bool:
    """Whether one packet can belong to both."""
    if one.network.version != other.network.version:
        return False
    return one.is_source != other.is_source or one.network.overlaps(other.network)
