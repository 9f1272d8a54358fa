"""What real multiplexers do, and the health measurements on cases worked by hand."""

import struct

import pytest

from probe.lab.transmission.packetise import nal_units
from tests.support import traffic
from tests.support.bitstreams import noise
from tests.support.encodings import video
from tests.support.packets import rtp
from tests.support.programme import COUNTERS, FRAME_PCR, STREAM_TYPES, Programme, assert_clean, errors
from tests.support.traffic import MS, START, analyse, analyse_udp, gop_patterns, on_wire, sent, without
from tests.support.transport_stream import (
    AUDIO_PID,
    NULL_PID,
    PMT_PID,
    VIDEO_PID,
    Muxer,
    null_packet,
    pat,
    pes,
    pid_of,
    pmt,
    split,
    table,
    ts_packet,
)


@pytest.mark.parametrize("codec", STREAM_TYPES)
def test_a_faultless_multiplex(codec):
    result = Programme(video(codec=codec)).result()
    assert_clean(result, video(codec=codec))
    assert [getattr(result.stream, name) for name in COUNTERS] == [0] * len(COUNTERS)
    assert (result.stream.codec, result.stream.pid, result.stream.fps) == (codec, VIDEO_PID, 25)


@pytest.mark.parametrize("carriage", ["rtp-ts", "udp-ts"])
@pytest.mark.parametrize(
    ("header", "before", "after"), [(0, 4, 0), (0, 0, 16), (28, 0, 0), (4, 0, 0), (12, 0, 16)]
)
def test_packet_sizes_and_vendor_headers(header, before, after, carriage):
    def relay(n, data):
        start = 12 * (carriage == "rtp-ts")
        packets = [bytes(before) + packet + noise(after, n) for packet in split(bytes(data[start:]))]
        data[start:] = struct.pack(">I", n).ljust(header, b"\x47")[:header] + b"".join(packets)

    result = analyse_udp(traffic.rewritten(sent(carriage), relay))
    assert_clean(result)
    assert result.stream.carriage == carriage


def test_datagrams_that_cut_through_transport_packets():
    data = b"".join(payload for payload, _ in sent("udp-ts"))
    assert_clean(
        analyse_udp([(data[at : at + 1472], START + at * 20_000) for at in range(0, len(data), 1472)])
    )


def test_udp_port_zero():
    assert_clean(analyse(on_wire(sent("udp-ts"), sport=0, dport=0)))


def test_transport_stream_on_a_dynamic_payload_type():
    assert_clean(analyse_udp(traffic.rewritten(sent("rtp-ts"), lambda _, data: data.__setitem__(1, 98))))


@pytest.mark.parametrize("codec", STREAM_TYPES)
@pytest.mark.parametrize("when", [0, 17, None], ids=["once", "late", "never"])
def test_tables_come(when, codec):
    encoded = video(codec=codec)
    section = pmt([(STREAM_TYPES[codec], VIDEO_PID)])
    result = Programme(
        encoded, pat=lambda n: n == when and pat(), pmt=lambda n: n == when and section
    ).result()
    assert_clean(result, encoded)
    assert result.stream.codec == codec


def test_sections_that_span_packets():
    # Only the table says that this PID is video.
    section = pmt([(0x1B, VIDEO_PID)], descriptors=(b"\x80\xc8" + bytes(200)) * 3)
    hidden = Programme(
        pmt=lambda n: section, video=lambda n: [pes(video().units[n].data, n * 3600, stream_id=0xBD)]
    )
    result = hidden.result()
    assert_clean(result)
    assert errors(result) == {}


def test_a_table_with_a_bad_crc_is_not_believed():
    lie = pmt([(0x02, VIDEO_PID)], version=1)[:-4] + b"oops"
    result = Programme(pmt=lambda n: lie if n in (0, 12) else pmt()).result()
    assert_clean(result)
    assert errors(result) == {"ts_crc_errors": 2}


def test_the_pmt_moves_the_video_to_another_pid():
    def pid(n):
        return VIDEO_PID if n < 10 else 0x200

    result = Programme(pid=pid, pmt=lambda n: pmt([(0x1B, pid(n))], version=n >= 10)).result()
    assert {(s.pid, s.gops, s.cc_errors) for s in result.streams} == {(VIDEO_PID, 1, 0), (0x200, 2, 0)}


