"""The select command."""

from contextlib import nullcontext
from typing import Annotated, Any

import typer

from bayes_cmar.cli.options import (
    Exog,
    Files,
    OptionalOut,
    Overwrite,
    Quiet,
    Scheduler,
    WorkerCount,
    data_flags,
    flag_group,
    model_flags,
    model_sections,
    specification,
)
from bayes_cmar.cli.output import results_folder
from bayes_cmar.errors import SpecificationError

_OUTPUTS = ("selection.txt", "ranks.png", "criteria.csv", "scores.csv", "tests.csv", "evidence.csv")
test_flags = flag_group(
    "testing",
    {
        "tests": (str, "first (the default), steps (all ranks against the next) or trace (against the largest)."),
        "law": (str, "The bootstrap: wild (the default) or residual."),
        "replicates": (int, "The most replicates for one test (default: 99)."),
        "level": (float, "The size of each test (default: 0.05)."),
        "draws": (int, "Scans of each chain for --evidence (default: 1000)."),
    },
    "Tests and evidence",
)


@data_flags
@test_flags
@model_flags
def select(
    files: Files,
    *,
    max_ranks: Annotated[
        tuple[int, int] | None, typer.Option(metavar="R1 R2", help="The largest ranks to try (default: all).")
    ] = None,
    max_lags: Annotated[
        int | None, typer.Option(min=0, help="Also choose the lagged differences, from 0 to this many.")
    ] = None,
    evidence: Annotated[
        bool, typer.Option("--evidence", help="Add the ranks' posterior probabilities, which can take minutes.")
    ] = False,
    noise: Annotated[
        str | None, typer.Option(help="The errors for --evidence: auto (the default), flexible, kronecker, or parts.")
    ] = None,
    out: OptionalOut = None,
    exog: Exog = None,
    prior: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Change a prior's scale, for --evidence.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The random seed (default: 0).")] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    data: dict[str, Any],
    model: dict[str, Any],
    testing: dict[str, Any],
) -> None:
    """Test for cointegration and recommend ranks. With --out, also write the tables and a figure."""
    from bayes_cmar.display.export import csv_bytes
    from bayes_cmar.selection.result import select_ranks
    from bayes_cmar.specs.noise import noise_from

    if max_lags is not None and "diff_lags" in model:
        raise SpecificationError("give --diff-lags to fix the lags or --max-lags to choose them, not both")
    model |= {} if noise is None else {"noise": noise}
    sections = model_sections(exog, prior)
    spec = specification("fit", files, data, model=model, sampling={} if seed is None else {"seed": seed}, **sections)
    with results_folder(out, _OUTPUTS, overwrite) if out else nullcontext() as results:
        X = spec.read()
        terms = spec.terms(X) | ({} if max_lags is None else {"diff_lags": range(max_lags + 1)})
        selection = select_ranks(
            X,
            **terms,
            **testing,
            max_ranks=max_ranks,
            evidence=evidence,
            noise=noise_from(spec.model.noise) if spec.model.noise and (evidence or noise) else "auto",
            seed=spec.sampling.seed,
            workers=workers,
            scheduler=scheduler,
            progress=not quiet,
        )
        summary = str(selection.summary())
        if results is None:
            typer.echo(summary)
            return
        results.to_print.append(summary)
        (results.folder / "selection.txt").write_text(summary + "\n", encoding="utf-8")
        selection.plot().savefig(results.folder / "ranks.png", dpi=150)
        for name in ("criteria", "scores", "tests", "evidence"):
            if (table := getattr(selection, name)) is not None:
                (results.folder / f"{name}.csv").write_bytes(csv_bytes(table))
