"""A labelled panel's missing cells: absent dates, whether enough is left, and how to say what is missing."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.design import Design
from bayes_cmar.core.missing import Steps, complete_stretch, each_series, runs
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.dates import (
    date_label,
    first_gap,
    is_intraday,
    jump_in_words,
    month_step,
    span_in_words,
    usual_stride,
)
from bayes_cmar.data.labels import spelling
from bayes_cmar.data.validate import series_name
from bayes_cmar.errors import CMARWarning, DataError, MissingDataWarning
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import abridged, plural

Missing = Literal["error", "impute"]
# The values that an incomplete series needs beyond one for each of its own coefficients and lags.
_SPARE_VALUES = 8
_MOST_NAMED = 4


def _between(time: pd.DatetimeIndex, at: int) -> pd.DatetimeIndex:
    """The dates of the calendar that belong between positions `at` and `at` + 1."""
    before, after = time[at], time[at + 1]
    if step := month_step(time):
        count, rest = divmod(12 * (after.year - before.year) + after.month - before.month, step)
        offsets = [pd.DateOffset(months=step * n) for n in range(1, count)]
        dates = pd.DatetimeIndex([before + offset for offset in offsets if not rest])
        return dates + pd.offsets.MonthEnd(0) if time.is_month_end.all() else dates
    stride = usual_stride(time)
    if is_intraday(time) or stride > pd.Timedelta(days=1):
        return pd.date_range(before, after - stride / 2, freq=stride)[1:]
    days = pd.date_range(before, after - stride / 2)[1:]
    return days[days.day_of_week.isin(time.day_of_week)]


def with_absent_dates(panel: xr.DataArray) -> xr.DataArray:
    """`panel` with empty dates in the gaps of its calendar, unless it was read with ``gaps="skip"``."""
    calendar = Calendar.of_array(panel)
    if panel.attrs.get("gaps") == "skip" or not calendar.dated or (first := first_gap(calendar.time)) is None:
        return panel
    time = given = calendar.time
    while (at := first_gap(time)) is not None:
        jump = jump_in_words(time, at)
        if time[at + 1] - time[at] > (2 * len(given) - len(time)) * usual_stride(given):
            raise DataError(f"{jump}, so most dates would be empty. Is one of the two mistyped?")
        if not len(added := _between(time, at)) or (is_intraday(time) and len(time) > 1.5 * len(given)):
            raise DataError(f"{jump}, which is not a whole number of the usual steps. Is one of the two mistyped?")
        time = time.union(added.as_unit(time.unit))
    count = len(time) - len(given)
    message = f"{jump_in_words(given, first)}. In all, {count} absent date{plural(count)} became empty ones"
    warn([MissingDataWarning(f"{message}. Check that no date is mistyped.")])
    return panel.reindex(time=time).assign_coords(time=replace(calendar, time=time.rename("time")).coordinate)


def check_labels(panel: xr.DataArray) -> None:
    """Refuse two spellings of one label, each of which would seem to lack the other's values."""
    for side in ("row", "col"):
        seen, first = panel.notnull(), dict[str, str]()
        for label in panel.indexes[side]:
            other = first.setdefault(spelling(label), label)
            if other != label and not (seen.sel({side: label}) & seen.sel({side: other})).any():
                raise DataError(f"The labels {other!r} and {label!r} never share a value. Spell them alike.")


def check_enough(panel: xr.DataArray, needed: int) -> None:
    """Refuse an incomplete series that has fewer than `needed` values and some to spare."""
    for cell, count in enumerate(np.isfinite(each_series(panel.to_numpy())).sum(axis=1)):
        if count < min(needed + _SPARE_VALUES, len(panel)):
            raise DataError(
                f"The series in {series_name(panel, cell)} has only {count} value{plural(count)}, and this model needs "
                f"{needed + _SPARE_VALUES} to tell how it moves. Correct its label if that is mistyped, or leave out "
                "its row or column."
            )


