"""The YAML config, one module per section."""

from probe.config.root import Config

__all__ = ["Config"]
