"""Puts repair into records.

The frame analysis knows only of the loss that was left after repair, and takes repaired packets for received
ones. A record's `packets` and `packets_lost` are the network's, so they are corrected here.
"""

from mypy_extensions import i64

from probe.analysis.clock import MILLISECOND
from probe.analysis.counters.counters import Counters
from probe.analysis.counters.repair import SRT, RepairFacts
from probe.records import GopRecord, StreamRecord


def _ratio(part: i64, whole: i64) -> float | None:
    return float(i64(float(part) / float(whole) * 1e4 + 0.5)) / 1e4 if whole > 0 else None


def _milliseconds(time: i64) -> float | None:
    return round(float(time) / MILLISECOND, 1) if time >= 0 else None


def add_gop_repair(record: GopRecord, repaired: i64, spare_lost: i64, bursts: i64) -> None:
    """After its loss fields were filled in. `bursts` are the network's."""
    unrepaired = record.packets_lost
    if unrepaired is None:
        return
    record.packets_repaired = repaired
    record.packets_unrepaired = unrepaired
    if repaired + spare_lost > 0:
        lost: i64 = unrepaired + repaired + spare_lost
        record.packets = max(record.packets - repaired, 0)
        record.packets_lost = lost
        record.loss_pct = _ratio(100 * lost, lost + record.packets)
        record.mean_burst_length = _ratio(lost, max(bursts, 1))


def add_stream_repair(record: StreamRecord, counters: Counters) -> None:
    """After its loss fields were filled in."""
    delivery = counters.delivery
    if counters.repair is not None:
        _add_facts(record, counters.repair, delivery.longest_burst)
    lost = record.packets_lost
    if lost is None:
        return
    unrepaired = delivery.unrepaired + counters.lost_unseen
    sent: i64 = lost + delivery.packets - delivery.repaired
    record.packets -= delivery.repaired
    record.packets_repaired = delivery.repaired
    record.packets_unrepaired = unrepaired
    record.loss_pct = _ratio(100 * lost, sent)
    record.loss_after_repair_pct = _ratio(100 * unrepaired, sent)


def _add_facts(record: StreamRecord, facts: RepairFacts, longest_burst: i64) -> None:
    record.repair = list(facts.mechanisms)
    record.repairs_late = facts.late
    record.repair_wait_ms = _milliseconds(facts.wait)
    record.repair_needed_ms = _milliseconds(facts.needed)
    record.rtt_ms = _milliseconds(facts.round_trip)
    record.fec_columns = facts.columns or None
    record.fec_rows = facts.rows or None
    if facts.legs:
        record.legs = list(facts.legs)
        record.leg_packets_lost = [int(facts.second_leg_lost) if facts.second_leg_lost >= 0 else None]
        record.leg_packets_lost.insert(facts.first_leg, record.packets_lost)
        record.leg_skew_ms = _milliseconds(facts.skew)
    if facts.columns > 0 and SRT not in facts.mechanisms:
        # A burst is repaired as long as it takes one packet from each column, and rows alone repair one.
        record.repair_used_pct = _ratio(100 * longest_burst, facts.columns if facts.rows > 0 else i64(1))
    elif facts.needed >= 0:
        record.repair_used_pct = _ratio(100 * facts.needed, facts.wait)
