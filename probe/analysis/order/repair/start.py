"""Gives a stream a repair stage, when the first repair traffic for it is seen."""

from mypy_extensions import i64

from probe.analysis.carrier import Carrier
from probe.analysis.clock import MILLISECOND
from probe.analysis.counters.repair import NOT_KNOWN, RTX
from probe.analysis.order.repair.buffer import RepairBuffer
from probe.analysis.order.repair.hidden_fec import HiddenFec
from probe.analysis.order.repair.parity import ParityDecoder
from probe.analysis.order.repair.receiver import Receiver
from probe.analysis.order.sequence import NO_TYPE, SequenceOrder
from probe.analysis.video.codec import ENCRYPTED
from probe.config import Config


def configured_wait(config: Config, carrier: Carrier) -> i64:
    wait_ms = config.analysis.repair_wait_ms
    endpoints = carrier.endpoints
    for override in config.streams:
        match = override.match
        if override.repair_wait_ms is None or match.ssrc not in (None, carrier.ssrc):
            continue
        if match.matches_flow(endpoints.src, endpoints.dst, endpoints.dport):
            wait_ms = override.repair_wait_ms
            break
    return i64(NOT_KNOWN) if wait_ms is None else i64(wait_ms * MILLISECOND)


def expect_repair(
    order: SequenceOrder, mechanism: str, receiver: Receiver | None = None
) -> RepairBuffer | None:
    """None if repair is switched off: the mechanism is then only reported."""
    facts = order.carrier.counters.start_repair()
    if mechanism in facts.mechanisms:
        return order.buffer
    facts.note_mechanism(mechanism)
    config = order.context.config
    if order.buffer is None and config.analysis.repair:
        receiver = receiver or Receiver(configured_wait(config, order.carrier))
        order.buffer = RepairBuffer(order.context, order, receiver, facts)
        if order.has_started:
            order.buffer.next = order.next
            order.buffer.last_original = order.delivery.time
    if order.buffer is not None:
        order.buffer.receiver.expect(mechanism)
        order.buffer.tell_receiver()
        if mechanism == RTX and order.content == ENCRYPTED:
            order.buffer.hidden_fec = HiddenFec()
    return order.buffer


def expect_parity(order: SequenceOrder, mechanism: str) -> ParityDecoder | None:
    buffer = expect_repair(order, mechanism)
    if buffer is None:
        return None
    if buffer.decoder is None:
        buffer.decoder = ParityDecoder(order.context)
        order.plain_type = NO_TYPE
    return buffer.decoder
