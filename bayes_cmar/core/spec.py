"""The shape of a model: dimensions, ranks, lags and deterministic terms."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

from numpy.typing import NDArray

from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_choice, check_count, joined

type Array = NDArray[Any]
type Ranks = tuple[int, int]
Deterministic = Literal["none", "constant", "restricted_constant", "restricted_trend"]
SIDE_WORDS = ("row", "column")
EXTRAS = ("restrictions", "shifts", "drift")


@dataclass(frozen=True)
class Spec:
    """Everything about a model but its data. Pairs are indexed by side: 0 for rows, 1 for columns.

    The last `n_shifts` of the `n_exog` regressors enter only inside the relations. `drifting` holds the positions of
    the rows that drift. `held` counts the parameters that restrictions remove, and `unloaded` the directions in which
    they forbid each side's loadings.
    """

    dims: tuple[int, int]
    ranks: tuple[int, int]
    diff_lags: int = 1
    deterministic: Deterministic = "constant"
    seasons: int | None = None
    n_exog: int = 0
    n_shifts: int = 0
    drifting: tuple[int, ...] = ()
    held: int = 0
    unloaded: tuple[int, int] = (0, 0)

    def __post_init__(self) -> None:
        for name, minimum in (("dims", 1), ("ranks", 0)):
            pair = getattr(self, name)
            if not hasattr(pair, "__len__") or len(pair) != 2:
                raise SpecificationError(f"{name} must be a pair (rows, columns), not {pair!r}")
            checked = tuple(check_count(f"each of {name}", value, minimum) for value in pair)
            object.__setattr__(self, name, checked)
        for side, d, r in zip(SIDE_WORDS, self.dims, self.ranks, strict=True):
            if r > d:
                raise SpecificationError(
                    f"ranks {self.ranks} are impossible for a {self.dims[0]} × {self.dims[1]} panel: "
                    f"the {side} rank can be at most {d}"
                )
        if (self.ranks[0] == 0) != (self.ranks[1] == 0):
            raise SpecificationError(
                f"ranks {self.ranks} are impossible: a relation needs both a row and a column vector. "
                "Use (0, 0) for no cointegration, or the full rank to leave one side free"
            )
        object.__setattr__(self, "diff_lags", check_count("diff_lags", self.diff_lags, 0))
        object.__setattr__(self, "drifting", tuple(self.drifting))
        object.__setattr__(self, "unloaded", tuple(self.unloaded))
        check_choice("deterministic", self.deterministic, Deterministic)
        if self.seasons is not None:
            object.__setattr__(self, "seasons", check_count("seasons", self.seasons, 2))

    @property
    def n_cells(self) -> int:
        return self.dims[0] * self.dims[1]

    @property
    def n_relations(self) -> int:
        return self.ranks[0] * self.ranks[1]

    @property
    def has_free_constant(self) -> bool:
        return self.deterministic in ("constant", "restricted_trend")

    @property
    def n_restricted(self) -> int:
        """The number of regressors in each relation."""
        return self.n_inside if self.n_relations else 0

    @property
    def has_restricted_term(self) -> bool:
        return self.deterministic.startswith("restricted")

    @property
    def n_inside(self) -> int:
        """The regressors that are restricted to the relations, if there are any: a constant or trend, then shifts."""
        return self.has_restricted_term + self.n_shifts

    @property
    def extras(self) -> list[str]:
        """The options beyond the paper's mean that this model uses, for methods that must refuse them."""
        return [name for name, used in zip(EXTRAS, (self.held, self.n_shifts, self.drifting), strict=True) if used]

    def refuse(self, what: str, options: Collection[str], advice: str) -> None:
        """Raise if the model uses any of `options`, with which `what` cannot work."""
        if found := [name for name in self.extras if name in options]:
            raise SpecificationError(f"{what} is not available for a model with {joined(found)}. {advice}")

    @property
    def n_free(self) -> int:
        """The number of regressors that have a free d1 × d2 coefficient."""
        return self.has_free_constant + (self.seasons or 1) - 1 + self.n_exog - self.n_shifts

    @property
    def open_sides(self) -> tuple[int, ...]:
        """The sides whose cointegration space is neither empty nor everything."""
        return tuple(j for j in (0, 1) if 0 < self.ranks[j] < self.dims[j])

    def need_open_side(self) -> None:
        if not self.open_sides:
            raise SpecificationError(f"at ranks {self.ranks} there is no space to estimate")

    @property
    def n_parameters(self) -> int:
        """The number of identified parameters, covariance included."""
        long_run = sum(r * (2 * d - r) for d, r in zip(self.dims, self.ranks, strict=True))
        return (
            max(long_run - 1, 0)
            + self.diff_lags * (sum(d * d for d in self.dims) - 1)
            + self.n_restricted * self.n_relations
            + self.n_free * self.n_cells
            + len(self.drifting) * self.dims[1]
            - self.held
            + sum(d * (d + 1) // 2 for d in self.dims)
            - 1
        )

    @property
    def n_unknowns(self) -> int:
        """The parameters that the ranks add, with each relation counted as one more.

        A spurious relation gains from a unit root as well as from its parameters, and the last step to full
        rank adds one parameter but may add many relations. A relation's own constant or trend is that one more.
        """
        added = self.n_parameters - replace(self, ranks=(0, 0), held=0).n_parameters
        return added + (0 if self.has_restricted_term else self.n_relations)

    @property
    def min_dates(self) -> int:
        """The fewest dates with which no combination of rows or columns can be fitted exactly."""
        k = self.diff_lags
        needed = 2
        for j in (0, 1):
            d, e, s = self.dims[j], self.dims[1 - j], self.ranks[1 - j]
            unknowns = d * (k + 2) + k * (e * e - 1) + max(s * (2 * e - s) - 1, 0) + self.n_restricted * s
            needed = max(needed, math.ceil(unknowns / e) + 1)
        return needed + self.n_free + bool(self.drifting) + k + 1
