"""Which worker analyses a packet."""

from mypy_extensions import i64

from parsers.dissector import TCP, Dissector
from probe.analysis.flows.hashing import FIXED_FACTOR, fold, mix
from probe.config import Config


class Sharding:
    def __init__(self, config: Config, shard: i64, shards: i64) -> None:
        self.shard = shard
        self.shards = shards

    def is_ours(self, packet: Dissector) -> bool:
        return self.shards == 1 or self._shard_of(packet) == self.shard

    def _shard_of(self, packet: Dissector) -> i64:
        """Without the source port, so that a restart stays with its stream."""
        value = mix(fold(packet.src_high, packet.src_low), 0, FIXED_FACTOR)
        value = mix(value, fold(packet.dst_high, packet.dst_low), FIXED_FACTOR)
        return (mix(value, 0 if packet.protocol == TCP else packet.dport, FIXED_FACTOR) >> 8) % self.shards
