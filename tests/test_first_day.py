"""Every command of the first-day guide, as written, in a network namespace that has only loopback."""

import os
import re
import shlex
import signal
import subprocess
from contextlib import closing, suppress

from tests.support.command import COMMAND, ROOT, TIMEOUT_S, environment
from tests.support.mosquitto import program
from tests.support.network import Namespace

BETWEEN_STEPS = "--- next step ---"


def test_the_guide_runs_as_written(tmp_path):
    for needed in ("ffmpeg", "mosquitto"):
        program(needed)
    (tmp_path / "qoe-probe").write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@"\n')
    (tmp_path / "qoe-probe").chmod(0o755)
    steps = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/first-day.md").read_text(), re.DOTALL)
    env = environment(PATH=f"{tmp_path}:{os.environ['PATH']}", STATE_DIRECTORY=str(tmp_path))
    with closing(Namespace()) as namespace, namespace.entered(), (tmp_path / "screen").open("w") as screen:
        shell = subprocess.Popen(
            ["bash", "-ec", f"echo '{BETWEEN_STEPS}'\n".join(steps)],
            cwd=tmp_path,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=screen,
            stderr=screen,
            start_new_session=True,
        )
        try:
            status = shell.wait(3 * TIMEOUT_S)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    shown = (tmp_path / "screen").read_text()
    assert status == 0, shown
    replayed, named, _, checked, *live = shown.split(BETWEEN_STEPS)
    assert "239.1.1.1:5004" in replayed
    assert all(name in named for name in ("News", "Sport", "Films"))
    assert "Films" in (tmp_path / "report.html").read_text()
    assert "2 channels" in checked
    assert re.search(r"stream_(stopped|missing) firing on Sport", "".join(live)), shown
