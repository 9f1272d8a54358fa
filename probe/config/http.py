"""The `http` section."""

from probe.config.section import Section


class HttpConfig(Section, frozen=True):
    pass