def test_the_pmt_changes_the_codec_of_a_pid():
    def encoded(n):
        return video(codec="mpeg2" if n < 10 else "h264")

    def section(n):
        return pmt([(STREAM_TYPES[encoded(n).codec], VIDEO_PID)], version=n >= 10)

    result = Programme(pmt=section, video=lambda n: Programme(encoded(n)).video(n)).result()
    assert (
        result.each("codec") == ["mpeg2", "h264", "h264"] and result.patterns[1:] == gop_patterns(video())[1:]
    )


def test_several_programmes_are_one_stream_each():
    muxer, second = Muxer(), Programme(video(codec="hevc"))

    def add_second(n, packets):
        packets += muxer.section(0x1001, pmt([(0x24, 0x200)], program=2))
        own = muxer.unit(0x200, second.video(n)[0], pcr=10**10 + n * FRAME_PCR)
        return packets + (without(own, [2]) if n == 10 else own)

    result = Programme(pat=lambda n: pat([PMT_PID, 0x1001]), edit=add_second).result()
    by_pid = {stream.pid: stream for stream in result.streams}
    assert [(s.codec, s.gops, s.cc_errors) for _, s in sorted(by_pid.items())] == [
        ("h264", 3, 1),
        ("hevc", 3, 1),
    ]
    assert [(gop.stream, gop.gop) for gop in result.gops if gop.frames_hit] == [(by_pid[0x200].stream, 1)]


@pytest.mark.parametrize("codec", STREAM_TYPES)
@pytest.mark.parametrize("room", [1, 2, 3, 23])
def test_start_codes_and_headers_straddle_packets(room, codec):
    encoded = video(frames=12, gop=6, codec=codec, qp=45, size=(160, 96))
    encoded = (
        encoded
        if codec != "h264"
        else traffic.edited_units(encoded, lambda _, units: [u for u in units if u[0] != 6])
    )
    result = Programme(encoded, room=lambda n: room).result()
    assert_clean(result, encoded)
    assert result.each("qp") == Programme(encoded).result().each("qp") and result.stream.fps == 25


def test_one_pes_packet_holds_several_frames():
    units = video().units

    def five_frames(n):
        return (
            []
            if n % 5
            else [pes(b"".join(unit.data for unit in units[n : n + 5]), (units[n].pts + 10) * 3600)]
        )

    result = Programme(video=five_frames).result()
    assert_clean(result)
    assert result.stream.fps == pytest.approx(25, rel=0.02)


@pytest.mark.parametrize("bounded", [False, True])
def test_one_frame_takes_several_pes_packets(bounded):
    def in_parts(n):
        unit = video().units[n]
        first = pes(unit.data[:6], (unit.pts + 10) * 3600, (unit.dts + 10) * 3600, bounded=bounded)
        return [first] + [
            pes(unit.data[at : at + 500], bounded=bounded) for at in range(6, len(unit.data), 500)
        ]

    assert_clean(Programme(video=in_parts).result())


def test_the_encodings_here_have_no_access_unit_delimiters():
    assert all(nal[0] & 31 != 9 for unit in video(slices=3).units for nal in nal_units(unit.data))
    assert_clean(Programme(video(slices=3)).result(), video(slices=3))


def test_pts_and_pcr_wrap():
    def near_the_end(n):
        unit = video().units[n]
        return [pes(unit.data, (unit.pts - 12) * 3600, (unit.dts - 12) * 3600)]

    result = Programme(video=near_the_end, pcr=lambda n: (n - 15) * FRAME_PCR % (300 << 33)).result()
    assert_clean(result)
    assert errors(result) == {} and result.each("fps") == [25] * 3


def test_audio_alone_is_no_video():
    result = Programme(video=lambda n: [], pmt=lambda n: pmt([(0x03, AUDIO_PID)])).result()
    assert result.streams == [] and result.capture.skipped == result.capture.packets


@pytest.mark.parametrize("count", [1, 2, 3, 7, 16])
@pytest.mark.parametrize("carriage", ["rtp-ts", "udp-ts"])
def test_seven_packets_a_datagram_against_a_four_bit_counter(carriage, count):
    pairs = sent(carriage, video(size=(320, 192)), ts_packets=7, mux_rate_kbps=2500, audio=True)
    result = analyse_udp(without(pairs, range(100, 100 + count)))
    assert result.stream.packets_lost == count
    assert any("loss_estimated" in flags for flags in result.each("flags")) == (carriage == "udp-ts")


