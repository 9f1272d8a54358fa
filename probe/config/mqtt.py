"""The `mqtt` section."""

from probe.config.section import Section


class MqttConfig(Section, frozen=True):
    url: str | None = None
