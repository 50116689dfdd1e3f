"""The caller's choices that the steps of reading share, and how their names are matched."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bayes_cmar.data.labels import spelling
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import as_list, listing

ALIKE = "only in case, spacing or punctuation"


@dataclass(frozen=True)
class Options:
    """The options of `read`, checked, and with single names made into lists."""

    rows: list[str] | None
    cols: list[str] | None
    where: dict[str, list[str]]
    start: object
    end: object
    table: list[str] | None
    time_column: str | None
    value_column: str | None
    rows_from: list[str]
    cols_from: list[str]
    date_order: str | None
    decimal: str | None
    encoding: str | None
    gaps: str
    duplicates: str
    holds_returns: bool
    keeps_missing: bool

    def sides(self, known: Iterable[str]) -> list[str]:
        """The names in `rows_from` and `cols_from`, given the names that they may mean."""
        return split_names(self.rows_from + self.cols_from, known)

    def labels(self, known: Iterable[str]) -> list[str]:
        """The labels in `rows` and `cols`, given the labels that they may mean."""
        return split_names((self.rows or []) + (self.cols or []), known)


def as_names(value: object, option: str) -> list[str] | None:
    """Turn one name, or several, into a list without repeats."""
    if value is None:
        return None
    names = [str(name) for name in as_list(value)]
    if not names or len(set(names)) < len(names):
        raise SpecificationError(f"{option} must hold at least one name, and none twice, but is {names}.")
    return names


def as_conditions(where: object) -> dict[str, list[str]]:
    """Turn `where` into lists of labels by the name of their column."""
    if where is None:
        return {}
    if not isinstance(where, Mapping) or any(value is None for value in where.values()):
        raise SpecificationError(f'where must map columns to labels, as in {{"FREQUENCY": "Q"}}, but is {where!r}.')
    return {str(name): as_names(value, f"where[{name!r}]") or [] for name, value in where.items()}


def split_names(names: Iterable[str], known: Iterable[str]) -> list[str]:
    """Split "y,Dp,r" at its commas, except for those inside a `known` name such as "Korea, Rep."."""
    folded, found = {name.casefold() for name in known}, []
    for name in names:
        parts, own = name.split(","), []
        while parts:
            runs = range(len(parts), 0, -1)
            size = next((n for n in runs if ",".join(parts[:n]).strip().casefold() in folded), 1)
            own.append(",".join(parts[:size]).strip())
            parts = parts[size:]
        found += own if len(own) > 1 and any(part.casefold() in folded for part in own) else [name]
    return found


def matches(name: str, known: Sequence[str]) -> list[int]:
    """Return the positions of `name`, ignoring case if it is not there as written."""
    exact = [k for k, other in enumerate(known) if other == name]
    return exact or [k for k, other in enumerate(known) if other.casefold() == name.casefold()]


def find_name(name: str, known: Sequence[str], option: str) -> int:
    """Return the position of `name`, ignoring case if that leaves one match, or suggest a near one."""
    found = matches(name, known)
    if len({known[k] for k in found}) == 1:
        return found[0]
    folded = [other.casefold() for other in known]
    if alike := [other for other in known if other and spelling(other) == spelling(name)]:
        hint = f" Did you mean {' or '.join(map(repr, alike))}? They differ {ALIKE}."
    elif near := difflib.get_close_matches(name.casefold(), folded, n=1):
        hint = f" Did you mean {known[folded.index(near[0])]!r}?"
    else:
        hint = ""
    raise SpecificationError(f"{option} names {name!r}, which is not among {listing(known)}.{hint}")


def find_names(names: Iterable[str], known: Sequence[str], option: str) -> list[int]:
    """Return the positions of `names`, each once. A name may list several between commas."""
    return list(dict.fromkeys(find_name(name, known, option) for name in split_names(names, known)))
