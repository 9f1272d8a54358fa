"""SRT, on packets that the test builds. Real peers are in test_real_peers.py."""

import os
import random
import struct
import sys

import pytest
from cryptography.hazmat.primitives import ciphers, hashes, keywrap
from cryptography.hazmat.primitives.kdf.pbkdf2 import PBKDF2HMAC

from benchmarks.repair.packets import srt_data, srt_handshake
from parsers.srt import EVEN_KEY
from tests.support.encodings import video
from tests.support.packets import rtp
from tests.support.repair import SRT_BACK, SRT_FLOW, analyse_with, assert_whole, damaged, over_srt
from tests.support.traffic import ARRIVAL_FIELDS, MS, SECOND, START, merged, on_wire, sent, shifted

LOST = (2, 40, 41, 42, 90, 133)
PHRASE = "made-up-test-phrase"


def payloads():
    return sent("udp-ts", video(frames=60))


def byte_stream(codec):
    pairs = []
    for index, unit in enumerate(video(frames=60, codec=codec).units):
        pieces = [unit.data[at : at + 400] for at in range(0, len(unit.data), 400)]
        pairs += [(piece, START + index * 40 * MS + n * 10_000) for n, piece in enumerate(pieces)]
    return pairs


def encrypted(pairs, lost=(), **options):
    salt, key = os.urandom(16), os.urandom(16)
    wrapping = PBKDF2HMAC(hashes.SHA1(), 16, salt[8:], 2048).derive(PHRASE.encode())
    message = (
        bytes.fromhex("12202901 00000000 02000200 00000404") + salt + keywrap.aes_key_wrap(wrapping, key)
    )

    def seal(sequence, payload):
        nonce = ((int.from_bytes(salt[:14]) ^ sequence) << 16).to_bytes(16)
        return ciphers.Cipher(ciphers.algorithms.AES(key), ciphers.modes.CTR(nonce)).encryptor().update(
            payload
        ), EVEN_KEY

    return over_srt(pairs, lost, seal=seal, **({"keys": message} | options))


def with_passphrase(folder, packets, phrase=PHRASE):
    (folder / "feed.secret").write_text(phrase + "\n")
    streams = [{"match": {"dport": 9000}, "srt_passphrase_file": str(folder / "feed.secret")}]
    return analyse_with(packets, streams=streams)


@pytest.mark.parametrize(
    "first", [5000, 2**31 - 60, 0x4700_0000], ids=["any", "wrapping", "like a sync byte"]
)
@pytest.mark.parametrize("latency", [200, None], ids=["from the handshake", "joined late"])
def test_a_repaired_connection_is_its_loss_free_copy(first, latency):
    result = analyse_with(over_srt(payloads(), LOST, first=first, latency=latency))
    assert_whole(result, analyse_with(over_srt(payloads())), len(LOST))
    record = result.stream
    assert (record.carriage, record.codec, record.ssrc, record.repair) == ("srt", "h264", None, ["srt"])
    assert (record.repair_wait_ms, record.rtt_ms, record.repair_packets) == (latency, None, len(LOST))


def test_srt_scores_as_the_same_stream_in_rtp():
    in_rtp = analyse_with(on_wire(sent("rtp-ts", video(frames=60)), **SRT_FLOW))
    assert analyse_with(over_srt(payloads())).gop_fields(ARRIVAL_FIELDS) == in_rtp.gop_fields(ARRIVAL_FIELDS)


@pytest.mark.parametrize(("delay_ms", "repaired"), [(70, 1), (90, 0)])
def test_the_latency_decides_what_is_too_late(delay_ms, repaired):
    result = analyse_with(over_srt(payloads(), [90], delay_ms * MS, latency=80))
    record = result.stream
    assert (record.packets_repaired, record.repairs_late, damaged(result) == 0) == (
        repaired,
        1 - repaired,
        repaired,
    )
    assert delay_ms < record.repair_needed_ms < delay_ms + 45
    assert record.repair_used_pct == pytest.approx(record.repair_needed_ms / 0.8, abs=0.1)


def test_the_latency_counts_from_the_timestamp_and_not_from_a_delayed_arrival():
    packets = over_srt(payloads(), [90], 60 * MS, latency=80)
    held_up = [(frame, time + 50 * MS * (time >= payloads()[80][1])) for frame, time in packets]
    assert [analyse_with(each).stream.packets_repaired for each in (packets, held_up)] == [1, 0]


