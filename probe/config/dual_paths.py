"""The `dual_paths` section: one stream that is sent twice, as SMPTE ST 2022-7 describes."""

from probe.config.errors import SettingError
from probe.config.matching import Match
from probe.config.section import Section
from probe.config.streams import Name


class DualPath(Section, frozen=True):
    name: Name
    legs: tuple[Match, Match]

    def __post_init__(self) -> None:
        if self.legs[0] == self.legs[1]:
            raise SettingError("the two legs are the same; tell them apart by dst, dport or src", "legs")
        for index, leg in enumerate(self.legs):
            if leg.is_one_service:
                raise SettingError(
                    "a leg is a whole RTP flow, so it takes no pid or programme", "legs", index
                )
            if (leg.src, leg.dst, leg.dport) == (None, None, None):
                raise SettingError("a leg needs a dst, a dport or a src", "legs", index)
