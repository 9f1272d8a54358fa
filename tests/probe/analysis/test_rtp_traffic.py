"""What real RTP senders and networks do."""

import random
import struct

import pytest

from probe.lab.transmission.packetise import nal_units
from tests.support import traffic
from tests.support.encodings import video
from tests.support.packets import rtp
from tests.support.traffic import (
    ARRIVAL_FIELDS,
    MS,
    SECOND,
    START,
    analyse,
    analyse_udp,
    gop_patterns,
    merged,
    on_wire,
    rewritten,
    sent,
    shifted,
    without,
)

rtp_carriages = pytest.mark.parametrize("carriage", ["rtp", "rtp-ts"])


def assert_clean(result, encoded=None, repeats=1):
    assert result.patterns == gop_patterns(encoded or video()) * repeats
    assert result.stream.packets_lost == 0
    assert not any(result.each("frames_damaged"))


def audio(count=60, ssrc=9, payload_type=111, first_sequence=0):
    rng = random.Random(ssrc)
    payloads = [b"\xfc" + rng.randbytes(rng.randrange(60, 160)) for _ in range(count)]
    return [
        (rtp(data, first_sequence + n, n * 960, ssrc, payload_type), START + n * 20 * MS)
        for n, data in enumerate(payloads)
    ]


def test_the_records_of_a_clean_stream():
    carried = traffic.datagrams()
    result = analyse_udp(traffic.timed(carried))
    stream = result.stream
    assert (stream.src, stream.sport, stream.dst, stream.dport) == ("192.0.2.1", 40000, "239.1.1.1", 5004)
    assert (stream.carriage, stream.codec, stream.ssrc, stream.pid) == ("rtp", "h264", 0x51DE0001, None)
    assert (stream.packets, stream.frames_i, stream.frames_p, stream.frames_b) == (len(carried), 3, 9, 18)
    assert (stream.width, stream.height, stream.fps, stream.gops, stream.cc_errors) == (160, 96, 25, 3, None)
    for number, gop in enumerate(result.gops):
        own = [datagram for datagram in carried if min(datagram.video_bytes) // 10 == number]
        size = sum(sum(datagram.video_bytes.values()) for datagram in own)
        assert (gop.gop, gop.part, gop.frames, gop.packets, gop.slices_per_frame) == (
            number,
            0,
            10,
            len(own),
            1,
        )
        assert gop.time == pytest.approx(own[0].time_ns / 1e9, abs=1e-3) and gop.duration_s == pytest.approx(
            0.4
        )
        assert gop.bitrate_kbps == pytest.approx(size * 8 / 400, rel=0.06)
        assert (gop.psnr_db, gop.ssim, gop.lost_bytes, gop.damaged_area, gop.mos) == (
            60,
            1,
            0,
            0,
            gop.mos_coding,
        )


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize(
    ("max_payload", "aggregate"), [(60, False), (1400, True), (60000, False), (60000, True)]
)
def test_packetisation_modes(codec, max_payload, aggregate):
    encoded = video(codec=codec)
    result = analyse_udp(sent("rtp", encoded, max_payload=max_payload, aggregate=aggregate))
    assert_clean(result, encoded)
    assert (result.stream.codec, result.stream.width, result.stream.height) == (codec, 160, 96)


@pytest.mark.parametrize(("codec", "offered"), [("hevc", "H264"), ("h264", "H265"), ("h264", "VP8")])
def test_the_payload_outranks_the_sdp(codec, offered):
    invite = b"INVITE sip:a@example.org SIP/2.0\r\n\r\n" + traffic.sdp(video(), offered)
    result = analyse(on_wire([(invite, START)], dport=5060) + on_wire(sent("rtp", video(codec=codec))))
    assert_clean(result, video(codec=codec))
    assert result.stream.codec == codec


def test_rtcp_stun_dtls_keep_alives_and_audio_on_the_same_port():
    others = [
        b"\x80\xc8\0\6\x51\xde\0\1" + bytes(20),
        b"\x81\xcd\0\3\x51\xde\0\1\x51\xde\0\1\0\5\0\0",
        b"\0\1\0\0\x21\x12\xa4\x42" + bytes(12),
        b"\x16\xfe\xfd" + bytes(8) + b"\0\x0c" + bytes(12),
        b"",
        b"\xce\xfa\xed\xfe",
    ]
    noise = [(data, START + n * 100 * MS) for n in range(12) for data in others]
    result = analyse_udp(merged(noise, audio(), sent()))
    assert result.gops == analyse_udp(sent()).gops
    assert (result.skipped["rtcp"], result.skipped["audio"], result.capture.skipped) == (
        24,
        60,
        len(noise) + 60,
    )
    assert result.stream.packets == result.capture.video_packets == len(sent())


@pytest.mark.parametrize("payload", [b"", b"\0\0\0\4"], ids=["empty", "only-padding"])
def test_keep_alives_that_take_a_sequence_number(payload):
    pairs = []
    for data, time in sent():
        pairs.append((data, time))
        if data[1] & 0x80:
            pairs.append((bytes([0xA0 if payload else 0x80, 96]) + data[2:12] + payload, time))
    assert_clean(analyse_udp(rewritten(pairs, lambda n, data: struct.pack_into(">H", data, 2, n))))


@pytest.mark.parametrize(
    "other", [{"dport": 5006}, {"dst": "239.1.1.2"}, {"src": "192.0.2.9"}, {"sport": 9}], ids=str
)
def test_one_ssrc_in_two_flows(other):
    result = analyse(merged(on_wire(sent(ssrc=0)), on_wire(without(sent(ssrc=0), [30]), **other)))
    assert sorted(stream.packets_lost for stream in result.streams) == [0, 1]
    assert len({stream.stream for stream in result.streams}) == 2 and {s.ssrc for s in result.streams} == {0}


def test_two_videos_in_one_flow():
    result = analyse_udp(merged(sent(ssrc=1), sent("rtp", video(codec="hevc"), ssrc=2)))
    assert {(s.ssrc, s.codec, s.packets_lost, s.gops) for s in result.streams} == {
        (1, "h264", 0, 3),
        (2, "hevc", 0, 3),
    }
    assert len({stream.stream for stream in result.streams}) == 2


@rtp_carriages
@pytest.mark.parametrize("first_sequence", [65535, 65500, 32750])
def test_sequence_and_timestamp_wrap(carriage, first_sequence):
    wrapped = sent(carriage, first_sequence=first_sequence, first_timestamp=2**32 - 5 * 3600)
    assert analyse_udp(without(wrapped, [35, 36])).gops == analyse_udp(without(sent(carriage), [35, 36])).gops


@rtp_carriages
@pytest.mark.parametrize("late", [0, 1, 40])
def test_a_packet_27_places_late(late, carriage):
    pairs = [(data, START + n * 3 * MS) for n, (data, _) in enumerate(sent(carriage))]
    result = analyse_udp(merged(without(pairs, [late]), shifted([pairs[late]], 82 * MS)))
    assert_clean(result)
    assert (result.stream.reordered, result.stream.packets) == (1, len(pairs))


@pytest.mark.parametrize(
    ("delay_ms", "window_ms", "lost"), [(180, 200, 0), (300, 200, 1), (300, 400, 0), (60, 20, 1)]
)
def test_a_gap_is_a_loss_once_the_window_closes(delay_ms, window_ms, lost):
    pairs = sent()
    result = analyse_udp(
        merged(without(pairs, [50]), shifted([pairs[50]], delay_ms * MS)), reorder_window_ms=window_ms
    )
    assert (result.stream.packets_lost, result.stream.late, result.stream.duplicates) == (lost, lost, 0)


def test_the_window_closes_without_further_packets():
    analyzer = traffic.new_analyzer(live=True)
    pairs = sent()
    traffic.feed(analyzer, on_wire(without(pairs, [len(pairs) - 2])))
    for step in range(100):
        analyzer.tick(pairs[-1][1] + step * 100 * MS)
    assert [event.packets_lost for event in analyzer.drain() if isinstance(event, traffic.GopRecord)] == [
        0,
        0,
        1,
    ]


@rtp_carriages
@pytest.mark.parametrize("pause_s", [0, 3])
@pytest.mark.parametrize(
    "restart",
    [
        {"ssrc": 7, "first_sequence": 5},
        {"first_sequence": 20000, "first_timestamp": 10**9},
        {"first_sequence": 50000, "first_timestamp": 5},
        {"first_sequence": 1500, "first_timestamp": 3 * 10**9},
        {},
    ],
    ids=["new-ssrc", "far-ahead", "behind", "just-ahead", "same-numbers-again"],
)
def test_a_sender_restart_is_no_loss(restart, pause_s, carriage):
    again = shifted(sent(carriage, video(qp=20), **restart), 1200 * MS + pause_s * SECOND)
    result = analyse_udp(sent(carriage) + again)
    assert_clean(result, repeats=2)
    assert (result.stream.restarts, result.stream.duplicates, result.stream.packets) == (
        1,
        0,
        len(sent(carriage) + again),
    )
    assert result.each("gop") == list(range(6)) and set(result.each("fps")) == {25}


@rtp_carriages
def test_a_capture_played_twice(carriage):
    assert_clean(analyse_udp(sent(carriage) + shifted(sent(carriage), 4 * SECOND)), repeats=2)


def test_a_streams_id_survives_a_new_ssrc_and_source_port():
    first, second = analyse(on_wire(sent(ssrc=1), sport=1000)), analyse(on_wire(sent(ssrc=2), sport=2000))
    assert first.stream.stream == second.stream.stream


@rtp_carriages
@pytest.mark.parametrize("jump", [500, 20000, 50000])
def test_one_stray_sequence_number_is_no_restart(jump, carriage):
    pairs = sent(carriage)
    stray = rewritten([pairs[40]], lambda _, data: struct.pack_into(">H", data, 2, 1040 + jump))
    result = analyse_udp(pairs[:41] + stray + pairs[41:])
    assert_clean(result)
    assert result.stream.restarts == 0


@rtp_carriages
def test_a_long_outage_is_loss(carriage):
    pairs = sent(carriage, video(frames=150))
    gone = range(100, len(pairs) - 100)
    result = analyse_udp(without(pairs, gone))
    assert (result.stream.packets_lost, result.stream.restarts) == (len(gone), 0)
    assert sum(result.each("packets_lost")) == len(gone)
    assert sum(result.each("frames")) == pytest.approx(150, abs=2)


@pytest.mark.parametrize("missing", [40_000, 70_000, 0], ids=["over half a turn", "over a turn", "a pause"])
def test_an_outage_may_take_the_counter_round(missing):
    pairs = sent("rtp", video(frames=100))
    half, rate = len(pairs) // 2, len(pairs) / 4
    seconds = round((missing or 65_536) / rate)

    def later(_, data):
        sequence, timestamp = struct.unpack_from(">HI", data, 2)
        struct.pack_into(">HI", data, 2, (sequence + missing) % 2**16, timestamp + 90_000 * seconds)

    after = shifted(rewritten(pairs[half:], later), seconds * 1000 * MS)
    result = analyse_udp(pairs[:half] + after, stream_timeout_s=2000)
    assert (result.stream.packets_lost, result.stream.restarts) == (missing, 0)


def rtx(n, data):
    """RFC 4588 4: its own SSRC, payload type and numbers, with the original number first."""
    data[:12] = rtp(data[2:4], n, int.from_bytes(data[4:8]), 77, 97, data[1] >> 7)


def rist(_, data):
    """VSF TR-06-1 5.3.3: the same packet on SSRC+1."""
    data[11] |= 1


@rtp_carriages
@pytest.mark.parametrize("change", [rtx, rist])
def test_retransmissions_are_no_stream_and_leave_the_networks_loss(change, carriage):
    pairs = sent(carriage, video(frames=60), ssrc=0x1000)
    lost = [n for n in range(20, len(pairs) - 5) if n % 9 < 2]
    repairs = shifted(rewritten([pairs[n] for n in lost], change), 30 * MS)
    result = analyse_udp(merged(without(pairs, lost), repairs))
    assert (result.stream.packets_lost, result.stream.repair_packets) == (len(lost), len(lost))


def parity(pairs, columns, rows, is_row):
    """SMPTE 2022-1 8.4."""
    size, result = columns * rows, []
    for matrix in range(0, len(pairs) - size, size):
        for line in range(rows if is_row else columns):
            first = matrix + line * (columns if is_row else 1)
            group = pairs[first : first + columns] if is_row else pairs[first : matrix + size : columns]
            total = 0
            for data, _ in group:
                total ^= int.from_bytes(data[12:])
            fields = (0x80 | 33 * (len(group) % 2), is_row << 6, 1 if is_row else columns, len(group))
            header = group[0][0][2:4] + struct.pack(">HB3x4xBBBx", 564 * (len(group) % 2), *fields)
            result.append((rtp(header + total.to_bytes(564), len(result), 0, 0), group[-1][1]))
    return result


@pytest.mark.parametrize("side", [4, 5])
def test_fec_flows_are_no_streams(side):
    pairs = sent("rtp-ts", video(frames=60), ssrc=0)
    columns, rows = parity(pairs, side, side, False), parity(pairs, side, side, True)
    result = analyse(merged(on_wire(pairs), on_wire(columns, dport=5006), on_wire(rows, dport=5008)))
    assert (result.stream.dport, result.skipped) == (5004, {"fec": len(columns + rows)})


@rtp_carriages
def test_padding_extensions_and_csrc_lists(carriage):
    def decorate(n, data):
        sources, words, padding = n % 3, n % 4, n % 5 * 50
        data[0] |= bool(padding) << 5 | bool(words) << 4 | sources
        extension = struct.pack(">HH", 0xBEDE, words - 1) + b"\x47" * 4 * (words - 1) if words else b""
        data[12:12] = b"\x65" * 4 * sources + extension
        data += bytes(padding - 1) + bytes([padding]) if padding else b""

    ignore = ARRIVAL_FIELDS
    assert analyse_udp(rewritten(sent(carriage), decorate)).gop_fields(ignore) == analyse_udp(
        sent(carriage)
    ).gop_fields(ignore)


MARKERS = {
    "nowhere": lambda data: False,
    "everywhere": lambda data: True,
    "on-the-sps": lambda data: data[12] & 31 == 7,
    "on-every-slice": lambda data: data[12] & 31 in (1, 5) or (data[12] & 31 == 28 and data[13] & 0x40 > 0),
}


@pytest.mark.parametrize("style", MARKERS)
@pytest.mark.parametrize("lost", [(), (70,)], ids=["clean", "lossy"])
def test_the_marker_is_only_a_hint(style, lost):
    def mark(_, data):
        data[1] = MARKERS[style](data) << 7 | 96

    encoded = video(slices=3)
    result = analyse_udp(without(rewritten(sent("rtp", encoded, aggregate=False), mark), lost))
    assert result.patterns == gop_patterns(encoded)
    assert sum(result.each("frames_hit")) == len(lost)


@pytest.mark.parametrize("ticks_per_ms", [90, 0], ids=["each-its-own", "all-the-same"])
def test_the_timestamp_is_only_a_hint(ticks_per_ms):
    encoded = video(slices=3)
    pairs = sent("rtp", encoded, aggregate=False)
    stamps = [(time - START) // MS * ticks_per_ms for _, time in pairs]
    result = analyse_udp(rewritten(pairs, lambda n, data: struct.pack_into(">I", data, 4, stamps[n])))
    assert_clean(result, encoded)
    assert result.stream.fps == pytest.approx(25, rel=0.1)


def low_delay_frames():
    return [[nal for nal in nal_units(unit.data) if nal[0] & 31 != 6] for unit in video(b_frames=0).units]


def test_an_aggregate_that_overruns_its_packet(caplog):
    def overrun(units):
        sizes = [len(unit) for unit in units[:-1]] + [len(units[-1]) + 500]
        return b"\x78" + b"".join(
            struct.pack(">H", size) + unit for size, unit in zip(sizes, units, strict=True)
        )

    result = analyse_udp(
        traffic.as_rtp([[overrun(units)] if len(units) > 1 else units for units in low_delay_frames()])
    )
    assert [pattern.upper() for pattern in result.patterns] == gop_patterns(video(b_frames=0))
    assert (result.stream.malformed, result.stream.width, len(caplog.records)) == (3, 160, 1)


def fragmentation_units(unit, size):
    pieces = [unit[at : at + size] for at in range(1, len(unit), size)]
    flags = [(n == 0) << 7 | (n == len(pieces) - 1) << 6 | unit[0] & 31 for n in range(len(pieces))]
    return [bytes([unit[0] & 0xE0 | 28, flag]) + piece for flag, piece in zip(flags, pieces, strict=True)]


@pytest.mark.parametrize("size", [20, 500])
def test_sps_pps_and_idr_inside_one_fragmentation_unit(size):
    frames = [fragmentation_units(b"\0\0\0\1".join(units), size) for units in low_delay_frames()]
    result = analyse_udp(traffic.as_rtp(frames))
    assert_clean(result, video(b_frames=0))
    assert result.stream.width == 160


def test_start_and_end_bits_both_set():
    frames = [
        [part for unit in units for part in fragmentation_units(unit, 60000)] for units in low_delay_frames()
    ]
    assert_clean(analyse_udp(traffic.as_rtp(frames)), video(b_frames=0))


def test_quic_is_named_as_a_transport_that_we_do_not_read():
    handshake = b"\xc3\0\0\0\1\x08" + bytes(8) + b"\0\0\x44\x9e" + random.Random(0).randbytes(1182)
    data = [bytes([0x40 | n % 64]) + bytes(8) + random.Random(n).randbytes(1200) for n in range(80)]
    pairs = [(payload, START + n * MS) for n, payload in enumerate([handshake, *data])]
    result = analyse(on_wire(pairs, sport=443))
    assert result.streams == [] and result.skipped["quic"] >= len(data)


class TestRtsp:
    def test_audio_and_video_share_an_ssrc_on_two_channels(self):
        frames = merged(traffic.interleaved(sent(ssrc=9)), traffic.interleaved(audio(payload_type=96), 2))
        result = analyse(traffic.over_tcp(frames))
        assert_clean(result)
        assert (result.stream.carriage, result.stream.packets) == ("rtsp-tcp", len(sent()))

    @pytest.mark.parametrize("carriage", traffic.CARRIAGES)
    def test_any_port_across_the_sequence_wrap_with_retransmission_and_reordering(self, carriage):
        packets = traffic.over_tcp(traffic.interleaved(sent(carriage)), 2**32 - 9000, 300, sport=8554)
        packets[30], packets[34] = packets[34], packets[30]
        packets.insert(60, packets[50])
        assert_clean(analyse(packets))

    def test_joined_mid_connection_where_no_segment_starts_with_a_frame(self):
        data = b"".join(frame for frame, _ in traffic.interleaved(sent("rtp", video(frames=150))))[777:]
        result = analyse(
            traffic.over_tcp(
                [(data[at : at + 1448], START + at * 30_000) for at in range(0, len(data), 1448)],
                segment=1448,
            )
        )
        assert result.patterns[-10:] == gop_patterns(video(frames=150))[-10:]
        assert result.stream.packets_lost == 0

    def test_a_segment_that_the_capture_missed(self):
        result = analyse(without(traffic.over_tcp(traffic.interleaved(sent())), [50]))
        assert [pattern.upper() for pattern in result.patterns] == gop_patterns(video())
        assert (result.stream.packets, result.stream.packets_lost) == (len(sent()) - 1, 1)

    def test_other_tcp_is_skipped(self):
        result = analyse(traffic.over_tcp([(b"$\0\0\x20\x80" + random.Random(0).randbytes(300_000), START)]))
        assert (result.streams, result.skipped) == ([], {"tcp": 301})


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize("signalling", ["sip", "sap", "rtsp", "rtsp-then-udp", None])
def test_parameter_sets_only_in_the_sdp(signalling, codec):
    encoded = video(codec=codec)
    bare = traffic.edited_units(
        encoded, lambda _, units: [u for u in units if not traffic.is_parameter_set(u, codec)]
    )
    packets = on_wire(sent("rtp", bare))
    body = traffic.sdp(encoded, port=0, address="0.0.0.0")
    reply = [(b"RTSP/1.0 200 OK\r\nCSeq: 2\r\nContent-Length: %d\r\n\r\n" % len(body) + body, START)]
    if signalling == "sip":
        packets[:0] = on_wire([(b"SIP/2.0 200 OK\r\n\r\n" + traffic.sdp(encoded), START)], dport=5060)
    elif signalling == "sap":
        packets[:0] = on_wire(
            [(b"\x20\0\0\1\xc0\0\2\1application/sdp\0" + traffic.sdp(encoded), START)], dport=9875
        )
    elif signalling == "rtsp":
        packets = traffic.over_tcp(reply + traffic.interleaved(sent("rtp", bare)))
    elif signalling:
        setup = b"RTSP/1.0 200 OK\r\nCSeq: 3\r\nTransport: RTP/AVP;unicast;client_port=5004-5005\r\n\r\n"
        packets = traffic.over_tcp([*reply, (setup, START)]) + on_wire(sent("rtp", bare), dst="192.0.2.2")
    result = analyse(packets)
    assert (result.stream.codec, result.stream.width) == (codec, 160 if signalling else None)
    assert ("no_parameter_sets" in result.gops[0].flags) == (signalling is None)
    if signalling or codec == "h264":
        assert_clean(result, encoded)


def test_a_second_video_on_the_next_ssrc_is_no_retransmission():
    second = shifted(sent("rtp", video(qp=30), ssrc=3), 10 * MS)
    assert [stream.gops for stream in analyse_udp(merged(sent(ssrc=2), second)).streams] == [3, 3]


@pytest.mark.parametrize("carriage", traffic.CARRIAGES)
def test_one_frame_a_second(carriage):
    encoded = video(fps=1, b_frames=0, gop=5)
    result = analyse_udp(sent(carriage, encoded, max_payload=1400, ts_packets=7, spread=0.01))
    assert_clean(result, encoded)
    assert result.stream.fps == pytest.approx(1, abs=0.01)
