"""The stills of an incident, held against the loss-free decode of the same stream."""

import base64
import io
import re

import av
import numpy as np
import pytest
from msgspec.structs import replace

import probe
from probe.errors import InputError
from probe.lab.stills import excerpts
from probe.lab.stills.illustrator import Illustrator
from probe.lab.transmission.receiver import decode
from probe.outputs.report import ReportOutput
from tests.support import traffic
from tests.support.capture_files import pcap
from tests.support.encodings import video

FRAMES = 120
SAME_DB = 34  # JPEG alone leaves this much


def sent(carriage):
    return traffic.datagrams(carriage, video(FRAMES, b_frames=0))


def without(datagrams, is_lost):
    """`is_lost` takes the number of a datagram's frame, and whether it is from the middle of it."""
    inner = {
        i
        for i in range(1, len(datagrams) - 1)
        if len({*datagrams[i - 1].video_bytes, *datagrams[i + 1].video_bytes}) == 1
    }
    return [
        each for i, each in enumerate(datagrams) if not is_lost(min(each.video_bytes, default=-1), i in inner)
    ]


def report_of(folder, *parts, edit=lambda record: record):
    paths = [str(folder / f"{number}.pcap") for number in range(len(parts))]
    for number, datagrams in enumerate(parts):
        (folder / f"{number}.pcap").write_bytes(pcap(traffic.on_wire(traffic.timed(datagrams))))
    output = ReportOutput(folder / "r.html", "", Illustrator(paths))
    output.write([edit(record) for record in probe.analyze(paths)])
    output.close()
    return (folder / "r.html").read_text()


def stills_in(page):
    """By caption, as luma."""
    found = re.findall(r'<img src="data:image/jpeg;base64,([^"]+)" alt="([^"]+)"', page)
    return {
        caption: _luma(next(av.open(io.BytesIO(base64.b64decode(data))).decode())) for data, caption in found
    }


def _luma(frame):
    return frame.to_ndarray(format="gray").astype(float)


def nearest_frame(still, carriage):
    """The number of the loss-free frame that is most like it, and their PSNR."""
    frames = decode([each.payload for each in sent(carriage)], carriage)
    errors = [np.mean((_luma(each.frame) - still) ** 2) for each in frames]
    return int(np.argmin(errors)), 10 * np.log10(255**2 / min(errors))


@pytest.mark.parametrize("carriage", traffic.CARRIAGES)
def test_the_last_good_picture_stands_beside_a_damaged_one(carriage, tmp_path):
    page = report_of(tmp_path, without(sent(carriage), lambda frame, is_inner: frame == 90 and is_inner))
    stills = stills_in(page)
    number, psnr = nearest_frame(stills["The last good picture"], carriage)
    assert 86 <= number < 90 and psnr > SAME_DB
    assert nearest_frame(stills["The damaged picture"], carriage)[1] < SAME_DB - 6
    assert "This report holds decoded pictures" in page


def test_an_outage_shows_the_pictures_on_either_side_even_across_two_files(tmp_path):
    datagrams = without(sent("rtp-ts"), lambda frame, _: 30 <= frame < 90)
    stills = stills_in(report_of(tmp_path, datagrams[:40], datagrams[40:]))
    assert 26 <= nearest_frame(stills["The last good picture"], "rtp-ts")[0] < 30
    assert nearest_frame(stills["The first picture afterwards"], "rtp-ts")[0] == 90


def test_only_the_seconds_around_the_incident_are_decoded(tmp_path, monkeypatch):
    taken = []
    datagrams = excerpts.Excerpt.datagrams
    monkeypatch.setattr(
        excerpts.Excerpt, "datagrams", lambda self: taken.extend(datagrams(self)) or datagrams(self)
    )
    report_of(tmp_path, without(sent("rtp"), lambda frame, is_inner: frame == 110 and is_inner))
    assert min(each.time_ns for each in taken) - traffic.START > traffic.SECOND


def test_a_clean_capture_holds_no_pictures(tmp_path):
    page = report_of(tmp_path, sent("rtp"))
    assert "<img" not in page and "holds decoded pictures" not in page


@pytest.mark.parametrize(
    ("fields", "why"),
    [
        ({"flags": ["encrypted"]}, "it is encrypted"),
        ({"packets_repaired": 1}, "the decoder is not given the repaired"),
        ({}, "the seconds around it hold too much"),
    ],
)
def test_the_report_says_why_there_are_no_pictures(fields, why, tmp_path, monkeypatch):
    def edit(record):
        return replace(record, **fields) if isinstance(record, probe.StreamRecord) else record

    monkeypatch.setattr(excerpts, "MAX_BYTES", 5000)
    page = report_of(
        tmp_path, without(sent("rtp"), lambda frame, is_inner: frame == 90 and is_inner), edit=edit
    )
    assert f"No pictures: {why}" in page
    assert "<img" not in page


def test_a_capture_that_has_gone_costs_only_the_pictures(tmp_path):
    def edit(record):
        if isinstance(record, probe.CaptureRecord):
            (tmp_path / "0.pcap").unlink()
        return record

    page = report_of(
        tmp_path, without(sent("rtp"), lambda frame, is_inner: frame == 90 and is_inner), edit=edit
    )
    assert "the capture could not be read again" in page and "Damaged picture for" in page


def test_a_pipe_is_refused_at_once():
    with pytest.raises(InputError, match="needs files, not a pipe"):
        Illustrator(["-"])
