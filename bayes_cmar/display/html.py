"""Rendering a report as one self-contained page."""

import base64
from importlib.resources import files
from typing import TYPE_CHECKING, NamedTuple

import jinja2

from bayes_cmar.display.narrow import reflow
from bayes_cmar.display.style import png
from bayes_cmar.display.summary import Chapter, as_sentence, table_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Pictures(NamedTuple):
    """A figure's width in pixels, and its image for a screen and for a phone."""

    width: int
    wide: str
    narrow: str


def _pictures(figure: "Figure") -> _Pictures:
    width, wide = int(100 * figure.get_figwidth()), png(figure)
    return _Pictures(width, *(base64.b64encode(image).decode() for image in (wide, png(reflow(figure), 150))))


def render(title: str, sections: list[Chapter], footer: str) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["table"] = table_html
    environment.filters["pictures"] = _pictures
    environment.filters["kind"] = lambda warning: type(warning).__name__
    environment.filters["sentence"] = as_sentence
    template = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(title=title, sections=sections, footer=footer)
