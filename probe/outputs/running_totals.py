"""A stream's totals over all its runs: one that comes back after its final record counts from zero again."""

import math
from typing import Any

from msgspec.structs import asdict, replace

from probe.records import StreamRecord

_SUMMED = (
    *("duration_s", "packets", "packets_lost", "duplicates", "reordered", "late", "malformed", "restarts"),
    *("repair_packets", "errored_seconds", "cc_errors", "gops"),
    *("watched_s", "frozen_s", "severely_errored_seconds"),
    *("packets_repaired", "packets_unrepaired", "repairs_late"),
    *(name for name in StreamRecord.__struct_fields__ if name.startswith(("ts_", "frames_"))),
)
_EXTREMES = {
    **dict.fromkeys(("mos_min", "start_time"), min),
    **dict.fromkeys(("max_burst_length", "mdi_df_ms", "mdi_mlr", "repair_needed_ms", "repair_used_pct"), max),
}
_AVERAGED = ("mos", "mos_coding", "ssim", "bitrate_kbps", "fps", "availability_pct")
_OVER_WATCHED_TIME = ("mos", "availability_pct")  # frozen time counts in these


class RunningTotals:
    def __init__(self) -> None:
        self.record: StreamRecord | None = None
        self._ended: StreamRecord | None = None

    def add(self, record: StreamRecord) -> None:
        self.record = record if self._ended is None else _combined(self._ended, record)
        if record.final:
            self._ended = self.record


def _combined(earlier: StreamRecord, later: StreamRecord) -> StreamRecord:
    runs = asdict(earlier), asdict(later)

    def known(name: str) -> list[Any]:
        return [run[name] for run in runs if run[name] is not None]

    def mean(values: list[tuple[float, float | None]]) -> float:
        weights = [seconds or 1.0 for _, seconds in values]
        return sum(value * weight for (value, _), weight in zip(values, weights, strict=True)) / sum(weights)

    def timed(name: str) -> list[tuple[float, float | None]]:
        span = "watched_s" if name in _OVER_WATCHED_TIME else "duration_s"
        return [(run[name], run[span] or run["duration_s"]) for run in runs if run[name] is not None]

    fields = {name: sum(known(name)) for name in _SUMMED if known(name)}
    fields |= {name: extreme(known(name)) for name, extreme in _EXTREMES.items() if known(name)}
    fields |= {name: mean(timed(name)) for name in _AVERAGED if known(name)}
    if known("psnr_db"):
        errors = [(10 ** (-db / 10), seconds) for db, seconds in timed("psnr_db")]
        fields["psnr_db"] = -10 * math.log10(mean(errors))
    if lost := fields.get("packets_lost"):
        bursts = sum(
            run["packets_lost"] / (run["mean_burst_length"] or 1) for run in runs if run["packets_lost"]
        )
        fields |= {"loss_pct": 100 * lost / (fields["packets"] + lost), "mean_burst_length": lost / bursts}
        if known("loss_after_repair_pct"):
            fields["loss_after_repair_pct"] = (
                fields["loss_pct"] * fields.get("packets_unrepaired", lost) / lost
            )
    fields["repair"] = list(dict.fromkeys([*earlier.repair, *later.repair]))
    if earlier.layers == later.layers:
        for name in ("layer_packets", "layer_packets_lost"):
            fields[name] = [sum(counts) for counts in zip(*known(name), strict=True)] or None
    return replace(later, flags=list(dict.fromkeys([*earlier.flags, *later.flags])), **fields)
