"""Runs `qoe-probe` as a user would, in a process of its own."""

import json
import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "probe"]
TIMEOUT_S = 120


def environment(**extra):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("QOE_PROBE_")}
    return inherited | {"PYTHONPATH": str(ROOT), "QOE_PROBE_STRICT": "1"} | extra


def run(*arguments, env=None, stdin=b"", stdout=subprocess.PIPE, command=COMMAND):
    result = subprocess.run(
        [*command, *map(str, arguments)],
        input=stdin,
        stdout=stdout,
        stderr=subprocess.PIPE,
        env=environment(**env or {}),
        timeout=TIMEOUT_S,
        check=False,
    )
    result.stdout, result.stderr = (result.stdout or b"").decode(), result.stderr.decode()
    assert "Traceback" not in result.stderr and "internal error" not in result.stderr, result.stderr
    return result


def records_in(text, kind=None):
    return [record for record in map(json.loads, text.splitlines()) if kind in (None, record["type"])]


@contextmanager
def started(*arguments):
    """A running command, whose standard output gathers in `.lines`; `.end()` gives its status and errors."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], env=environment(), bufsize=-1, **pipes
    ) as process:
        process.lines = []

        def gather():
            for line in process.stdout:
                process.lines.append(line.decode())

        def end():
            status = process.wait(TIMEOUT_S)
            reader.join()
            return status, process.stderr.read().decode()

        process.end = end
        reader = threading.Thread(target=gather, daemon=True)
        reader.start()
        try:
            yield process
        finally:
            process.kill()
            reader.join()
