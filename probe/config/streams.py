"""The `streams` section: overrides for the streams that match."""

from ipaddress import IPv6Address, ip_address
from typing import Annotated, Literal

from msgspec import Meta, field
from msgspec.structs import force_setattr

from probe.common.events import StreamIdentity
from probe.config.alerts import Rule
from probe.config.errors import SettingError, quoted
from probe.config.section import Section


def _normal_address(text: str, key: str) -> str:
    """As records spell it (RFC 5952), so that equal addresses are equal strings."""
    try:
        address = ip_address(text.strip().removeprefix("[").removesuffix("]"))
    except ValueError:
        raise SettingError(f"expected one IP address without a port, not {quoted(text)}", key) from None
    return str(IPv6Address(address.packed) if address.version == 6 else address)  # drops a %zone


class Match(Section, frozen=True):
    dst: str | None = None
    dport: Annotated[int, Meta(ge=0, le=0xFFFF)] | None = None
    ssrc: Annotated[int, Meta(ge=0, le=0xFFFF_FFFF)] | None = None
    pid: Annotated[int, Meta(ge=0, le=0x1FFF)] | None = None
    src: str | None = None

    def __post_init__(self) -> None:
        for key in ("src", "dst"):
            if (text := getattr(self, key)) is not None:
                force_setattr(self, key, _normal_address(text, key))

    def matches(self, identity: StreamIdentity) -> bool:
        return (
            self.dst in (None, identity.dst)
            and self.dport in (None, identity.dport)
            and self.ssrc in (None, identity.ssrc)
            and self.pid in (None, identity.pid)
            and self.src in (None, identity.src)
        )


class StreamOverride(Section, frozen=True):
    match: Match
    name: Annotated[str, Meta(min_length=1, max_length=120)] | None = None
    stereo: Literal["side-by-side", "top-bottom", "frame-sequential", "mvc", "none"] | None = None
    expected: bool = False
    alerts: dict[str, Rule] = field(default_factory=dict)
