"""Says in plain words why a GOP looks the way it does."""

from probe.records import GopRecord


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def join_words(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def describe_gop(record: GopRecord) -> str:
    """Such as "2 packets lost in an I frame; 24 of 25 frames damaged"."""
    if "capture_drops" in record.flags and (record.packets_lost or record.frames_damaged):
        return "the probe itself dropped packets here, so viewers may have lost nothing"
    clauses = [clause for clause in (_loss(record), _transport(record), _damage(record)) if clause]
    return "; ".join(clauses) or _without_loss(record)


def _loss(record: GopRecord) -> str:
    if not record.packets_lost:
        return ""
    about = "about " if "loss_estimated" in record.flags else ""
    return f"{about}{count(record.packets_lost, 'packet')} lost{_place_of_loss(record)}"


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
    has_own_loss = record.packets_lost or record.cc_errors or record.frames_hit or record.frames_lost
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
