"""Choosing by keys: the values that `where` keeps, and the keys that give the panel its two sides."""

import functools
import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_cmar.data.files.options import Options, find_name, find_names, matches, split_names
from bayes_cmar.data.files.pieces import HEADERS, Key, Piece
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.support.arguments import listing

_REMARK_NAME = re.compile(r"(.*[\W_])?((foot)?notes?|flags?( codes?)?|status|comments?|remarks?)", re.IGNORECASE)
_UNIT_NAME = re.compile(r"(.*[\W_])?(units?|scale|decimals|source)", re.IGNORECASE)


def is_remark_name(name: str) -> bool:
    """Say whether a column's name announces remarks, where a blank means none and not the same as above."""
    return bool(_REMARK_NAME.fullmatch(name))


def is_note_name(name: str) -> bool:
    """Say whether a column's name announces something about the values, rather than values."""
    return is_remark_name(name) or bool(_UNIT_NAME.fullmatch(name))


def all_names(keys: Iterable[Key]) -> list[str]:
    return list(dict.fromkeys(name for key in keys for name in key.names))


def keys_named(names: Iterable[str], keys: Sequence[Key], origin: str) -> list[Key]:
    """Return the keys that `names` mean, passing over unknown names. A name for two keys is refused."""
    pairs = [(name, key) for key in keys for name in key.names]
    found = []
    for name in names:
        own = [pairs[k][1] for k in matches(name, [known for known, _ in pairs])]
        if any(not np.array_equal(key.labels, own[0].labels) for key in own):
            raise DataError(f"In {origin}, more than one column is named {name!r}. Rename one.")
        found += own[:1]
    return list(dict.fromkeys(found))


def count_distinct(labels: Sequence[np.ndarray]) -> int:
    """Count the combinations in equally long arrays of labels."""
    return int((~pd.DataFrame(dict(enumerate(labels))).duplicated()).sum())


def needed_keys(
    within: np.ndarray, labels: dict[Key, np.ndarray], asked: list[Key], room: int | None = None
) -> list[Key]:
    """Return `asked`, and the first keys from the left that tell apart the lines with one value of `within`.

    If they exceed `room`, a key that the others make needless goes, as a region does beside its countries.
    """
    codes = {key: pd.factorize(own)[0] for key, own in labels.items()}

    def distinct(keys: list[Key]) -> int:
        return count_distinct([within, *(codes[key] for key in keys)])

    keys, count = list(asked), distinct(asked)
    for key in labels:
        if key not in keys and count < len(within) and (more := distinct([*keys, key])) > count:
            keys, count = [*keys, key], more
    for key in keys[len(asked) :]:
        rest = [other for other in keys if other is not key]
        if room is not None and len(keys) > room and distinct(rest) == count:
            keys = rest
    return keys


@dataclass
class Filter:
    """Applies `where` to one table after another. A label needs to occur in only one of them."""

    where: dict[str, list[str]]
    seen: dict[str, Counter[str]] = field(default_factory=dict)

    def keep(self, keys: Sequence[Key], origin: str) -> np.ndarray:
        """Mark what meets the conditions on these keys, in an array that broadcasts against the values."""
        kept = np.ones((1, 1), dtype=bool)
        for name, wanted in self.where.items():
            for key in keys_named([name], keys, origin):
                known = key.distinct()
                self.seen.setdefault(name, Counter()).update(key.labels.ravel().tolist())
                labels = [known[k] for label in split_names(wanted, known) for k in matches(label, known)]
                kept = kept & pd.Index(key.labels.ravel(), dtype=object).isin(labels).reshape(key.labels.shape)
        return kept

    def narrow(self, piece: Piece) -> Piece | None:
        """Apply the conditions that remain once a table's lines are chosen: those on headers, files and arrays."""
        for name in self.where:
            find_name(name, all_names(piece.keys), "where")
        kept = np.broadcast_to(self.keep(piece.keys, piece.origin).all(axis=0), piece.values.shape[1])
        if kept.all():
            return piece
        return piece.of_columns(np.flatnonzero(kept)) if kept.any() else None

    def chosen(self) -> dict[str, list[str]]:
        """The labels that were kept under each key. One that no table had is refused."""
        known = {name: list(counts) for name, counts in self.seen.items()}
        return {n: [own[k] for k in find_names(self.where[n], own, f"where[{n!r}]")] for n, own in known.items()}


