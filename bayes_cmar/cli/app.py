"""The entry point: the commands, and how errors and warnings reach the terminal."""

import atexit
import gc
import re
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from bayes_cmar.cli import fit, select, study, trade
from bayes_cmar.cli.options import DATA_FLAGS, flags_reach
from bayes_cmar.errors import CMARError, CMARWarning, DataWarning, EstimationError, UnusedOptionWarning
from bayes_cmar.support.streams import SafeStream


class _Switches:
    """Shows a switch in the help with no value after it. Typer would print its type, as if one were needed."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return list(parameters)


class _Command(_Switches, TyperCommand): ...


class _Group(_Switches, TyperGroup): ...


app = typer.Typer(cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (fit.demo, fit.fit, fit.report, select.select, study.study, trade.trade):
    app.command(cls=_Command)(command)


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


def _with_flags(message: object) -> str:
    """A message whose advice, such as ``start="2021"``, is spelt as on the command line."""
    if not flags_reach(message):
        return str(message)
    message = re.sub(
        r'(read with missing="keep", and fit with|give the model) missing="impute"',
        "add --missing impute",
        str(message),
    )
    pattern = rf"\b({'|'.join(DATA_FLAGS)})=(?=[\"'])"
    text = re.sub(r'where=\{"(.*?)": "(.*?)"\}', r'--where "\1=\2"', str(message))
    return re.sub(pattern, lambda found: f"--{found[1].replace('_', '-')} ", text)


def main() -> None:
    # Importing and compiling make millions of lasting objects, and collecting among them took a tenth of a first run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # The last collection among them took a second of every run.
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            typer.echo(f"{category.__name__}: {_with_flags(message)}", err=True)

    with redirect_stdout(SafeStream(sys.stdout)), redirect_stderr(SafeStream(sys.stderr)), warnings.catch_warnings():
        # Warnings about results are printed in the summaries. Those about the input come at once.
        warnings.simplefilter("ignore", CMARWarning)
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", UnusedOptionWarning)
        warnings.showwarning = show
        try:
            app()
        except (CMARError, OSError) as error:
            typer.echo(f"Error: {_with_flags(error)}", err=True)
            sys.exit(2 if isinstance(error, CMARError) and not isinstance(error, EstimationError) else 1)
