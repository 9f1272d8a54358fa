"""What every packet source feeds."""

from typing import Final

from mypy_extensions import i64, mypyc_attr

# Link types of the tcpdump.org registry.
LINK_ETHERNET: Final = 1
LINK_RAW_IP: Final = 101
LINK_MPEG_TS: Final = 243  # whole transport packets, with no network header


@mypyc_attr(allow_interpreted_subclasses=True)
class PacketSink:
    def packet(self, buf: bytes, start: i64, end: i64, link_type: i64, time_ns: i64) -> None:
        """Take the captured bytes `buf[start:end]` of one packet."""
        raise NotImplementedError

    def skip(self, reason: str) -> None:
        """Count a packet that the source could not hand over."""
        raise NotImplementedError

    def note_drops(self, count: i64) -> None:
        """The capturing host dropped so many packets just before the next one."""

    def expect_drops(self, count: i64) -> None:
        """It dropped so many more, or fewer if negative, at places that nothing will mark."""
