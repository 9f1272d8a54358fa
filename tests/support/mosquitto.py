"""A real Mosquitto on loopback, its `mosquitto_sub`, and throw-away certificates.

Each skips the test when its program is missing.
"""

import itertools
import json
import os
import pwd
import queue
import shutil
import signal
import socket
import subprocess
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

HOST = "127.0.0.1"
DEADLINE_S = 60


def program(name):
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as holder:
        holder.bind((HOST, 0))
        return holder.getsockname()[1]


def wait_until(condition, what="the condition", timeout=DEADLINE_S):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


@dataclass
class Certificates:
    ca: Path
    server_cert: Path
    server_key: Path
    client_cert: Path
    client_key: Path


def make_certificates(folder, server_names="IP:127.0.0.1,DNS:localhost"):
    folder.mkdir(parents=True, exist_ok=True)

    def issue(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.crt", "-subj", f"/CN={name}", "-days", "2"]
        command = [program("openssl"), "req", "-x509", *key, *files, *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=critical,CA:FALSE"]
    issue("ca", "-addext", "keyUsage=critical,keyCertSign")
    issue("server", *signed, "-addext", f"subjectAltName={server_names}")
    issue("client", *signed)
    names = ("ca.crt", "server.crt", "server.key", "client.crt", "client.key")
    return Certificates(*(folder / name for name in names))


@dataclass
class Received:
    topic: str
    payload: bytes
    qos: int
    retained: bool
    time: float  # when the subscriber got it, Unix seconds


class Subscriber:
    """`mosquitto_sub`, subscribed when the constructor returns. It reconnects, except over TLS."""

    def __init__(self, broker, topic, durable):
        self.messages = []
        self._broker = broker
        self._marker = f"marker/{uuid.uuid4().hex}"
        self._markers = queue.SimpleQueue()
        options = ["-q", "1", "-t", topic, "-t", self._marker, "-F", "%U %q %r %x %t"]
        if durable:
            options += ["-c", "-i", uuid.uuid4().hex]
        self._process = subprocess.Popen(
            [program("mosquitto_sub"), *broker.client_options, *options], stdout=subprocess.PIPE
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        self.catch_up()

    def _read(self):
        for line in self._process.stdout:
            when, qos, retained, payload, topic = line.decode().rstrip("\n").split(" ", 4)
            if topic == self._marker:
                self._markers.put(bytes.fromhex(payload))
            else:
                self.messages.append(
                    Received(topic, bytes.fromhex(payload), int(qos), retained == "1", float(when))
                )

    def catch_up(self):
        """Returns once everything that the broker has accepted so far has arrived."""
        marker = uuid.uuid4().hex.encode()

        def came_back():
            assert self._process.poll() is None, "mosquitto_sub has exited"
            self._broker.publish(self._marker, marker)
            with suppress(queue.Empty):
                return any(self._markers.get(timeout=0.25) == marker for _ in itertools.count())

        wait_until(came_back, "mosquitto_sub")

    def records(self, kind=None):
        found = [json.loads(m.payload) for m in list(self.messages) if m.payload.startswith(b"{")]
        return [record for record in found if kind in (None, record.get("type"))]

    def close(self):
        self._process.kill()
        self._process.wait()
        self._reader.join()
        self._process.stdout.close()


class Mosquitto:
    """Started on entry unless `running=False`; `kill()` and `start()` keep the port."""

    def __init__(self, folder, *, users=None, tls=None, client_certificates=False, extra="", running=True):
        self.port = free_port()
        self.url = f"{'mqtts' if tls else 'mqtt'}://{HOST}:{self.port}"
        self.client_options = ["-h", HOST, "-p", str(self.port)]
        self._program = program("mosquitto")
        self._folder = Path(folder) / f"mosquitto-{self.port}"
        self._folder.mkdir(parents=True)
        self.log = self._folder / "log"
        self._start_on_entry = running
        self._process = None
        self._subscribers = []
        lines = [
            f"user {pwd.getpwuid(os.getuid()).pw_name}",
            f"listener {self.port} {HOST}",
            f"allow_anonymous {'false' if users else 'true'}",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            "persistence true",
            f"persistence_location {self._folder}/",
            *(self._password_lines(users) if users else ()),
            *(self._tls_lines(tls, client_certificates) if tls else ()),
            extra,
        ]
        (self._folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def _password_lines(self, users):
        path = self._folder / "passwords"
        path.write_text("".join(f"{name}:{password}\n" for name, password in users.items()))
        path.chmod(0o600)
        subprocess.run([program("mosquitto_passwd"), "-U", path], check=True)
        name, password = next(iter(users.items()))
        self.client_options += ["-u", name, "-P", password]
        return [f"password_file {path}"]

    def _tls_lines(self, tls, client_certificates):
        self.client_options += ["--cafile", tls.ca, "--cert", tls.client_cert, "--key", tls.client_key]
        return [
            f"cafile {tls.ca}",
            f"certfile {tls.server_cert}",
            f"keyfile {tls.server_key}",
            f"require_certificate {str(client_certificates).lower()}",
        ]

    def start(self):
        with self.log.open("w") as log:
            command = [self._program, "-c", self._folder / "mosquitto.conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

        def is_running():
            assert self._process.poll() is None, self.log.read_text()
            return " running" in self.log.read_text()

        wait_until(is_running, "Mosquitto to start")

    def save(self):
        """Writes sessions and retained messages to disk, so that they outlive `kill()`."""
        database = self._folder / "mosquitto.db"
        database.unlink(missing_ok=True)
        self._process.send_signal(signal.SIGUSR1)
        wait_until(database.exists, "Mosquitto to save")

    def pause(self):
        """The broker keeps its connections but answers nothing."""
        self._process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    def kill(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def subscribe(self, topic="qoe/#", *, durable=False):
        """A durable subscriber's session is saved at once, so it misses nothing across a restart."""
        self._subscribers.append(Subscriber(self, topic, durable))
        if durable:
            self.save()
        return self._subscribers[-1]

    def publish(self, topic, payload, *, retain=False):
        source = ["-s"] if payload else ["-n"]
        options = ["-q", "1", "-t", topic, *source, *(["-r"] if retain else [])]
        command = [program("mosquitto_pub"), *self.client_options, *options]
        subprocess.run(command, input=payload, check=True, timeout=DEADLINE_S)

    def retained(self, topic="qoe/#"):
        """What a subscriber that came now would be given, by topic."""
        subscriber = Subscriber(self, topic, durable=False)
        subscriber.close()
        return {message.topic: message.payload for message in subscriber.messages if message.retained}

    def __enter__(self):
        if self._start_on_entry:
            self.start()
        return self

    def __exit__(self, *_):
        for subscriber in self._subscribers:
            subscriber.close()
        self.kill()
