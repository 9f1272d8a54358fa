"""Names in a multiplex that FFmpeg made: of the whole, of one programme, and across a change of PID."""

import functools
import subprocess

import pytest

from benchmarks.outages import plain_udp
from tests.support.capture_files import needs
from tests.support.packets import DPORT
from tests.support.transport_stream import pid_of, split
from tests.support.watching import NEWS, at, later, watch

pytestmark = needs("ffmpeg")
TWO_PROGRAMMES = (
    "-map 0 -map 0 -program program_num=101:title=One:st=0 -program program_num=102:title=Two:st=1"
)


@functools.cache
def multiplex(options, seconds=3):
    command = (
        f"ffmpeg -v error -f lavfi -i testsrc2=s=320x180 -t {seconds} -c:v libx264 -preset ultrafast -g 25"
    )
    stream = subprocess.check_output([*command.split(), *options.split(), "-f", "mpegts", "-"])
    return [(sent.payload, at(sent.time_s)) for sent in plain_udp(stream)]


def test_the_name_of_a_multiplex_does_not_replace_those_of_its_services():
    seen = watch(multiplex(TWO_PROGRAMMES), {"streams": [{"match": {"dport": DPORT}, "name": "mux"}]})
    assert [(each.name, each.multiplex) for each in seen.of("stream")] == [("One", "mux"), ("Two", "mux")]
    assert seen.of("stream")[0].stream == "mux" and not seen.of("incident")


def test_the_configured_name_of_a_lone_programme_wins():
    totals = watch(multiplex(""), NEWS).stream
    assert (totals.name, totals.multiplex) == ("news", None)


@pytest.mark.parametrize("tables_after_s", [0, 0.4])
def test_a_programme_is_named_by_its_number_even_if_its_video_comes_before_the_tables(tables_after_s):
    def without_tables(payload):
        return b"".join(packet for packet in split(payload) if pid_of(packet) in (256, 257))

    sent = [
        (without_tables(data) if time < at(tables_after_s) else data, time)
        for data, time in multiplex(TWO_PROGRAMMES)
    ]
    seen = watch(sent, {"streams": [{"match": {"programme": 102}, "name": "second"}]})
    assert [(each.stream, each.pid) for each in seen.of("stream") if each.programme == 102] == [
        ("second", 257)
    ]
    assert len({gop.stream for gop in seen.of("gop")}) == 2


@pytest.mark.parametrize(("settings", "pids"), [(NEWS, [300]), (None, [256, 300])])
def test_video_that_moves_to_another_pid_is_no_outage_and_keeps_a_configured_name(settings, pids):
    moved = multiplex(
        "-streamid 0:300 -tables_version 1 -output_ts_offset 3 -mpegts_flags initial_discontinuity", 6
    )
    seen = watch(multiplex("") + later(moved, 3), settings)
    assert [each.pid for each in seen.of("stream")] == pids
    assert sum(gop.frames for gop in seen.of("gop")) == 225
    assert not seen.fired & {"stream_stopped", "picture_frozen", "video_missing"} and not seen.of("incident")
