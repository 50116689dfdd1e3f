"""The model's coefficients as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from bayes_cmar.core.kronecker import kron
from bayes_cmar.core.spec import Array
from bayes_cmar.errors import SpecificationError

_AXES = {"B1": 3, "B2": 3, "seasonal": 3, "exog": 3}
# What each number of the errors' law must be.
_NOISE_RULES: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "nu": ("a finite number above 2, so that the errors have a variance", lambda nu: (nu > 2) & np.isfinite(nu)),
    "volatility_persistence": ("strictly between -1 and 1", lambda phi: np.abs(phi) < 1),
    "volatility_sd": ("a finite number that is not negative", lambda sigma: (sigma >= 0) & np.isfinite(sigma)),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Coefficients:
    """The fields of `Parameters`, which describes them, with their shapes checked and their defaults filled in."""

    alpha1: Array
    beta1: Array
    alpha2: Array
    beta2: Array
    # Any, since what is left out becomes an array.
    Sigma1: Any = None
    Sigma2: Any = None
    B1: Any = None
    B2: Any = None
    D: Any = None
    trend: Any = None
    seasonal: Any = None
    exog: Any = None
    Sigma: Array | None = None
    nu: Any = None
    volatility_persistence: Any = None
    volatility_sd: Any = None

    def __post_init__(self) -> None:
        for name, value in self._given().items():
            try:
                object.__setattr__(self, name, np.asarray(value, dtype=float))
            except (TypeError, ValueError):
                raise SpecificationError(f"{name} must hold numbers, not {value!r}") from None
        if self.beta1.ndim < 2 or self.beta2.ndim < 2:
            raise SpecificationError("beta1 and beta2 must be matrices, (d1, r1) and (d2, r2)")
        (d1, d2), lead = self.dims, self.beta1.shape[:-2]

        def count(value: Array | None) -> int:
            return value.shape[-3] if value is not None and value.ndim >= 3 else 0

        shapes = {
            "alpha1": self.beta1.shape[-2:],
            "alpha2": self.beta2.shape[-2:],
            "Sigma1": (d1, d1),
            "Sigma2": (d2, d2),
            "B1": (count(self.B1), d1, d1),
            "B2": (count(self.B1), d2, d2),
            "D": (d1, d2),
            "trend": (d1, d2),
            "seasonal": (count(self.seasonal), d1, d2),
            "exog": (count(self.exog), d1, d2),
        } | ({} if self.Sigma is None else {"Sigma": (d1 * d2, d1 * d2)})
        for name, shape in shapes.items():
            value = getattr(self, name)
            if value is None and not (name == "B2" and shape[0]):
                default = np.eye(shape[0]) if name.startswith("Sigma") else np.zeros(shape)
                object.__setattr__(self, name, np.broadcast_to(default, lead + shape))
            elif np.shape(value) != lead + shape:
                wanted = f"(n, {shape[1]}, {shape[2]})" if name in _AXES and not shape[0] else lead + shape
                raise SpecificationError(f"{name} must have shape {wanted}, not {np.shape(value)}")
        self._check_noise(lead)

    def _check_noise(self, lead: tuple[int, ...]) -> None:
        if (self.volatility_persistence is None) != (self.volatility_sd is None):
            raise SpecificationError("volatility_persistence and volatility_sd must be given together")
        for name, (rule, holds) in _NOISE_RULES.items():
            if (value := getattr(self, name)) is None:
                continue
            if value.shape not in ((), lead):
                raise SpecificationError(f"{name} must be one number for each set of parameters, not {value.shape}")
            if not holds(value).all():
                raise SpecificationError(f"{name} must be {rule}, not {value[~holds(value)][0]}")
            object.__setattr__(self, name, np.broadcast_to(value, lead))

    def _given(self) -> dict[str, Array]:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not None}

    def __getitem__(self, index: Any) -> Self:
        """Select among the leading axes."""
        return replace(self, **{name: value[index] for name, value in self._given().items()})

    @property
    def dims(self) -> tuple[int, int]:
        """The numbers of rows and columns, (d1, d2)."""
        return self.beta1.shape[-2], self.beta2.shape[-2]

    @property
    def ranks(self) -> tuple[int, int]:
        """The numbers of row and column relations, (r1, r2)."""
        return self.beta1.shape[-1], self.beta2.shape[-1]

    @property
    def diff_lags(self) -> int:
        """The number of lagged differences, k."""
        return self.B1.shape[-3]

    @property
    def A1(self) -> Array:
        """The rows' error-correction matrix, alpha1 beta1', with shape (d1, d1)."""
        return self.alpha1 @ self.beta1.mT

    @property
    def A2(self) -> Array:
        """The columns' error-correction matrix, alpha2 beta2', with shape (d2, d2)."""
        return self.alpha2 @ self.beta2.mT

    @property
    def covariance(self) -> Array:
        """The covariance of vec(E), before any tails or volatility scale it."""
        return kron(self.Sigma2, self.Sigma1) if self.Sigma is None else self.Sigma
