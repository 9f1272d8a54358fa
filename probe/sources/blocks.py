"""The bytes of a file or pipe, block by block, decompressed if its content says so."""

import fcntl
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Final

from parsers.reader import CorruptCapture

BLOCK_BYTES: Final = 128 * 1024  # larger blocks push the streams' state out of the processor's cache
_PIPE_BYTES: Final = 1 << 20  # the default makes writer and reader wake each other for every block
STDIN: Final = "-"
GZIP_MAGIC: Final = b"\x1f\x8b\x08"
ZSTD_MAGIC: Final = b"\x28\xb5\x2f\xfd"
ZSTD_SKIPPABLE_MAGIC: Final = b"\x50\x2a\x4d\x18"  # pzstd starts with one
_GZIP_WINDOW: Final = 16 + zlib.MAX_WBITS


class BlockFile:
    """Raises OSError, and CorruptCapture for broken compression."""

    def __init__(self, path: str) -> None:
        self.bytes_read = 0
        self.size: int | None = None  # as stored; unknown for a pipe
        self._unread = b""
        # read1 returns what a slow pipe has, where read would wait for a whole block.
        if path == STDIN:
            if sys.stdin is None or sys.stdin.isatty():
                raise OSError("nothing is piped in")
            self._file = open(sys.stdin.fileno(), "rb", closefd=False)  # noqa: SIM115
        else:
            self._file = open(path, "rb")  # noqa: SIM115
        status = os.fstat(self._file.fileno())
        if stat.S_ISREG(status.st_mode):
            self.size = status.st_size
        elif stat.S_ISFIFO(status.st_mode) and sys.platform == "linux":
            with suppress(OSError):
                fcntl.fcntl(self._file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def close(self) -> None:
        self._file.close()

    def read(self, size: int = BLOCK_BYTES) -> bytes:
        """The next bytes as stored."""
        if self._unread:
            data, self._unread = self._unread[:size], self._unread[size:]
            return data
        data = self._file.read1(size) if self.size is not None else self._read_pipe(size)
        self.bytes_read += len(data)
        return data

    @cached_property
    def _landing(self) -> memoryview:
        """Only a pipe needs one, and a replay may hold thousands of files."""
        return memoryview(bytearray(BLOCK_BYTES))

    def _read_pipe(self, size: int) -> bytes:
        """`read1` would cut its result down after a short read, and the offcuts fragment the heap."""
        return bytes(self._landing[: self._file.readinto1(self._landing[:size])])

    def blocks(self) -> Iterator[bytes]:
        head = b""
        while len(head) < len(ZSTD_MAGIC) and (data := self.read()):
            head += data
        self._unread = head
        if head.startswith(GZIP_MAGIC):
            return self._gunzip()
        if head.startswith((ZSTD_MAGIC, ZSTD_SKIPPABLE_MAGIC)):
            return self._unzstd()
        return iter(self.read, b"")

    def _gunzip(self) -> Iterator[bytes]:
        member = zlib.decompressobj(_GZIP_WINDOW)
        data = b""
        while True:
            if member.eof:
                data = (member.unused_data or self.read()).lstrip(b"\0")
                if not data:
                    return
                member = zlib.decompressobj(_GZIP_WINDOW)
            try:
                block = member.decompress(data, BLOCK_BYTES)
            except zlib.error as error:
                raise CorruptCapture(f"bad gzip data: {error}") from error
            data = member.unconsumed_tail
            if block:
                yield block
            elif not data and not member.eof and not (data := self.read()):
                raise CorruptCapture("the gzip data ends early")

    def _unzstd(self) -> Iterator[bytes]:
        import zstandard

        reader = zstandard.ZstdDecompressor().stream_reader(self, read_across_frames=True)
        try:
            while block := reader.read1(BLOCK_BYTES):
                yield block
            if not reader.tell():
                raise CorruptCapture("the zstd data is empty or ends early")
        except zstandard.ZstdError as error:
            raise CorruptCapture(f"bad zstd data: {error}") from error