@pytest.mark.parametrize(("samples", "repaired"), [(999, 1), (1000, 0)])
def test_a_delayed_handshake_lengthens_the_wait_until_the_receiver_corrects_its_clock(samples, repaired):
    start = payloads()[0][1]
    handshake = srt_handshake(80)
    delayed = handshake[:8] + (2**32 - 940_000).to_bytes(4) + handshake[12:]  # 40 ms before the first data
    control = [(delayed, start - 1)] + [(b"\x80\x06" + bytes(18), start + MS)] * samples
    packets = merged(on_wire(control, **SRT_FLOW), over_srt(payloads(), [90], 110 * MS, latency=None))
    assert analyse_with(packets).stream.packets_repaired == repaired


def test_the_longer_of_the_two_latencies_holds():
    answer = on_wire([(srt_handshake(300), payloads()[0][1] - 1)], **SRT_BACK)
    record = analyse_with(merged(over_srt(payloads(), [90], 250 * MS, latency=80), answer)).stream
    assert (record.repair_wait_ms, record.packets_repaired) == (300, 1)


@pytest.mark.parametrize(("acknowledged_after_ms", "repaired"), [(1600, 1), (100, 0)])
def test_without_the_handshake_acknowledgements_tell_what_was_dropped(acknowledged_after_ms, repaired):
    delay = 1500 * MS if repaired else 150 * MS
    packets = over_srt(
        sent("udp-ts", video(frames=100)), [190], delay, latency=None, acks=acknowledged_after_ms
    )
    record = analyse_with(packets).stream
    assert (record.packets_repaired, record.repairs_late, record.rtt_ms) == (repaired, 1 - repaired, 20)


def test_with_neither_the_latency_is_a_setting():
    packets = over_srt(payloads(), [90], 150 * MS, latency=None)
    repaired = [
        analyse_with(packets, analysis={"repair_wait_ms": ms}).stream.packets_repaired for ms in (120, 250)
    ]
    assert repaired == [0, 1]


@pytest.mark.parametrize("is_resent", [False, True])
@pytest.mark.parametrize(("latency", "frozen_s"), [(200, 2), (3000, 0)])
def test_a_blackout_longer_than_the_latency_freezes_even_if_all_is_resent(is_resent, latency, frozen_s):
    pairs = sent("udp-ts", video(frames=150))
    lost = [n for n, (_, time) in enumerate(pairs) if 2 <= (time - START) / SECOND < 4]
    record = analyse_with(over_srt(pairs, lost, latency=latency, only=lost if is_resent else ())).stream
    assert (record.packets_lost, record.packets_repaired) == (len(lost), len(lost) * is_resent)
    assert record.frozen_s == pytest.approx(frozen_s if is_resent else 2, abs=0.5)


def test_a_copy_is_too_late_once_the_copy_of_a_later_packet_is_due():
    pairs = payloads()
    lost = [n for n, (_, time) in enumerate(pairs) if 1000 <= (time - START) / MS < 1300]
    first, last = (
        over_srt(pairs, lost, delay * MS, 100, only=only) for delay, only in ((60, lost[:1]), (10, lost[1:]))
    )
    record = analyse_with(merged(first, last)).stream
    assert (record.packets_repaired, record.repairs_late) == (len(lost) - 1, 1)


def test_a_receiver_that_drops_nothing_freezes():
    answer = on_wire([(srt_handshake(120, flags=0xB7), START)], **SRT_BACK)
    result = analyse_with(merged(over_srt(sent("udp-ts", video(frames=100)), [190], 1200 * MS, 120), answer))
    assert (result.stream.packets_repaired, damaged(result)) == (1, 0) and result.stream.frozen_s > 0.8


def test_with_repair_switched_off_the_networks_loss_is_scored():
    result = analyse_with(over_srt(payloads(), LOST), analysis={"repair": False})
    assert (result.stream.packets_lost, result.stream.packets_repaired) == (len(LOST), 0) and damaged(
        result
    ) > 0


def test_a_probe_before_the_loss_sees_only_copies():
    result = analyse_with(over_srt(payloads(), only=LOST))
    assert (result.stream.packets_lost, result.stream.duplicates, result.stream.repair_packets) == (
        0,
        0,
        len(LOST),
    )


