"""Flags that several commands share. Nothing heavy is imported here, so that --help is quick."""

import functools
import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_cmar.errors import CMARError, SpecificationError
from bayes_cmar.support.files import as_path

type Flags = dict[str, tuple[Any, str]]

Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="A data file, a TOML specification, or one file for each row (LABEL=FILE names it).",
        show_default=False,
    ),
]
_FOLDER = typer.Option(metavar="DIR", help="The folder to write results in.")
Out = Annotated[Path, _FOLDER]
OptionalOut = Annotated[Path | None, _FOLDER]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in that folder.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Exog = Annotated[str | None, typer.Option(metavar="FILE", help="A file of exogenous regressors.")]
WorkerCount = Annotated[int | None, typer.Option("--workers", min=1, help="Processes to use (default: all cores).")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")]

_SHOWN: dict[Any, str] = {int: "N", float: "NUMBER", list[float]: "NUMBER"}
DATA_FLAGS: Flags = {
    "returns": (str, "percent or fraction: the file holds simple returns, to be turned into levels."),
    "levels": (str, "log or price: the levels to build from returns."),
    "start": (str, "The first date to use, such as 2021-07-01 or 1991-Q1."),
    "end": (str, "The last date to use."),
    "rows": (list[str], "The rows to keep, such as y,Dp,r. It can be repeated."),
    "cols": (list[str], "The columns to keep. It can be repeated."),
    "where": (list[str], "NAME=VALUE: keep the lines with this label, such as FREQUENCY=Q. It can be repeated."),
    "log": (list[str], "The rows or columns to take logs of. It can be repeated."),
    "table": (list[str], "The table or sheet to read, by name."),
    "time_column": (str, "The column that holds the dates."),
    "value_column": (str, "The column of a long table that holds the numbers."),
    "rows_from": (list[str], "Where the row labels come from: a column's name, say. Several are joined."),
    "cols_from": (list[str], "Where the column labels come from."),
    "date_order": (str, "dmy or mdy: whether the day or the month comes first."),
    "decimal": (str, "The decimal mark, '.' or ','."),
    "encoding": (str, "The text encoding, such as cp1250."),
    "gaps": (str, "skip: accept gaps in the dates."),
    "duplicates": (str, "first or last: which to keep of two values that no column tells apart."),
}
MODEL_FLAGS: Flags = {
    "diff_lags": (int, "The number of lagged differences (default: 1)."),
    "deterministic": (str, "none, constant (the default), restricted_constant or restricted_trend."),
    "seasons": (int, "Add centred dummies for this many seasons."),
    "event": (list[str], "NAME=DATE, for a one-date dummy. Repeat it for several."),
    "shift": (list[str], "NAME=DATE, for a shift in the level of the relations. Repeat it for several."),
    "drift": (list[str], "A row that drifts, when the others do not. Repeat it for several."),
    "missing": (str, "impute: accept missing cells, and treat them as unknowns. By default they are an error."),
}


def flag_group(name: str, flags: Flags, panel: str) -> Callable[[Callable], Callable]:
    """Give a command `flags`, and pass those that the user set as one dict, its argument `name`."""

    def decorate(command: Callable) -> Callable:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> Any:
            values = {flag: arguments.pop(flag) for flag in flags}
            given = {flag: value for flag, value in values.items() if value not in (None, [])}
            return command(**arguments, **{name: given})

        added = [
            inspect.Parameter(
                flag,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[
                    kind | None, typer.Option(help=text, metavar=_SHOWN.get(kind, "TEXT"), rich_help_panel=panel)
                ],
            )
            for flag, (kind, text) in flags.items()
        ]
        parameters = [p for p in inspect.signature(command).parameters.values() if p.name != name] + added
        vars(wrapper)["__signature__"] = inspect.Signature(parameters)
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def data_flags(command: Callable) -> Callable:
    """Give a command the flags of `read`, and try them on its files before it starts."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Any:
        _try_reading(arguments["files"], arguments["data"], arguments.get("missing") is not None)
        return command(**arguments)

    return flag_group("data", DATA_FLAGS, "Reading the file")(wrapper)


model_flags = flag_group("model", MODEL_FLAGS, "The model")


def model_sections(exog: str | None, priors: list[str] | None) -> dict[str, dict[str, Any]]:
    """The sections of a specification that --exog and --prior fill."""
    if bad := [setting for setting in priors or () if "=" not in setting]:
        raise SpecificationError(f"--prior takes NAME=VALUE, such as lag_scale=1, not {bad[0]!r}")
    return {"exog": {"file": exog} if exog else {}, "priors": dict(setting.split("=", 1) for setting in priors or ())}


def _conditions(settings: list[str]) -> dict[str, list[str]]:
    """The `where` that the --where flags spell. A name given twice keeps both its labels."""
    where: dict[str, list[str]] = {}
    for setting in settings:
        name, equals, label = setting.partition("=")
        if not equals:
            raise SpecificationError(f"--where takes NAME=VALUE, such as FREQUENCY=Q, not {setting!r}")
        where.setdefault(name.strip(), []).append(label.strip())
    return where


def _with_dates(flags: dict[str, Any]) -> dict[str, Any]:
    """`flags`, with --event and --shift as the tables that a specification has."""
    flags = dict(flags)
    for flag in {"event", "shift"} & set(flags):
        if bad := [setting for setting in flags[flag] if "=" not in setting]:
            raise SpecificationError(f"--{flag} takes NAME=DATE, such as crisis=2008-Q4, not {bad[0]!r}")
        flags[f"{flag}s"] = dict(setting.split("=", 1) for setting in flags.pop(flag))
    return flags


def _is_specification(files: list[str]) -> bool:
    return len(files) == 1 and files[0].lower().endswith(".toml")


def _named_files(files: list[str]) -> str | list[str] | dict[str, str]:
    if all("=" in file and not as_path(file).exists() for file in files):
        return dict(file.split("=", 1) for file in files)
    return files if len(files) > 1 else files[0]


def _data_section(section: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """The data flags laid over a section. --where adds to the section's conditions."""
    if "where" in flags:
        flags = flags | {"where": (section.get("where") or {}) | _conditions(flags["where"])}
    return section | flags


def _try_reading(files: list[str], flags: dict[str, Any], incomplete: bool) -> None:
    """Raise what is wrong with data files or their flags now, since importing the model takes seconds."""
    from bayes_cmar.specs.base import DataSection, validate
    from bayes_cmar.support.alerts import warn

    named = _named_files(files)
    # A pipe can be read only once.
    if _is_specification(files) or not all(
        as_path(f).is_file() for f in (named.values() if isinstance(named, dict) else files)
    ):
        return
    section = validate(DataSection, _data_section({"file": named}, flags), "the command line")
    try:
        # If all is well, the command's own reading gives these warnings.
        with warnings.catch_warnings(record=True) as caught:
            section.read(missing="keep" if incomplete else "error")
    except CMARError:
        warn(found.message for found in caught if isinstance(found.message, Warning))
        raise


def flags_reach(message: object) -> bool:
    """Whether the flags can act on a message's advice. They cannot on that for the regressors' or the market's file."""
    return "whose options go under [" not in str(message)


def specification(kind: str, files: list[str], data: dict[str, Any], **sections: dict[str, Any]) -> Any:
    """The specification that `files` is, or that reads them, with the flags that were set laid over it."""
    from bayes_cmar.specs.base import validate
    from bayes_cmar.specs.loading import KINDS, load_spec

    content: dict[str, Any]
    if _is_specification(files):
        content = load_spec(files[0], kind).model_dump(exclude_unset=True)
    else:
        content = {"data": {"file": _named_files(files)}}
    if data:
        content["data"] = _data_section(content.get("data", {}), data)
    for name, flags in sections.items():
        if flags := _with_dates(flags):
            content[name] = content.get(name, {}) | flags
    return validate(KINDS[kind], content, "the command line")
