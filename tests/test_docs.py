"""The manual's examples run, its links lead somewhere, its site is complete, and the notebooks execute."""

import ast
import html
import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, public_members
from pydantic import BaseModel

import bayes_cmar as bc

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_examples(page):
    namespace = {}
    for example in examples(page):
        if "BAYES_CMAR_DATA" in example and not os.environ.get("BAYES_CMAR_DATA"):
            pytest.skip("the remaining examples need BAYES_CMAR_DATA")
        exec(compile(example, str(page), "exec"), namespace)
    return namespace


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=() if page.name == "README.md" else pytest.mark.slow)
        for page in PAGES
        if examples(page)
    ],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@pytest.mark.slow
def test_the_table_beside_urca_and_statsmodels_is_what_the_code_gives():
    page = DOCS / "guides/other-software.md"
    ran = run_examples(page)
    lines = page.read_text(encoding="utf-8").split("## The results")[1].replace("−", "-").splitlines()
    rows = [line.split("|")[2:5] for line in lines if line.startswith("| ")][1:]
    urca, statsmodels, ours = ([float(cell) for cell in column if cell.strip()] for column in zip(*rows, strict=True))
    vecm, trace = ran["vecm"], float(ran["model"].fit_johansen().trace_statistics[0])
    assert statsmodels == pytest.approx([*vecm.beta.flat, *vecm.const_coint.flat, *vecm.alpha.flat], abs=5e-5)
    tests = [round(trace, 2), ran["opposite"].statistic, ran["only_money"].statistic]
    assert urca == ours == pytest.approx([*ran["table"]["estimate"], *tests], abs=5e-5)


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), f"{page} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page} links to {target}#{anchor}"


def test_the_api_page_lists_exactly_the_public_names():
    listed = re.findall(r"^   (\w+)$", (DOCS / "reference/api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(bc.__all__)


def test_the_guide_has_a_section_for_every_warning_and_error():
    text = (DOCS / "guides/warnings.md").read_text(encoding="utf-8")
    sections = dict(re.findall(r"^### (\w+)\n(.*?)(?=^##|\Z)", text, re.DOTALL | re.MULTILINE))
    assert set(sections) == public_members(bc.errors)
    warnings = [name for name in sections if name.endswith("Warning") and name != "CMARWarning"]
    assert not [name for name in warnings if "**What to do.**" not in sections[name]]


def named_in(text):
    """The names that a page's code spells as members: `.name`, `name(`, or a span that is the name alone."""
    spans = [code for _, code in re.findall(r"(`+)(.+?)\1", text, re.DOTALL)]
    forms = (r"\.(\w+)", r"(\w+)\(", r"\A(\w+)\Z")
    return {name for code in spans for form in forms for name in re.findall(form, code)}


def members(cls):
    """The public methods, properties, fields and attributes that our own code gives a class."""
    names = set()
    for ours in (base for base in cls.__mro__ if base.__module__.startswith("bayes_cmar")):
        names |= {*vars(ours), *inspect.get_annotations(ours)}
        nodes = (node for node in ast.walk(ast.parse(inspect.getsource(ours))) if isinstance(node, ast.Attribute))
        names |= {node.attr for node in nodes if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"}
    return {name for name in names if not name.startswith("_")} - public_members(BaseModel)


def test_a_word_that_merely_stands_in_code_is_not_a_mention():
    text = "`a` b `x.c`, `d(e, f=1)` g `h i`\n```python\nj = k.m  # n\n```\no `--p`"
    assert named_in(text) == {"a", "c", "d", "m"}


def test_the_manual_names_every_member_of_a_public_class():
    named = set().union(*(named_in(page.read_text(encoding="utf-8")) for page in PAGES))
    public = {name: getattr(bc, name) for name in bc.__all__}
    wanted = {name: members(value) for name, value in public.items() if isinstance(value, type)}
    assert {"forecast", "idata"} <= wanted["Posterior"] and "radius1" in wanted["Mode"]
    assert not [f"{owner}.{name}" for owner, names in wanted.items() for name in sorted(names - named)]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The built site. Its source is a copy, since Sphinx writes the API's pages there."""
    folder = tmp_path_factory.mktemp("site")
    shutil.copytree(DOCS, folder / "docs", ignore=shutil.ignore_patterns("generated"))
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", folder / "docs", folder / "html"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    return folder / "html"


def entries(page):
    """The text under each name on a page of the API, with its arguments first."""
    parts = re.split(r'<dt class="sig[^>]* id="bayes_cmar\.([\w.]+)">', page.read_text(encoding="utf-8"))
    texts = (html.unescape(re.sub(r"<[^>]+>", "", part)) for part in parts[2::2])
    return dict(zip(parts[1::2], texts, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("name", bc.__all__)
def test_the_reference_has_every_member_with_its_arguments_and_docstring(name, site):
    found, value = entries(site / f"reference/generated/bayes_cmar.{name}.html"), getattr(bc, name)
    if inspect.isfunction(value):
        wanted = {name: value}
    else:
        names = public_members(value) if inspect.ismodule(value) else members(value)
        wanted = {f"{name}.{member}": getattr(value, member, None) for member in names}
    for path, member in wanted.items():
        if member is None and path not in found:  # An attribute of instances, which the class's docstring describes.
            assert re.search(rf"\b{path.split('.')[1]}\b", found[name]), path
            continue
        assert path in found
        if inspect.isfunction(member):
            arguments = list(inspect.signature(member).parameters)[0 if member is value else 1 :]
            opening = (inspect.getdoc(member) or "").split("\n")[0]
            assert set(arguments + re.findall(r"\w+", opening)) <= set(re.findall(r"\w+", found[path])), path


@pytest.mark.slow
def test_the_site_needs_no_network(site):
    for page in site.rglob("*.html"):
        assert not re.findall(r'<(?:script|link|img)[^>]*="(?:https?:)?//', page.read_text(encoding="utf-8")), page
    assert "<msub>" in (site / "methods/model.html").read_text(encoding="utf-8")
    assert (site / "searchindex.js").exists()


@pytest.mark.parametrize("script", sorted((ROOT / "studies").glob("*.py")), ids=lambda path: path.name)
def test_the_studies_that_the_manual_cites_still_load(script):
    assert importlib.import_module(script.stem).__doc__


@pytest.mark.slow
@pytest.mark.parametrize("notebook", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_execute(notebook):
    if "BAYES_CMAR_DATA" in notebook.read_text(encoding="utf-8") and not os.environ.get("BAYES_CMAR_DATA"):
        pytest.skip("BAYES_CMAR_DATA is not set")
    command = [sys.executable, ROOT / "notebooks/execute.py", "--quick", notebook]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
