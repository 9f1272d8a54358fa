"""The whole config."""

import platform
from typing import Literal

from msgspec import field

from probe.config.alerts import AlertsConfig
from probe.config.analysis import AnalysisConfig
from probe.config.capture import CaptureConfig
from probe.config.http import HttpConfig
from probe.config.models import ModelsConfig
from probe.config.mqtt import MqttConfig
from probe.config.pairs import Pair
from probe.config.section import Section
from probe.config.streams import StreamOverride


class Config(Section, frozen=True):
    version: Literal[1] = 1
    probe: str = field(default_factory=platform.node)
    capture: CaptureConfig = CaptureConfig()
    analysis: AnalysisConfig = AnalysisConfig()
    models: ModelsConfig = ModelsConfig()
    streams: tuple[StreamOverride, ...] = ()
    pairs: tuple[Pair, ...] = ()
    alerts: AlertsConfig = AlertsConfig()
    mqtt: MqttConfig = MqttConfig()
    http: HttpConfig = HttpConfig()
