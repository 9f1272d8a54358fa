"""Faults that last, what must not count as one, and the media delivery index."""

import struct

import pytest

from tests.support.encodings import video
from tests.support.programme import FRAME_PCR, Programme, errors
from tests.support.traffic import MS, analyse_files, analyse_udp, sent, without
from tests.support.transport_stream import (
    AUDIO_PID,
    PMT_PID,
    VIDEO_PID,
    Muxer,
    crc32,
    pat,
    pes,
    pmt,
    split,
    table,
)
from tests.support.watching import cut, looped, stream, watch

DOLBY = (0x06, AUDIO_PID, b"\x6a\x01\0")
DESCRIPTION = (0x03, AUDIO_PID, b"\x0a\x04eng\x03")


def sound_until(frame, back=10**6, stream_id=0xC0):
    def audio(n):
        return not frame <= n < back and pes(bytes(100), (n + 10) * 3600, stream_id=stream_id, bounded=True)

    return audio


def as_file(programme):
    return b"".join(packet for frame in programme.frames() for packet in frame)


@pytest.mark.parametrize(
    ("missing", "named"), [("pat", "PAT_error on PID 0"), ("pmt", f"PMT_error on PID {PMT_PID}")]
)
def test_a_missing_table_keeps_its_alert_firing_until_it_is_back(missing, named):
    def section(n):
        return not 25 <= n < 275 and getattr(Programme(), missing)(n)

    seen = watch(Programme(looped(19), **{missing: section}).datagrams())
    assert getattr(seen.stream, f"ts_{missing}_errors") == 1
    (_, fired), (_, cleared) = seen.alerts("transport_errors")
    assert fired < 3 and 11 < cleared < 18
    assert named in seen.of("alert")[0].message
    assert [gop.ts_faults for gop in seen.of("gop")[2:10]] == [[named]] * 8
    assert not any(gop.ts_faults for gop in seen.of("gop")[12:])


def test_a_break_in_a_counter_is_named_in_its_gop_alone():
    result = Programme(edit=lambda n, packets: packets[:-1] if n == 15 else packets).result()
    assert result.each("ts_faults") == [[], [f"Continuity_count_error on PID {AUDIO_PID}"], []]


def test_dolby_sound_as_dvb_signals_it_is_missed_until_it_is_back():
    section = pmt([(0x1B, VIDEO_PID), DOLBY])
    seen = watch(Programme(looped(12), pmt=lambda n: section, audio=sound_until(25, 225, 0xBD)).datagrams())
    assert (seen.stream.ts_pid_errors, seen.stream.ts_pts_errors) == (1, 1)
    (_, fired), (_, cleared) = seen.alerts("audio_missing")
    assert fired == pytest.approx(6, abs=0.3) and cleared >= 9


def test_audio_description_may_fall_silent():
    section = pmt([(0x1B, VIDEO_PID), DESCRIPTION])
    programme = Programme(looped(9), pmt=lambda n: section, audio=sound_until(25, 200))
    assert errors(programme.result()) == {}


def test_video_that_is_listed_and_never_comes():
    seen = watch(Programme(looped(12), video=lambda n: []).datagrams())
    assert "video_missing" in seen.fired
    assert seen.of("service")[0].ts_faults == [f"PID_error on PID {VIDEO_PID}"]


def test_video_is_missed_on_time_while_the_sound_comes_in_bursts():
    pairs = Programme(looped(12), video=lambda n: []).datagrams()
    seen = watch([(data, time - time % (360 * MS)) for data, time in pairs])
    assert seen.alerts("video_missing")[0] == ("firing", pytest.approx(10, abs=0.8))


def test_a_radio_station_that_falls_silent():
    section = pmt([(0x03, AUDIO_PID)])
    radio = Programme(
        looped(8), pat=lambda n: pat(), pmt=lambda n: section, video=lambda n: [], audio=sound_until(25)
    )
    assert watch(radio.datagrams()).fired == {"audio_missing"}


@pytest.mark.parametrize("carriage", ["udp-ts", "rtp-ts"])
def test_an_outage_is_no_fault_of_any_table_or_pid(carriage):
    record = analyse_udp(cut(stream(carriage, audio=True), 2, 6)).stream
    assert (record.ts_pat_errors, record.ts_pmt_errors, record.ts_pid_errors) == (0, 0, 0)


