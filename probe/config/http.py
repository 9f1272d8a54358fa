"""The `http` section."""

import re

from probe.config.section import Section

_HOST_AND_PORT = re.compile(r"(?i:http://)?(?:(?P<host>\[[^]]+\]|[\w.-]*):)?(?P<port>[0-9]{1,5})")


def parse_http_address(text: str) -> tuple[str, int]:
    """`HOST:PORT`, or a port alone for loopback. Raises ValueError with a message for the user."""
    parts = _HOST_AND_PORT.fullmatch(text.strip().removesuffix("/"))
    if parts is None or int(parts["port"]) > 0xFFFF:
        raise ValueError(f"cannot serve HTTP on {text!r}: write HOST:PORT, such as 127.0.0.1:9480")
    return (parts["host"] or "127.0.0.1").strip("[]"), int(parts["port"])


class HttpConfig(Section, frozen=True):
    listen: str | int | None = None

    def __post_init__(self) -> None:
        if self.listen is not None:
            parse_http_address(str(self.listen))
