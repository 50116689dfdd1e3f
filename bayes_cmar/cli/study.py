"""The study command."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_cmar.cli.options import OptionalOut, Overwrite, Quiet, Scheduler, WorkerCount
from bayes_cmar.cli.output import results_folder


def study(
    spec: Annotated[Path, typer.Argument(help="A TOML specification, such as models/study.toml.", show_default=False)],
    out: OptionalOut = None,
    full: Annotated[bool, typer.Option("--full", help="Sample the posterior in every replication.")] = False,
    replications: Annotated[int | None, typer.Option(min=1, help="At most this many in a cell.")] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Run a Monte Carlo study, and write its tables and box plots in out/NAME unless --out says where.

    Finished replications are kept in that folder, so the same command resumes an interrupted study.
    """
    from bayes_cmar.display.export import csv_bytes
    from bayes_cmar.display.style import png
    from bayes_cmar.specs.loading import load_spec

    specification = load_spec(spec, "study")
    out = out or Path("out", spec.stem)
    with results_folder(out, ("summary.txt", "errors.csv", "coverage.csv", "figures"), overwrite) as results:
        result = specification.run(
            log=results.out / "replications.jsonl",
            full=full,
            replications=replications,
            workers=workers,
            scheduler=scheduler,
            progress=not quiet,
        )
        results.to_print.append(result)
        folder = results.folder
        (folder / "summary.txt").write_text(f"{result}\n", encoding="utf-8")
        (folder / "errors.csv").write_bytes(csv_bytes(result.errors, index=False))
        if len(result.coverage):
            (folder / "coverage.csv").write_bytes(csv_bytes(result.coverage, index=False))
        (folder / "figures").mkdir()
        for name, figure in result.plots().items():
            (folder / "figures" / f"{name}.png").write_bytes(png(figure))