@pytest.mark.parametrize("back", [100, 10**6], ids=["for-a-while", "for-good"])
def test_a_pcr_that_stops_counts_once(back):
    result = Programme(looped(5), pcr=lambda n: None if 25 <= n < back else n * FRAME_PCR).result()
    assert result.stream.ts_pcr_repetition_errors == 1


def test_timestamps_that_stop_for_good_count_once():
    def audio(n):
        return pes(bytes(100), None if n >= 25 else (n + 10) * 3600, stream_id=0xC0, bounded=True)

    assert errors(Programme(looped(4), audio=audio).result()) == {"ts_pts_errors": 1}


@pytest.mark.parametrize("is_whole", [True, False])
def test_the_crc_of_the_time_offset_table(is_whole):
    head = b"\x73\x70\x0b\xe0\x00\x12\x00\x00\xf0\x00"
    offset = Muxer().section(0x14, head + struct.pack(">I", crc32(head) ^ (not is_whole)))
    result = Programme(edit=lambda n, packets: packets + offset * (n == 12)).result()
    assert errors(result) == ({} if is_whole else {"ts_crc_errors": 1})


@pytest.mark.parametrize(("is_withdrawn", "expected"), [(True, {}), (False, {"ts_pmt_errors": 1})])
def test_a_programme_leaves_a_pat_of_two_sections(is_withdrawn, expected):
    muxer = Muxer()

    def section(n):
        is_new = is_withdrawn and n >= 25
        entries = [struct.pack(">HH", 1, 0xE000 | PMT_PID), b"" if is_new else struct.pack(">HH", 2, 0xF001)]
        return table(0, 1, entries[n % 2], version=is_new, section=n % 2, last_section=1)

    def second(n, packets):
        return packets + (muxer.section(0x1001, pmt([(0x86, 0x300)], program=2)) if n < 25 else [])

    result = Programme(looped(3), pat=section, edit=second).result()
    assert errors(result) == expected and result.stream.gops == 3


def test_sparse_tables_in_a_file_are_counted_but_raise_nothing(tmp_path):
    segment = Programme(looped(3), pat=lambda n: n == 0 and pat(), pmt=lambda n: n == 0 and pmt())
    result = analyse_files(tmp_path, as_file(segment))
    assert errors(result) == {"ts_pat_errors": 1, "ts_pmt_errors": 1} and result.stream.errored_seconds == 0
    assert not any(result.each("ts_errors_p1") + result.each("ts_faults"))


class TestMediaDeliveryIndex:
    """1,504 kb/s is a datagram every 7 ms."""

    @pytest.mark.parametrize("carriage", ["rtp-ts", "udp-ts"])
    @pytest.mark.parametrize("start_ms", [850, 1850, 2300, 2950])
    def test_a_hold_up_reads_as_its_length_wherever_it_falls(self, start_ms, carriage):
        pairs = sent(carriage, looped(5), ts_packets=7, mux_rate_kbps=1504)
        start = pairs[0][1] + start_ms * MS
        held = [
            (data, start + 300 * MS if start <= time < start + 300 * MS else time) for data, time in pairs
        ]
        assert analyse_udp(held).stream.mdi_df_ms == pytest.approx(307, abs=10)

    def test_a_hold_up_does_not_slow_the_drain_of_plain_rtp_either(self):
        pairs = sent("rtp", looped(7))
        start = pairs[0][1] + 3850 * MS
        held = [
            (data, start + 300 * MS if start <= time < start + 300 * MS else time) for data, time in pairs
        ]
        assert analyse_udp(held).stream.mdi_df_ms <= analyse_udp(pairs).stream.mdi_df_ms + 330

    def test_packets_that_went_missing_before_the_datagrams_count_as_lost(self):
        pairs = sent("rtp-ts", video(frames=100), ts_packets=7)
        data, time = pairs[30]
        pairs[30] = (data[:12] + b"".join(without(split(data[12:]), [2, 3, 4])), time)
        record = analyse_udp(pairs).stream
        assert (record.packets_lost, record.mdi_mlr) == (0, 3)

    @pytest.mark.parametrize("carriage", ["rtp", "rtp-ts", "udp-ts"])
    def test_the_loss_rate_stays_off_the_clean_gops_after_an_outage(self, carriage):
        gops = analyse_udp(cut(stream(carriage), 2.5, 3)).gops
        assert max(gop.mdi_mlr or 0 for gop in gops) > 0
        assert [gop.mdi_mlr for gop in gops[-4:]] == [0] * 4
