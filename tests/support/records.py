"""Plausible records for tests of the outputs, without a capture behind them."""

import random

from probe.records import AlertRecord, CaptureRecord, GopRecord, StreamRecord

START = 1_700_000_000.0  # 2023-11-14 22:13:20 UTC
PATTERN = "I" + "PBB" * 8
_SIZES = {"I": 42_000, "P": 11_000, "B": 3_500}
_PACKETS = 200


def gop(stream="239.1.1.1:5004", index=0, hit=None, lost=2, coding=4.3, **fields):
    """A one-second GOP; `hit` is the index of the frame that loses `lost` packets."""
    noise = random.Random(index)
    sizes = [int(_SIZES[kind] * noise.uniform(0.7, 1.3)) for kind in PATTERN]
    values = {
        "probe": "test",
        "time": START + index,
        "stream": stream,
        "gop": index,
        "duration_s": 1.0,
        "codec": "h264",
        "width": 1920,
        "height": 1080,
        "fps": 25.0,
        "bitrate_kbps": sum(sizes) * 8 / 1000,
        "pattern": PATTERN,
        "frames": 25,
        "frame_bytes": sizes,
        "frame_states": "." * 25,
        "jitter_ms": 0.4,
        "frames_lost": 0,
        "frames_hit": 0,
        "frames_damaged": 0,
        "packets": _PACKETS,
        "packets_lost": 0,
        "loss_pct": 0.0,
        "damaged_area": 0.0,
        "psnr_db": 60.0,
        "ssim": 1.0,
        "mos": coding,
        "mos_coding": coding,
    }
    if hit is not None:
        kind = PATTERN[hit]
        after = 24 - hit
        states = "." * hit + ("x" + "." * after if kind == "B" else "h" + "d" * after)
        share = (25 - states.count(".")) / 25
        values |= {
            "frame_states": states,
            "frames_hit": 1,
            "frames_damaged": 25 - states.count("."),
            "frames_lost": states.count("x"),
            "packets": _PACKETS - lost,
            "packets_lost": lost,
            f"packets_lost_{kind.lower()}": lost,
            "loss_pct": 100 * lost / _PACKETS,
            "lost_bytes": 1316 * lost,
            "damaged_area": share / 2,
            "psnr_db": 45 - 20 * share,
            "ssim": 1 - share / 8,
            "mos": coding - (coding - 1) * share * lost / (lost + 0.5),
        }
    return GopRecord(**values | fields)


def totals(gops, **fields):
    first, last = gops[0], gops[-1]
    received, lost = sum(g.packets for g in gops), sum(g.packets_lost for g in gops)
    values = {
        "probe": "test",
        "time": last.time + 1,
        "stream": first.stream,
        "start_time": first.time,
        "duration_s": last.time + 1 - first.time,
        "src": "192.0.2.1",
        "sport": 40000,
        "dst": "239.1.1.1",
        "dport": 5004,
        "ssrc": 0x1234,
        "codec": "h264",
        "width": 1920,
        "height": 1080,
        "fps": 25.0,
        "bitrate_kbps": sum(g.bitrate_kbps for g in gops) / len(gops),
        "packets": received,
        "packets_lost": lost,
        "loss_pct": 100 * lost / (received + lost),
        "gops": len(gops),
        "jitter_ms": 0.4,
        "mos": sum(g.mos for g in gops) / len(gops),
        "mos_min": min(g.mos for g in gops),
        "mos_coding": first.mos_coding,
        "errored_seconds": sum(g.packets_lost > 0 for g in gops),
    }
    return StreamRecord(**values | fields)


def alert(stream="239.1.1.1:5004", index=0, state="firing", **fields):
    values = {
        "probe": "test",
        "time": START + index,
        "id": f"{stream}-{index}",
        "stream": stream,
        "rule": "low-mos",
        "severity": "critical",
        "state": state,
        "message": "2 packets lost in an I frame",
    }
    return AlertRecord(**values | fields)


def capture(**fields):
    return CaptureRecord(**{"probe": "test", "time": START} | fields)


def stream_records(stream="239.1.1.1:5004", seconds=10, hits=None, coding=4.3, **fields):
    """The GOPs of a stream and then its totals; `hits` maps a GOP to its frame that is hit."""
    gops = [gop(stream, index, (hits or {}).get(index), coding=coding) for index in range(seconds)]
    return [*gops, totals(gops, **fields)]
