"""The manual's examples run, its links lead somewhere, and the notebooks execute."""

import ast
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

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=() if page.name == "README.md" else pytest.mark.slow)
        for page in PAGES
        if examples(page)
    ],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page):
        if "BAYES_CMAR_DATA" in example and not os.environ.get("BAYES_CMAR_DATA"):
            pytest.skip("the remaining examples need BAYES_CMAR_DATA")
        exec(compile(example, page.name, "exec"), namespace)


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page.name} links to {target}#{anchor}"


def test_the_api_page_lists_exactly_the_public_names():
    listed = set(re.findall(r"`bc\.(\w+)", (ROOT / "docs/api.md").read_text(encoding="utf-8")))
    assert listed == set(bc.__all__)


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


def test_the_manual_names_every_warning_and_every_member_of_a_public_class():
    named = set().union(*(named_in(page.read_text(encoding="utf-8")) for page in PAGES))
    public = {name: getattr(bc, name) for name in bc.__all__}
    wanted = {name: members(value) for name, value in public.items() if isinstance(value, type)}
    assert {"forecast", "idata"} <= wanted["Posterior"] and "radius1" in wanted["Mode"]
    wanted["errors"] = public_members(bc.errors)
    assert not [f"{owner}.{name}" for owner, names in wanted.items() for name in sorted(names - named)]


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