class TestContinuity:
    """H.222.0 2.4.3.3. Frame 10 is an I frame of many packets, after a PAT and a PMT."""

    def result(self, change):
        encoded = video(size=(320, 192))
        return Programme(encoded, edit=lambda n, packets: change(packets) if n == 10 else packets).result()

    def test_a_packet_without_payload_does_not_step_the_counter(self):
        assert errors(self.result(lambda p: [*p[:6], ts_packet(VIDEO_PID, p[5][3]), *p[6:]])) == {}

    def test_one_repeat_is_legal_and_its_bytes_count_once(self):
        result = self.result(lambda p: p[:6] + p[5:])
        assert errors(result) == {} and result.each("bytes_i") == self.result(list).each("bytes_i")

    def test_a_second_repeat_is_an_error(self):
        assert errors(self.result(lambda p: p[:6] + p[5:6] + p[5:])) == {"cc_errors": 1}

    def test_null_packets_have_no_counter(self):
        nulls = [null_packet(), ts_packet(0x1FFF, 9, b"x" * 184), null_packet(), null_packet(), null_packet()]
        assert errors(self.result(lambda p: p[:6] + nulls + p[6:])) == {}

    @pytest.mark.parametrize("count", [1, 14, 15, 17])
    def test_a_gap_is_one_error(self, count):
        result = self.result(lambda p: p[:6] + p[6 + count :])
        assert errors(result) == {"cc_errors": 1} and result.each("frames_hit") == [0, 1, 0]

    def test_losing_sixteen_is_invisible_to_the_counter(self):
        assert errors(self.result(lambda p: p[:6] + p[22:])) == {}

    @pytest.mark.parametrize("flagged", [True, False])
    def test_the_discontinuity_indicator_permits_a_jump(self, flagged):
        programme = Programme()

        def jump(n, packets):
            if n == 9:
                for _ in range(5):
                    programme.muxer.packet(VIDEO_PID, b"skipped")
            if n == 10:
                packets[2] = packets[2][:5] + bytes([packets[2][5] | flagged << 7]) + packets[2][6:]
            return packets

        programme.edit = jump
        assert errors(programme.result()) == ({} if flagged else {"cc_errors": 1})


def flipped(packet, at, bits):
    return packet[:at] + bytes([packet[at] ^ bits]) + packet[at + 1 :]


def inserted(*extra, frame=12):
    return lambda n, packets: packets[:1] + list(extra) + packets[1:] if n == frame else packets


def scrambling(pid, frame):
    return lambda n, packets: [flipped(p, 3, 0x80) if n == frame and pid_of(p) == pid else p for p in packets]


def unstamped_audio(frames):
    return lambda n: pes(noise(100), None if n in frames else (n + 10) * 3600, stream_id=0xC0, bounded=True)


