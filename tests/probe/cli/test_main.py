import re
import subprocess
import sys

from probe import __version__
from probe.process.build import is_compiled
from tests.support.command import environment, run


def test_version_says_whether_it_is_compiled():
    assert run("--version").stdout == f"qoe-probe {__version__} ({'' if is_compiled() else 'un'}compiled)\n"


def test_help_lists_every_command():
    listed = re.findall(r"^  ([a-z-]+)  ", run("--help").stdout.partition("Commands:")[2], re.MULTILINE)
    assert listed == ["replay", "run", "watch", "demo", "check-config", "lab"]


def test_a_wrong_command_gets_a_hint():
    misspelt, forgotten = run("replya"), run(__file__)
    assert (misspelt.returncode, forgotten.returncode) == (2, 2)
    assert "Did you mean 'replay'?" in misspelt.stderr
    assert f"qoe-probe replay {__file__}" in forgotten.stderr


def test_a_missing_extra_is_explained():
    code = "import sys; sys.modules['amqtt'] = None; from probe.cli.main import main; main()"
    result = run("demo", command=[sys.executable, "-c", code])
    assert result.returncode == 1
    assert "pip install '.[broker]'" in result.stderr


def test_outside_text_in_an_error_stays_text():
    result = run("check-config", "no\x1b[2J\nfile")
    assert result.returncode == 2
    assert result.stderr.startswith("qoe-probe: error: no\\x1b[2J\\nfile: cannot read")


def test_a_bug_is_one_line_unless_debugging():
    code = "from probe.cli import main; main.cli.main = lambda **_: 1 / 0; main.main()"
    plain, debug = (
        subprocess.run([sys.executable, "-c", code], env=environment(**env), capture_output=True, text=True)
        for env in ({}, {"QOE_PROBE_DEBUG": "1"})
    )
    assert (plain.returncode, plain.stderr.count("\n")) == (1, 1)
    assert "ZeroDivisionError" in plain.stderr
    assert "Traceback" in debug.stderr
