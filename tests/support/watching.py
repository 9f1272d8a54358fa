"""Long streams made of a short encoding, and all the records that a probe gives for them."""

import functools
from typing import NamedTuple

import msgspec

from probe.config import Config
from probe.judging.monitor import Monitor
from probe.scoring.analyzer import Analyzer
from tests.support import traffic
from tests.support.encodings import video
from tests.support.packets import DPORT
from tests.support.traffic import MS, SECOND, START, on_wire

NEWS = {"streams": [{"match": {"dport": DPORT}, "name": "news", "expected": True}]}


def looped(seconds, **settings):
    """GOPs of one second, at 25 frames a second."""
    encoded = video(frames=25, gop=25, **({"qp": 26} | settings))
    units = [
        msgspec.structs.replace(unit, pts=unit.pts + 25 * loop, dts=unit.dts + 25 * loop)
        for loop in range(seconds)
        for unit in encoded.units
    ]
    return msgspec.structs.replace(encoded, units=units)


@functools.cache
def stream(carriage="rtp", seconds=10, b_frames=2, **settings):
    """(payload, time) pairs that begin at START."""
    pairs = traffic.sent(carriage, looped(seconds, b_frames=b_frames), **settings)
    return traffic.shifted(pairs, START - pairs[0][1])


def at(seconds):
    return START + round(seconds * SECOND)


def between(pairs, start_s, end_s):
    return [pair for pair in pairs if at(start_s) <= pair[1] < at(end_s)]


def cut(pairs, start_s, length_s):
    return [pair for pair in pairs if not at(start_s) <= pair[1] < at(start_s + length_s)]


def later(pairs, seconds):
    return traffic.shifted(pairs, round(seconds * SECOND))


def timed_frames(times_s, arrivals_s=None):
    """An RTP stream without B frames or loss, whose frames have these timestamps and arrival times."""
    frames = {}
    for payload, _ in stream("rtp", len(times_s) // 25 + 1, 0):
        frames.setdefault(payload[4:8], []).append(payload)
    return [
        (payload[:4] + round(time_s * 90_000).to_bytes(4) + payload[8:], at(arrival_s))
        for time_s, arrival_s, payloads in zip(times_s, arrivals_s or times_s, frames.values(), strict=False)
        for payload in payloads
    ]


def steady(start_s, end_s, fps=25):
    return [start_s + n / fps for n in range(round((end_s - start_s) * fps))]


class Seen(NamedTuple):
    records: list
    events: list

    def of(self, kind, final=True):
        return [r for r in self.records if r.type == kind and getattr(r, "final", True) == final]

    @property
    def stream(self):
        (record,) = self.of("stream")
        return record

    @property
    def incident(self):
        (record,) = self.of("incident")
        return record

    @property
    def fired(self):
        return {alert.rule for alert in self.of("alert") if alert.state == "firing"}

    def alerts(self, rule):
        """(state, seconds since START) for each record of the rule."""
        return [(a.state, a.time - START / SECOND) for a in self.of("alert") if a.rule == rule]


def config_of(settings):
    # The test pictures are tiny, so their score says little.
    defaults = {"probe": "test", "alerts": {"rules": {"low_mos": {"below": 2.0}}}}
    return msgspec.convert(defaults | (settings or {}), Config)


def watch_packets(packets, settings=None, *, until_s=None, live=False, actions=()):
    """A live probe is told the time every 50 ms. `actions` are (seconds, f(analyzer, monitor))."""
    config = config_of(settings)
    analyzer, monitor = Analyzer(config, live=live), Monitor(config, live=live)
    end = max(time for _, time in packets) if until_s is None else at(until_s)
    ticks = range(START, end, 50 * MS) if live else []
    steps = [*packets, *[(None, time) for time in (*ticks, end)], *[(do, at(s)) for s, do in actions]]
    seen = Seen([], [])

    def drain():
        events = analyzer.drain()
        seen.events.extend(events)
        seen.records.extend(monitor.process(events))

    for step, time in sorted(steps, key=lambda pair: pair[1]):
        if isinstance(step, bytes):
            analyzer.sink.packet(step, 0, len(step), 1, time)
            continue
        analyzer.tick(time)
        if step is not None:
            drain()
            step(analyzer, monitor)
    analyzer.finish()
    drain()
    return seen


def watch(pairs, settings=None, **options):
    return watch_packets(on_wire(pairs), settings, **options)