BAD_SYNC = b"\x48" + null_packet()[1:]
GOOD = null_packet()
CAT = Muxer().section(1, table(1, 0xFFFF, b""))[0]
# A frame lasts 40 ms, and tables come with every fifth.
TR_101_290 = {
    "one-bad-sync-byte": ({"edit": inserted(BAD_SYNC)}, {"ts_sync_byte_errors": 1}),
    "two-bad-sync-bytes-apart": ({"edit": inserted(BAD_SYNC, GOOD, BAD_SYNC)}, {"ts_sync_byte_errors": 2}),
    "sync-lost": ({"edit": inserted(BAD_SYNC, BAD_SYNC)}, {"ts_sync_byte_errors": 2, "ts_sync_losses": 1}),
    "sync-not-regained-by-four": (
        {"edit": inserted(BAD_SYNC, BAD_SYNC, *[GOOD] * 4, BAD_SYNC, BAD_SYNC)},
        {"ts_sync_byte_errors": 4, "ts_sync_losses": 1},
    ),
    "sync-regained-by-five": (
        {"edit": inserted(BAD_SYNC, BAD_SYNC, *[GOOD] * 5, BAD_SYNC, BAD_SYNC)},
        {"ts_sync_byte_errors": 4, "ts_sync_losses": 2},
    ),
    "pat-480-ms-apart": ({"pat": lambda n: n % 12 == 0 and pat()}, {}),
    "pat-600-ms-apart": ({"pat": lambda n: n % 5 == 0 and n not in (10, 15) and pat()}, {"ts_pat_errors": 1}),
    "pat-scrambled": (
        {"edit": lambda n, p: [CAT, *p] if n == 0 else scrambling(0, 10)(n, p)},
        {"ts_pat_errors": 1},
    ),
    "another-table-on-pid-0": ({"pat": lambda n: pmt() if n == 12 else pat()}, {"ts_pat_errors": 1}),
    "pmt-480-ms-apart": ({"pmt": lambda n: n % 12 == 0 and pmt()}, {}),
    "pmt-600-ms-apart": ({"pmt": lambda n: n % 5 == 0 and n not in (10, 15) and pmt()}, {"ts_pmt_errors": 1}),
    "pmt-scrambled": (
        {"edit": lambda n, p: [CAT, *p] if n == 0 else scrambling(PMT_PID, 10)(n, p)},
        {"ts_pmt_errors": 1},
    ),
    "transport-error": ({"edit": inserted(flipped(GOOD, 1, 0x80))}, {"ts_transport_errors": 1}),
    "pat-crc": ({"pat": lambda n: flipped(pat(), 15, n == 12)}, {"ts_crc_errors": 1}),
    "sdt-crc": (
        {"edit": inserted(*Muxer().section(0x11, flipped(table(0x42, 1, b"\0\1\xff"), 4, 1)))},
        {"ts_crc_errors": 1},
    ),
    "pcr-80-ms-apart": ({"pcr": lambda n: None if n % 2 else n * FRAME_PCR}, {}),
    "pcr-120-ms-apart": (
        {"pcr": lambda n: None if n in (11, 12) else n * FRAME_PCR},
        {"ts_pcr_repetition_errors": 1, "ts_pcr_discontinuity_errors": 1},
    ),
    "pcr-steps-back": (
        {"pcr": lambda n: (n + 9 - 2 * (n > 12)) * FRAME_PCR},
        {"ts_pcr_discontinuity_errors": 1},
    ),
    "pcr-jumps": ({"pcr": lambda n: (n + 500 * (n >= 12)) * FRAME_PCR}, {"ts_pcr_discontinuity_errors": 1}),
    "pcr-jumps-with-the-flag": (
        {
            "pcr": lambda n: (n + 500 * (n >= 12)) * FRAME_PCR,
            "edit": lambda n, p: [flipped(p[0], 5, 0x80), *p[1:]] if n == 12 else p,
        },
        {},
    ),
    "pts-680-ms-apart": ({"audio": unstamped_audio(range(5, 21))}, {}),
    "pts-800-ms-apart": ({"audio": unstamped_audio(range(5, 24))}, {"ts_pts_errors": 1}),
    "scrambling-without-a-cat": ({"edit": scrambling(AUDIO_PID, 2)}, {"ts_cat_errors": 1}),
    "scrambling-with-a-cat": (
        {"edit": lambda n, p: [CAT, *p] if n == 0 else scrambling(AUDIO_PID, 2)(n, p)},
        {},
    ),
}


@pytest.mark.parametrize("case", TR_101_290)
def test_tr_101_290(case):
    changes, expected = TR_101_290[case]
    assert errors(Programme(**changes).result()) == expected


@pytest.mark.parametrize(("silent_frames", "expected"), [(115, 0), (140, 1)])
def test_a_referenced_pid_is_absent_for_five_seconds(silent_frames, expected):
    def audio(n):
        return None if 5 <= n < 5 + silent_frames else Programme().audio(n)

    assert Programme(video(frames=150), audio=audio).result().stream.ts_pid_errors == expected


def test_errors_land_in_their_gop_by_priority():
    result = Programme(
        edit=inserted(BAD_SYNC, flipped(GOOD, 1, 0x80), flipped(GOOD, 1, 0x80), frame=15)
    ).result()
    assert (result.each("ts_errors_p1"), result.each("ts_errors_p2")) == ([0, 1, 0], [0, 2, 0])


