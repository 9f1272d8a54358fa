"""Builds transport packets, tables and PES packets by hand (H.222.0 2.4.3 and 2.4.4)."""

import struct

PMT_PID, VIDEO_PID, AUDIO_PID, NULL_PID = 0x1000, 0x100, 0x101, 0x1FFF


def ts_packet(
    pid, counter, payload=b"", start=False, pcr=None, discontinuity=False, scrambled=False, error=False
):
    """`pcr` is in 27 MHz ticks; a short payload is padded in the adaptation field."""
    field = b""
    if pcr is not None or discontinuity:
        field = bytes([discontinuity << 7 | (pcr is not None) << 4])
    if pcr is not None:
        field += (pcr // 300 % 2**33 << 15 | 0x7E00 | pcr % 300).to_bytes(6)
    adaptation = b""
    if field or len(payload) < 184:
        length = 183 - len(payload)
        adaptation = bytes([length]) + (field or b"\0"[:length]).ljust(length, b"\xff")
    control = scrambled << 7 | bool(adaptation) << 5 | bool(payload) << 4 | counter & 15
    packet = struct.pack(">BHB", 0x47, error << 15 | start << 14 | pid, control) + adaptation + payload
    assert len(packet) == 188
    return packet


def null_packet():
    return ts_packet(NULL_PID, 0, b"\xff" * 184)


def crc32(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ (0x104C11DB7 if crc >> 31 else 0)
    return crc


def table(table_id, extension, body, version=0, section=0, last_section=0):
    head = struct.pack(
        ">BHHBBB", table_id, 0xB000 | len(body) + 9, extension, 0xC1 | version << 1, section, last_section
    )
    return head + body + struct.pack(">I", crc32(head + body))


def pat(pmt_pids=(PMT_PID,), version=0):
    entries = [struct.pack(">HH", number, 0xE000 | pid) for number, pid in enumerate(pmt_pids, 1)]
    return table(0, 1, b"".join(entries), version)


def pmt(streams=((0x1B, VIDEO_PID),), program=1, version=0, descriptors=b""):
    """`streams` holds a stream type, a PID and any descriptors for each; the first carries the PCR."""
    body = struct.pack(">HH", 0xE000 | streams[0][1], 0xF000 | len(descriptors)) + descriptors
    for kind, pid, *own in streams:
        body += struct.pack(">BHH", kind, 0xE000 | pid, 0xF000 | sum(map(len, own))) + b"".join(own)
    return table(2, program, body, version)


def _time_stamp(prefix, ticks):
    ticks %= 2**33
    return struct.pack(
        ">BHH", prefix << 4 | ticks >> 30 << 1 | 1, ticks >> 14 & 0xFFFE | 1, ticks << 1 & 0xFFFE | 1
    )


def pes(data, pts=None, dts=None, stream_id=0xE0, bounded=False):
    flags, stamps = 0, b""
    if pts is not None:
        flags, stamps = (0x80, _time_stamp(2, pts))
        if dts is not None:
            flags, stamps = (0xC0, _time_stamp(3, pts) + _time_stamp(1, dts))
    rest = bytes([0x80, flags, len(stamps)]) + stamps + data
    return b"\0\0\1" + struct.pack(">BH", stream_id, len(rest) if bounded else 0) + rest


def pid_of(packet):
    return int.from_bytes(packet[1:3]) & 0x1FFF


def split(stream):
    return [stream[at : at + 188] for at in range(0, len(stream), 188)]


class Muxer:
    """Keeps the continuity counters."""

    def __init__(self):
        self._counters = {}

    def packet(self, pid, payload=b"", **fields):
        self._counters[pid] = self._counters.get(pid, 15) + bool(payload)
        return ts_packet(pid, self._counters[pid], payload, **fields)

    def unit(self, pid, data, pcr=None, room=184, **fields):
        first = room if pcr is None else min(room, 176)
        packets = [self.packet(pid, data[:first], start=True, pcr=pcr, **fields)]
        return packets + [
            self.packet(pid, data[at : at + room], **fields) for at in range(first, len(data), room)
        ]

    def section(self, pid, data, **fields):
        return self.unit(pid, b"\0" + data + b"\xff" * (-(len(data) + 1) % 184), **fields)
