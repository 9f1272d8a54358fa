"""Worker processes: starting them, talking to them, and bringing their failures and warnings home."""

import copyreg
import importlib
import io
import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import reduction
from multiprocessing.connection import Connection
from typing import Final, NamedTuple

import msgspec

from probe.errors import ProbeError
from probe.process.garbage import collect_garbage_rarely
from probe.records import GopRecord

# The child searches the parent's path and nothing else, whatever folder it starts in.
_BOOTSTRAP: Final = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from probe.process.children import child_main; child_main(sys.argv[1], int(sys.argv[2]))"
)
# A terminal or a service manager sends these to every process; the parent alone acts on them.
_PARENTS_SIGNALS: Final = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_EXIT_WAIT_S: Final = 5.0


class Logged(NamedTuple):
    logger: str
    level: int
    text: str

    def emit(self) -> None:
        logging.getLogger(self.logger).log(self.level, "%s", self.text)


class Failed(NamedTuple):
    error: ProbeError


_GOP_DECODER: Final = msgspec.msgpack.Decoder(GopRecord)


def _unpack_gop(packed: bytes) -> GopRecord:
    return _GOP_DECODER.decode(packed)


def _pack_gop(record: GopRecord) -> tuple[Callable[[bytes], GopRecord], tuple[bytes]]:
    """Most of what workers send, and pickling it field by field takes four times as long."""
    return _unpack_gop, (msgspec.msgpack.encode(record),)


def _pickled(message: object) -> memoryview:
    buffer = io.BytesIO()
    pickler = pickle.Pickler(buffer)
    pickler.dispatch_table = {**copyreg.dispatch_table, GopRecord: _pack_gop}
    pickler.dump(message)
    return buffer.getbuffer()


class Channel:
    """Pickled messages and open sockets, between a parent and its own child.

    Raises EOFError or OSError once the other end has gone.
    """

    def __init__(self, descriptor: int) -> None:
        self._connection = Connection(descriptor)
        self._sending = threading.RLock()

    def fileno(self) -> int:
        return self._connection.fileno()

    def send(self, message: object, sock: socket.socket | None = None) -> None:
        with self._sending:
            self._connection.send_bytes(_pickled(message))
            if sock is not None:
                reduction.send_handle(self._connection, sock.fileno(), 0)

    def receive(self) -> object:
        return self._connection.recv()

    def receive_socket(self) -> socket.socket:
        return socket.socket(fileno=reduction.recv_handle(self._connection))


class Child:
    """A process that runs `module.serve(channel)`."""

    def __init__(self, module: str, stdin: int = subprocess.DEVNULL) -> None:
        ours, theirs = socket.socketpair()
        self.channel = Channel(ours.detach())
        command = [sys.executable, "-c", _BOOTSTRAP, module, str(theirs.fileno()), *sys.path]
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _PARENTS_SIGNALS)  # inherited, so never a race
        try:
            with theirs:
                self.process = subprocess.Popen(
                    command, stdin=stdin, stdout=subprocess.DEVNULL, pass_fds=[theirs.fileno()], bufsize=0
                )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def death(self) -> ProbeError:
        """The error to raise when the channel closed too early."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_EXIT_WAIT_S)
        status = self.process.returncode or 0
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        hint = " (out of memory?)" if status == -signal.SIGKILL else ""
        return ProbeError(f"worker process {self.process.pid} {how}{hint}")

    def end(self) -> None:
        self.process.kill()
        self.process.wait()


class _Forwarder(logging.Handler):
    def __init__(self, channel: Channel) -> None:
        super().__init__()
        self._channel = channel

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        cause = f" ({type(error).__name__}: {error})" if error else ""
        with suppress(OSError):
            self._channel.send(Logged(record.name, record.levelno, record.getMessage() + cause))


def child_main(module: str, descriptor: int) -> None:
    collect_garbage_rarely()
    channel = Channel(descriptor)
    logging.basicConfig(level=logging.INFO, handlers=[_Forwarder(channel)])
    try:
        serve: Callable[[Channel], None] = importlib.import_module(module).serve
        serve(channel)
    except Exception as error:
        failure = ProbeError(f"a worker failed: {type(error).__name__}: {error}")
        with suppress(OSError):
            channel.send(Failed(error if isinstance(error, ProbeError) else failure))
        os._exit(1)
    os._exit(0)  # threads may still be waiting on the channel
