"""Two private network namespaces joined by a veth pair, and a sender of many streams across it."""

import ctypes
import os
import socket
import struct
import subprocess
import time
from collections.abc import Callable
from typing import Final

import numpy as np

INTERFACE: Final = "rx0"
TS_BYTES: Final = 7 * 188
STREAM_BITS_PER_S: Final = 6_000_000
STREAM_PACKETS_PER_S: Final = STREAM_BITS_PER_S / 8 / TS_BYTES
GOP_FRAMES: Final = 25

_CLONE_NEWNET: Final = 0x4000_0000
_SOL_PACKET, _QDISC_BYPASS = 263, 20
_RTP_BYTES: Final = 12 + TS_BYTES
_libc = ctypes.CDLL(None, use_errno=True)


def enter_private_wire() -> socket.socket:
    """Moves this thread beside `INTERFACE`, and returns a socket that sends from the other namespace."""

    def ip(command: str) -> None:
        subprocess.run(["ip", *command.split()], check=True)

    def new_namespace() -> int:
        if _libc.unshare(_CLONE_NEWNET):
            raise SystemExit("making network namespaces needs root")
        return os.open("/proc/thread-self/ns/net", os.O_RDONLY)

    near = new_namespace()
    new_namespace()
    ip(f"link add name tx0 type veth peer name {INTERFACE} netns /proc/{os.getpid()}/fd/{near}")
    ip("link set tx0 addrgenmode none")
    ip("link set tx0 up")
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    sock.bind(("tx0", 0))
    sock.setsockopt(_SOL_PACKET, _QDISC_BYPASS, 1)
    if _libc.setns(near, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot return to the first namespace")
    ip(f"link set {INTERFACE} addrgenmode none")
    ip(f"link set {INTERFACE} up")
    ip("link set lo up")
    return sock


def encode(seconds: float) -> list[bytes]:
    """Constant-rate H.264 in MPEG-TS from FFmpeg, as RTP packets."""
    command = (
        f"ffmpeg -v error -f lavfi -i testsrc2=size=640x360:rate=25,noise=alls=12:allf=t -t {seconds} "
        f"-c:v libx264 -preset ultrafast -g {GOP_FRAMES} -bf 2 -b:v 5400k -maxrate 5400k -bufsize 2000k "
        f"-muxrate {STREAM_BITS_PER_S} -f mpegts -"
    )
    stream = subprocess.check_output(command.split())
    return [
        struct.pack(">BBHII", 0x80, 33, index & 0xFFFF, int(index * 90_000 / STREAM_PACKETS_PER_S), 1)
        + stream[index * TS_BYTES : (index + 1) * TS_BYTES]
        for index in range(len(stream) // TS_BYTES)
    ]


def headers(stream: int) -> bytes:
    """Addressed to another host, as on a mirror port."""
    source, group = socket.inet_aton("10.9.0.1"), struct.pack(">I", 0xEF01_0001 + stream)
    ip = struct.pack(">BxHIBBH", 0x45, 28 + _RTP_BYTES, 0x4000, 64, 17, 0) + source + group
    return (
        bytes.fromhex("0200000000990200000000010800") + ip + struct.pack(">4H", 4000, 5004, 8 + _RTP_BYTES, 0)
    )


def send_streams(
    sock: socket.socket,
    packets: list[bytes],
    streams: int,
    seconds: float,
    on_air: Callable[[float], range] | None = None,
) -> tuple[int, float]:
    """Sends copies of one stream to many groups, in real time and up to a second out of step.

    `on_air` says which of them are sent so many seconds in.
    Returns the packets sent and the seconds taken. One sendmmsg call carries a packet of each stream.
    """
    bodies = np.frombuffer(b"".join(packets), np.uint8).reshape(-1, _RTP_BYTES)
    heads = np.frombuffer(b"".join(map(headers, range(streams))), np.uint8).reshape(streams, -1)
    each = np.arange(streams, dtype=np.uint64)
    head_start = each * np.uint64(STREAM_PACKETS_PER_S) // np.uint64(streams)
    vectors = np.zeros((streams, 4), np.uint64)  # two struct iovec a message, on a 64-bit host
    vectors[:, 0], vectors[:, 1] = heads.ctypes.data + each * heads.shape[1], heads.shape[1]
    vectors[:, 2], vectors[:, 3] = bodies.ctypes.data + head_start * _RTP_BYTES, _RTP_BYTES
    messages = np.zeros((streams, 8), np.uint64)  # struct mmsghdr
    messages[:, 2], messages[:, 3] = vectors.ctypes.data + each * vectors.strides[0], 2

    rounds = int(seconds * STREAM_PACKETS_PER_S)
    assert rounds + int(head_start[-1]) <= len(packets)
    began, total = time.monotonic(), 0
    for done in range(rounds):
        if (ahead := began + done / STREAM_PACKETS_PER_S - time.monotonic()) > 0:
            time.sleep(ahead)
        wanted = range(streams) if on_air is None else on_air(done / STREAM_PACKETS_PER_S)
        total += len(wanted)
        sent = wanted.start
        while sent < wanted.stop:
            count = _libc.sendmmsg(
                sock.fileno(), ctypes.c_void_p(messages[sent:].ctypes.data), wanted.stop - sent, 0
            )
            if count < 0:
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
            sent += count
        vectors[:, 2] += _RTP_BYTES
    return total, time.monotonic() - began
