"""The choice of a model for the errors."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_choice

CovarianceKind = Literal["kronecker", "full"]
Tails = Literal["normal", "student"]
VolatilityKind = Literal["constant", "stochastic"]


@dataclass(frozen=True, kw_only=True)
class Noise:
    """A model for the errors, for ``CMAR(..., noise=...)``.

    It is made of three independent choices. The defaults are the paper's model.

    Parameters
    ----------
    covariance : {"kronecker", "full"}, default "kronecker"
        How the cells' errors move together. "full" lets any two cells do so. It is shrunk towards a Kronecker product
        by an amount that is learned, so it works with more cells than dates.
    tails : {"normal", "student"}, default "normal"
        The errors' distribution. "student" lets some dates have far larger errors than the rest.
    volatility : {"constant", "stochastic"}, default "constant"
        The errors' size over time. "stochastic" lets the size of all the errors drift, so that calm and rough spells
        alternate.

    Notes
    -----
    With p = d1·d2 cells, the errors follow::

        vec E_t ~ N(0, λ_t Σ),   λ_t = exp(h_t - mean h) τ_t
        Σ ~ inverse Wishart(p + 1 + m, m Σ2 ⊗ Σ1),   τ_t ~ inverse gamma(ν/2, ν/2),   h_t = φ h_{t-1} + σ u_t

    The defaults set Σ = Σ2 ⊗ Σ1, τ_t = 1 and h_t = 0, in that order.

    Examples
    --------
    >>> import bayes_cmar as bc
    >>> bc.Noise(tails="student")
    Noise(covariance='kronecker', tails='student', volatility='constant')
    """

    covariance: CovarianceKind = "kronecker"
    tails: Tails = "normal"
    volatility: VolatilityKind = "constant"

    def __post_init__(self) -> None:
        for name, choices in (("covariance", CovarianceKind), ("tails", Tails), ("volatility", VolatilityKind)):
            check_choice(name, getattr(self, name), choices)
            object.__setattr__(self, name, str(getattr(self, name)))


KRONECKER = Noise()
FLEXIBLE = Noise(covariance="full", tails="student", volatility="stochastic")
NAMED = {"kronecker": KRONECKER, "flexible": FLEXIBLE}

_BLOCKS = {
    "full": ("shrinkage", "precision_root"),
    "student": ("nu",),
    "stochastic": ("phi", "sigma", "level", "log_volatility"),
}
# The names under which users see the scalars of a run's noise.
SHOWN = {"shrinkage": "shrinkage", "nu": "nu", "phi": "volatility_persistence", "sigma": "volatility_sd"}

type NoiseOption = Noise | Literal["kronecker", "flexible", "auto"]
# "auto" stays open until there is a fit to check, so that no choice rests on dates that the fit has not seen.
type NoiseRule = Noise | Literal["auto"]


def check_noise(noise: object) -> NoiseRule:
    """`noise` as a user gave it."""
    if isinstance(noise, Noise):
        return noise
    if not isinstance(noise, str) or noise not in (*NAMED, "auto"):
        raise SpecificationError(
            f"noise must be 'kronecker', 'flexible', 'auto' or a Noise, such as Noise(tails='student'), not {noise!r}"
        )
    return "auto" if noise == "auto" else NAMED[noise]


def weighs_dates(noise: Noise) -> bool:
    return noise.tails != "normal" or noise.volatility != "constant"


def noise_blocks(noise: Noise) -> list[str]:
    """The names of all that a run holds for this noise."""
    return [name for choice in vars(noise).values() for name in _BLOCKS.get(choice, ())]


def noise_with(scalars: Collection[str]) -> Noise:
    """The noise that has the scalars with these names."""
    return Noise(
        covariance="full" if "shrinkage" in scalars else "kronecker",
        tails="student" if "nu" in scalars else "normal",
        volatility="stochastic" if "phi" in scalars else "constant",
    )


def as_argument(noise: Noise) -> str:
    """What a user would type to get `noise`."""
    for name, known in NAMED.items():
        if noise == known:
            return f"noise={name!r}"
    changed = (f"{name}={value!r}" for name, value in vars(noise).items() if value != getattr(KRONECKER, name))
    return f"noise=Noise({', '.join(changed)})"


def in_words(noise: Noise) -> str:
    """Such as "a full covariance, normal tails and constant volatility"."""
    covariance = "full" if noise.covariance == "full" else "Kronecker"
    tails = "Student-t" if noise.tails == "student" else "normal"
    return f"a {covariance} covariance, {tails} tails and {noise.volatility} volatility"
