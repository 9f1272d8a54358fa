"""Writes a `service` record for each programme of a multiplex."""

from typing import Final

from mypy_extensions import i64

from parsers.mpegts import NULL_PID, TS_BYTES
from probe.analysis.carrier import NO_PID
from probe.analysis.counters.health import TsHealth
from probe.analysis.payload.ts.services import Services
from probe.analysis.payload.ts.tables import Programme
from probe.common.text import topic_level
from probe.records import ServiceRecord

KBPS_PER_PACKET_A_NANOSECOND: Final = TS_BYTES * 8e6


class Tally:
    """How many packets had come by some time."""

    def __init__(self, time: i64, total: i64, by_pid: dict[int, int]) -> None:
        self.time = time
        self.total = total
        self.by_pid = by_pid


class Lineup:
    """A periodic record gives the bit rates since the last one, and the final one those of all the time."""

    def __init__(self, services: Services, health: TsHealth) -> None:
        self.services = services
        self.health = health
        self.context = services.streams.context
        self.carrier = services.streams.carrier
        self._next_report: i64 = 0
        self._last: Tally | None = None
        self._unread_time: i64 = 0

    def _read_until(self) -> i64:
        """The flow's time runs on while an overloaded probe leaves its packets unread."""
        return min(self.health.delivery.time, self.services.watch.next_check)

    def restart(self) -> None:
        self._unread_time += self.health.delivery.time - self._read_until()

    def sweep(self, packets: i64) -> None:
        """Reports at the same times as the streams do."""
        now, interval = self.context.clock.now, self.context.report_interval
        if now >= self._next_report:
            if self._next_report > 0:
                self.report(packets, False)
            self._next_report = now - now % interval + interval

    def report(self, packets: i64, is_final: bool) -> None:
        """`packets` is the count of all PIDs."""
        services, delivery = self.services, self.health.delivery
        since = self._last
        if since is None or is_final:
            since = Tally(delivery.first_arrival, 0, {})
        by_pid: dict[int, int] = {pid.number: pid.packets for pid in services.pids.values()}
        tally = self._last = Tally(self._read_until() - self._unread_time, packets, by_pid)
        time = self.context.clock.unix_seconds(delivery.last_arrival if is_final else self.context.clock.now)
        identity = self.carrier.identity(NO_PID)
        listing = self.context.names.listing(identity)
        stream = identity.stream if listing.name is None else topic_level(listing.name)
        for number in sorted(services.tables.programmes):
            record = ServiceRecord(probe=self.context.probe, time=time, stream=stream, programme=number)
            record.final = is_final
            self._describe(record, services.tables.programmes[number])
            self._measure(record, since, tally)
            self.context.events.append(record)

    def _describe(self, record: ServiceRecord, programme: Programme) -> None:
        name, provider = self.services.tables.names.get(programme.number, ("", ""))
        record.name, record.provider = name or None, provider or None
        record.pmt_pid = programme.pmt_pid
        record.pcr_pid = None if programme.pcr_pid == NULL_PID else programme.pcr_pid
        record.pids = [component.pid for component in programme.components]
        record.pid_kinds = [component.kind for component in programme.components]
        record.pid_codecs = [component.codec or None for component in programme.components]
        record.pid_languages = [component.language or None for component in programme.components]
        for pid in self.services.videos:
            account = None if pid.video is None else pid.video.stream.reporter.account
            if account is not None and (pid.number in record.pids or pid.programme == programme.number):
                record.video_streams.append(account.identity.stream)
        if not self.carrier.counters.payloads.is_truncated:
            record.ts_indicators = self.health.indicators()
            record.ts_faults = self.health.faults.lasting(programme.number)

    def _measure(self, record: ServiceRecord, since: Tally, tally: Tally) -> None:
        duration = tally.time - since.time
        counts = [tally.by_pid.get(pid, 0) - since.by_pid.get(pid, 0) for pid in record.pids]
        record.pid_bitrates_kbps = [self._kbps(count, duration) for count in counts]
        record.bitrate_kbps = self._kbps(sum(counts), duration) if counts else None
        record.multiplex_kbps = self._kbps(tally.total - since.total, duration)

    def _kbps(self, packets: i64, duration: i64) -> float | None:
        if duration <= 0 or self.carrier.counters.payloads.is_truncated:
            return None
        return round(float(packets) * KBPS_PER_PACKET_A_NANOSECOND / float(duration), 1)
