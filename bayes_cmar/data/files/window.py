"""The dates from `start` to `end`."""

import numpy as np
import pandas as pd

from bayes_cmar.data.date_text import parse_bound
from bayes_cmar.data.dates import LONGEST_CLOSURE_DAYS, date_label, is_intraday
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.support.alerts import warn_of_data


def in_window(calendar: pd.Index, start: object, end: object) -> np.ndarray:
    """Mark the dates of an increasing `calendar` from the beginning of `start` to the end of `end`."""
    span = f"The data run from {date_label(calendar[0], calendar)} to {date_label(calendar[-1], calendar)}"
    inside, beyond = np.ones(len(calendar), dtype=bool), False
    if isinstance(calendar, pd.DatetimeIndex):
        # The clock on which the panel will state its times.
        calendar = calendar.tz_convert(None) if calendar.tz and is_intraday(calendar) else calendar.tz_localize(None)
        slack = max([pd.Timedelta(days=LONGEST_CLOSURE_DAYS), *(calendar[1:2] - calendar[0])]) * 1.1
        if start is not None:
            period = parse_bound(start, "start")
            inside &= calendar >= period.start_time
            beyond |= period.end_time < calendar[0] - slack
        if end is not None:
            period = parse_bound(end, "end")
            inside &= calendar <= period.end_time
            beyond |= period.start_time > calendar[-1] + slack
    else:
        first = calendar[0] if start is None else _position(start, "start", span)
        last = calendar[-1] if end is None else _position(end, "end", span)
        inside &= (calendar >= first) & (calendar <= last)
        beyond = first < calendar[0] or last > calendar[-1]
    window = ", ".join(f"{name}={value!r}" for name, value in (("start", start), ("end", end)) if value is not None)
    if not inside.any():
        raise DataError(f"{span}, and no date lies within {window}.")
    if beyond:
        warn_of_data(f"{span}, which is less than {window} asks for.")
    return inside


def _position(bound: object, option: str, span: str) -> int:
    try:
        return int(str(bound))
    except ValueError:
        raise SpecificationError(f"{span} without dates, so {option} must be a whole number, not {bound!r}.") from None