@dataclass(frozen=True)
class Sides:
    """A piece's keys for the panel's rows and columns, and its axes that neither side uses."""

    rows: Key
    cols: Key
    unused: list[Key]


def choose_sides(pieces: list[Piece], options: Options) -> list[Sides]:
    """Give each piece its two sides: the keys that were named, and then its other axes in order."""
    all_lone = all(piece.values.shape[1] == 1 for piece in pieces)
    return [_sides(piece, options, all_lone) for piece in pieces]


def where_example(name: str, label: str) -> str:
    return f"where={json.dumps({name: label}, ensure_ascii=False)}"


def _sides(piece: Piece, options: Options, all_lone: bool) -> Sides:
    rows, cols = (_asked(piece, getattr(options, option), option) for option in ("rows_from", "cols_from"))
    if both := [key.name for key in rows if key in cols]:
        raise SpecificationError(f"rows_from and cols_from must differ, but both have {both[0]!r}.")
    others = [key for key in piece.axes if key not in rows + cols]
    # The name of a lone value column labels nothing, unless nothing else does.
    if piece.values.shape[1] == 1 and len(piece.axes) > (1 if all_lone else 2):
        others = [key for key in others if not set(key.names) & set(HEADERS)]
    free = [side for side in (rows, cols) if not side]
    for key in keys_named(options.where, others, piece.origin):
        if len(others) > len(free) and (not free or len(key.distinct()) == 1):
            others.remove(key)
    if free and len(others) > len(free):
        raise _too_many(piece, rows + cols + others, others)
    for side in free:
        if others:
            side.append(others.pop(0))
    return Sides(_joined(piece, rows, "r1"), _joined(piece, cols, "c1"), others)


def _asked(piece: Piece, names: list[str], option: str) -> list[Key]:
    known = all_names(piece.keys)
    return keys_named([known[k] for k in find_names(names, known, option)], piece.keys, piece.origin)


def _joined(piece: Piece, keys: list[Key], default: str) -> Key:
    if not keys:
        return Key("", np.array([[default]], dtype=object))
    blank = functools.reduce(np.logical_and, (key.labels == "" for key in keys))
    if blank.any():
        place = piece.place(*divmod(int(blank.argmax()), blank.shape[1]))
        raise DataError(f"The value in {place} has no label under {keys[0].name!r}. Fill it in, or delete the line.")
    if len(keys) == 1:
        return keys[0]
    join = np.frompyfunc(lambda left, right: f"{left} {right}".strip(), 2, 1)
    return Key(" ".join(key.name for key in keys), functools.reduce(join, (key.labels for key in keys)))


def _too_many(piece: Piece, keys: list[Key], unnamed: list[Key]) -> DataError:
    described = "; ".join(f"{key.name!r} ({listing(key.distinct(), 5)})" for key in keys)
    choices = [key for key in unnamed if key.name not in ("file", "sheet")] or unnamed
    fewest = min(reversed(choices), key=lambda key: len(key.distinct()))
    advice = [f"Keep one label of a key, as in {where_example(fewest.name, fewest.distinct()[0])}"]
    if any(key.name in HEADERS for key in keys):
        advice.append("choose the values with value_column")
    if any(key.name == "sheet" for key in keys):
        advice.append("choose one sheet with table")
    advice.append("join keys into one side by listing them in rows_from or cols_from")
    return DataError(
        f"The values in {piece.origin} differ by {described}, but a panel has two dimensions besides time. "
        f"{', or '.join(advice)}."
    )
