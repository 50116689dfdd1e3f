"""Rendering a report as one self-contained page."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayes_cmar.display.style import png
from bayes_cmar.display.summary import table_html


@dataclass
class Section:
    """A heading with its paragraphs, then figures by their descriptions, then tables by their captions.

    The `folded` tables stay closed until the reader opens them.
    """

    heading: str
    paragraphs: list[str] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    folded: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: Sequence[Warning] = ()


def render(title: str, sections: list[Section], footer: str) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["table"] = table_html
    environment.filters["image"] = lambda figure: base64.b64encode(png(figure)).decode()
    environment.filters["kind"] = lambda warning: type(warning).__name__
    environment.filters["sentence"] = lambda warning: f"{str(warning)[:1].upper()}{str(warning)[1:].removesuffix('.')}."
    template = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(title=title, sections=sections, footer=footer)
