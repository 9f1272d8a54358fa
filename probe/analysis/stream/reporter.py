"""Turns a stream's GOPs into events."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.carrier import Carrier
from probe.analysis.clock import MILLISECOND
from probe.analysis.context import Context
from probe.analysis.endpoints import UDP_TS
from probe.analysis.stream.records import gop_record
from probe.analysis.stream.totals import Totals
from probe.analysis.video.codec import ENCRYPTED, Codec
from probe.analysis.video.gops import GopSink, MeasuredGop
from probe.common.events import GopDetail

DROP_SHADOW: Final = 500 * MILLISECOND  # the kernel reports drops per batch, not per packet


class Reporter(GopSink):
    def __init__(self, context: Context, carrier: Carrier, pid: i64, codec: Codec) -> None:
        self.context = context
        self.carrier = carrier
        self.codec = codec
        self.syntax = codec.new_syntax()
        self.identity = context.names.claim(carrier.identity(pid), carrier.tie_breakers())
        self.totals = Totals()
        self.carries_drop_damage = False

    def gop(self, gop: MeasuredGop) -> None:
        syntax = self.syntax
        gop.codec = self.codec.name
        gop.carriage = self.carrier.carriage
        gop.profile = syntax.profile
        gop.max_poc_lsb = syntax.max_poc_lsb
        gop.initial_qp = syntax.initial_qp
        gop.stereo = self.context.names.stereo(self.identity, syntax.stereo) or ""
        if gop.width == 0:
            gop.width = syntax.width
            gop.height = syntax.height
        self._flag(gop)
        self.totals.add(gop)
        self.context.events.append(
            GopDetail(gop_record(self.context.probe, self.identity, gop, self.carrier), gop)
        )

    def _flag(self, gop: MeasuredGop) -> None:
        flags = gop.flags
        if (
            self.carries_drop_damage
            or max(self.context.last_drop, self.carrier.last_drop) >= gop.arrival - DROP_SHADOW
        ):
            flags.append("capture_drops")
            self.carries_drop_damage = bool(gop.frames) and gop.frames[-1].damaged_area > 0.0
        if self.carrier.counters.payloads.is_truncated:
            flags.append("truncated")
        if self.codec.name == ENCRYPTED:
            flags.append(ENCRYPTED)
        if gop.frames and not self.syntax.knows_roles:
            flags.append("frames_inferred")
        elif gop.frames and gop.width == 0:
            flags.append("no_parameter_sets")
        if gop.is_partial:
            flags.append("partial_gop")
        if self.carrier.carriage == UDP_TS and gop.packets_lost > 0:
            flags.append("loss_estimated")
