"""What "worst" means, for the table and the pages alike."""

from probe.records import GopRecord, StreamRecord

Badness = tuple[int, float, float]

# The names of the five-grade scale (ITU-T P.910), each from the score that rounds to it.
_GRADES = ((4.5, "excellent"), (3.5, "good"), (2.5, "fair"), (1.5, "poor"))
_BEST_MOS = 5.0


def grade(mos: float | None) -> str:
    if mos is None:
        return "unscored"
    return next((name for floor, name in _GRADES if mos >= floor), "bad")


def is_impaired(gop: GopRecord) -> bool:
    """Whether the GOP lost something or inherited damage."""
    return bool(gop.packets_lost or gop.frames_damaged or gop.frames_lost or gop.lost_bytes)


def gop_badness(gop: GopRecord) -> Badness:
    """Larger is worse: the network's loss, then the probe's own drops, then clean GOPs; each by score."""
    kind = 0 if not is_impaired(gop) else 1 if "capture_drops" in gop.flags else 2
    loss = (gop.loss_pct or 0.0) / 100
    if gop.mos is not None:
        return kind, _BEST_MOS - gop.mos, (gop.damaged_area or 0.0) + loss
    return kind, 4 * (gop.damaged_area or loss), loss


def stream_badness(stream: StreamRecord) -> Badness:
    """Larger is worse: streams with loss come first, and within each kind the lowest score does."""
    lossy = int(bool(stream.packets_lost or stream.frames_lost or stream.cc_errors))
    loss = (stream.loss_pct or 0.0) / 100
    if stream.mos is None:
        return lossy, 4 * loss, loss
    return lossy, _BEST_MOS - stream.mos, _BEST_MOS - (stream.mos_min or stream.mos) + loss
