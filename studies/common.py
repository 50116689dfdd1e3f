"""What the studies' commands share."""

import argparse
import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_cmar.support.parallel import Workers


def study_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with --seed, and --workers, which it turns into `Workers` that show progress."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--workers", type=lambda count: Workers(int(count), progress=True), default=Workers(progress=True)
    )
    return parser


def resumable[Task](
    function: Callable[[Task], dict[str, Any]], tasks: Sequence[Task], workers: Workers, file: Path | None
) -> pd.DataFrame:
    """A row for each task. Each is added to `file`, if there is one, and those that it holds are not run again."""
    lines = file.read_text().splitlines(keepends=True) if file and file.exists() else []
    # An interruption can leave half a line.
    rows = dict(json.loads(line) for line in lines if line.endswith("}]\n"))
    missing = [index for index in range(len(tasks)) if index not in rows]
    for place, row in workers.as_completed(function, [tasks[index] for index in missing], "Running"):
        rows[missing[place]] = row
        if file:
            with file.open("a") as out:
                out.write(f"\n{json.dumps([missing[place], row])}\n")
    return pd.DataFrame([rows[index] for index in range(len(tasks))])


def record_file(folder: Path | None, name: str, *settings: object) -> Path | None:
    """Where a study keeps its rows. Other `settings` get another file."""
    if folder is None:
        return None
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{name}-{hashlib.sha256(repr(settings).encode()).hexdigest()[:10]}.jsonl"


def add_resume(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--resume", type=Path, help="a folder in which finished runs are kept, and found again")
