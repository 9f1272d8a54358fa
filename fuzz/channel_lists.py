"""Fuzzes the readers of channel lists, which come from providers and other people's spreadsheets."""

from contextlib import suppress

from probe.config.channels.file import parse_channel_list
from probe.config.matching import Match


def channel_list(data: bytes) -> None:
    """A list is refused with ValueError, or else every channel in it makes a valid match."""
    channels = []
    with suppress(ValueError):
        channels = parse_channel_list(data).channels
    for channel in channels:
        host, port = channel.address.host, channel.address.port
        assert host is not None or port is not None
        Match(dst=None if host is None else str(host), dport=port, programme=channel.programme)


def channel_list_seeds() -> list[bytes]:
    return [
        b'#EXTM3U\n#EXTINF:-1 tvg-name="a" radio=false,News\n#EXTVLCOPT:program=7\nudp://@239.1.1.1:1234\n',
        b"#EXTENC:cp1251\n#EXTINF:0,\xcf\nhttp://relay.example/udp/192.0.2.7@232.1.1.1~1234\nrtp://[ff15::1]?fec",
        b'sep=;\r\nName;Source;Group;Port;SID;Expected\r\n"A;B";192.0.2.7;232.1.1.1;="5,004";0x10;no\r\n',
        "News\t239.1.1.1\t5004\n".encode("utf-16"),
    ]
