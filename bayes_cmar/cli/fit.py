"""The demo, fit and report commands."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from bayes_cmar.cli.compiling import compiling_ahead
from bayes_cmar.cli.options import (
    Exog,
    Files,
    OptionalOut,
    Out,
    Overwrite,
    Quiet,
    data_flags,
    flag_group,
    model_flags,
    model_sections,
    specification,
)
from bayes_cmar.cli.output import Results, results_folder
from bayes_cmar.errors import SpecificationError

if TYPE_CHECKING:
    from bayes_cmar.classical.laws import Law
    from bayes_cmar.results.posterior import Posterior

_REPORTS = ("report.html", "tables")
LawName = Annotated[
    str | None,
    typer.Option(
        help="The MLE's law to compare with: conditional, sandwich, limit, residual or wild "
        "(default: conditional for the paper's errors, and wild for any other)."
    ),
]
Level = Annotated[float, typer.Option(help="The level of every interval.")]
sampling_flags = flag_group(
    "sampling",
    {
        "sampler": (str, "auto (the default), nuts or tempering."),
        "draws": (int, "Draws kept in each chain (default: 1000)."),
        "tune": (int, "Warm-up steps (default: 400)."),
        "chains": (int, "The number of chains (default: 4)."),
        "max_extensions": (int, "How often the run may double to converge (default: 5)."),
        "target_accept": (float, "NUTS's target acceptance rate (default: 0.8)."),
        "starts": (int, "A fixed number of starts for the MLE's search."),
        "seed": (int, "The random seed (default: 0)."),
    },
    "Sampling",
)


def _check_report_options(law: str | None, prob: float) -> None:
    from bayes_cmar.classical.laws import Law
    from bayes_cmar.support.arguments import check_choice, check_probability

    if law is not None:
        check_choice("--law", law, Law)
    check_probability("--prob", prob)


@contextmanager
def _fit_kept(posterior: "Posterior", results: Results) -> Iterator[None]:
    """Put the fit in its place now, and say where it is if the block, which makes its report, does not finish."""
    posterior.save(results.folder / "fit.nc")
    results.publish()
    try:
        yield
    except BaseException:
        saved = results.out / "fit.nc"
        typer.echo(f'The fit is saved in {saved}. For its report, run: bayes-cmar report "{saved}"', err=True)
        raise


def _report(posterior: "Posterior", results: Results, law: Any, prob: float, **asked: Any) -> None:
    from bayes_cmar.results.report import Page

    page = Page(posterior.__record__(), posterior.warnings, prob=prob, law=law, **asked)
    chapters = [replace(page.finding, heading=page.title), *page.terms, *page.answers]
    results.to_print += [chapter.in_words for chapter in chapters]
    page.write(results.folder / "report.html")
    page.export_tables(results.folder / "tables")


def demo(out: OptionalOut = None, overwrite: Overwrite = False, quiet: Quiet = False) -> None:
    """Simulate a panel, fit it, and show that the truth is recovered.

    Without --out, the results go to the first unused one of out/demo, out/demo-2 and so on.
    """
    if out is None:
        folders = (Path("out", "demo" + (f"-{n}" if n > 1 else "")) for n in range(1, 10**6))
        out = next(folder for folder in folders if overwrite or not folder.exists())
    with results_folder(out, ("fit.nc", *_REPORTS), overwrite) as results, compiling_ahead(flexible=False):
        if not quiet:
            typer.echo("Fitting. The very first run also compiles the numerical code, in under a minute.", err=True)
        # These imports take seconds, in which the helper can start.
        from bayes_cmar.comparison.recovery import recovery
        from bayes_cmar.specs.loading import demo_path, load_spec

        spec = load_spec(demo_path())
        posterior = spec.run(progress=not quiet)
        with _fit_kept(posterior, results):
            truth = recovery(posterior.__record__(), spec.simulation.parameters())
            _report(posterior, results, None, 0.95, title=spec.title, answers=[truth])


@data_flags
@sampling_flags
@model_flags
def fit(
    files: Files,
    *,
    ranks: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="R1 R2", help="The row and column ranks. Without them, they are selected."),
    ] = None,
    out: Out = Path("out/fit"),
    noise: Annotated[
        str | None,
        typer.Option(
            help="The errors: auto, flexible, kronecker (the paper's), or parts of flexible, such as "
            "covariance=full,tails=student,volatility=stochastic. The default is auto, or kronecker for --sampler nuts."
        ),
    ] = None,
    exog: Exog = None,
    prior: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Change a prior's scale.")] = None,
    law: LawName = None,
    prob: Level = 0.95,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    data: dict[str, Any],
    model: dict[str, Any],
    sampling: dict[str, Any],
) -> None:
    """Fit a panel, print the result, and write fit.nc, report.html and tables."""
    from bayes_cmar.bayes.noise.choice import KRONECKER
    from bayes_cmar.comparison.result import suitable_law
    from bayes_cmar.selection.result import select_ranks
    from bayes_cmar.specs.fit import answers, model_of

    _check_report_options(law, prob)
    model |= {name: value for name, value in (("ranks", ranks), ("noise", noise)) if value is not None}
    others = model_sections(exog, prior)
    spec = specification("fit", files, data, model=model, sampling=sampling, **others)
    with results_folder(out, ("fit.nc", *_REPORTS), overwrite) as results, compiling_ahead(spec.noise != KRONECKER):
        X, chosen, selection = spec.read(), spec.model.ranks, None
        terms = spec.terms(X)
        if chosen is None:
            selection = select_ranks(X, seed=spec.sampling.seed, progress=not quiet, **terms | {"priors": None})
            chosen = selection.best
            results.to_print.append(f"No --ranks were given, so they were selected: {chosen}.")
        built = model_of(spec, X, chosen, terms)
        posterior = built.sample(**spec.sampling.model_dump(), progress=not quiet)
        with _fit_kept(posterior, results):
            if posterior.data.notnull().all():
                # They are kept, so the report shows no progress of its own.
                posterior.mle.draws(suitable_law(posterior.__record__(), cast("Law | None", law)), progress=not quiet)
            found, pivots = answers(spec, built, posterior, prob, not quiet), spec.equations.model_dump()
            _report(posterior, results, law, prob, title=spec.title, selection=selection, answers=found, pivots=pivots)


def report(
    saved: Annotated[
        Path, typer.Argument(metavar="FIT", help="A fit.nc that was saved earlier, or its folder.", show_default=False)
    ],
    out: OptionalOut = None,
    law: LawName = None,
    prob: Level = 0.95,
    overwrite: Overwrite = False,
) -> None:
    """Write report.html and tables for a saved posterior, beside it unless --out says where.

    A title, the choice of ranks and a specification's questions are not saved with a fit, so this report lacks them.
    """
    from bayes_cmar.results.loading import load
    from bayes_cmar.results.posterior import Posterior
    from bayes_cmar.support.files import as_path

    _check_report_options(law, prob)
    saved = as_path(saved)
    saved = saved / "fit.nc" if saved.is_dir() else saved
    posterior = load(saved)
    if not isinstance(posterior, Posterior):
        raise SpecificationError(f"{saved} holds a frequentist fit, and a report needs a posterior")
    with results_folder(out or saved.parent, _REPORTS, overwrite) as results:
        _report(posterior, results, law, prob)
