"""The one form in which every table and array reaches the panel: values, their dates and their keys."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.data.calendars import Calendar, dates_in
from bayes_cmar.data.frames import as_floats
from bayes_cmar.data.labels import label_axis
from bayes_cmar.errors import DataError

HEADERS = ("header", "header2", "header3")


@dataclass(frozen=True, eq=False)
class Key:
    """Labels that can become the panel's rows or columns. They broadcast against the values (n, m)."""

    name: str
    labels: np.ndarray
    aliases: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, *self.aliases)

    def distinct(self) -> list[str]:
        return [str(label) for label in pd.unique(self.labels.ravel())]

    def of_columns(self, columns: np.ndarray) -> "Key":
        """The key of some of the values' columns."""
        return self if self.labels.shape[1] == 1 else replace(self, labels=self.labels[:, columns])


@dataclass
class Piece:
    """The values (n, m) of one table or array, with the time of each line and the labels of each value.

    Attributes
    ----------
    axes, spare : list of Key
        The keys that tell the values of a date apart, and the other labels, codes and notes.
    place : callable
        Says where a value stands.
    cells : ndarray or None
        The text of each value, if it had any.
    unreadable : ndarray of bool or None
        Marks the NaNs that were other text than a sign for a missing value.
    periods : ndarray or None
        The kind of period that each line names, if the table has several kinds.
    across : bool
        The dates run across the file, so a column of `values` is one of its lines.
    """

    origin: str
    time: pd.Index
    axes: list[Key]
    values: np.ndarray
    place: Callable[[int, int], str]
    spare: list[Key] = field(default_factory=list)
    cells: np.ndarray | None = None
    unreadable: np.ndarray | None = None
    periods: np.ndarray | None = None
    across: bool = False
    attrs: dict = field(default_factory=dict)

    @property
    def keys(self) -> list[Key]:
        return self.axes + self.spare

    def of_columns(self, columns: np.ndarray) -> "Piece":
        """The piece with only these columns of values."""
        return replace(
            self,
            axes=[key.of_columns(columns) for key in self.axes],
            spare=[key.of_columns(columns) for key in self.spare],
            values=self.values[:, columns],
            place=lambda line, k: self.place(line, int(columns[k])),
            cells=None if self.cells is None else self.cells[:, columns],
            unreadable=None if self.unreadable is None else self.unreadable[:, columns],
        )


@dataclass(frozen=True)
class Origins:
    """Traces values back to their files. Values are numbered through the pieces, line by line."""

    pieces: list[Piece]

    def locate(self, number: int) -> tuple[Piece, int, int]:
        """Return a value's piece, and its line and column there."""
        piece, _, lines, columns = next(self._spread(np.array([number])))
        return piece, int(lines[0]), int(columns[0])

    def find(self, number: int) -> tuple[str, str]:
        """Return where a value stands, and its text."""
        piece, line, column = self.locate(number)
        text = piece.values[line, column] if piece.cells is None else piece.cells[line, column]
        return piece.place(line, column), str(text)

    def gather(self, numbers: np.ndarray, of: Callable[[Piece], object]) -> np.ndarray:
        """Return each value's entry in `of(piece)`, which broadcasts against the values or is None."""
        found = np.full(len(numbers), None, dtype=object)
        for piece, own, lines, columns in self._spread(numbers):
            found[own] = np.broadcast_to(np.asarray(of(piece)), piece.values.shape)[lines, columns]
        return found

    def labels(self, numbers: np.ndarray, name: str) -> np.ndarray:
        """Return each value's label under the key `name`, or None where its table has no such key."""
        return self.gather(numbers, lambda piece: next((key.labels for key in piece.keys if key.name == name), None))

    def _spread(self, numbers: np.ndarray) -> Iterator[tuple[Piece, np.ndarray, np.ndarray, np.ndarray]]:
        first = 0
        for piece in self.pieces:
            own = (numbers >= first) & (numbers < first + piece.values.size)
            if own.any():
                lines, columns = np.divmod(numbers[own] - first, piece.values.shape[1])
                yield piece, own, lines, columns
            first += piece.values.size


def level_keys(names: tuple[str, ...], levels: list[list[str]]) -> list[Key]:
    """Make a key of each list of labels for the columns of values."""
    return [Key(name, np.array([level], dtype=object)) for name, level in zip(names, levels, strict=False)]


def array_piece(array: xr.DataArray, origin: str) -> Piece:
    """Lay out an array whose first dimension is time."""
    if array.ndim not in (1, 2, 3) or array.size == 0:
        raise DataError(f"{origin} must hold an array of shape (T, d1, d2) or (T, d), but has {array.shape}.")
    if {"row", "col"} <= set(array.dims):
        array = array.transpose(..., "row", "col")
    index, *sides = (pd.Index(array[d].to_numpy(), name=d) if d in array.coords else None for d in array.dims)
    attrs = array[array.dims[0]].attrs
    time = None if index is None else dates_in(index, attrs)
    if time is not None:
        time = Calendar(time, attrs.get("time_zone"), attrs.get("local_zone")).local
    else:
        time = index if index is not None and index.dtype.kind in "iuf" else pd.RangeIndex(len(array))
    if time.hasnans:
        raise DataError(f"The date at position {int(time.isna().argmax())} of {origin} is missing.")
    labels = [label_axis(*side) for side in zip(sides, array.shape[1:], "rc", SIDE_WORDS, strict=False)]
    grid = [list(side.ravel()) for side in np.meshgrid(*labels, indexing="ij")]
    axes = level_keys(tuple(map(str, array.dims[1:])), grid) or level_keys(HEADERS, [["r1"]])
    values = as_floats(array.to_numpy()).reshape(len(array), -1)
    return Piece(origin, time, axes, values, lambda line, _: f"{origin}, position {line}", attrs=array.attrs)
