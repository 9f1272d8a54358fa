"""Turns a view into one HTML document that needs nothing else and may load nothing else."""

import base64
import hashlib
from collections.abc import Container, Mapping
from importlib.resources import files

import jinja2
import msgspec
from markupsafe import Markup

from probe.common.text import printable
from probe.judging.causes import count, duration
from probe.outputs import wording
from probe.outputs.ranking import grade
from probe.outputs.web.axis import RIBBON_CELLS, RIBBON_HEIGHT
from probe.outputs.web.explanations import incident_name
from probe.outputs.web.gop_store import COLUMNS
from probe.outputs.web.health import Health
from probe.outputs.web.page_view import PageView
from probe.outputs.web.stills import Stills
from probe.outputs.web.stream_view import POINT_COLUMNS

_PACKAGE = "probe.outputs.web"
_SCRIPTS = ("common.js", "timeline.js", "strip.js", "page.js")
_LIVE_SCRIPTS = (*_SCRIPTS, "live.js")
_LONGEST_TEXT = 400


class Renderer:
    """The report's renderer or, with `live`, the live page's."""

    def __init__(self, live: bool) -> None:
        self._style = _static("page.css")
        self._script = "\n".join(map(_static, _LIVE_SCRIPTS if live else _SCRIPTS))
        self.content_security_policy = (
            f"default-src 'none'; style-src '{_digest(self._style)}'; script-src '{_digest(self._script)}'; "
            "img-src data:; base-uri 'none'; form-action 'none'" + ("; connect-src 'self'" if live else "")
        )
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader(_PACKAGE),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            finalize=_as_text,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters |= {
            "availability": wording.availability,
            "bit_rate": wording.bit_rate,
            "clock": _clock,
            "count": count,
            "data_block": _data_block,
            "date_and_clock": _date_and_clock,
            "duration": duration,
            "grade": grade,
            "incident_name": incident_name,
            "number": wording.number,
            "percent": wording.percent,
        }
        environment.globals |= {"live": live, "ribbon_box": f"0 0 {RIBBON_CELLS} {RIBBON_HEIGHT}"}
        self._template = environment.get_template("page.html")

    def render(
        self,
        page: PageView,
        title: str,
        opened: Container[str] | None = None,
        health: Health | None = None,
        stills: Mapping[str, Stills] | None = None,
    ) -> str:
        """`opened` holds the anchors of the rows whose details are wanted; None stands for all."""
        return self._template.render(
            page=page,
            title=title,
            opened=opened,
            health=health,
            stills=stills or {},
            shared={"axis": page.axis.knots(), "pointColumns": POINT_COLUMNS, "gopColumns": COLUMNS},
            policy=Markup(self.content_security_policy),
            style=Markup(self._style),
            script=Markup(self._script),
        )


def _static(name: str) -> str:
    return files(_PACKAGE).joinpath("static", name).read_text(encoding="utf-8")


def _clock(time: float) -> Markup:
    """The page's script rewrites these when the reader asks for local time."""
    return Markup('<time data-at="{:.3f}">{}</time>').format(time, wording.clock(time))


def _date_and_clock(time: float) -> Markup:
    return Markup('<time data-at="{:.3f}" data-dated>{}</time>').format(time, wording.date_and_clock(time))


def _digest(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()


def _as_text(value: object) -> object:
    """Escaping leaves direction overrides and control characters, which could disguise a name."""
    if not isinstance(value, str) or isinstance(value, Markup):
        return value
    return printable(value if len(value) <= _LONGEST_TEXT else value[:_LONGEST_TEXT] + "…")


def _data_block(data: object) -> Markup:
    """JSON for a script element, which only a `<` could end early."""
    return Markup(msgspec.json.encode(data).decode().replace("<", "\\u003c"))
