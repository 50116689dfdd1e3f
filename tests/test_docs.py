"""The manual's examples run, its links lead somewhere, and the notebooks execute."""

import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import public_members

import bayes_cmar as bc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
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


def test_the_manual_names_every_warning_and_every_member_of_a_public_class():
    code = " ".join(part for page in PAGES for part in re.findall(r"`+([^`]+)`+", page.read_text(encoding="utf-8")))
    classes = [value for value in (getattr(bc, name) for name in bc.__all__) if isinstance(value, type)]
    names = public_members(bc.errors).union(*map(public_members, classes))
    assert not names - set(re.findall(r"\w+", code))


@pytest.mark.parametrize("script", sorted((ROOT / "studies").glob("*.py")), ids=lambda path: path.name)
def test_the_studies_that_the_manual_cites_still_load(script):
    assert importlib.import_module(script.stem).__doc__


@pytest.mark.parametrize("notebook", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_execute(notebook):
    if "BAYES_CMAR_DATA" in notebook.read_text(encoding="utf-8") and not os.environ.get("BAYES_CMAR_DATA"):
        pytest.skip("BAYES_CMAR_DATA is not set")
    command = [sys.executable, ROOT / "notebooks/execute.py", "--quick", notebook]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
