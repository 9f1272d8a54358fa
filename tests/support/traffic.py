"""Small real encodings as timed datagrams, and the analyzer's records for them."""

import base64
import re
import struct
from typing import NamedTuple

import msgspec

from probe.config import Config
from probe.config.analysis import AnalysisConfig
from probe.lab.transmission.packetise import PacketSettings, nal_units, packetise
from probe.records import CaptureRecord, GopRecord, StreamRecord
from probe.scoring.analyzer import Analyzer
from probe.sources.files import CaptureFiles
from tests.support.encodings import video
from tests.support.packets import DPORT, DST, ethernet, ipv4, rtp, tcp, udp_frame

CARRIAGES = ("rtp", "rtp-ts", "udp-ts")
START = 1_700_000_000 * 10**9
MS = 10**6
SECOND = 10**9
ARRIVAL_FIELDS = ("time", "jitter_ms", "mdi_df_ms", "mdi_mlr")


def datagrams(carriage="rtp", encoded=None, **settings):
    """With the truth of what each one carries."""
    settings = {"max_payload": 400, "ts_packets": 3} | settings
    return packetise(encoded or video(), PacketSettings(carriage=carriage, **settings))


def timed(carried):
    """(payload, time) pairs, in whole milliseconds so that every capture format can hold them."""
    return [(datagram.payload, datagram.time_ns // MS * MS) for datagram in carried]


def sent(carriage="rtp", encoded=None, **settings):
    return timed(datagrams(carriage, encoded, **settings))


def as_rtp(frames, step=3600, marker=True, **header):
    """Times and numbers lists of RTP payloads, one list a frame."""
    result = []
    for index, payloads in enumerate(frames):
        for position, payload in enumerate(payloads):
            is_last = marker and position == len(payloads) - 1
            packet = rtp(payload, len(result), index * step, marker=is_last, **header)
            result.append((packet, START + index * 40 * MS + position * 10_000))
    return result


def rewritten(pairs, change):
    """`change(index, bytearray)` edits each payload in place."""
    result = []
    for index, (payload, time_ns) in enumerate(pairs):
        edited = bytearray(payload)
        change(index, edited)
        result.append((bytes(edited), time_ns))
    return result


def without(items, indexes):
    indexes = set(indexes)
    return [item for index, item in enumerate(items) if index not in indexes]


def shifted(pairs, delay_ns):
    return [(data, time_ns + delay_ns) for data, time_ns in pairs]


def merged(*lists):
    return sorted((pair for pairs in lists for pair in pairs), key=lambda pair: pair[1])


def on_wire(pairs, **flow):
    return [(udp_frame(data, identification=n, **flow), time_ns) for n, (data, time_ns) in enumerate(pairs)]


def interleaved(pairs, channel=0):
    return [(struct.pack(">cBH", b"$", channel, len(data)) + data, time_ns) for data, time_ns in pairs]


def over_tcp(pairs, first_sequence=1, segment=1000, sport=554):
    packets, sequence = [], first_sequence
    for data, time_ns in pairs:
        for at in range(0, len(data), segment):
            piece = data[at : at + segment]
            packets.append((ethernet(ipv4(tcp(piece, sequence, sport), 6, dst="192.0.2.2")), time_ns))
            sequence += len(piece)
    return packets


def is_parameter_set(unit, codec="h264"):
    return unit[0] >> 1 in (32, 33, 34) if codec == "hevc" else unit[0] & 31 in (7, 8)


def edited_units(encoded, change):
    """`change(frame index, NAL units)` returns the frame's new NAL units."""
    units = [
        msgspec.structs.replace(
            unit, data=b"".join(b"\0\0\0\1" + nal for nal in change(n, nal_units(unit.data)))
        )
        for n, unit in enumerate(encoded.units)
    ]
    return msgspec.structs.replace(encoded, units=units)


def sdp(encoded, encoding=None, port=DPORT, address=DST):
    sets = [unit for unit in nal_units(encoded.units[0].data) if is_parameter_set(unit, encoded.codec)]
    texts = [base64.b64encode(unit).decode() for unit in sets]
    is_hevc = encoded.codec == "hevc"
    keys = "sprop-vps={};sprop-sps={};sprop-pps={}" if is_hevc else "sprop-parameter-sets={},{}"
    return (
        f"v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=Studio 1\r\nc=IN IP4 {address}\r\nt=0 0\r\n"
        f"m=video {port} RTP/AVP 96\r\na=rtpmap:96 {encoding or ('H265' if is_hevc else 'H264')}/90000\r\n"
        f"a=fmtp:96 {keys.format(*texts)}\r\n"
    ).encode()


def gop_patterns(encoded):
    return re.findall("I[^I]*", encoded.pattern)


class Result(NamedTuple):
    gops: list[GopRecord]
    streams: list[StreamRecord]
    capture: CaptureRecord
    events: list

    @property
    def stream(self):
        assert len(self.streams) == 1, (self.streams, self.capture)
        return self.streams[0]

    @property
    def patterns(self):
        return [gop.pattern for gop in self.gops]

    @property
    def skipped(self):
        return self.capture.skipped_by_reason

    def each(self, field):
        return [getattr(gop, field) for gop in self.gops]

    def gop_fields(self, ignore=(), stream=None):
        gops = [msgspec.structs.asdict(gop) for gop in self.gops if stream in (None, gop.stream)]
        assert gops
        return [{key: value for key, value in gop.items() if key not in ignore} for gop in gops]


def new_analyzer(live=False, shard=0, shards=1, **analysis):
    config = Config(probe="test", analysis=AnalysisConfig(**analysis))
    return Analyzer(config, live=live, shard=shard, shards=shards)


def feed(analyzer, packets, link_type=1):
    for data, time_ns in packets:
        analyzer.sink.packet(data, 0, len(data), link_type, time_ns)


def finish(analyzer, may_fail=False):
    analyzer.finish()
    events = analyzer.drain()
    gops = [event for event in events if isinstance(event, GopRecord)]
    streams = [event for event in events if isinstance(event, StreamRecord) and event.final]
    (capture,) = [event for event in events if isinstance(event, CaptureRecord) and event.final]
    # The analyzer survives its own faults; a test must not.
    assert may_fail or "analysis_failed" not in capture.skipped_by_reason
    return Result(gops, streams, capture, events)


def analyse(packets, link_type=1, **options):
    analyzer = new_analyzer(**options)
    feed(analyzer, packets, link_type)
    return finish(analyzer)


def analyse_udp(pairs, **options):
    return analyse(on_wire(pairs), **options)


def analyse_files(folder, *contents):
    paths = [folder / f"capture-{n}" for n in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    analyzer = new_analyzer()
    for _ in CaptureFiles([str(path) for path in paths]).feed(analyzer.sink):
        pass
    return finish(analyzer)
