"""Events and level shifts, as regressors that are known at every date."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayes_cmar.core.spec import Array
from bayes_cmar.data.date_text import parse_bound
from bayes_cmar.data.dates import PERIODS, month_step, span_in_words
from bayes_cmar.errors import SpecificationError

type Dated = Mapping[str, Any] | None


def places_of(time: pd.Index, date: Any, what: str) -> Array:
    """The positions in `time` of the year, quarter, month or day that `date` names. Undated panels count from 0."""
    if not isinstance(time, pd.DatetimeIndex):
        if isinstance(date, bool) or not (isinstance(date, Integral) or str(date).isdigit()):
            raise SpecificationError(f"the panel has no dates, so {what} must be a position from 0, not {date!r}")
        places = np.flatnonzero(time == int(date))
    else:
        span, step = parse_bound(date, what), month_step(time)
        own = time.to_period(PERIODS[step]) if step in PERIODS else None
        starts, ends = (time, time) if own is None else (own.start_time, own.end_time)
        places = np.flatnonzero((ends >= span.start_time) & (starts <= span.end_time))
    if not len(places):
        raise SpecificationError(f"{what} is at {date}, which is not among the panel's dates, {span_in_words(time)}")
    return places


def _named(option: str, given: Dated) -> Mapping[str, Any]:
    if given is not None and not (isinstance(given, Mapping) and all(isinstance(name, str) for name in given)):
        raise SpecificationError(
            f"{option} must give a date for each name, such as {{'crisis': '2008-Q4'}}, not {given!r}"
        )
    return given or {}


def dummies(time: pd.Index, events: Dated, shifts: Dated, diff_lags: int) -> list[tuple[str, Array]]:
    """Each event's regressor, and then each shift's. A shift starts a date late, with the lagged level."""
    found, t = [], np.arange(len(time))
    for name, date in _named("events", events).items():
        places = places_of(time, date, f"the event {name!r}")
        if len(places) > 1:
            raise SpecificationError(
                f"the event {name!r} at {date} covers {len(places)} dates. Give each its own event"
            )
        if places[0] <= diff_lags:
            raise SpecificationError(
                f"the event {name!r} is among the first {diff_lags + 1} dates, which are not modelled"
            )
        found.append((name, t == places[0]))
    for name, date in _named("shifts", shifts).items():
        place = places_of(time, date, f"the shift {name!r}")[0]
        if not diff_lags < place < len(time) - 1:
            raise SpecificationError(f"the shift {name!r} at {date} needs modelled dates both before and after it")
        found.append((name, t > place))
    return [(name, values.astype(float)) for name, values in found]
