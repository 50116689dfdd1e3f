"""Reading a panel from files as people have them."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Literal

import pandas as pd
import xarray as xr

from bayes_cmar.data.files.assemble import assemble
from bayes_cmar.data.files.choose import choose_pieces
from bayes_cmar.data.files.options import Options, as_conditions, as_names
from bayes_cmar.data.files.sources import Source, open_parts
from bayes_cmar.data.levels import cumulate, take_logs
from bayes_cmar.data.missing import with_absent_dates
from bayes_cmar.data.panel import as_panel
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_choice


def read(
    source: Source,
    *,
    rows: str | Sequence[str] | None = None,
    cols: str | Sequence[str] | None = None,
    where: Mapping[str, str | int | Sequence[str | int]] | None = None,
    start: str | int | datetime.date | None = None,
    end: str | int | datetime.date | None = None,
    log: str | Sequence[str] | None = None,
    returns: Literal["percent", "fraction"] | None = None,
    levels: Literal["log", "price"] | None = None,
    table: str | int | Sequence[str] | None = None,
    time_column: str | None = None,
    value_column: str | None = None,
    rows_from: str | Sequence[str] | None = None,
    cols_from: str | Sequence[str] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    gaps: Literal["error", "skip"] = "error",
    duplicates: Literal["error", "first", "last"] = "error",
    missing: Literal["error", "keep"] = "error",
) -> xr.DataArray:
    """Read a panel from CSV, TSV, Excel, Parquet, Stata, netCDF or .npy files, zipped or not.

    The layout, separator, decimal mark and form of the dates are worked out from the contents. Where
    they cannot be, the error names the place and the option that settles it.

    Parameters
    ----------
    source : path, list of paths, or mapping from labels to paths
        The file or files. With several files, or several sheets in one, each gives a row of the panel.
    rows, cols : str or list of str, optional
        The labels to keep, in the order wanted.
    where : mapping, optional
        Keeps the values whose label under each key is the one given, or among those listed, as in
        ``{"FREQUENCY": "Q"}``. A key is anything that `rows_from` can name.
    start, end : str, int or date, optional
        The first and last date, inclusive. "2021", "2021-Q2" and "2021-06" stand for the whole period.
        Without dates they are observation numbers.
    log : str or list of str, optional
        The rows or columns to take natural logarithms of, or "all".
    returns : {"percent", "fraction"}, optional
        The file holds simple returns, to be cumulated from `start`, with no base row.
    levels : {"log", "price"}, optional
        What `returns` become: 100·Σ log(1 + r), the default, or 100·Π(1 + r).
    table : str, int or list of str, optional
        The sheets, netCDF variables or zipped files to read; or, of stacked tables, words from one's title
        or its number from 1. Kenneth French's files default to the first value-weighted returns.
    time_column, value_column : str, optional
        The names of the column of dates, and of the column of values. Several columns may have the
        latter name if another header row tells them apart.
    rows_from, cols_from : str or list of str, optional
        What gives the panel's rows and columns: a label column or netCDF dimension by name, or "file",
        "sheet", "header" or "header2" (its second level). By default they are taken in the order file,
        sheet, label columns from the left, header. The labels of several keys are joined with spaces.
    date_order : {"dmy", "mdy"}, optional
        How to read 01/02/2024.
    decimal : {".", ","}, optional
        The decimal mark, which says how to read 1,234.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as "cp1251".
    gaps : {"error", "skip"}, default "error"
        With "skip", dates that are absent or have no value at all are passed over.
    duplicates : {"error", "first", "last"}, default "error"
        Which to keep of two values for one cell and date. If a column tells them apart, they are refused.
    missing : {"error", "keep"}, default "error"
        With "keep", a cell that is blank, holds a usual sign such as "NA", or has no line at all becomes NaN, and so
        do the dates that are absent from a calendar. Other text is still an error. Empty dates at either end are cut.

    Returns
    -------
    xarray.DataArray
        The panel, oldest first, with dims (time, row, col). ``attrs["levels"]`` is "log" or "price" if
        `returns` or `log` was given.

    Raises
    ------
    DataError
        If a file is unreadable, too large or ambiguous, or lacks a value within the selection.
    SpecificationError
        If an option is invalid or names something that the file does not have.

    Warns
    -----
    DataWarning
        If a line or column that might be data is left out, or an encoding had to be assumed.

    Examples
    --------
    Write a long table with a line for each value, and read two of its indicators from 2001 on.

    >>> import pandas as pd
    >>> import bayes_cmar as bc
    >>> X = bc.simulate(bc.random_parameters((3, 2), (1, 1), seed=0), 40, seed=1)
    >>> quarters = pd.date_range("2000", periods=40, freq="QS")
    >>> X = X.assign_coords(time=quarters, row=["y", "r", "lr"], col=["USA", "DEU"])
    >>> X.to_series().rename("value").to_csv("panel.csv")
    >>> panel = bc.read("panel.csv", rows=["r", "lr"], start="2001")
    >>> dict(panel.sizes)
    {'time': 36, 'row': 2, 'col': 2}
    """
    check_choice("returns", returns, (None, "percent", "fraction"))
    check_choice("levels", levels, (None, "log", "price"))
    check_choice("date_order", date_order, (None, "dmy", "mdy"))
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("missing", missing, ("error", "keep"))
    check_choice("gaps", gaps, ("error", "skip"))
    check_choice("duplicates", duplicates, ("error", "first", "last"))
    for option, name in {"time_column": time_column, "value_column": value_column, "encoding": encoding}.items():
        if not isinstance(name, str | None):
            raise SpecificationError(f"{option} must be a name, as text, not {name!r}.")
    if levels is not None and returns is None:
        raise SpecificationError("levels says what returns become, so it needs returns. For logarithms use log.")
    if log is not None and returns is not None:
        raise SpecificationError('Give log or returns, not both: returns become log levels unless levels="price".')
    options = Options(
        rows=as_names(rows, "rows"),
        cols=as_names(cols, "cols"),
        where=as_conditions(where),
        start=start,
        end=end,
        table=as_names(table, "table"),
        time_column=time_column,
        value_column=value_column,
        rows_from=as_names(rows_from, "rows_from") or [],
        cols_from=as_names(cols_from, "cols_from") or [],
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        gaps=gaps,
        duplicates=duplicates,
        holds_returns=returns is not None,
        keeps_missing=missing == "keep",
    )
    panel = assemble(choose_pieces(open_parts(source, encoding), options), options)
    if missing == "keep" and gaps == "error" and isinstance(panel.indexes["time"], pd.DatetimeIndex):
        panel = with_absent_dates(as_panel(panel))
    if returns is not None:
        panel = cumulate(panel, returns, levels or "log")
    elif logged := as_names(log, "log"):
        panel = take_logs(panel, logged)
    if gaps == "skip":
        panel = panel.assign_attrs(gaps=gaps)
    # Observation numbers have served to choose and order the lines, and must not now pass for years.
    return as_panel(panel if isinstance(panel.indexes["time"], pd.DatetimeIndex) else panel.drop_vars("time"))
