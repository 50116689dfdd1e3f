"""The caller's choices that the steps of reading share."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass

from bayes_cmar.core.arguments import as_list, listing
from bayes_cmar.errors import SpecificationError


@dataclass(frozen=True)
class Options:
    """The options of `read`, checked, and with single names made into lists."""

    rows: list[str] | None
    cols: list[str] | None
    start: object
    end: object
    table: list[str] | None
    time_column: str | None
    value_column: str | None
    rows_from: str | None
    cols_from: str | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    gaps: str
    duplicates: str
    holds_returns: bool


def as_names(value: object, option: str) -> list[str] | None:
    """Turn one name, or several, into a list without repeats."""
    if value is None:
        return None
    names = [str(name) for name in as_list(value)]
    if not names or len(set(names)) < len(names):
        raise SpecificationError(f"{option} must hold at least one name, and none twice, but is {names}.")
    return names


def find_name(name: str, known: Sequence[str], option: str) -> int:
    """Return the position of `name`, ignoring case if that leaves one match, or suggest a near one."""
    if name in known:
        return known.index(name)
    folded = [other.casefold() for other in known]
    if folded.count(name.casefold()) == 1:
        return folded.index(name.casefold())
    near = difflib.get_close_matches(name.casefold(), folded, n=1)
    hint = f" Did you mean {known[folded.index(near[0])]!r}?" if near else ""
    raise SpecificationError(f"{option} names {name!r}, which is not among {listing(known)}.{hint}")
