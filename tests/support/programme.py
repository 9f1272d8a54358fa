"""A multiplex of one programme, built frame by frame so that a test can bend any part of it."""

from tests.support import traffic
from tests.support.bitstreams import noise
from tests.support.encodings import video
from tests.support.traffic import MS, START, analyse_udp, gop_patterns
from tests.support.transport_stream import AUDIO_PID, PMT_PID, VIDEO_PID, Muxer, pat, pes, pmt

STREAM_TYPES = {"h264": 0x1B, "hevc": 0x24, "mpeg2": 0x02}
FRAME_PCR = 27_000_000 // 25
COUNTERS = [
    field
    for field in traffic.StreamRecord.__struct_fields__
    if field.startswith("ts_") or field == "cc_errors"
]


class Programme:
    """A faultless multiplex, frame by frame. Each keyword is a function of the frame number that bends it."""

    def __init__(self, encoded=None, **changes):
        self.encoded = encoded or video()
        self.muxer = Muxer()
        self.__dict__.update(changes)

    def pat(self, n):
        return pat() if n % 5 == 0 else None

    def pmt(self, n):
        return pmt([(STREAM_TYPES[self.encoded.codec], VIDEO_PID), (0x03, AUDIO_PID)]) if n % 5 == 0 else None

    def pcr(self, n):
        return n * FRAME_PCR

    def pid(self, n):
        return VIDEO_PID

    def video(self, n):
        unit = self.encoded.units[n]
        return [pes(unit.data, (unit.pts + 10) * 3600, (unit.dts + 10) * 3600)]

    def audio(self, n):
        return pes(b"\xff\xfd" + noise(100, n), (n + 10) * 3600, stream_id=0xC0, bounded=True)

    def room(self, n):
        return 184

    def edit(self, n, packets):
        return packets

    def frames(self):
        for n in range(len(self.encoded.units)):
            packets = []
            for pid, section in (0, self.pat(n)), (PMT_PID, self.pmt(n)):
                packets += self.muxer.section(pid, section) if section else []
            for index, data in enumerate(self.video(n)):
                packets += self.muxer.unit(self.pid(n), data, None if index else self.pcr(n), self.room(n))
            packets += self.muxer.unit(AUDIO_PID, self.audio(n)) if self.audio(n) else []
            yield self.edit(n, packets)

    def datagrams(self):
        return [
            (b"".join(packets[at : at + 7]), START + n * 40 * MS + at * 1000)
            for n, packets in enumerate(self.frames())
            for at in range(0, len(packets), 7)
        ]

    def result(self):
        return analyse_udp(self.datagrams())


def errors(result):
    return {name: getattr(result.stream, name) for name in COUNTERS if getattr(result.stream, name)}


def assert_clean(result, encoded=None):
    assert result.patterns == gop_patterns(encoded or video())
    assert (result.stream.width, result.stream.cc_errors, result.stream.packets_lost) == (160, 0, 0)
    assert not any(result.each("frames_damaged"))
