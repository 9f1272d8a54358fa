"""How the daemon itself is doing, for /healthz, /metrics, the live page and `systemctl status`."""

import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from msgspec.structs import replace

from probe import __version__
from probe.config.alerts import PROBE_OVERLOADED
from probe.daemon.inputs import Input
from probe.daemon.pool import WorkerPool
from probe.outputs.background import BackgroundOutput
from probe.outputs.web.health import Health, SourceHealth
from probe.process.build import is_compiled
from probe.records import AlertRecord, CaptureRecord, Record

if TYPE_CHECKING:
    from prometheus_client.core import Metric

    from probe.outputs.mqtt import MqttPublisher


def _first_few(items: Sequence[str], separator: str, limit: int = 5) -> str:
    return separator.join(items[:limit]) + (f" and {len(items) - limit} more" if len(items) > limit else "")


class Status:
    def __init__(self, probe: str, inputs: Sequence[Input], pool: WorkerPool) -> None:
        self.publisher: MqttPublisher | None = None
        self.broker_address: str | None = None
        self.stdout: BackgroundOutput | None = None
        self.reload_error: str | None = None
        self.is_overloaded = False
        self.streams_shed = 0
        self._probe = probe
        self._inputs = inputs
        self._pool = pool
        self._started = time.monotonic()

    def write(self, records: Sequence[Record]) -> None:
        for record in records:
            if isinstance(record, CaptureRecord):
                self.streams_shed = record.streams_shed or 0
            elif isinstance(record, AlertRecord) and record.rule == PROBE_OVERLOADED:
                self.is_overloaded = record.state == "firing"

    def problems(self) -> list[str]:
        problems = [source.problem for source in self._inputs if source.problem]
        if self._pool.stalled:
            problems.append("a worker process has stopped answering")
        if self.publisher is not None and not self.publisher.connected:
            problems.append("the MQTT broker is not connected")
        if self.reload_error is not None:
            problems.append(f"the last reload was refused, so the old config is in use: {self.reload_error}")
        return [*problems, *self._disk_problems()]

    def _disk_problems(self) -> tuple[str, ...]:
        spool = self.publisher.spool_problem if self.publisher else None
        return (*self._pool.disk_problems, *([spool] if spool else []))

    def summary(self) -> str:
        return _first_few(self.problems(), "; ") or self.sources()

    def sources(self) -> str:
        return "capturing from " + _first_few([source.name for source in self._inputs], ", ")

    def health(self) -> Health:
        sources = tuple(
            SourceHealth(name=s.name, up=s.problem is None, detail=s.problem) for s in self._inputs
        )
        health = Health(
            sources=sources,
            uptime_s=time.monotonic() - self._started,
            reload_error=self.reload_error,
            disk_problems=self._disk_problems(),
            overloaded=self.is_overloaded,
            streams_shed=self.streams_shed,
        )
        if self.publisher is None:
            return health
        return replace(
            health,
            broker="connected" if self.publisher.connected else "disconnected",
            broker_address=self.broker_address,
            queued=self.publisher.queued,
            shed=self.publisher.shed,
        )

    def collect(self) -> "Iterator[Metric]":
        from prometheus_client import ProcessCollector
        from prometheus_client.core import Metric

        from probe.outputs.prometheus import label

        families: dict[str, Metric] = {}

        def add(name: str, text: str, value: float, **labels: str) -> None:
            kind = "counter" if name.endswith("_total") else "gauge"
            family = families.setdefault(name, Metric(f"qoe_{name.removesuffix('_total')}", text, kind))
            family.add_sample(f"qoe_{name}", {"probe": label(self._probe), **labels}, value)

        add("build_info", "The running version", 1, version=__version__, compiled=str(is_compiled()).lower())
        add("healthy", "Whether /healthz answers 200", not self.problems())
        add("reload_refused", "Whether the last reload was refused", self.reload_error is not None)
        for source in self._inputs:
            counts, name = source.count(self._pool), label(source.name)
            add("source_up", "Whether an interface or address is open", not source.problem, source=name)
            add("source_packets_total", "Packets read", counts.packets, source=name)
            add("source_drops_total", "Packets that this host dropped", counts.drops, source=name)
        if self.publisher is not None:
            add("mqtt_connected", "Whether the broker is connected", self.publisher.connected)
            add("mqtt_queued_records", "Records waiting for the broker", self.publisher.queued)
            add("mqtt_published_records_total", "Records sent to the broker", self.publisher.published)
            add("mqtt_shed_records_total", "Records dropped from a full queue", self.publisher.shed)
        if self.stdout is not None:
            add("stdout_shed_records_total", "Records left out of a stalled stdout", self.stdout.shed)
        processes = {"main": "self"} | {
            f"worker{index}": str(pid) for index, pid in enumerate(self._pool.pids)
        }
        for process, pid in processes.items():
            for metric in ProcessCollector(pid=pid.__str__, registry=None).collect():
                sample = metric.samples[0]
                if sample.name in ("process_cpu_seconds_total", "process_resident_memory_bytes"):
                    add(sample.name, metric.documentation, sample.value, process=process)
        return iter(families.values())