class TestDelivery:
    """1,504 kb/s is one transport packet a millisecond, so a datagram of 7 leaves every 7 ms."""

    def constant_rate(self, carriage="rtp-ts"):
        return sent(carriage, video(frames=100), ts_packets=7, mux_rate_kbps=1504)

    @pytest.mark.parametrize("carriage", ["rtp-ts", "udp-ts"])
    def test_the_delay_factor_of_even_pacing_is_one_datagram(self, carriage):
        stream = analyse_udp(self.constant_rate(carriage)).stream
        assert (stream.mdi_df_ms, stream.mdi_mlr) == (pytest.approx(7, abs=0.5), 0)

    @pytest.mark.parametrize("carriage", ["rtp-ts", "udp-ts"])
    def test_the_delay_factor_of_a_stall(self, carriage):
        pairs = self.constant_rate(carriage)
        pairs[200:210] = [(data, pairs[210][1]) for data, _ in pairs[200:210]]
        assert analyse_udp(pairs).stream.mdi_df_ms == pytest.approx(77, abs=1.5)

    def test_the_media_loss_rate_counts_transport_packets_but_not_null_ones(self):
        pairs, gone = self.constant_rate(), [200, 201, 230]
        media = sum(pid_of(packet) != NULL_PID for n in gone for packet in split(pairs[n][0][12:]))
        assert 0 < media < 21
        assert analyse_udp(without(pairs, gone)).stream.mdi_mlr == media  # of the worst second

    def test_bursts_and_errored_seconds(self):
        stream = analyse_udp(without(self.constant_rate(), [50, 60, 61, 62, 63, 350])).stream
        assert (stream.mean_burst_length, stream.max_burst_length, stream.errored_seconds) == (2, 4, 2)
        assert stream.loss_pct == pytest.approx(600 / len(self.constant_rate()), abs=0.01)

    @pytest.mark.parametrize("carriage", ["rtp", "rtp-ts"])
    def test_a_perfect_network_has_no_jitter_despite_b_frames(self, carriage):
        pairs = [(each.payload, each.time_ns) for each in traffic.datagrams(carriage, video(frames=100))]
        assert analyse_udp(pairs).stream.jitter_ms == pytest.approx(0, abs=0.05)

    def test_jitter_follows_rfc_3550(self):
        # Every other frame is 4 ms late, so |D| is always 4 ms and J nears it by a sixteenth a frame.
        pairs = sent("rtp", video(frames=150, b_frames=0), max_payload=60000)
        result = analyse_udp([(data, time + n % 2 * 4 * MS) for n, (data, time) in enumerate(pairs)])
        assert result.gops[-1].jitter_ms == pytest.approx(4, abs=0.01)
        assert 0 < result.gops[0].jitter_ms <= 4 * (1 - (15 / 16) ** 11)


def test_scrambled_video_is_measured_and_flagged():
    def scramble(n, packets):
        return [_scrambled(packet, n * 999 + at) for at, packet in enumerate(packets)]

    pairs = Programme(video(frames=60), edit=scramble).datagrams()
    wrapped = [
        (rtp(data, n, (time - START) * 9 // 100_000, 1, 33), time) for n, (data, time) in enumerate(pairs)
    ]
    result = analyse_udp(without(wrapped, [len(pairs) // 2]))
    assert (result.stream.codec, result.stream.pid, result.stream.packets_lost) == ("encrypted", VIDEO_PID, 1)
    assert all("encrypted" in flags for flags in result.each("flags")) and result.stream.width is None
    assert result.each("frames") == [10] * 6
    assert result.stream.bitrate_kbps == pytest.approx(
        Programme(video(frames=60)).result().stream.bitrate_kbps, rel=0.1
    )


def _scrambled(packet, seed):
    if pid_of(packet) not in (VIDEO_PID, AUDIO_PID):
        return packet
    start = 5 + packet[4] if packet[3] & 0x20 else 4
    return flipped(packet, 3, 0x80)[:start] + noise(188 - start, seed)


def test_sparse_data_pids_are_no_errors():
    """Subtitles and splice messages may be silent for minutes."""
    section = pmt([(0x1B, VIDEO_PID), (0x03, AUDIO_PID), (0x06, 0x102), (0x86, 0x103)])
    muxer = Muxer()

    def subtitles(n, packets):
        return packets + (
            muxer.unit(0x102, pes(b" \0", n * 3600, stream_id=0xBD, bounded=True)) if n % 145 == 0 else []
        )

    assert errors(Programme(video(frames=150), pmt=lambda n: section, edit=subtitles).result()) == {}


def test_the_pcr_on_a_pid_of_its_own():
    def add_pcr(n, packets):
        return [ts_packet(0x1FF, 0, pcr=n * FRAME_PCR), *packets]

    result = Programme(video(frames=100), pcr=lambda n: None, edit=add_pcr).result()
    assert_clean(result, video(frames=100))
    assert errors(result) == {} and result.stream.mdi_df_ms is not None


def test_a_transport_error_in_the_video_hits_its_frame():
    result = Programme(edit=lambda n, p: [*p[:6], flipped(p[6], 1, 0x80), *p[7:]] if n == 10 else p).result()
    assert result.stream.ts_transport_errors == 1 and result.each("frames_hit") == [0, 1, 0]


def test_loss_in_the_audio_leaves_the_picture_whole():
    result = Programme(edit=lambda n, packets: packets[:-1] if n == 15 else packets).result()
    assert errors(result) == {"cc_errors": 1} and not any(result.each("frames_damaged"))
