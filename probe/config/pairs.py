"""The `pairs` section: texture plus depth."""

from typing import Annotated, Literal

from msgspec import Meta

from probe.common.text import topic_level
from probe.config.matching import Match
from probe.config.section import Section


class Pair(Section, frozen=True):
    """Without `depth`, or with the texture's own match, one stream carries both halves."""

    scheme: Literal["dol", "sim", "fra", "sca"]
    texture: Match
    depth: Match | None = None
    name: Annotated[str, Meta(min_length=1)] | None = None
    packing: Literal["side-by-side", "top-bottom"] | None = None  # as signalled, else side by side
    model: Annotated[str, Meta(extra={"path_unless": ("default", "paper")})] = "default"

    def __post_init__(self) -> None:
        if self.depth is None and self.scheme in ("dol", "sim"):
            raise ValueError(f"scheme {self.scheme} needs `depth`, the match of the depth stream")
        if self.packing and not self.is_packed:
            raise ValueError("`packing` is for scheme fra with both halves in one stream")

    @property
    def is_one_stream(self) -> bool:
        return self.depth in (None, self.texture)

    @property
    def is_packed(self) -> bool:
        return self.is_one_stream and self.scheme == "fra"

    @property
    def id(self) -> str:
        """Made from the config alone, so it is the same whichever half is missing."""
        if self.name:
            return topic_level(self.name)
        halves = [self.texture] if self.depth is None or self.is_one_stream else [self.texture, self.depth]
        return topic_level("-".join([self.scheme, *map(_label, halves)]))


def _label(match: Match) -> str:
    ssrc = None if match.ssrc is None else f"ssrc{match.ssrc:08x}"
    pid = None if match.pid is None else f"pid{match.pid}"
    programme = None if match.programme is None else f"programme{match.programme}"
    parts = (match.dst, match.dport, ssrc, pid, programme)
    destination = ":".join(str(part) for part in parts if part is not None)
    return "@".join(filter(None, (match.src, destination))) or "any"
