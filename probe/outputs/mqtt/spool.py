"""Keeps alerts and incidents across a restart: those not yet delivered, and those not yet ended."""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Final

import msgspec

from probe.common.text import topic_level, topic_level_without_marks
from probe.config import Config
from probe.errors import InputError
from probe.records import AlertRecord, IncidentRecord

log = logging.getLogger(__name__)

SPOOL_VERSION: Final = 1


class Spooled(msgspec.Struct, kw_only=True):
    version: int = SPOOL_VERSION
    undelivered: list[AlertRecord] = []
    firing: list[AlertRecord] = []
    incidents: list[IncidentRecord] = []  # undelivered if final, else still open


class _Header(msgspec.Struct):
    version: int


def spool_path(config: Config) -> Path:
    """systemd's StateDirectory, or else the user's state folder."""
    user_state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    default = os.environ.get("STATE_DIRECTORY", "").partition(":")[0] or Path(user_state, "qoe-probe")
    return Path(config.mqtt.spool_dir or default, f"alerts-{topic_level(config.probe)}.json")


def adopt_earlier_spool(config: Config) -> bool:
    """Release 0.1.0 left the combining marks of a probe's name out of the file's. True if it renamed one."""
    path = spool_path(config)
    earlier = path.with_name(f"alerts-{topic_level_without_marks(config.probe)}.json")
    with suppress(OSError):
        if not path.exists():
            earlier.rename(path)
            return True
    return False


class Spool:
    """A disk that fails is worth a warning, never the probe."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problem: str | None = None  # why the last save failed

    def load(self) -> Spooled:
        try:
            data = self.path.read_bytes()
            version = msgspec.json.decode(data, type=_Header).version
            if version > SPOOL_VERSION:
                raise InputError(
                    f"the alert spool {self.path} has version {version}, but this qoe-probe reads version "
                    f"{SPOOL_VERSION}; upgrade, or move the file away"
                )
            return msgspec.json.decode(data, type=Spooled)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            log.warning("cannot read the alert spool %s: %s", self.path, error.strerror)
        except (ValueError, RecursionError, msgspec.DecodeError):
            aside = self.path.with_suffix(".damaged")
            log.warning("the alert spool %s is damaged; keeping it as %s", self.path, aside.name)
            with suppress(OSError):
                self.path.replace(aside)
        return Spooled()

    def save(self, spooled: Spooled) -> bool:
        """Replaces the file in one step, so that a crash leaves the old one or the new."""
        try:
            if spooled.undelivered or spooled.firing or spooled.incidents:
                self._write(msgspec.json.encode(spooled))
            elif self.path.exists():
                self.path.unlink()
        except OSError as error:
            if self.problem is None:
                log.warning(
                    "cannot write the alert spool %s (%s), so undelivered alerts will not survive a restart; "
                    "set mqtt.spool_dir",
                    self.path,
                    error.strerror,
                )
            self.problem = f"cannot write the alert spool {self.path}: {error.strerror}"
        else:
            self.problem = None
        return self.problem is None

    def _write(self, data: bytes) -> None:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = self.path.with_suffix(".new")
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
