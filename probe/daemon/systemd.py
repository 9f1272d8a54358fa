"""The service manager's notification socket (sd_notify(3)). Does nothing outside systemd."""

import os
import socket
import time
from contextlib import suppress


class ServiceManager:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        watched = microseconds.isdecimal() and os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
        self.watchdog_s = int(microseconds) / 1e6 if watched else None

    def ready(self, status: str) -> None:
        self._send(f"READY=1\nSTATUS={status}")

    def alive(self, status: str) -> None:
        self._send(f"WATCHDOG=1\nSTATUS={status}" if self.watchdog_s else f"STATUS={status}")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
                sock.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
