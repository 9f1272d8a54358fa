"""The manual against the program: links, commands, options and record fields."""

import re
import shlex
from pathlib import Path
from typing import get_args

import click
import pytest

import probe
from probe.cli.main import cli

ROOT = Path(__file__).parent.parent
PAGES = sorted(
    [
        ROOT / "README.md",
        *ROOT.glob("docs/**/*.md"),
        *ROOT.glob("models/**/*.md"),
        *ROOT.glob("probe/**/*.md"),
    ]
)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands(command=cli, words=()):
    if not isinstance(command, click.Group):
        yield words, command
        return
    context = click.Context(command)
    for name in command.list_commands(context):
        yield from commands(command.get_command(context, name), (*words, name))


def options_of(command):
    options = [param for param in command.params if isinstance(param, click.Option)]
    return [[*option.opts, *option.secondary_opts] for option in options]


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [
        page.name for page in ROOT.glob("docs/**/*.md") if f"({page.relative_to(ROOT)})" not in readme
    ] == []


def test_commands_in_the_manual_use_options_that_exist():
    known = dict(commands())
    text = "".join(page.read_text() for page in PAGES).replace("\\\n", " ")
    lines = re.findall(r"^ *(?:sudo )?(?:\.venv/bin/)?qoe-probe ([^|\n]+)", text, re.MULTILINE)
    assert len(lines) > 30
    for line in lines:
        words = shlex.split(line, comments=True)
        [command] = [command for name, command in known.items() if tuple(words[: len(name)]) == name]
        names = {name for option in options_of(command) for name in option}
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= names, line


def test_every_option_is_in_the_manual():
    mentioned = set(re.findall(r"(?<![\w-])--?[a-z][a-z0-9-]*", "".join(page.read_text() for page in PAGES)))
    missing = [
        (words, option)
        for words, command in commands()
        for option in options_of(command)
        if mentioned.isdisjoint(option)
    ]
    assert missing == []


@pytest.mark.parametrize("record", get_args(probe.Record))
def test_every_field_is_in_the_manual(record):
    mentioned = set(re.findall(r"`(\w+)`", (ROOT / "docs/records.md").read_text()))
    by_frame_type = {f"{name[:-2]}_{kind}" for name in mentioned if name.endswith("_i") for kind in "pb"}
    assert set(record.__struct_fields__) - mentioned - by_frame_type == set()
