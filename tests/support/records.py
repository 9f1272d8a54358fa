"""Plausible records for tests of the outputs, without a capture behind them."""

import random

from probe.records import AlertRecord, CaptureRecord, GopRecord, IncidentRecord, ServiceRecord, StreamRecord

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


def incident(stream="239.1.1.1:5004", index=0, seconds=5.0, kind="outage", **fields):
    seen = "Damaged picture" if kind == "damage" else "No picture"
    values = {
        "probe": "test",
        "time": START + index + seconds,
        "id": f"{stream}-{kind}-{index}",
        "stream": stream,
        "start_time": START + index,
        "duration_s": seconds,
        "kind": kind,
        "where": "network",
        "packets_lost": 331,
        "mos_min": 1.0,
        "impact": seconds / 4 if kind == "damage" else seconds,
        "message": f"{seen} for {seconds:.1f} s: 331 packets lost on the way here",
    }
    return IncidentRecord(**values | fields)


def service(stream="239.1.1.1:5004", programme=1, **fields):
    first = 256 * programme
    values = {
        "probe": "test",
        "time": START,
        "stream": stream,
        "programme": programme,
        "name": f"Service {programme}",
        "provider": "Example",
        "pmt_pid": 4096 + programme,
        "pcr_pid": first,
        "bitrate_kbps": 4200.0,
        "multiplex_kbps": 9000.0,
        "pids": [first, first + 1, first + 2],
        "pid_kinds": ["video", "audio", "audio_description"],
        "pid_codecs": ["h264", "aac", None],
        "pid_languages": [None, "fra", "eng"],
        "pid_bitrates_kbps": [4000.0, 128.0, None],
        "ts_indicators": {"PAT_error": 0, "Continuity_count_error": 0, "PID_error": 0},
    }
    return ServiceRecord(**values | fields)


def capture(**fields):
    return CaptureRecord(**{"probe": "test", "time": START} | fields)


def stream_records(stream="239.1.1.1:5004", seconds=10, hits=None, coding=4.3, **fields):
    """The GOPs of a stream and then its totals; `hits` maps a GOP to its frame that is hit."""
    gops = [gop(stream, index, (hits or {}).get(index), coding=coding) for index in range(seconds)]
    return [*gops, totals(gops, **fields)]


def outage_records(stream, seconds, start, length, **fields):
    """A stream that has no picture for `length` seconds from `start`; it is down if that lasts to the end."""
    gops = [gop(stream, index) for index in range(seconds) if not start <= index < start + length]
    is_down = start + length >= seconds
    figures = {
        "time": START + seconds,
        "state": "down" if is_down else "sending",
        "watched_s": seconds,
        "frozen_s": length,
        "availability_pct": 100 * len(gops) / seconds,
        "mos": (sum(each.mos for each in gops) + length) / seconds,
        "mos_min": 1.0,
    }
    whole = totals(gops, **figures | fields)
    outage = incident(stream, start, length, ongoing=is_down, final=whole.final or not is_down, src=whole.src)
    return [*gops, outage, whole]


def repaired_records(stream, seconds=10, **fields):
    """A stream that loses 4 packets in every GOP and gets them all back."""
    loss = {
        "packets_lost": 4,
        "packets_repaired": 4,
        "packets_unrepaired": 0,
        "loss_pct": 2.0,
        "cc_errors": 4,
    }
    gops = [gop(stream, index, packets=_PACKETS - 4, **loss) for index in range(seconds)]
    figures = {
        "repair": ["srt"],
        "packets_repaired": 4 * seconds,
        "packets_unrepaired": 0,
        "loss_after_repair_pct": 0.0,
        "cc_errors": 4 * seconds,
        "repair_wait_ms": 200.0,
        "repair_needed_ms": 144.0,
        "repair_used_pct": 72.0,
        "rtt_ms": 20.0,
    }
    return [*gops, totals(gops, **figures | fields)]
