"""The `capture` section: where `run` gets its packets."""

from pathlib import Path
from typing import Annotated, Final, Literal

from msgspec import Meta

from probe.config.listen_url import parse_listen_url
from probe.config.section import Section

USUAL_BUFFER_MB: Final = 64
MAX_WORKERS: Final = 64


class EvidenceConfig(Section, frozen=True):
    directory: Path | None = None
    before_s: Annotated[float, Meta(ge=0, le=600)] = 10.0
    after_s: Annotated[float, Meta(ge=0, le=600)] = 2.0
    max_disk_mb: Annotated[float, Meta(ge=0.1, le=10_000_000)] = 1024.0
    max_memory_mb: Annotated[float, Meta(ge=1, le=65_536)] = 64.0


class CaptureConfig(Section, frozen=True):
    interfaces: tuple[str, ...] = ()
    listen: tuple[str, ...] = ()
    join_on: str | None = None  # the interface for a channel list's groups
    filter: str | None = None
    promiscuous: bool = True
    buffer_mb: Annotated[int, Meta(ge=1, le=2047)] | None = None
    workers: Annotated[int, Meta(ge=1, le=MAX_WORKERS)] = 1
    spread_by: Literal["addresses", "ports"] = "addresses"
    evidence: EvidenceConfig = EvidenceConfig()

    def __post_init__(self) -> None:
        for url in self.listen:
            parse_listen_url(url)

    @property
    def socket_buffer_bytes(self) -> int:
        return (self.buffer_mb or USUAL_BUFFER_MB) << 20

    @property
    def joins_channels(self) -> bool:
        """A sniffed interface is a mirror or a tap, unless the user asks for the joins too."""
        return not self.interfaces or self.join_on is not None
