"""Private network namespaces, so that test traffic reaches nothing else. Needs root; skips without."""

import ctypes
import os
import socket
import subprocess
from contextlib import contextmanager

import pytest

from tests.support.mosquitto import program, wait_until

CLONE_NEWNET = 0x4000_0000
HERE, THERE = "10.9.0.2", "10.9.0.1"
HERE6, THERE6 = "fd09::2", "fd09::1"
_libc = ctypes.CDLL(None, use_errno=True)


def _current():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


def _move_to(descriptor):
    assert _libc.setns(descriptor, CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())


def ip(*commands):
    batch = "\n".join(commands) + "\n"
    subprocess.run([program("ip"), "-batch", "-"], input=batch, text=True, check=True)


class Namespace:
    def __init__(self):
        program("ip")
        home = _current()
        try:
            if _libc.unshare(CLONE_NEWNET):
                pytest.skip("making a network namespace needs root")
            self._descriptor = _current()
            self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
            ip("link set lo up")
        finally:
            if _current_differs_from(home):
                _move_to(home)
            os.close(home)

    @contextmanager
    def entered(self):
        """Sockets and processes made inside stay in the namespace afterwards."""
        home = _current()
        _move_to(self._descriptor)
        try:
            yield self
        finally:
            _move_to(home)
            os.close(home)

    def socket(self, *arguments):
        with self.entered():
            return socket.socket(*arguments)

    def close(self):
        os.close(self._descriptor)


def _current_differs_from(descriptor):
    return os.stat("/proc/thread-self/ns/net").st_ino != os.fstat(descriptor).st_ino


class Wire:
    """The caller's `rx0`, joined to `tx0` in the namespace `far`. Neither needs ARP."""

    def __init__(self, far):
        self.far = far
        self.plug()

    def plug(self):
        ip(f"link add name rx0 address 02:00:00:00:00:02 type veth peer name tx0 netns {self.far.path}")
        self._configure("rx0", HERE, HERE6)
        with self.far.entered():
            self._configure("tx0", THERE, THERE6)
            ip(*(f"neigh add {to} lladdr 02:00:00:00:00:02 dev tx0" for to in (HERE, HERE6)))
            ip("route add default dev tx0")
            self.wait_for_link("tx0")
        self.wait_for_link("rx0")

    @staticmethod
    def wait_for_link(name):
        show = [program("ip"), "link", "show", name]
        wait_until(lambda: b"state UP" in subprocess.check_output(show), f"the link of {name}")

    @staticmethod
    def _configure(name, address, address6):
        ip(
            f"link set {name} addrgenmode none",
            f"addr add {address}/24 dev {name}",
            f"addr add {address6}/64 dev {name} nodad",
            f"link set {name} up",
        )

    def sender(self, family=socket.AF_INET, source=None):
        sock = self.far.socket(family, socket.SOCK_DGRAM)
        sock.bind((source or (THERE if family == socket.AF_INET else THERE6), 0))
        return sock

    def raw_sender(self):
        with self.far.entered():
            sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            sock.bind(("tx0", 0))
        return sock


@contextmanager
def private_wire():
    """Moves the calling thread, and so all that it starts, to a new namespace with one wire."""
    near, far = Namespace(), Namespace()
    try:
        with near.entered():
            yield Wire(far)
    finally:
        near.close()
        far.close()
