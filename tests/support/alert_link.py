"""Drives the alert rules with made-up events."""

import msgspec
import yaml

from probe.common.events import Presence, StreamIdentity, Tick
from probe.config import Config
from probe.judging.monitor import Monitor
from probe.records import AlertRecord, CaptureRecord, GopRecord, StreamRecord

START = 1_700_000_000.0


def config_of(text):
    return msgspec.convert({"probe": "test"} | (yaml.safe_load(text) or {}), Config)


class Link:
    """Plays the analyzer's part, a second at a time."""

    def __init__(self, config=""):
        self.monitor = Monitor(config_of(config))
        self.elapsed = 0.0
        self.offset = START

    @property
    def time(self):
        return self.offset + self.elapsed

    def send(self, *events):
        return [record for record in self.monitor.process(events) if isinstance(record, AlertRecord)]

    def wait(self, seconds):
        ticks = []
        for _ in range(round(seconds * 2)):
            self.elapsed += 0.5
            ticks.append(Tick(self.time, self.elapsed))
        return self.send(*ticks)

    def presence(self, sending, stream="a", dport=5004):
        return self.send(
            Presence(StreamIdentity(stream=stream, src="192.0.2.1", dport=dport), sending, self.time)
        )

    def gop(self, stream="a", **fields):
        values = {"duration_s": 1.0, "mos": 4.0, "packets_lost": 0, "loss_pct": 0.0} | fields
        return self.send(GopRecord(probe="test", time=self.time, stream=stream, gop=0, **values)) + self.wait(
            1
        )

    def totals(self, stream="a", final=False, **fields):
        return self.send(StreamRecord(probe="test", time=self.time, stream=stream, final=final, **fields))

    def capture(self, **fields):
        return self.send(CaptureRecord(probe="test", time=self.time, final=False, **fields))

    def course(self, field, values):
        """One letter a GOP: F fired, C cleared."""
        return "".join("".join(a.state[0].upper() for a in self.gop(**{field: v})) or "." for v in values)

    def reconfigure(self, config):
        self.monitor.reconfigure(config_of(config))
        return self.send()


def brief(alerts):
    return [(alert.rule, alert.state) for alert in alerts]
