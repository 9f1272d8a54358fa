import pytest

from probe.errors import InputError
from probe.lab.damage.alarms import Alarms, alarm_counts
from probe.lab.damage.evaluate import Case
from probe.lab.damage.train import choose_held_out
from probe.lab.families import read_families

CLIPS = ["a.mp4", "b.mp4", "c.mp4", "d.mp4", "e.mp4"]


def families(tmp_path, text):
    (tmp_path / "families.csv").write_bytes(text.encode())
    return read_families(tmp_path / "families.csv")


@pytest.mark.parametrize("names", [["studio"], ["c"], ["e.mp4"], []])
def test_a_family_is_held_out_whole(tmp_path, names):
    table = families(
        tmp_path, "\ufeffKind, File ,family\r\nnews,clips/c.mp4,studio\r\n\r\nnews,e.mp4,studio\r\n"
    )
    assert choose_held_out(CLIPS, names, table) == ["c.mp4", "e.mp4"]
    assert (table.kind("c.mp4"), table.kind("a.mp4")) == ("news", "")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("", "columns file and family"),
        ("file;family\na.mp4;x\n", "comma-separated"),
        ("file,family\na.mp4\n", "lacks a file or a family"),
        ("file,family\na.mp4,x\na.mp4,y\n", "two families"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, named):
    with pytest.raises(InputError, match=named):
        families(tmp_path, text)


def test_alarms_are_counted_among_severe_and_invisible_damage():
    def gop(psnr_db, mos, mos_coding=4.0):
        facts = ("gop", "a.mp4", "h264", "rtp", 360, True, False)
        return Case(*facts, {"psnr_db": psnr_db}, {"damage": {"mos": mos, "mos_coding": mos_coding}})

    severe, between = [gop(20, 1.2), gop(24, 2.4), gop(24, 2.5)], [gop(35, 1.2)]
    invisible = [gop(50, 2.0), gop(50, 3.9), gop(50, 2.0, mos_coding=2.1)]
    assert alarm_counts(severe + between + invisible) == [Alarms("h264", 3, 2, 2, 1)]


def test_an_accent_matches_however_it_is_spelt_and_a_line_of_spaces_is_blank(tmp_path):
    path = tmp_path / "families.csv"
    path.write_text("file,family\n  \ncafe\u0301.mp4,street\n", encoding="utf-8")
    assert [read_families(path).family(clip) for clip in ("caf\xe9.mp4", "cafe\u0301.mp4")] == ["street"] * 2
