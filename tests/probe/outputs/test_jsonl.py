import io
import json

from probe.outputs.jsonl import JsonLinesOutput
from tests.support.records import alert, gop


def test_one_line_a_record_with_controls_escaped_and_null_for_nan():
    file = io.BytesIO()
    text = "Télé\x1b[2J\x9b2J\u2028\u202e\n"
    JsonLinesOutput(file).write([gop(mos=float("nan")), alert(message=text)])
    first, second = file.getvalue().decode().splitlines()
    assert second.isprintable()
    assert json.loads(second)["message"] == text
    assert {"type": "gop", "schema": 1, "mos": None}.items() <= json.loads(first).items()
