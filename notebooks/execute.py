"""Execute notebooks and store their outputs, or with --quick only check that they run."""

import argparse
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
parser.add_argument("--quick", action="store_true", help="use few draws, and leave the files as they are")
arguments = parser.parse_args()
if arguments.quick:
    os.environ["BAYES_CMAR_QUICK"] = "1"

for path in arguments.notebooks:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=1800, record_timing=False, resources={"metadata": {"path": FOLDER}}).execute()
    if not arguments.quick:
        for cell in notebook.cells:
            # Progress and warnings name local paths; the summaries repeat every warning.
            if "outputs" in cell:
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)
