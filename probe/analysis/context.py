"""What all the flows of one analysis share: settings, the clock, counts and the events so far."""

import logging
from typing import Final

from mypy_extensions import i64

from probe.analysis.clock import MILLISECOND, NEVER, SECOND, Clock
from probe.analysis.hints import Hints
from probe.analysis.stream.naming import StreamNames
from probe.common.events import Event
from probe.config import Config

MAX_HELD_BYTES: Final = 256 << 20  # by all flows together: reordering, probation and TCP
HELD_OVERHEAD: Final = 200  # bytes that a held packet costs beyond its payload
MAX_WARNINGS: Final = 100

_log: Final = logging.getLogger("probe.analysis")


class Context:
    def __init__(self, config: Config, is_live: bool = False) -> None:
        self.is_live = is_live
        self.clock = Clock()
        self.hints = Hints()
        self.names = StreamNames(config)
        self.events: list[Event] = []
        self.skipped: dict[str, int] = {}
        self.serial: i64 = 0  # orders packets where capture times do not
        self.held_bytes: i64 = 0
        self.open_streams: i64 = 0
        self.streams_seen: i64 = 0
        self.last_drop: i64 = -NEVER  # when the capturing host last dropped packets
        self.blind_until: i64 = -NEVER  # silence before this may be the host's doing
        self.unplaced_drops: i64 = 0  # that a capture file admits to without saying where
        self.warned: set[str] = set()
        self.interface = ""  # on which the packet being read was sniffed
        self.config = config
        self.probe = ""
        self.reorder_window: i64 = 0
        self.stream_timeout: i64 = 0
        self.report_interval: i64 = 0
        self.max_gop_s = 0.0
        self.max_flows: i64 = 0
        self.max_streams: i64 = 0
        self.configure(config)

    def configure(self, config: Config) -> None:
        self.config = config
        self.probe = config.probe
        self.names.overrides = config.streams
        self.reorder_window = int(config.analysis.reorder_window_ms * MILLISECOND)
        self.stream_timeout = int(config.analysis.stream_timeout_s * SECOND)
        self.report_interval = int(config.analysis.stream_report_s * SECOND)
        self.max_gop_s = float(config.analysis.max_gop_s)
        self.max_flows = config.analysis.max_flows
        self.max_streams = config.analysis.max_streams

    def skip(self, reason: str, packets: int = 1) -> None:
        if packets > 0:
            self.skipped[reason] = self.skipped.get(reason, 0) + packets

    def can_hold(self) -> bool:
        return self.held_bytes < MAX_HELD_BYTES

    def warn_once(self, topic: str, message: str) -> None:
        if topic not in self.warned and len(self.warned) < MAX_WARNINGS:
            self.warned.add(topic)
            _log.warning("%s", message)

    def refuse(self, key: str, limit: i64) -> None:
        if key not in self.warned:
            self.warned.add(key)
            _log.warning("analysis.%s (%d) is reached: new ones are counted, not measured", key, int(limit))
