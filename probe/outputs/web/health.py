"""What the live page says about the probe itself. Capture drops reach it as capture records."""

from typing import Literal

import msgspec


class SourceHealth(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    up: bool = True
    detail: str | None = None  # why it is down, or what is odd about it


class Health(msgspec.Struct, frozen=True, kw_only=True):
    broker: Literal["connected", "disconnected", "off"] = "off"
    broker_address: str | None = None  # host and port, never credentials
    queued: int = 0
    shed: int = 0
    sources: tuple[SourceHealth, ...] = ()
    uptime_s: float | None = None
    reload_error: str | None = None  # why the last reload was refused
    disk_problems: tuple[str, ...] = ()  # each names what cannot be written, and why
    overloaded: bool = False
    streams_shed: int = 0  # those that are not analysed in full just now
