"""Rendering a report as one self-contained page."""

import base64
from importlib.resources import files

import jinja2

from bayes_cmar.display.style import png
from bayes_cmar.display.summary import Chapter, table_html


def render(title: str, sections: list[Chapter], footer: str) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["table"] = table_html
    environment.filters["image"] = lambda figure: base64.b64encode(png(figure)).decode()
    environment.filters["kind"] = lambda warning: type(warning).__name__
    environment.filters["sentence"] = lambda warning: f"{str(warning)[:1].upper()}{str(warning)[1:].removesuffix('.')}."
    template = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(title=title, sections=sections, footer=footer)
