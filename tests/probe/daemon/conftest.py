import socket

import pytest

from tests.support.daemon import send
from tests.support.network import private_wire


@pytest.fixture
def wire():
    with private_wire() as wire:
        yield wire


class LoopbackPort:
    """Needs no privilege."""

    def __init__(self):
        self._sender = socket.socket(type=socket.SOCK_DGRAM)
        self._sender.bind(("127.0.0.1", 0))
        with socket.socket(type=socket.SOCK_DGRAM) as holder:
            holder.bind(("127.0.0.1", 0))
            self._address = holder.getsockname()
        self.option = f"--listen=udp://127.0.0.1:{self._address[1]}"

    def send(self, datagrams, skip=()):
        send(self._sender, self._address, datagrams, skip)


@pytest.fixture
def port():
    return LoopbackPort()
