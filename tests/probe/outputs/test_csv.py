import csv
import io

import pytest

from probe.outputs.csv import COLUMNS, CsvOutput
from tests.support.records import alert, capture, gop, incident, service, totals


def rows_of(*batches):
    file = io.BytesIO()
    output = CsvOutput(file)
    for records in batches:
        output.write(records)
    output.close()
    return list(csv.DictReader(io.StringIO(file.getvalue().decode()), strict=True))


def test_all_record_types_share_one_header():
    first = gop(flags=["truncated", "partial_gop"], ssim=float("nan"))
    rows = rows_of([first, alert()], [], [totals([first]), capture(skipped_by_reason={"tcp": 2, "audio": 1})])
    assert [row["type"] for row in rows] == ["gop", "alert", "stream", "capture"]
    assert all(tuple(row) == COLUMNS and None not in row.values() for row in rows)
    assert (rows[0]["flags"], rows[0]["mos"], rows[0]["ssim"], rows[0]["dmos"]) == (
        "truncated partial_gop",
        "4.3",
        "",
        "",
    )
    assert (rows[2]["final"], rows[3]["skipped_by_reason"]) == ("true", "tcp=2 audio=1")


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =1", "'  =1"),
        ("\t=1", "\\t=1"),
        ("a;=1", "a;'=1"),
        ("a\r\n=1", "a\\r\\n=1"),
        ('Télé, "one"', 'Télé, "one"'),
    ],
)
def test_outside_text_is_never_a_formula(text, cell):
    assert rows_of([totals([gop()], name=text)])[0]["name"] == cell


def test_negative_numbers_stay_numbers():
    assert rows_of([alert(value=-1.5)])[0]["value"] == "-1.5"


def test_incidents_and_services_are_rows_and_an_unknown_item_keeps_its_place():
    file = io.BytesIO()
    CsvOutput(file).write([incident(), service()])
    outage, programme = csv.DictReader(io.StringIO(file.getvalue().decode()))
    assert (outage["type"], outage["kind"], outage["duration_s"]) == ("incident", "outage", "5.0")
    assert (programme["pids"], programme["pid_languages"]) == ("256 257 258", "null fra eng")
