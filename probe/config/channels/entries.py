"""Adds a channel list to a config, as entries of `streams` after those that the user wrote."""

import logging
from ipaddress import IPv4Address
from typing import Final

from msgspec.structs import replace

from probe.common.events import StreamIdentity
from probe.config.alerts import Rule
from probe.config.channels.file import read_channel_list
from probe.config.channels.lines import Listed, Note
from probe.config.listen_url import ListenAddress
from probe.config.matching import Match, MatchIndex
from probe.config.root import Config
from probe.config.streams import Channel, StreamOverride

log = logging.getLogger(__name__)

NOTES_IN_FULL: Final = 20
_MAX_LINE_NUMBERS: Final = 200


def with_channels(config: Config, *, live: bool, every_note: bool) -> Config:
    """Reads `config.channels` and warns of the lines that it cannot use. Only `run` expects the channels."""
    assert config.channels is not None
    channels, notes = read_channel_list(config.channels, config.channels_encoding)
    if live and config.capture.joins_channels:
        no_port = "it has no port, so it is named and expected but not received"
        notes = sorted([*notes, *(Note(each.line, no_port) for each in channels if not each.address.port)])
    _warn(str(config.channels), notes, len(notes) if every_note else NOTES_IN_FULL)
    written = MatchIndex((entry.match, entry) for entry in config.streams)
    return replace(
        config, streams=(*config.streams, *(_entry(each, written, config, live) for each in channels))
    )


def _warn(file: str, notes: list[Note], in_full: int) -> None:
    for note in notes[:in_full]:
        log.warning("%s, line %d: %s", file, note.line, note.text)
    if rest := notes[in_full:]:
        lines = ", ".join(str(note.line) for note in rest[:_MAX_LINE_NUMBERS])
        more = f" and {len(rest) - _MAX_LINE_NUMBERS} more" if len(rest) > _MAX_LINE_NUMBERS else ""
        log.warning(
            "%s: also lines %s%s; `qoe-probe check-config --channels FILE` says why", file, lines, more
        )


def _entry(listed: Listed, written: MatchIndex[StreamOverride], config: Config, live: bool) -> Channel:
    address = listed.address
    src = str(address.sources[0]) if len(address.sources) == 1 else None
    dst = None if address.host is None else str(address.host)
    match = Match(src=src, dst=dst, dport=address.port, programme=listed.programme)
    covering = written.matching(
        StreamIdentity(stream="", src=src, dst=dst, dport=address.port, programme=listed.programme)
    )
    name = next((entry.name for entry in covering if entry.name), listed.name or None)
    expected = next((entry.expected for entry in covering if entry.expected is not None), listed.expected)
    if any(entry.expected and (entry.name or entry.match == match) for entry in covering):
        expected = False  # that entry raises the alert, and one is enough
    if any(path.legs[1].matches_flow(src, dst, address.port) for path in config.dual_paths):
        expected = False  # it is merged into the first leg's stream
    # `stream_missing` has no stream to find its rule by, so it reads this entry alone.
    alerts: dict[str, Rule] = {key: rule for entry in covering[::-1] for key, rule in entry.alerts.items()}
    return Channel(match=match, name=name, expected=live and expected, alerts=alerts, listen=_listen(listed))


def _listen(listed: Listed) -> ListenAddress | None:
    host, port, sources, interface, companions = listed.address
    if port is None:
        return None
    if host is None or not host.is_multicast:
        return ListenAddress(host or IPv4Address("0.0.0.0"), port, (), None, companions)
    return ListenAddress(host, port, sources, interface, companions)
