"""The `streams` section: overrides for the streams that match."""

from typing import Annotated, Literal

from msgspec import Meta

from probe.config.section import Section
from probe.events import StreamIdentity


class Match(Section, frozen=True):
    dst: str | None = None
    dport: Annotated[int, Meta(ge=0, le=0xFFFF)] | None = None
    ssrc: Annotated[int, Meta(ge=0, le=0xFFFF_FFFF)] | None = None
    pid: Annotated[int, Meta(ge=0, le=0x1FFF)] | None = None

    def matches(self, identity: StreamIdentity) -> bool:
        return (
            self.dst in (None, identity.dst)
            and self.dport in (None, identity.dport)
            and self.ssrc in (None, identity.ssrc)
            and self.pid in (None, identity.pid)
        )


class StreamOverride(Section, frozen=True):
    match: Match
    name: str | None = None
    stereo: Literal["side-by-side", "top-bottom", "frame-sequential", "mvc", "none"] | None = None
