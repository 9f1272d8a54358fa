"""Which worker analyses a packet.

All that two hosts send each other goes to one worker, so a stream keeps its FEC, its acknowledgements and its
restarts. So does all that goes to one multicast group or named address, whoever sends it.
"""

from ipaddress import ip_address
from typing import Final

from mypy_extensions import i64

from parsers.dissector import TCP, Dissector, address_text
from probe.analysis.flows.hashing import FIXED_FACTOR, fold, mix
from probe.config import Config
from probe.config.leg_groups import leg_addresses

MAX_REMEMBERED: Final = 65_536
BY_HOSTS: Final = -1
BY_DESTINATION: Final = -2
BY_SOURCE: Final = -3  # what a named address sends back


def _is_multicast(packet: Dissector) -> bool:
    return packet.dst_high >> 56 & 0xFF == 0xFF if packet.is_ipv6 else packet.dst_low >> 28 & 0xF == 0xE


class Sharding:
    def __init__(self, config: Config, shard: i64, shards: i64) -> None:
        self.shard = shard
        self.shards = shards
        self._by_ports = config.capture.spread_by == "ports"
        self._legs = leg_addresses(config.dual_paths) if shards > 1 else []
        self._named: set[str] = set()
        for override in config.streams if shards > 1 and not self._by_ports else ():
            dst = override.match.dst
            if (
                (override.name or override.expected)
                and dst
                and "/" not in dst
                and not ip_address(dst).is_multicast
            ):
                self._named.add(dst)
        self._has_rules = bool(self._legs or self._named)
        self._rules: dict[int, int] = {}  # by the two addresses

    def is_ours(self, packet: Dissector) -> bool:
        return self.shards == 1 or self._shard_of(packet) == self.shard

    def _shard_of(self, packet: Dissector) -> i64:
        src, dst = fold(packet.src_high, packet.src_low), fold(packet.dst_high, packet.dst_low)
        port: i64 = 0
        if self._has_rules:
            rule = self._rule_for(packet, (src << 30) ^ dst)
            if rule >= 0:
                return rule % self.shards
            if rule == BY_DESTINATION:
                src = 0
            elif rule == BY_SOURCE:
                dst = 0
        if self._by_ports and packet.protocol != TCP:
            src, port = 0, packet.dport
        elif _is_multicast(packet):
            src = 0
        value = mix(mix(min(src, dst), 0, FIXED_FACTOR), max(src, dst), FIXED_FACTOR)
        return (mix(value, port, FIXED_FACTOR) >> 8) % self.shards

    def _rule_for(self, packet: Dissector, key: int) -> i64:
        """The number of its dual path's group, or how else to choose."""
        rule = self._rules.get(key)
        if rule is None:
            if len(self._rules) >= MAX_REMEMBERED:
                self._rules = {}
            src = address_text(packet.is_ipv6, packet.src_high, packet.src_low)
            dst = address_text(packet.is_ipv6, packet.dst_high, packet.dst_low)
            rule = self._rules[key] = self._find_rule(src, dst)
        return rule

    def _find_rule(self, src: str, dst: str) -> int:
        for leg in self._legs:
            if ip_address(src if leg.is_source else dst) in leg.network:
                return leg.group
        if src in self._named and (dst not in self._named or src < dst):
            return BY_SOURCE
        return BY_DESTINATION if dst in self._named else BY_HOSTS
