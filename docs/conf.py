"""How Sphinx builds the manual. Formulas become MathML here, so that the site needs no network."""

import shutil
from importlib.resources import files

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util.docutils import SphinxDirective
from typer.main import get_command

from bayes_cmar.cli.app import app

project = html_title = "bayes-cmar"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

myst_enable_extensions = ["colon_fence", "deflist", "dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only: quotation marks often enclose a value to type.

default_role = "literal"  # Docstrings put names between single backticks.
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # A list, so that no member gets two entries.
add_module_names = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 88

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = html_show_sphinx = html_copy_source = False


def mathml(node, display):
    # The converter takes \sim for a letter, which gets no space around it.
    return convert(node.astext(), display=display).replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")


def inline_formula(writer, node):
    writer.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def displayed_formula(writer, node):
    writer.body.append(f'<div class="formula">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def copy_math_font(sphinx, error):
    """Browsers lay formulas out badly without a font made for them, and not every system has one."""
    if error is None:
        shutil.copy(files("ziamath") / "fonts/STIXTwoMath-Regular.ttf", sphinx.outdir / "_static")


def mark_wordy_tables(sphinx, page, name):
    """On a phone, the style sheet stacks the cells of a table of sentences. Each then needs its column's name."""
    for table in page.findall(nodes.table):
        head = table.next_node(nodes.thead)
        if head is None or max(len(cell.astext()) for cell in table.findall(nodes.entry)) < 60:
            continue
        table["classes"].append("wordy")
        for row in table.next_node(nodes.tbody):
            for cell, heading in list(zip(row, head[0], strict=True))[1:]:
                if len(row) > 2 and cell.astext():
                    cell[0].insert(0, nodes.inline(text=f"{heading.astext()}: ", classes=["column-name"]))


class CommandOptions(SphinxDirective):
    """A command's description and options, taken from the command itself."""

    required_arguments = 1

    def run(self):
        command = get_command(app).commands[self.arguments[0]]
        entries = nodes.definition_list(support_smartquotes=False)
        for option in command.params:
            flags = " / ".join(option.opts + option.secondary_opts)
            name = flags if flags.startswith("-") else option.metavar or flags.upper()
            meaning = nodes.definition("", nodes.paragraph(text=option.help or ""))
            entries += nodes.definition_list_item("", nodes.term("", "", nodes.literal(text=name)), meaning)
        return [*(nodes.paragraph(text=part) for part in command.help.split("\n\n")), entries]


def setup(sphinx):
    sphinx.add_html_math_renderer("mathml", (inline_formula, None), (displayed_formula, None))
    sphinx.add_directive("command-options", CommandOptions)
    sphinx.connect("doctree-resolved", mark_wordy_tables)
    sphinx.connect("build-finished", copy_math_font)
