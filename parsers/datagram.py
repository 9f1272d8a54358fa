"""A payload inside a block of captured bytes."""

from mypy_extensions import i64, mypyc_attr


@mypyc_attr(acyclic=True)
class Datagram:
    """The packet path reuses one of these, and copies it only to hold it back."""

    def __init__(self) -> None:
        self.buf = b""
        self.start: i64 = 0
        self.end: i64 = 0
        self.size: i64 = 0  # as sent; more than end - start when the capture cut it
        self.arrival: i64 = 0

    def point_at(self, buf: bytes, start: i64, end: i64, size: i64, arrival: i64) -> None:
        self.buf = buf
        self.start = start
        self.end = end
        self.size = size
        self.arrival = arrival

    def copy(self) -> "Datagram":
        other = Datagram()
        self.copy_into(other)
        return other

    def copy_into(self, other: "Datagram") -> None:
        other.point_at(self.buf[self.start : self.end], 0, self.end - self.start, self.size, self.arrival)
