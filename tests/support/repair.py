"""Repair traffic for streams that the tests build, and what a repaired stream must look like."""

import struct

import msgspec

from benchmarks.repair.packets import matrix_fec, srt_ack, srt_data, srt_handshake, sums_of
from probe.config import Config, expand
from probe.scoring.analyzer import Analyzer
from tests.support.packets import DPORT, SRC, rtp
from tests.support.traffic import ARRIVAL_FIELDS, MS, SECOND, feed, finish, merged, on_wire, without

RECEIVER = "192.0.2.2"
SRT_FLOW = {"dst": RECEIVER, "dport": 9000}
SRT_BACK = {"src": RECEIVER, "sport": 9000, "dst": SRC, "dport": 40000}
NETWORK_FIELDS = ("packets", "packets_lost", "packets_repaired", "loss_pct", "mean_burst_length")
RED_TYPE, FEC_TYPE = 116, 117


def configured(**settings):
    return expand(
        msgspec.convert({"probe": "test"} | settings, Config, dec_hook=lambda kind, text: kind(text))
    )


def analyse_with(packets, then_s=0, **settings):
    """`then_s` lets the capture run on after the last packet."""
    analyzer = Analyzer(configured(**settings))
    feed(analyzer, packets)
    feed(analyzer, [(b"", packets[-1][1] + step * SECOND // 10) for step in range(1, 10 * then_s + 1)])
    result = finish(analyzer)
    assert analyzer.engine.context.held_bytes == 0
    return result


def _as_seen(result):
    """The GOPs without what they say of the network."""
    gops = result.gop_fields(ARRIVAL_FIELDS + NETWORK_FIELDS)
    return [gop | {"flags": [flag for flag in gop["flags"] if flag != "leg_down"]} for gop in gops]


def assert_whole(result, clean, lost):
    """Every loss is counted and repaired, and the frames, GOPs and scores are those of the loss-free copy."""
    stream = result.stream
    assert (stream.packets_lost, stream.packets_repaired, stream.packets_unrepaired) == (lost, lost, 0)
    assert sum(result.each("packets_lost")) == sum(result.each("packets_repaired")) == lost
    assert stream.packets + lost == clean.stream.packets == sum(result.each("packets")) + lost
    assert _as_seen(result) == _as_seen(clean)
    for field in ("mos", "mos_min", "psnr_db", "ssim", "frames_i", "frames_p", "frames_b", "errored_seconds"):
        assert getattr(stream, field) == getattr(clean.stream, field), field
    assert (stream.frozen_s, stream.cc_errors) == (clean.stream.frozen_s, clean.stream.cc_errors)


def damaged(result):
    return sum(frames or 0 for frames in result.each("frames_damaged"))


def noticed(pairs, lost, index):
    """When the first later packet shows this one to be missing."""
    return next(time for n, (_, time) in enumerate(pairs) if n > index and n not in lost)


def as_rtx(packet, sequence):
    """RFC 4588 4."""
    return rtp(packet[2:4] + packet[12:], sequence, int.from_bytes(packet[4:8]), 77, 97, packet[1] >> 7)


def as_rist(packet, _sequence=0):
    return packet[:11] + bytes([packet[11] | 1]) + packet[12:]


def resent(pairs, lost, change, delay=30 * MS, only=None):
    """The stream without the lost packets, and with copies of them (or of `only`) after the delay."""
    chosen = sorted(lost if only is None else only)
    copies = [(change(pairs[n][0], k), noticed(pairs, lost, n) + delay) for k, n in enumerate(chosen)]
    return merged(without(pairs, lost), copies)


def with_matrix_fec(pairs, lost, columns, rows, with_rows=True, keep=lambda fec: True):
    packets = on_wire(without(pairs, lost))
    for fec in filter(keep, matrix_fec([data for data, _ in pairs], columns, rows, with_rows)):
        packets += on_wire(
            [(fec.packet, pairs[fec.after][1] + 1000)], sport=41000, dport=DPORT + fec.port_step
        )
    return merged(packets)


def renumbered(packet, sequence):
    return packet[:2] + struct.pack(">H", sequence & 0xFFFF) + packet[4:]


def in_red(packet, earlier=()):
    """RFC 2198 3."""
    headers = b""
    for other in earlier:
        age = int.from_bytes(packet[4:8]) - int.from_bytes(other[4:8])
        headers += struct.pack(">I", 1 << 31 | (other[1] & 0x7F) << 24 | age << 10 | len(other) - 12)
    front = bytes([packet[0], packet[1] & 0x80 | RED_TYPE]) + packet[2:12]
    return (
        front + headers + bytes([packet[1] & 0x7F]) + b"".join(other[12:] for other in earlier) + packet[12:]
    )


def ulpfec_payload(covered):
    """RFC 5109 7.3 and 7.4, for consecutive packets."""
    sums, is_long = sums_of(covered), len(covered) > 16
    bits = 48 if is_long else 16
    mask = ((1 << len(covered)) - 1 << bits - len(covered)).to_bytes(bits // 8)
    header = struct.pack(
        ">H2sIHH", sums.flags | is_long << 14, covered[0][2:4], sums.timestamp, sums.length, len(sums.body)
    )
    return header + mask + sums.body


def with_ulpfec(pairs, group=3):
    """Each frame is followed by FEC for its packets, in groups, under the same sequence numbers."""
    result, frame = [], []
    for packet, time in pairs:
        frame.append(renumbered(packet, len(result)))
        result.append((frame[-1], time))
        if packet[1] & 0x80:
            timestamp, ssrc = struct.unpack(">II", packet[4:12])
            for at in range(0, len(frame), group):
                payload = ulpfec_payload(frame[at : at + group])
                result.append((rtp(payload, len(result), timestamp, ssrc, FEC_TYPE), time))
            frame = []
    return result


def flexfec(covered, sequence, form):
    """For consecutive packets. `form` is mask or row (RFC 8627 4.2.2), or draft (draft 03, section 4.2)."""
    sums, count = sums_of(covered), len(covered)
    fields = struct.pack(">HHI", sums.flags | (form == "row") << 14, sums.length, sums.timestamp)
    base, ssrc = covered[0][2:4], covered[0][8:12]
    bits = ("1" * count).ljust(109 if form == "draft" else 110, "0")
    more, last = ("0", "1") if form == "draft" else ("1", "0")
    if count <= 15:
        bits = last + bits[:15]
    elif count <= 46:
        bits = more + bits[:15] + last + bits[15:46]
    else:
        bits = more + bits[:15] + more + bits[15:46] + (last if form == "draft" else "") + bits[46:]
    mask = bytes([count, 0]) if form == "row" else int(bits, 2).to_bytes(len(bits) // 8)
    if form == "draft":
        return rtp(fields + b"\1\0\0\0" + ssrc + base + mask + sums.body, sequence, 99, 55, 118)
    return b"\x81" + rtp(ssrc + fields + base + mask + sums.body, sequence, 99, 55, 118)[1:]


def over_srt(
    pairs, lost=(), delay=30 * MS, latency=200, first=5000, acks=False, only=None, seal=None, **handshake
):
    """A latency of None leaves out the handshake. The receiver acknowledges what it has or has dropped."""
    start = pairs[0][1]

    def data(n, resent=False):
        payload, flags = seal(first + n, pairs[n][0]) if seal else (pairs[n][0], 0)
        return srt_data(
            payload, first + n, (pairs[n][1] - start) // 1000 + 2**32 - 900_000, flags=flags, resent=resent
        )

    forward = [] if latency is None else [(srt_handshake(latency, **handshake), start - MS)]
    forward += [(data(n), time) for n, (_, time) in enumerate(pairs) if n not in lost]
    forward += [(data(n, True), noticed(pairs, lost, n) + delay) for n in (lost if only is None else only)]
    back = [(srt_ack(first + n + 1), time + acks * MS) for n, (_, time) in enumerate(pairs) if n not in lost]
    return merged(on_wire(merged(forward), **SRT_FLOW), on_wire(back if acks else [], **SRT_BACK))
