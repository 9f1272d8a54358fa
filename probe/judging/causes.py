"""Says in plain words why a GOP looks the way it does."""

from probe.records import CORRUPT, SHED, SLOW_DELIVERY, STILL, UNCERTAIN_FLAGS, UPSTREAM_DAMAGE, GopRecord


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def join_words(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def duration(seconds: float) -> str:
    if seconds < 119.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest} s" if rest else f"{minutes} min"
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours < 48:
        return f"{hours} h {minutes} min" if minutes else f"{hours} h"
    return f"{hours // 24:,} days"


def is_uncertain(record: GopRecord) -> bool:
    return not UNCERTAIN_FLAGS.isdisjoint(record.flags)


def is_unanalysed(record: GopRecord) -> bool:
    """It only stands for time in which the overloaded probe did not read the stream."""
    return record.frames is None and SHED in record.flags


def unrepaired(record: GopRecord) -> int:
    """The lost packets that the picture had to do without."""
    if record.packets_unrepaired is not None:
        return record.packets_unrepaired
    return (record.packets_lost or 0) - (record.packets_repaired or 0)


def describe_loss(lost: int, repaired: int | None = 0, estimated: bool = False, place: str = "") -> str:
    """Such as "14 packets lost, all repaired"."""
    text = f"{'about ' if estimated else ''}{count(lost, 'packet')} lost{place}"
    if not repaired:
        return text
    if repaired < lost:
        return f"{text}, {repaired:,} repaired"
    return f"{text} and repaired" if lost == 1 else f"{text}, all repaired"


def describe_gop(record: GopRecord) -> str:
    """Such as "2 packets lost in an I frame; 24 of 25 frames damaged"."""
    if is_uncertain(record) and (record.packets_lost or record.frames_damaged):
        return "the probe itself dropped packets here, so viewers may have lost nothing"
    if CORRUPT in record.flags:
        return "the payload is not video that a decoder could show"
    clauses = (_freeze(record), _loss(record), _transport(record), _damage(record), _stillness(record))
    return "; ".join(clause for clause in clauses if clause) or _without_loss(record)


def _freeze(record: GopRecord) -> str:
    if SLOW_DELIVERY in record.flags:
        return "the video comes more slowly than it plays"
    return (
        f"no new picture for {duration(record.frozen_s)}"
        if record.frozen_s and not record.frames_lost
        else ""
    )


def _stillness(record: GopRecord) -> str:
    return "the picture does not change" if STILL in record.flags else ""


def _loss(record: GopRecord) -> str:
    if not record.packets_lost:
        return ""
    estimated = "loss_estimated" in record.flags
    if not record.packets_repaired:
        return describe_loss(record.packets_lost, 0, estimated, _place_of_loss(record))
    # A lost FEC or padding packet needs no repair.
    repaired = record.packets_repaired if unrepaired(record) else record.packets_lost
    return describe_loss(record.packets_lost, repaired, estimated)


def _place_of_loss(record: GopRecord) -> str:
    by_kind = {"I": record.packets_lost_i, "P": record.packets_lost_p, "B": record.packets_lost_b}
    kinds = [kind for kind, lost in by_kind.items() if lost]
    if not kinds:
        return ""
    if len(kinds) == 1 and (record.frames_hit or 0) <= 1 and (record.frames_lost or 0) <= 1:
        return " in an I frame" if kinds == ["I"] else f" in a {kinds[0]} frame"
    return f" in {join_words(kinds)} frames"


def _transport(record: GopRecord) -> str:
    """Errors inside datagrams that all arrived: they were made upstream of the IP network."""
    if record.packets_lost or not record.cc_errors:
        return ""
    upstream = " although no packet was lost here" if record.packets_lost == 0 else ""
    return count(record.cc_errors, "continuity error") + upstream


def _damage(record: GopRecord) -> str:
    if not record.frames_damaged or not record.frames:
        return ""
    damage = f"{record.frames_damaged} of {count(record.frames, 'frame')} damaged"
    if UPSTREAM_DAMAGE in record.flags and not unrepaired(record):
        return f"{damage} upstream, before the packets were numbered"
    has_own_loss = unrepaired(record) or record.cc_errors or record.frames_hit or record.frames_lost
    return damage if has_own_loss else f"{damage} by an earlier loss"


def _without_loss(record: GopRecord) -> str:
    loss = "no loss" if record.packets_lost == 0 else "no loss seen"
    if record.mos is not None and record.mos_coding is not None and record.mos_coding - record.mos >= 0.1:
        return f"{loss}; the score is still recovering from earlier damage"
    facts = []
    if record.bitrate_kbps:
        facts.append(f"{record.bitrate_kbps:,.0f} kbit/s")
    if record.width and record.height:
        facts.append(f"{record.width}x{record.height}")
    if record.fps:
        facts.append(f"{record.fps:.4g} fps")
    return f"{loss}; coded at {', '.join(facts)}" if facts else loss
