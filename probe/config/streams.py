"""The `streams` section: overrides for the streams that match."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field

from probe.common.text import MAX_LEVEL_LENGTH
from probe.config.alerts import Rule
from probe.config.analysis import RepairWait
from probe.config.listen_url import ListenAddress
from probe.config.matching import Match
from probe.config.section import Section

__all__ = ["Channel", "Match", "Name", "StreamOverride"]

Name = Annotated[str, Meta(min_length=1, max_length=MAX_LEVEL_LENGTH)]


class StreamOverride(Section, frozen=True):
    match: Match
    name: Name | None = None
    stereo: Literal["side-by-side", "top-bottom", "frame-sequential", "mvc", "none"] | None = None
    expected: bool | None = None  # false, unlike unset, excuses a channel of the list
    alerts: dict[str, Rule] = field(default_factory=dict)
    repair_wait_ms: RepairWait | None = None
    srt_passphrase_file: Path | None = None


class Channel(StreamOverride, frozen=True):
    """An entry that a channel list gave."""

    listen: ListenAddress | None = None
