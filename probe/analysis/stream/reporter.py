"""Turns a stream's GOPs into events."""

from typing import Final

from mypy_extensions import i64

from probe.analysis.carrier import Carrier
from probe.analysis.clock import MILLISECOND, NEVER, SECOND
from probe.analysis.context import Context
from probe.analysis.endpoints import UDP_TS
from probe.analysis.prefetch import prefetch
from probe.analysis.stream.account import Account
from probe.analysis.stream.records import gop_record
from probe.analysis.video.codec import ENCRYPTED, Codec
from probe.analysis.video.gops import GopSink, MeasuredGop
from probe.common.events import GopDetail
from probe.records import LEG_DOWN, SHED, UNCERTAIN_FLAGS

DROP_SHADOW: Final = 500 * MILLISECOND  # the kernel reports drops per batch, not per packet
MAX_HELD_GOPS: Final = 256  # time normally settles it first, but in some captures time stands still


class AccountFinder:
    def find_account(self) -> None:
        """Give the reporter an account now."""


class Reporter(GopSink):
    """GOPs wait in `held` until it is settled whose they are."""

    def __init__(self, context: Context, carrier: Carrier, codec: Codec) -> None:
        self.context = context
        self.carrier = carrier
        self.codec = codec
        self.syntax = codec.new_syntax()
        self.account: Account | None = None
        self.finder = AccountFinder()
        self.held: list[MeasuredGop] = []
        self.carries_drop_damage = False
        self._excused: i64 = 0
        self.is_shed = False
        self._follows_shedding = False
        self._number_offset: i64 = 0
        self._is_renumbering = False
        self._errored_seconds: i64 = 0
        self._last_loss: i64 = -NEVER

    def report_to(self, account: Account) -> None:
        self.account = account
        self._is_renumbering = True
        for gop in self.held:
            self._publish(gop, account)
        self.held = []

    def end_shedding(self) -> None:
        self.is_shed = False
        self._follows_shedding = True

    def gop(self, gop: MeasuredGop) -> None:
        prefetch(gop.frames)
        syntax = self.syntax
        gop.codec = self.codec.name
        gop.carriage = self.carrier.carriage
        gop.profile = syntax.profile
        gop.max_poc_lsb = syntax.max_poc_lsb
        gop.initial_qp = syntax.initial_qp
        gop.stereo = syntax.stereo
        if gop.width == 0:
            gop.width = syntax.width
            gop.height = syntax.height
        self._flag(gop)
        if self.account is None:
            self.held.append(gop)
            if len(self.held) >= MAX_HELD_GOPS:
                self.finder.find_account()
        else:
            self._publish(gop, self.account)

    def follow_flow(self, account: Account) -> None:
        """Tells the screen what it needs to know of the flow."""
        screen, counters = account.screen, self.carrier.counters
        screen.receiver_buffer = self.carrier.receiver_buffer
        delivery = counters.delivery
        if delivery.errored_seconds != self._errored_seconds:
            is_loss = delivery.last_loss != self._last_loss
            screen.seconds.note_flow_error(delivery.last_loss if is_loss else delivery.time)
            self._errored_seconds = delivery.errored_seconds
        self._last_loss = delivery.last_loss

    def _publish(self, gop: MeasuredGop, account: Account) -> None:
        if self._is_renumbering:
            self._is_renumbering = False
            self._number_offset = account.totals.gops - gop.number
        gop.number += self._number_offset
        gop.stereo = account.listing.stereo(gop.stereo) or ""
        self.follow_flow(account)
        account.screen.note_transit(self.carrier.counters.timing.transit)
        frozen_s = account.screen.follow(gop, not UNCERTAIN_FLAGS.isdisjoint(gop.flags))
        account.totals.add(gop)
        record = gop_record(self.context.probe, account.identity, gop, self.carrier)
        record.frozen_s = frozen_s
        health = self.carrier.counters.health
        if health is not None:
            end = gop.arrival + i64((gop.end_time - gop.time) * SECOND)
            programme = account.identity.programme or 0
            record.ts_faults = health.faults.during(gop.arrival, end, gop.priority_1 > 0, programme)
        if SHED in gop.flags and not gop.frames:
            record.packets_lost = record.loss_pct = None
        self.context.events.append(GopDetail(record, gop))

    def _flag(self, gop: MeasuredGop) -> None:
        flags = gop.flags
        # A file may say how many packets its host dropped, but not where; so many are excused.
        is_excused = 0 < gop.packets_lost <= self.context.unplaced_drops - self._excused
        if is_excused:
            self._excused += gop.packets_lost
        if (
            is_excused
            or self.carries_drop_damage
            or max(self.context.last_drop, self.carrier.last_drop) >= gop.arrival - DROP_SHADOW
        ):
            flags.append("capture_drops")
            self.carries_drop_damage = bool(gop.frames) and gop.frames[-1].damaged_area > 0.0
        if self.is_shed or self._follows_shedding:
            self._follows_shedding = False
            flags.append(SHED)
        if self.carrier.counters.payloads.is_truncated:
            flags.append("truncated")
        if self.codec.name == ENCRYPTED:
            flags.append(ENCRYPTED)
        if gop.frames and not self.syntax.knows_roles:
            flags.append("frames_inferred")
        elif gop.frames and gop.width == 0:
            flags.append("no_parameter_sets")
        repair = self.carrier.counters.repair
        if repair is not None and repair.is_leg_down:
            flags.append(LEG_DOWN)
        if gop.is_partial:
            flags.append("partial_gop")
        if self.carrier.carriage == UDP_TS and gop.packets_lost > 0:
            flags.append("loss_estimated")
