"""The `capture` section."""

from probe.config.section import Section


class CaptureConfig(Section, frozen=True):
    pass
