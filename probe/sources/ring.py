"""Reads a packet socket's TPACKET_V3 ring, a block at a time."""

import logging
import mmap
import socket
import struct
from bisect import bisect_left
from collections.abc import Callable
from typing import Final, NamedTuple

from parsers import tpacket
from parsers.sink import PacketSink
from probe.sources.fence import memory_fence
from probe.sources.live import Batch, Receiver

log = logging.getLogger(__name__)

SOL_PACKET: Final = 263
BLOCK_SIZE: Final = 256 * 1024
# The kernel hands over a block this often even if it is not full, so a ring of n blocks holds
# at most n times this much of any traffic.
BLOCK_TIMEOUT_MS: Final = 20

_STATISTICS: Final = 6
_STATUS_USER: Final = 1
_FIRST_TIME: Final = tpacket.BLOCK_HEADER_SIZE + tpacket.PACKET_TIME  # 0 while a block is empty
_BLOCK_HEADER: Final = struct.Struct("4I")  # status, packets, first packet, length
_TIME: Final = struct.Struct("2I")
_COUNTERS: Final = struct.Struct("3I")  # packets, drops, times full


class RingLayout(NamedTuple):
    blocks: int
    offload_headers: bool
    mtu: int


class Block(NamedTuple):
    data: bytes
    time_ns: int
    layout: RingLayout

    @property
    def size(self) -> int:
        return len(self.data)

    def replay(self, sink: PacketSink) -> None:
        parser = tpacket.BlockParser(self.layout.offload_headers, self.layout.mtu, restore_vlan=True)
        parser.feed(self.data, sink)


class RingReader:
    def __init__(
        self, name: str, sock: socket.socket, layout: RingLayout, *, after_gap: bool = False
    ) -> None:
        self.packets = 0
        self.drops = 0
        self._fence = memory_fence()
        self.name = name
        self._socket = sock
        self._layout = layout
        self._ring = mmap.mmap(sock.fileno(), layout.blocks * BLOCK_SIZE)
        # The kernel takes a block back on seeing its status word, which must change in one store.
        self._words = memoryview(self._ring).cast("I")
        self._parser = tpacket.BlockParser(layout.offload_headers, layout.mtu)
        self._head = 0
        self._drops_before: dict[int, int] = {0: 0} if after_gap else {}  # by the offset of a block

    def fileno(self) -> int:
        return self._socket.fileno()

    def ready_ns(self) -> int | None:
        if not self._is_handed_over(self._head):
            return None
        self._fence()  # the block may be read only after its status
        return self._time_at(self._head + _FIRST_TIME)

    def unread_ns(self) -> int | None:
        """Also sees into the block that the kernel is still filling."""
        return self._time_at(self._head + _FIRST_TIME) or None

    def backlog(self) -> float:
        """The blocks that wait follow one another from the head."""
        blocks, size = self._layout.blocks, len(self._ring)
        return (
            bisect_left(
                range(blocks),
                True,
                key=lambda n: not self._is_handed_over((self._head + n * BLOCK_SIZE) % size),
            )
            / blocks
        )

    def feed(self, receiver: Receiver, keep: Callable[[Batch], None] | None) -> None:
        dropped = self._drops_before.pop(self._head, None)
        block = self._take_block()
        if dropped is not None:
            receiver.capture_drops(dropped)
        unsplit = self._parser.unsplit
        self._parser.feed(block.data, receiver.sink)
        if self._parser.unsplit > unsplit:
            receiver.capture_drops(0)
            if not unsplit:
                log.warning(
                    "%s shows UDP datagrams merged by offload, so GOPs are flagged capture_drops; "
                    "turn it off: ethtool -K %s gro off tx-udp-segmentation off",
                    *(self.name, self.name),
                )
        if keep is not None:
            keep(block)

    def settle(self, receiver: Receiver) -> None:
        # Reading the error clears it, or the socket would stay readable for ever.
        if self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._drops_before.setdefault(self._next_free_block(), 0)
        if self._drops_before.get(self._head):
            receiver.capture_drops(self._drops_before[self._head])
            self._drops_before[self._head] = 0

    def close(self) -> None:
        self._words.release()
        self._ring.close()
        self._socket.close()

    def _is_handed_over(self, block: int) -> bool:
        return bool(self._words[(block + tpacket.BLOCK_STATUS) // 4] & _STATUS_USER)

    def _take_block(self) -> Block:
        at = self._head
        _, packets, _, length = _BLOCK_HEADER.unpack_from(self._ring, at + tpacket.BLOCK_STATUS)
        block = Block(self._ring[at : at + length], self._time_at(at + tpacket.BLOCK_CLOSED), self._layout)
        self.packets += packets
        _TIME.pack_into(self._ring, at + _FIRST_TIME, 0, 0)
        self._fence()  # the kernel may write over the block as soon as it sees the status
        self._words[(at + tpacket.BLOCK_STATUS) // 4] = 0
        self._head = (at + BLOCK_SIZE) % len(self._ring)
        # The kernel drops while it waits for the oldest block. So the gap lies not here but one
        # lap on, before whatever it now puts in the block just returned.
        _, dropped, _ = _COUNTERS.unpack(self._socket.getsockopt(SOL_PACKET, _STATISTICS, _COUNTERS.size))
        if dropped:
            self.drops += dropped
            self._drops_before[at] = dropped
        return block

    def _next_free_block(self) -> int:
        at = self._head
        for _ in range(self._layout.blocks):
            if not self._time_at(at + _FIRST_TIME):
                break
            at = (at + BLOCK_SIZE) % len(self._ring)
        return at

    def _time_at(self, offset: int) -> int:
        seconds, nanoseconds = _TIME.unpack_from(self._ring, offset)
        return int(seconds * 1_000_000_000 + nanoseconds)
