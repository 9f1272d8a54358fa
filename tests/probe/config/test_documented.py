"""The manual's YAML loads, and it names every key and variable."""

import re

import pytest
from msgspec.structs import astuple

from probe.config import Config, load_config
from probe.config.alerts import Rule
from probe.config.dual_paths import DualPath
from probe.config.pairs import Pair
from probe.config.streams import Match, StreamOverride
from tests.support.command import ROOT

PAGES = {
    name: (ROOT / "docs" / f"{name}.md").read_text()
    for name in ("configuration", "alerts", "mqtt", "channels")
}


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_load(page, tmp_path):
    examples = re.findall(r"```yaml\n(.*?)```", PAGES[page], re.DOTALL)
    assert examples
    (tmp_path / "line-up.m3u").write_text("udp://@239.1.1.1:1234")
    for example in examples:
        (tmp_path / "example.yaml").write_text(example)
        assert load_config(tmp_path / "example.yaml") != Config()


def test_every_key_is_named():
    config = Config()
    sections = [config, *astuple(config), config.capture.evidence, StreamOverride, Match, Pair, DualPath]
    keys = {key for section in sections for key in getattr(section, "__struct_fields__", ())}
    assert {key for key in keys if f"`{key}`" not in PAGES["configuration"]} == set()
    assert {key for key in Rule.__struct_fields__ if f"`{key}`" not in PAGES["alerts"]} == set()


def test_every_variable_is_named():
    sources = "".join(path.read_text() for path in (ROOT / "probe").rglob("*.py"))
    variables = set(re.findall(r'"(QOE_PROBE_[A-Z_]+)"', sources))
    assert "QOE_PROBE_MQTT" in variables
    assert {name for name in variables if f"`{name}`" not in PAGES["configuration"]} == set()
