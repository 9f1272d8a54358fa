"""The `alerts` section."""

from probe.config.section import Section


class AlertsConfig(Section, frozen=True):
    pass
