"""Dates as people and programs write them."""

import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayes_cmar.data.dates import first_gap, is_intraday, month_step
from bayes_cmar.errors import DataError, SpecificationError

_MONTH_NAMES = (
    "january jan januar jän janvier janv enero ene gennaio gen januari",
    "february feb februar février févr fév febrero febbraio februari",
    "march mar märz mär mrz mars marzo maart mrt",
    "april apr avril avr abril abr aprile",
    "may mai mayo maggio mag mei",
    "june jun juni juin junio giugno giu",
    "july jul juli juillet juil julio luglio lug",
    "august aug août agosto ago augustus",
    "september sep sept septembre septiembre settembre set",
    "october oct oktober okt octobre octubre ottobre ott",
    "november nov novembre noviembre",
    "december dec dezember dez décembre déc diciembre dic dicembre",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}

_YEAR = r"(?P<year>(?:1[0-9]|2[0-2])\d\d)"
_ANY_YEAR = r"(?P<year>(?:1[0-9]|2[0-2])\d\d|\d\d)"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:t|,? )(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?)?"
)
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)?(?:\.0+)?",
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_CLOCK}",
        rf"(?P<early>0\d{{3}})-(?P<month>\d\d)-(?P<day>\d\d){_CLOCK}",
        rf"{_YEAR}[-/ :._]?[qtk](?P<quarter>[1-4])",
        rf"[qtk](?P<quarter>[1-4])[-/ ._']*{_ANY_YEAR}",
        rf"(?P<quarter>[1-4])q[-/ ]?{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]?[hs](?P<semester>[12])",
        rf"{_YEAR}[-/ ]?w(?P<week>\d\d)",
        rf"{_YEAR}[-/ :]?m(?P<month>\d\d?)",
        rf"{_YEAR}(?:\.0+)?",
        rf"{_YEAR}[-/](?P<month>\d\d?)",
        rf"{_YEAR}[:.](?P<part>0?[1-9]|1[0-2])",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"(?P<month>0\d|1[0-2])\.{_YEAR}",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_ANY_YEAR}{_CLOCK}",
        rf"{_WEEKDAY}{_DAY}[-/ ]?{_NAME}[-/ ,]*{_ANY_YEAR}{_CLOCK}",
        rf"{_WEEKDAY}{_NAME}[- ]{_DAY}[-, ]+{_ANY_YEAR}{_CLOCK}",
        rf"{_NAME}[-/ ,']*{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
    )
]

type Place = Callable[[int], str]


def looks_like_date(text: str) -> bool:
    """Say whether `text` has the form of a date, be that date valid or not."""
    return _match(text) is not None


def parse_dates(texts: Sequence[str], place: Place, date_order: str | None = None) -> pd.DatetimeIndex:
    """Read a column of dates. Periods become their first day, and times with an offset from UTC keep it.

    Parameters
    ----------
    texts : sequence of str
        The dates, which may repeat and come in any order.
    place : callable
        Says where the text at a position stands, for messages.
    date_order : {"dmy", "mdy"}, optional
        How to read 01/02/2024 when no other date settles it.
    """
    codes, distinct = pd.factorize(np.asarray(texts, dtype=object))

    def where(index: int) -> str:
        return f"{distinct[index]!r} ({place(int(np.argmax(codes == index)))})"

    found = []
    for index, text in enumerate(distinct):
        match = _match(text)
        if match is None:
            raise DataError(f"{where(index)} is not a date. Write dates like 1991-03-31, 1991-03 or 1991-Q1.")
        found.append(match.groupdict())
    parts = pd.DataFrame(found)
    dates = _assemble(parts, where, date_order)
    if dates.isna().any():
        raise DataError(f"{where(int(dates.isna().argmax()))} is not a date of the calendar.")
    return _in_zone(pd.DatetimeIndex(dates).as_unit("us"), parts.get("zone"), where)[codes]


def parse_bound(value: object, option: str) -> pd.Period:
    """Read `start` or `end` as the whole year, quarter, month or day that it names."""
    text = re.sub(r"[ T]00:00:00(\.0+)?(Z|[+-]\d\d:\d\d)?$", "", str(value).strip())
    match = _match(text)
    try:
        date = parse_dates([text], lambda _: option)[0]
        date = date if date.tz is None else date.tz_convert(None)
    except DataError:
        match = None
    if match is None or match.groupdict().get("part"):
        raise SpecificationError(
            f"{option}={value!r} is not a clear date. Write it like 2021, 2021-Q3, 2021-07 or 2021-07-01."
        )
    parts = {name for name, part in match.groupdict().items() if part}
    spans = {"clock": "s", "day": "D", "first": "D", "week": "W", "month": "M", "name": "M", "quarter": "Q"}
    spans |= {"semester": "6M", "year": "Y"}
    return pd.Period(date, freq=next(span for name, span in spans.items() if name in parts))


