"""The whole config."""

import platform
from pathlib import Path
from typing import Final, Literal

from msgspec import field

from probe.common.text import MAX_LEVEL_LENGTH
from probe.config.alerts import AlertsConfig, checked_rule
from probe.config.analysis import AnalysisConfig
from probe.config.capture import CaptureConfig
from probe.config.dual_paths import DualPath
from probe.config.errors import SettingError, suggestion
from probe.config.http import HttpConfig
from probe.config.models import ModelsConfig
from probe.config.mqtt import MqttConfig
from probe.config.pairs import Pair
from probe.config.section import Section
from probe.config.streams import StreamOverride

CONFIG_VERSION: Final = 1


class Config(Section, frozen=True):
    version: Literal[1] = 1
    probe: str = field(default_factory=lambda: platform.node() or "probe")
    capture: CaptureConfig = CaptureConfig()
    analysis: AnalysisConfig = AnalysisConfig()
    models: ModelsConfig = ModelsConfig()
    streams: tuple[StreamOverride, ...] = ()
    channels: Path | None = None
    channels_encoding: str | None = None
    dual_paths: tuple[DualPath, ...] = ()
    pairs: tuple[Pair, ...] = ()
    alerts: AlertsConfig = AlertsConfig()
    mqtt: MqttConfig = MqttConfig()
    http: HttpConfig = HttpConfig()

    def __post_init__(self) -> None:
        if not self.probe.strip() or len(self.probe) > MAX_LEVEL_LENGTH or not self.probe.isprintable():
            raise SettingError(
                f"the probe's name must be 1 to {MAX_LEVEL_LENGTH} printable characters", "probe"
            )
        legs = [leg for path in self.dual_paths for leg in path.legs]
        for position, leg in enumerate(legs):
            if (first := legs.index(leg)) != position:
                message = f"this is a leg of dual_paths[{first // 2}] already"
                raise SettingError(message, "dual_paths", position // 2, "legs", position % 2)
        general = self.alerts.resolved()
        for index, stream in enumerate(self.streams):
            for name, changes in stream.alerts.items():
                try:
                    if name not in general and changes.field is None:
                        raise SettingError(f"no such rule; {suggestion(name, general)}", name)
                    if checked_rule(name, changes, general.get(name)).record == "capture":
                        raise SettingError("capture records belong to no stream; use alerts.rules", name)
                except SettingError as error:
                    raise SettingError(str(error), "streams", index, "alerts", *error.path) from None
