"""The `models` section."""

from probe.config.section import Section


class ModelsConfig(Section, frozen=True):
    damage: str = "default"  # "default", "paper", or the path of a model from `lab train`
