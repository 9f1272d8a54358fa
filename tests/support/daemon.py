"""Runs `qoe-probe run` as a user would, and sends it video that FFmpeg encoded."""

import functools
import gc
import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from itertools import pairwise
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support.mosquitto import DEADLINE_S, program, wait_until
from tests.support.packets import rtp

ROOT = Path(__file__).parents[2]
PROBE = (sys.executable, "-m", "probe")
GOP_FRAMES = 10
PICTURE = ("-f", "lavfi", "-i", "testsrc2=size=320x180:rate=25")
ENCODER = (
    *("-c:v", "libx264", "-preset", "veryfast", "-threads", "1", "-crf", "18"),
    *("-x264-params", f"keyint={GOP_FRAMES}:scenecut=0:bframes=2:b-adapt=0:repeat-headers=1"),
)


@functools.cache
def video_datagrams(gops=8):
    """MPEG-TS over RTP."""
    command = [program("ffmpeg"), "-v", "error", *PICTURE, "-frames:v", str(gops * GOP_FRAMES), *ENCODER]
    stream = subprocess.check_output([*command, "-f", "mpegts", "-"])
    starts = range(0, len(stream), 1316)
    return tuple(rtp(stream[at : at + 1316], n, n * 90, payload_type=33) for n, at in enumerate(starts))


def send(sock, address, datagrams, skip=()):
    """Returns the longest pause. Collecting this process's large heap could look like a freeze."""
    times = [time.monotonic()]
    gc.disable()
    try:
        for index, datagram in enumerate(datagrams):
            if index not in skip:
                sock.sendto(datagram, address)
                time.sleep(0.001)
                times.append(time.monotonic())
    finally:
        gc.enable()
    return max((after - before for before, after in pairwise(times)), default=0.0)


class Running:
    """The daemon, with JSON Lines and messages going to files. Killed on exit if still there."""

    def __init__(self, folder, *arguments, config=None, wrapper=(), env=None, stdout=None, name="test"):
        folder.mkdir(exist_ok=True)
        self.config = folder / "config.yaml"
        self._out, self._err = folder / "stdout", folder / "stderr"
        options = ["--format", "jsonl", "--name", name]
        if config is not None:
            self.config.write_text(config)
            options += ["--config", self.config]
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [*wrapper, *PROBE, "run", *options, *arguments],
                cwd=ROOT,
                env=os.environ | {"STATE_DIRECTORY": str(folder / "state")} | (env or {}),
                stdout=stdout or out,
                stderr=err,
            )

    @property
    def log(self):
        return self._err.read_text()

    @property
    def workers(self):
        pid = self.process.pid
        statuses = (path for path in Path("/proc").glob("[0-9]*/status"))
        return sorted(int(path.parent.name) for path in statuses if f"PPid:\t{pid}\n" in _read_if_there(path))

    def records(self, kind=None):
        whole_lines = self._out.read_bytes().split(b"\n")[:-1]
        return [record for record in map(json.loads, whole_lines) if kind in (None, record["type"])]

    def wait_for(self, condition, what):
        def holds():
            is_alive = self.process.poll() is None
            result = condition()
            assert result or is_alive, f"the daemon ended while waiting for {what}:\n{self.log}"
            return result

        try:
            return wait_until(holds, what)
        except AssertionError as error:
            error.add_note(self.log)
            raise

    def says(self, text, times=1):
        self.wait_for(lambda: self.log.count(text) >= times, repr(text))
        return self

    def ready(self):
        return self.says("capturing from")

    def wait_for_gops(self, count):
        self.wait_for(lambda: len(self.records("gop")) >= count, f"{count} GOPs")

    def reload(self, config):
        self.config.write_text(config)
        self.process.send_signal(signal.SIGHUP)

    def get(self, path, headers=None):
        base = re.search(r"serving (http://\S+)/", self.log)[1]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            answer = opener.open(
                urllib.request.Request(base + path, headers=headers or {}), timeout=DEADLINE_S
            )
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            return answer.status, answer.read().decode()

    def metric(self, name):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample.value for family in families for sample in family.samples if sample.name == name]

    def exit_status(self):
        status = self.process.wait(DEADLINE_S)
        assert not re.search("Traceback|internal error|a worker failed", self.log), self.log
        return status

    def stop(self):
        self.process.terminate()
        assert self.exit_status() == 0, self.log

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


def _read_if_there(path):
    try:
        return path.read_text()
    except OSError:
        return ""


def replay(*arguments, **options):
    command = [*PROBE, "replay", "--format", "jsonl", "--name", "test", *arguments]
    return [json.loads(line) for line in subprocess.check_output(command, cwd=ROOT, **options).splitlines()]
