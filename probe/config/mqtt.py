"""The `mqtt` section."""

from probe.config.section import Section


class MqttConfig(Section, frozen=True):
    pass