def _match(text: str) -> re.Match[str] | None:
    # The World Bank's DataBank repeats each period as a code: "2001 [YR2001]".
    text = re.sub(r" ?\[(?:yr)?\d{4}\w*\]$", "", text.lower()) if text.endswith("]") else text.lower()
    if not any(map(str.isdigit, text)):
        return None
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def _assemble(found: pd.DataFrame, where: Place, date_order: str | None) -> pd.Series:
    def number(name: str) -> pd.Series:
        return found[name].astype(float) if name in found else pd.Series(np.nan, index=found.index)

    year, month, day = _full_years(number("year"), where), number("month"), number("day")
    year = year.fillna(number("early"))
    if "name" in found:
        month = month.fillna(found["name"].map(_MONTHS))
    if (part := number("part")).notna().any():
        # 1974:01 to 1974:04 are quarters; with a fifth part in any year they are months.
        if found["part"].str.startswith("0").any():
            # Stored as a number, 1974.10 loses its last digit.
            part = part.mask(found["part"] == "1", 10)
        _check_parts(part, year, where)
        month = month.fillna(3 * part - 2 if part.max() <= 4 else part)
    month = month.fillna(3 * number("quarter") - 2).fillna(6 * number("semester") - 5)

    def build(first_is_day: bool) -> pd.Series:
        days, months = (number(name) for name in ("first", "second")[:: 1 if first_is_day else -1])
        return _on_day(year, month.fillna(months).fillna(1), day.fillna(days).fillna(1))

    dates = build(first_is_day=date_order != "mdy")
    if date_order is None and "first" in found:
        dates = _in_clear_order(found, where, dates, build(first_is_day=False))
    if (week := number("week")).notna().any():
        weeks = found["year"] + found["week"] + "1"
        dates = dates.mask(week.notna(), pd.to_datetime(weeks, format="%G%V%u", errors="coerce"))
    if "clock" in found and found["clock"].notna().any():
        dates = dates + _time_of_day(found["clock"], found["half"])
    return dates


def _on_day(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """The dates, missing where there is no such day. pandas' own assembly starts at the year 1000."""
    months = (12 * (year - 1970) + month - 1).to_numpy(dtype=int).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day.to_numpy(dtype=int) - 1)
    valid = month.between(1, 12) & (dates.astype("datetime64[M]") == months)
    return pd.Series(dates.astype("datetime64[us]"), year.index).where(valid)


def _in_zone(clock: pd.DatetimeIndex, zones: pd.Series | None, where: Place) -> pd.DatetimeIndex:
    """Attach the offsets from UTC. If they change, the zone is unknown: days keep their clock, and hours go to UTC."""
    if zones is None or zones.isna().all():
        return clock
    parts = zones.fillna("").str.extract(r"([+-])(\d\d):?(\d\d)?")
    minutes = 60 * parts[1].astype(float).fillna(0) + parts[2].astype(float).fillna(0)
    offsets = pd.to_timedelta(minutes.where(parts[0] != "-", -minutes).to_numpy(), unit="min").as_unit("us")
    if zones.notna().all() and offsets.nunique() == 1:
        return clock.tz_localize(datetime.timezone(offsets[0].to_pytimedelta()))
    if not is_intraday(clock):
        return clock
    if zones.isna().any():
        raise DataError(f"{where(int(zones.isna().argmax()))} has no time zone, but other times have. Add it.")
    return (clock - offsets).tz_localize("UTC")


def _full_years(year: pd.Series, where: Place) -> pd.Series:
    """Give two-digit years the latest century that keeps them in the past, and so the dates in one run."""
    short = year < 100
    if not short.any():
        return year
    now = pd.Timestamp.now().year
    full = year.mask(short, now - (now - year) % 100)
    if full.max() - full.min() >= 99:
        raise DataError(
            f"The century of {where(int(short.argmax()))} is not clear. Save the dates with four-digit years."
        )
    return full


def _check_parts(part: pd.Series, year: pd.Series, where: Place) -> None:
    if part.max() <= 4 and (part.max() < 4 or year.nunique() == 1):
        raise DataError(f"{where(int(part.notna().argmax()))} may be a month or a quarter. Write 1991-01 or 1991-Q1.")


def _in_clear_order(found: pd.DataFrame, where: Place, dmy: pd.Series, mdy: pd.Series) -> pd.Series:
    """Choose between reading the day first and the month first."""
    first, second = found["first"].astype(float), found["second"].astype(float)
    day_first, month_first = first > 12, second > 12
    if day_first.any() and month_first.any():
        raise DataError(
            f"{where(int(day_first.argmax()))} has the day first, but {where(int(month_first.argmax()))} "
            "has the month first. Write all dates one way."
        )
    if month_first.any():
        return mdy
    differ = first.notna() & (first != second)
    # Dotted dates have the day first by convention.
    if day_first.any() or not differ.any() or (found["mark"].dropna() == ".").all():
        return dmy
    # Years of 01/01, 01/04, 01/07 and 01/10 are quarters, not four days of each January.
    calendars = [pd.DatetimeIndex(dates.dropna().unique()).sort_values() for dates in (dmy, mdy)]
    for dates, own, other in zip((dmy, mdy), calendars, reversed(calendars), strict=True):
        if month_step(own) and first_gap(own) is None and first_gap(other) is not None:
            return dates
    raise DataError(
        f"{where(int(differ.argmax()))} may have the day or the month first, and no other date settles it. "
        'Give date_order="dmy" or date_order="mdy".'
    )


def _time_of_day(clock: pd.Series, half: pd.Series) -> pd.Series:
    clock = clock.fillna("0:00")
    time = pd.to_timedelta(clock.where(clock.str.count(":") == 2, clock + ":00"), errors="coerce")
    noon = pd.Timedelta(hours=12)
    return time.mask(half.notna(), time % noon + (half == "pm").astype(int) * noon)
