"""The `pairs` section: texture plus depth."""

from typing import Literal

from probe.config.section import Section
from probe.config.streams import Match


class Pair(Section, frozen=True):
    scheme: Literal["dol", "sim", "fra", "sca"]
    texture: Match
    depth: Match
