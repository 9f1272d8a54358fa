"""A stream's totals as labelled facts. What was not measured is left out."""

from typing import NamedTuple

from probe.judging.causes import duration
from probe.outputs.ranking import is_repaired
from probe.outputs.web.explanations import carriage_name
from probe.outputs.wording import availability, number, percent
from probe.records import StreamRecord


class Fact(NamedTuple):
    label: str
    value: str
    fault: bool = False


_PRIORITY_1 = {
    "ts_sync_losses": "Sync losses",
    "ts_sync_byte_errors": "Sync byte errors",
    "ts_pat_errors": "PAT errors",
    "cc_errors": "Continuity errors",
    "ts_pmt_errors": "PMT errors",
    "ts_pid_errors": "Missing PIDs",
}
_PRIORITY_2 = {
    "ts_transport_errors": "Transport errors",
    "ts_crc_errors": "CRC errors",
    "ts_pcr_repetition_errors": "Late PCRs",
    "ts_pcr_discontinuity_errors": "PCR jumps",
    "ts_pts_errors": "Late PTSs",
    "ts_cat_errors": "CAT errors",
}
_COUNTED_BEFORE_REPAIR = ("cc_errors", "errored_seconds", "late")


def fact_groups(stream: StreamRecord) -> list[tuple[str, list[Fact]]]:
    groups = [
        ("What viewers saw", _viewing(stream)),
        ("Packets", _packets(stream)),
        ("TR 101 290, priority 1", _errors(stream, _PRIORITY_1)),
        ("TR 101 290, priority 2", _errors(stream, _PRIORITY_2)),
        ("Timing", _timing(stream)),
        ("Video", _video(stream)),
        ("Flow", _flow(stream)),
    ]
    return [(title, facts) for title, facts in groups if facts]


def _measured(*figures: tuple[str, float | None, int, str]) -> list[Fact]:
    known = (figure for figure in figures if figure[1] is not None)
    return [Fact(label, number(value, digits, unit)) for label, value, digits, unit in known]


def _errors(stream: StreamRecord, labels: dict[str, str]) -> list[Fact]:
    harmless = _COUNTED_BEFORE_REPAIR if is_repaired(stream) else ()
    return [
        Fact(label, number(errors), errors > 0 and name not in harmless)
        for name, label in labels.items()
        if (errors := getattr(stream, name)) is not None
    ]


def _viewing(stream: StreamRecord) -> list[Fact]:
    facts = []
    if stream.availability_pct is not None:
        facts.append(Fact("Available", availability(stream.availability_pct), stream.availability_pct < 100))
    if stream.frozen_s is not None:
        facts.append(
            Fact("Frozen", duration(stream.frozen_s) if stream.frozen_s else "never", stream.frozen_s > 0)
        )
    seconds = {"errored_seconds": "Errored seconds", "severely_errored_seconds": "Severely errored seconds"}
    return facts + _errors(stream, seconds)


def _packets(stream: StreamRecord) -> list[Fact]:
    facts = [Fact("Received", number(stream.packets))]
    if stream.packets_lost:
        lost = f"{stream.packets_lost:,} ({percent(stream.loss_pct)})"
        facts.append(Fact("Lost before repair" if stream.repair else "Lost", lost, not is_repaired(stream)))
        facts += _measured(
            ("Mean burst", stream.mean_burst_length, 1, ""), ("Longest burst", stream.max_burst_length, 0, "")
        )
    else:
        facts.append(Fact("Lost", "unknown" if stream.packets_lost is None else "0"))
    facts += [Fact("Reordered", number(stream.reordered)), Fact("Duplicated", number(stream.duplicates))]
    rare = _errors(stream, {"late": "Too late", "malformed": "Malformed", "restarts": "Sender restarts"})
    facts += [fact for fact in rare if fact.fault]
    return facts + _measured(("Repair packets", stream.repair_packets or None, 0, ""))


def _timing(stream: StreamRecord) -> list[Fact]:
    facts = [] if stream.duration_s is None else [Fact("Duration", duration(stream.duration_s))]
    return facts + _measured(
        ("Jitter", stream.jitter_ms, 1, " ms"),
        ("MDI delay factor", stream.mdi_df_ms, 1, " ms"),
        ("MDI loss rate", stream.mdi_mlr, 1, "/s"),
    )


def _video(stream: StreamRecord) -> list[Fact]:
    facts = _measured(("GOPs", stream.gops or None, 0, ""))
    frames = (stream.frames_i, stream.frames_p, stream.frames_b)
    if any(frames):
        facts.append(Fact("I / P / B frames", " / ".join(map(number, frames))))
    facts += _errors(stream, {"frames_lost": "Frames lost"})
    facts += _measured(("Estimated PSNR", stream.psnr_db, 1, " dB"), ("Estimated SSIM", stream.ssim, 3, ""))
    if stream.stereo:
        facts.append(Fact("3D layout", stream.stereo))
    for layer, lost in zip(stream.layers or (), stream.layer_packets_lost or (), strict=False):
        facts.append(Fact(f"Lost in layer {layer}", number(lost), bool(lost) and not is_repaired(stream)))
    return facts


def endpoint(address: str, port: int | None) -> str:
    if port is None:
        return address
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def _flow(stream: StreamRecord) -> list[Fact]:
    facts = [Fact("Carried as", carriage_name(stream.carriage))]
    for label, address, port in (("From", stream.src, stream.sport), ("To", stream.dst, stream.dport)):
        if address is not None:
            facts.append(Fact(label, endpoint(address, port)))
    if stream.interface is not None:
        facts.append(Fact("Interface", stream.interface))
    if stream.ssrc is not None:
        facts.append(Fact("SSRC", f"0x{stream.ssrc:08x}"))
    if stream.pid is not None:
        facts.append(Fact("PID", f"{stream.pid} (0x{stream.pid:x})"))
    return facts