@pytest.mark.parametrize("sender_listens", [False, True])
def test_a_reconnection_keeps_the_stream(sender_listens):
    def connection(port, delay, first):
        pairs = [
            (srt_data(data, first + n, (time - START) // 1000, socket=port), time)
            for n, (data, time) in enumerate(payloads())
        ]
        ports = {"sport": 9000, "dport": port} if sender_listens else {"sport": port, "dport": 9000}
        return on_wire(shifted(pairs, delay), dst=SRT_FLOW["dst"], **ports)

    record = analyse_with(connection(40_000, 0, 77) + connection(50_000, 3 * SECOND, 9_000_000)).stream
    assert (record.restarts, record.packets_lost, record.packets) == (1, 0, 2 * len(payloads()))


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_bare_byte_stream(codec):
    pairs = byte_stream(codec)
    clean = analyse_with(over_srt(pairs))
    assert (clean.stream.codec, clean.stream.width, clean.stream.pid) == (codec, 160, None)
    assert "".join(clean.patterns) == video(frames=60, codec=codec).pattern
    assert clean.stream.fps == pytest.approx(25, rel=0.05) and damaged(clean) == 0
    assert_whole(analyse_with(over_srt(pairs, LOST)), clean, len(LOST))
    assert damaged(analyse_with(over_srt(pairs, [90], only=()))) > 0
    assert analyse_with(over_srt(pairs[50:], latency=None)).stream.codec == codec


def test_payloads_that_cut_transport_packets():
    data = b"".join(payload for payload, _ in payloads())
    cut = [(data[at : at + 1456], payloads()[at // 564][1]) for at in range(0, len(data), 1456)]
    result = analyse_with(over_srt(cut, [20]))
    assert (result.stream.carriage, result.stream.cc_errors, result.stream.packets_repaired) == ("srt", 0, 1)
    assert result.each("frame_bytes") == analyse_with(over_srt(payloads())).each("frame_bytes")


def test_without_a_passphrase_loss_repair_and_rates_are_measured(caplog):
    result = analyse_with(encrypted(payloads(), LOST))
    record = result.stream
    assert (record.codec, record.packets_lost, record.packets_repaired) == ("encrypted", len(LOST), len(LOST))
    assert record.bitrate_kbps == pytest.approx(564 * len(payloads()) * 8 / 2400, rel=0.05)
    assert not caplog.records
    harmed = analyse_with(encrypted(payloads(), LOST, only=())).stream
    assert harmed.packets_unrepaired == len(LOST) and harmed.mos < record.mos - 0.5


def test_with_the_passphrase_it_reads_as_in_the_clear(tmp_path, caplog):
    assert_whole(
        with_passphrase(tmp_path, encrypted(payloads(), LOST)), analyse_with(over_srt(payloads())), len(LOST)
    )
    assert not caplog.records


def test_a_wrong_passphrase_is_one_warning(tmp_path, caplog):
    result = with_passphrase(tmp_path, encrypted(payloads(), LOST), "another-test-phrase")
    assert (result.stream.codec, result.stream.packets_repaired) == ("encrypted", len(LOST))
    (warning,) = caplog.messages
    assert "feed.secret is not the one" in warning and "test-phrase" not in warning


def test_a_key_that_was_sent_before_the_capture_is_one_warning(tmp_path, caplog):
    assert with_passphrase(tmp_path, encrypted(payloads(), latency=None)).stream.codec == "encrypted"
    (warning,) = caplog.messages
    assert "before the capture began" in warning


def test_a_missing_extra_is_one_warning(tmp_path, caplog, monkeypatch):
    packets = encrypted(payloads())
    monkeypatch.setitem(sys.modules, "cryptography.hazmat.primitives", None)
    assert with_passphrase(tmp_path, packets).stream.codec == "encrypted"
    (warning,) = caplog.messages
    assert ".[srt]" in warning


def test_other_traffic_is_not_taken_for_srt():
    chance = random.Random(3)
    noise = [(chance.randbytes(chance.randrange(20, 1400)), START + n * MS) for n in range(1500)]
    # Like WireGuard: a constant header, then a counter.
    tunnel = [(b"\4\0\0\0\xc8\1\2\3" + struct.pack("<Q", n) + data, t) for n, (data, t) in enumerate(noise)]
    voice = [(rtp(bytes(160), n, 160 * n, payload_type=0), START + n * 20 * MS) for n in range(50)]
    result = analyse_with(merged(on_wire(noise), on_wire(tunnel, dport=51820), on_wire(voice, dport=6000)))
    assert result.streams == [] and result.skipped["audio"] == 50 and "srt_control" not in result.skipped


def test_srt_without_video_is_counted():
    text = [(b"subtitle %d" % n, START + n * 10 * MS) for n in range(300)]
    result = analyse_with(over_srt(text))
    assert (result.streams, result.skipped) == ([], {"srt": 300, "srt_control": 1})