def check_terms(panel: xr.DataArray, design: Design, names: list[str]) -> None:
    """Refuse a series whose observed dates cannot reveal its own coefficients on the free terms, which have `names`."""
    first = design.spec.diff_lags
    terms = np.pad(design.rows.free, ((first, 0), (0, 0)))
    for cell in np.unique(design.missing % design.spec.n_cells):
        summed = Steps.of(each_series(design.X)[cell]).summed(terms)
        for i, name in enumerate(names):
            if np.linalg.matrix_rank(summed[:, : i + 1], tol=1e-8 * len(terms)) <= i:
                raise DataError(
                    f"The series in {series_name(panel, cell)} is not observed at dates that could show the effect of "
                    f"{name} on it. Leave out that term, or the series' row or column."
                )


def sparse_dates(time: pd.Index, counts: np.ndarray) -> list[CMARWarning]:
    """Doubt a date with few `counts`, unless the calendar vouches for it. A mistyped date would add a period."""
    if isinstance(time, pd.DatetimeIndex) and month_step(time) is None:
        for t in np.flatnonzero((counts > 0) & (3 * counts < np.median(counts)))[:1]:
            message = f"Few series have {date_label(time[t], time)} among their dates. Check that it is not mistyped."
            return [MissingDataWarning(message)]
    return []


def missing_warnings(panel: xr.DataArray) -> list[CMARWarning]:
    seen = np.isfinite(panel.to_numpy())
    if seen.all():
        return []
    shares, messages = 1 - each_series(seen).mean(axis=1), []
    if names := [f"{series_name(panel, int(cell))} ({shares[cell]:.0%})" for cell in np.flatnonzero(shares > 0.5)]:
        message = f"More than half of the values are missing in {abridged(names, _MOST_NAMED)}."
        messages.append(f"{message} What is said of those dates rests on the model.")
    for labels, dates in ((panel.indexes["row"], seen.any(axis=2)), (panel.indexes["col"], seen.any(axis=1))):
        for a, b in np.argwhere(np.triu(~(dates.T @ dates)))[:1]:
            message = f"{labels[a]!r} and {labels[b]!r} never have a value at the same date."
            messages.append(f"{message} If they are one series under two labels, give them the same one.")
    return [*map(MissingDataWarning, messages), *sparse_dates(panel.indexes["time"], seen.sum(axis=(1, 2)))]


def missing_table(panel: xr.DataArray) -> pd.DataFrame:
    """A row for each incomplete series, the emptiest first, with its number of missing values and their dates."""
    time, rows = panel.indexes["time"], {}
    labels = pd.MultiIndex.from_product([panel.indexes["row"], panel.indexes["col"]])
    for label, lacking in zip(labels, np.isnan(each_series(panel.to_numpy())), strict=True):
        if lacking.any():
            spans = [span_in_words(time, slice(*run)) for run in runs(lacking)]
            rows[label] = (int(lacking.sum()), abridged(spans, _MOST_NAMED - 1))
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=labels.names), ["missing", "dates"])
    return table.sort_values("missing", ascending=False, kind="stable")


def missing_in_words(panel: xr.DataArray) -> list[str]:
    """How much is missing, where, and what is assumed of it. There is no sentence for a complete panel."""
    if not (count := int(panel.isnull().sum())):
        return []
    table, one_column = missing_table(panel), panel.sizes["col"] == 1
    named = [f"{row}{'' if one_column else f' in {col}'} ({dates})" for (row, col), dates in table["dates"].items()]
    others = f"; and {len(named) - _MOST_NAMED} more series" if len(named) > _MOST_NAMED else ""
    return [
        f"Of the {panel.size:,} values, {count:,} ({100 * count / panel.size:.2g}%) {'is' if count == 1 else 'are'} "
        f"missing: {'; '.join(named[:_MOST_NAMED])}{others}. The intervals allow for that. They assume that values "
        "are missing at random, and not because they were unusual."
    ]


def needs_complete_data(panel: xr.DataArray, what: str, advice: str) -> None:
    """Refuse `what` if any cell is missing."""
    if count := int(panel.isnull().sum()):
        dates, time = complete_stretch(panel.to_numpy()), panel.indexes["time"]
        stretch = "no date is complete"
        if dates.stop:
            stretch = f"the longest complete stretch is X[{dates.start}:{dates.stop}], {span_in_words(time, dates)}"
        raise DataError(
            f"{what} needs complete data, and this panel lacks {count:,} value{plural(count)} ({stretch}). {advice}"
        )
