"""Notices two streams that look like the legs of one (SMPTE 2022-7), and says how to join them."""

import logging
from collections import deque
from ipaddress import ip_address
from typing import Final

from probe.common.events import Presence, StreamIdentity
from probe.config import Config
from probe.records import GopRecord, StreamRecord

MAX_APART_S: Final = 0.6  # the standard's widest skew, and a lost first packet
RECENT_GOPS: Final = 8  # of both streams, since the skew may be longer than a GOP
ALIKE_S: Final = 2.0  # of video, in which a third copy would have shown up
FEWEST_SIZES: Final = 3  # different frame sizes, since some encoders make every frame alike
MAX_NOTICES: Final = 20

log = logging.getLogger(__name__)


class _Candidates:
    """The streams that have one SSRC and PID. More than two are copies for several viewers, not legs."""

    def __init__(self) -> None:
        self.identities: dict[str, StreamIdentity] = {}
        self.recent: deque[GopRecord] = deque(maxlen=RECENT_GOPS)
        self.alike_s = 0.0
        self.most = 0  # streams at once


class Twins:
    def __init__(self, config: Config) -> None:
        self.config = config
        self._by_ssrc: dict[tuple[int | None, int | None], _Candidates] = {}
        self._by_stream: dict[str, _Candidates] = {}
        self._said: set[frozenset[str]] = set()

    def on_presence(self, presence: Presence) -> None:
        identity = presence.identity
        if presence.sending and identity.ssrc is not None and identity.stream not in self._by_stream:
            candidates = self._by_ssrc.setdefault((identity.ssrc, identity.pid), _Candidates())
            candidates.identities[identity.stream] = identity
            candidates.most = max(candidates.most, len(candidates.identities))
            self._by_stream[identity.stream] = candidates

    def on_stream(self, record: StreamRecord) -> None:
        if record.final and (candidates := self._by_stream.pop(record.stream, None)) is not None:
            identity = candidates.identities.pop(record.stream)
            if not candidates.identities:
                del self._by_ssrc[identity.ssrc, identity.pid]

    def on_gop(self, gop: GopRecord) -> None:
        candidates = self._by_stream.get(gop.stream)
        if (
            candidates is None
            or not len(candidates.identities) == candidates.most == 2
            or candidates.alike_s >= ALIKE_S
        ):
            return
        candidates.recent.append(gop)
        if any(other.stream != gop.stream and _are_alike(gop, other) for other in candidates.recent):
            candidates.alike_s += gop.duration_s or 0.0
            if candidates.alike_s >= ALIKE_S:
                self._say(*sorted(candidates.identities.values(), key=lambda identity: identity.stream))

    def _say(self, first: StreamIdentity, second: StreamIdentity) -> None:
        legs = _leg(first, second), _leg(second, first)
        is_new = frozenset(legs) not in self._said and len(self._said) < MAX_NOTICES
        if not is_new or not self.config.analysis.repair or not _may_share_a_receiver(first, second):
            return
        if any(leg.matches(first) for path in self.config.dual_paths for leg in path.legs):
            return
        self._said.add(frozenset(legs))
        log.warning(
            "%s and %s carry the same video. If they are the two legs of one stream (SMPTE 2022-7), add "
            "this to the config, to score what their receiver sees: "
            "dual_paths: [{name: my-channel, legs: [%s, %s]}]",
            *(first.stream, second.stream, *legs),
        )


def _are_alike(one: GopRecord, other: GopRecord) -> bool:
    if abs(one.time - other.time) > MAX_APART_S or not one.frame_bytes or not other.frame_bytes:
        return False
    sizes = set(one.frame_bytes)
    shared = len(sizes.intersection(other.frame_bytes))
    return shared >= FEWEST_SIZES and 3 * shared >= 2 * len(sizes)


def _may_share_a_receiver(first: StreamIdentity, second: StreamIdentity) -> bool:
    """One host that sends to two others is serving two viewers."""
    if first.dst is None or (first.src, first.dst, first.dport) == (second.src, second.dst, second.dport):
        return False
    return first.src != second.src or first.dst == second.dst or ip_address(first.dst).is_multicast


def _leg(identity: StreamIdentity, other: StreamIdentity) -> str:
    source = f'src: "{identity.src}", ' if (identity.dst, identity.dport) == (other.dst, other.dport) else ""
    return f'{{{source}dst: "{identity.dst}", dport: {identity.dport}}}'
