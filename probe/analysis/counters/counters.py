"""All the counters of one feed, which its streams share."""

from mypy_extensions import i64

from probe.analysis.counters.delivery import Delivery
from probe.analysis.counters.health import TsHealth
from probe.analysis.counters.payloads import Payloads
from probe.analysis.counters.repair import RepairFacts
from probe.analysis.counters.timing import Timing


class Counters:
    def __init__(self) -> None:
        self.delivery = Delivery()
        self.payloads = Payloads()
        self.timing = Timing(self.delivery, self.payloads)
        self.health: TsHealth | None = None  # of a transport stream
        self.repair: RepairFacts | None = None  # once repair traffic has been seen
        self.lost_unseen: i64 = 0  # datagrams that no counter missed, but the frames did

    def start_health(self) -> TsHealth:
        health = self.health = TsHealth(self.delivery)
        return health

    def start_repair(self) -> RepairFacts:
        facts = self.repair = self.repair or RepairFacts()
        return facts

    def count_unseen_loss(self, datagrams: i64) -> None:
        self.lost_unseen += datagrams

    def count_restart(self) -> None:
        self.delivery.count_restart()
        self.timing.break_jitter()
