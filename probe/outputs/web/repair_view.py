"""Loss before and after repair, and how near the repair came to its limit."""

from probe.judging.causes import count, join_words
from probe.outputs.ranking import loss_after_repair_pct, lost_for_good
from probe.outputs.web.facts import Fact
from probe.outputs.wording import number, percent
from probe.records import StreamRecord

NEAR_LIMIT_PCT = 80.0
_MECHANISMS = {
    "rtx": "retransmission (RTX)",
    "fec-2022-1": "SMPTE 2022-1 FEC",
    "2022-7": "a second path (SMPTE 2022-7)",
    "flexfec": "FlexFEC",
}


class RepairView:
    def __init__(self, stream: StreamRecord) -> None:
        self.mechanisms = join_words([_MECHANISMS.get(name, name.upper()) for name in stream.repair])
        self.used_pct = stream.repair_used_pct if stream.packets_lost else None
        self.is_near_limit = (self.used_pct or 0.0) >= NEAR_LIMIT_PCT
        self.is_beyond_limit = (self.used_pct or 0.0) > 100
        self._stream = stream

    @property
    def facts(self) -> list[Fact]:
        stream, left = self._stream, lost_for_good(self._stream)
        facts = [
            Fact("Lost by the network", f"{number(stream.packets_lost)} ({percent(stream.loss_pct)})"),
            Fact("Repaired in time", number(stream.packets_repaired)),
            Fact(
                "Left after repair", f"{number(left)} ({percent(loss_after_repair_pct(stream))})", bool(left)
            ),
        ]
        if stream.repairs_late:
            facts.append(Fact("Repairs that came too late", number(stream.repairs_late), bool(left)))
        for leg, lost in zip(stream.legs or (), stream.leg_packets_lost or (), strict=False):
            facts.append(Fact(f"Lost on {leg}", number(lost)))
        times = (
            ("Receiver's wait", stream.repair_wait_ms),
            ("Round trip", stream.rtt_ms),
            ("Skew between the paths", stream.leg_skew_ms),
        )
        return facts + [Fact(label, number(ms, 0, " ms")) for label, ms in times if ms is not None]

    @property
    def margin(self) -> str:
        """What the worst moment needed beside what there is, and what to change if that is close."""
        stream = self._stream
        if not stream.packets_lost:
            return "Nothing has been lost, so the repair has not been put to the test."
        if stream.fec_columns and stream.max_burst_length:
            matrix = f"{stream.fec_columns} x {stream.fec_rows or '?'}"
            said = (
                f"The longest burst was {count(stream.max_burst_length, 'packet')}; "
                f"a {matrix} matrix repairs bursts of up to {stream.fec_columns}."
            )
            return said + (" More columns would repair longer bursts." if self.is_near_limit else "")
        if stream.repair_needed_ms is None:
            return "How near the repair came to its limit cannot be read from this traffic."
        said = f"The slowest repair took {stream.repair_needed_ms:,.0f} ms"
        if stream.repair_wait_ms is None:
            return f"{said}, so a receiver must wait at least that long."
        said += f", and the receiver waits {stream.repair_wait_ms:,.0f} ms."
        return said + (" A higher latency would leave more room." if self.is_near_limit else "")
