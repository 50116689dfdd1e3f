"""The entry point: the commands, and how errors and warnings reach the terminal."""

import sys
import warnings
from typing import Annotated

import typer

from bayes_cmar.cli import fit, select, study, trade
from bayes_cmar.errors import CMARError, CMARWarning, DataWarning, EstimationError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(fit.demo)
app.command()(fit.fit)
app.command()(fit.report)
app.command()(select.select)
app.command()(study.study)
app.command()(trade.trade)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"bayes-cmar {version('bayes-cmar')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Which combinations of a panel's rows and columns are tied in the long run, and how sure can you be?

    Exit codes: 0 done, 1 a computation or a write failed, 2 bad input, 130 interrupted.
    """


def main() -> None:
    with warnings.catch_warnings():
        # Warnings about results are printed in the summaries. Those about the data come at once.
        warnings.simplefilter("ignore", CMARWarning)
        warnings.simplefilter("once", DataWarning)
        warnings.showwarning = lambda message, category, *_, **__: typer.echo(
            f"{category.__name__}: {message}", err=True
        )
        try:
            app()
        except (CMARError, OSError) as error:
            typer.echo(f"Error: {error}", err=True)
            sys.exit(2 if isinstance(error, CMARError) and not isinstance(error, EstimationError) else 1)
