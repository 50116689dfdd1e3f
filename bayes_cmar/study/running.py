"""Running a study's replications so that it can resume, and tabulating them."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_cmar.study.replication import Task, replicate
from bayes_cmar.support.parallel import Workers

CELL = ["design", "shape", "setting", "constant", "T"]


def _read_log(log: Path) -> dict[str, dict[str, Any]]:
    done = {}
    for line in log.read_text().splitlines() if log.exists() else ():
        try:
            record = json.loads(line)
            done[record["key"]] = record
        except (ValueError, KeyError, TypeError):
            continue  # A line that an interruption cut short is computed again.
    return done


def run_study(tasks: Sequence[Task], log: Path | None, workers: Workers) -> list[dict[str, Any]]:
    """Each task's outcome. Those in `log` are reused, and the rest are added to it as they end."""
    keys = [task.key for task in tasks]
    done = _read_log(log) if log else {}
    pending = [i for i, key in enumerate(keys) if key not in done]
    with ExitStack() as stack:
        file = stack.enter_context(log.open("a")) if log and pending else None
        for index, outcome in workers.as_completed(replicate, [tasks[i] for i in pending], "Replications"):
            key = keys[pending[index]]
            done[key] = {"key": key} | outcome
            if file:
                print(f"\n{json.dumps(done[key])}", end="", file=file, flush=True)
    return [done[key] for key in keys]


def _cell(task: Task) -> dict[str, Any]:
    cell = task.cell
    shape = f"{cell.dims[0]}×{cell.dims[1]} ({cell.ranks[0]},{cell.ranks[1]})"
    setting = cell.setting if cell.covariance is None else "data"
    return dict(zip(CELL, (cell.design, shape, setting, cell.constant, cell.T), strict=True))


def errors_table(tasks: Sequence[Task], outcomes: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """A row for each replication, with a column of log errors for each method and the convergence facts."""
    rows: dict[tuple, dict[str, Any]] = {}
    for task, outcome in zip(tasks, outcomes, strict=True):
        facts = {name: outcome[name] for name in ("root", "converged", "rhat", "sampler") if name in outcome}
        row = rows.setdefault((task.cell, task.replication), _cell(task) | {"replication": task.replication})
        row |= outcome["errors"] | facts
    return pd.DataFrame(rows.values())


def coverage_table(tasks: Sequence[Task], outcomes: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """For each cell, method and block, the coverage averaged over the entries and that of the worst entry."""
    hits: dict[tuple, list[str]] = {}
    for task, outcome in zip(tasks, outcomes, strict=True):
        for method, blocks in outcome["coverage"].items():
            for block, flags in blocks.items():
                if flags:
                    hits.setdefault((*_cell(task).values(), method, block), []).append(flags)
    rows = []
    for key, flags in hits.items():
        shares = (np.array([list(text) for text in flags]) == "1").mean(axis=0)
        rows.append((*key, len(flags), shares.mean(), shares.min()))
    return pd.DataFrame(rows, columns=[*CELL, "method", "block", "replications", "mean", "worst"])
