"""The programmes of a multiplex, and what becomes of a stream when the tables change."""

import shutil
import subprocess

import pytest

from probe.records import ServiceRecord
from tests.support.packets import DPORT
from tests.support.programme import Programme
from tests.support.traffic import analyse_files
from tests.support.transport_stream import AUDIO_PID, VIDEO_PID, pmt
from tests.support.watching import NEWS, looped, watch

NAMED = {"streams": [{"match": {"dport": DPORT}, "name": "news"}]}


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs FFmpeg")
def test_a_television_and_a_radio_service_as_ffmpeg_writes_them(tmp_path):
    options = (
        "-f lavfi -i testsrc2=160x96 -f lavfi -i sine=r=48000 -t 4 -map 0 -map 1 -map 1 -map 1 "
        "-c:v mpeg2video -c:a mp2 -b:a 64k -c:a:0 ac3 -b:a:0 192k -mpegts_flags system_b -muxrate 1500k "
        "-metadata:s:a:0 language=eng -metadata:s:a:1 language=deu -disposition:a:1 visual_impaired "
        "-program program_num=7:title=Télé:st=0:st=1:st=2 -program program_num=9:title=Radio:st=3 -f mpegts -"
    )
    result = analyse_files(tmp_path, subprocess.check_output(["ffmpeg", "-v", "error", *options.split()]))
    television, radio = [e for e in result.events if isinstance(e, ServiceRecord) and e.final]
    assert (television.programme, television.name, television.provider) == (7, "Télé", "FFmpeg")
    assert (television.pids, television.pcr_pid) == ([256, 257, 258], 256)
    assert television.pid_kinds == ["video", "audio", "audio_description"]
    assert television.pid_codecs == ["mpeg2", "ac3", "mpeg-audio"]
    assert television.pid_languages == [None, "eng", "deu"]
    assert television.pid_bitrates_kbps[1:] == pytest.approx([192 * 1.06, 64 * 1.06], rel=0.07)
    assert television.multiplex_kbps == pytest.approx(1500, rel=0.01)
    assert (television.video_streams, result.stream.programme) == ([result.stream.stream], 7)
    assert (radio.name, radio.pid_kinds, radio.video_streams) == ("Radio", ["audio"], [])
    assert len(radio.ts_indicators) == 12 and not any(radio.ts_indicators.values())


def test_periodic_records_give_the_rates_of_their_own_time():
    programme = Programme(looped(8), audio=lambda n: n < 75 and Programme().audio(n % 30))
    seen = watch(programme.datagrams(), NAMED | {"analysis": {"stream_report_s": 2}})
    rates = [record.pid_bitrates_kbps[1] for record in seen.of("service", final=False)]
    assert rates[0] == pytest.approx(25 * 1.504, rel=0.1) and rates[-1] == 0
    assert {record.stream for record in seen.of("service")} == {"news"}


def test_a_stream_is_matched_by_its_programme_when_the_pmt_comes_late():
    late = Programme(looped(3), pmt=lambda n: n >= 8 and pmt())
    settings = {"streams": [{"match": {"programme": 1}, "name": "one"}]}
    assert watch(late.datagrams(), settings).stream.stream == "one"


def moving(at_frame=50):
    def pid(n):
        return VIDEO_PID if n < at_frame else 0x200

    def section(n):
        return n % 5 == 0 and pmt([(0x1B, pid(n)), (0x03, AUDIO_PID)], version=n >= at_frame)

    return Programme(looped(9), pid=pid, pmt=section).datagrams()


@pytest.mark.parametrize("settings", [NAMED, NEWS], ids=["named", "expected"])
def test_a_named_programme_keeps_its_stream_when_its_video_moves(settings):
    seen = watch(moving(), settings)
    assert (seen.stream.stream, seen.stream.pid, seen.stream.gops, seen.stream.frozen_s) == (
        "news",
        0x200,
        9,
        0,
    )
    assert seen.fired == set()


def test_an_unnamed_one_gets_the_id_of_its_new_pid_and_no_alert():
    seen = watch(moving())
    assert [(record.stream[-6:], record.gops) for record in seen.of("stream")] == [
        ("pid256", 2),
        ("pid512", 7),
    ]
    assert seen.fired == set() and seen.of("incident") == []


@pytest.mark.parametrize(
    ("settings", "is_outage"), [(None, False), (NEWS, True)], ids=["unlisted", "expected"]
)
def test_video_that_the_pmt_drops_is_an_outage_only_if_it_is_expected(settings, is_outage):
    whole = Programme(looped(7))
    programme = Programme(
        looped(7),
        video=lambda n: whole.video(n) if n < 50 else [],
        pmt=lambda n: whole.pmt(n) if n < 50 else pmt([(0x03, AUDIO_PID)], version=1),
    )
    seen = watch(programme.datagrams(), settings)
    assert ("stream_stopped" in seen.fired, seen.stream.frozen_s > 4) == (is_outage, is_outage)
