"""The prior's settings. It is stated for standardised data, and never centred on an estimate."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Self

from bayes_cmar.bayes.noise.choice import Noise
from bayes_cmar.bayes.prior.prior_kernels import Hyper, extra_freedom
from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.spec import Spec
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import suggest

# The parts of the errors' prior that have no setting: see `Priors`.
LOG_SHRINKAGE_SD, TAILS_SHAPE, PERSISTENCE_BETA = 2.0, 2.0, (20.0, 1.5)


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The scales of the prior, for ``CMAR(..., priors=...)``.

    They are in units in which each series changes by about 1 a period, so the defaults suit any data. Each beta is
    uniform on its Stiefel manifold and has nothing to set.

    Parameters
    ----------
    adjustment_scale : float, default 0.5
        The typical size of the response to one relation. Entries of alpha_j are normal with variance
        ``adjustment_scale / d_j``.
    lag_scale : float, default 0.5
        The typical spectral radius of B_i2 ⊗ B_i1. Entries of B_ij are normal with variance ``lag_scale / d_j``.
    restricted_scale : float, default 10.0
        The standard deviation of a restricted constant, a shift or a drift, or of a restricted trend's rise over ten
        periods.
    deterministic_scale : float, default 100.0
        The standard deviation of the free constant and of the seasonal and exogenous coefficients, in multiples of the
        errors'.
    covariance_scale : float, default 0.1
        The size of the errors' covariance. Sigma_j is inverse Wishart with scale matrix ``sqrt(covariance_scale)·I``.
    covariance_df : float, default 2.0
        The firmness of that prior. It has ``d_j + covariance_df`` degrees of freedom.
    shrinkage_scale : float, default 1.0
        How far a full covariance is shrunk towards Sigma2 ⊗ Sigma1. It is shrunk by m pseudo-dates, and m has a median
        of this many for each cell. log m is normal with standard deviation 2.
    tails_scale : float, default 10.0
        How heavy Student-t tails are. They have ν degrees of freedom, where ν - 2 is gamma with shape 2 and this scale.
    volatility_scale : float, default 0.3
        How fast volatility changes. A step of the log-variance has standard deviation σ, which is half-normal with this
        scale. For its persistence φ, (1 + φ) / 2 is beta(20, 1.5).
    """

    adjustment_scale: float = 0.5
    lag_scale: float = 0.5
    restricted_scale: float = 10.0
    deterministic_scale: float = 100.0
    covariance_scale: float = 0.1
    covariance_df: float = 2.0
    shrinkage_scale: float = 1.0
    tails_scale: float = 10.0
    volatility_scale: float = 0.3

    def __new__(cls, **settings: float) -> Self:
        known = [field.name for field in fields(cls)]
        for name in settings:
            if name not in known:
                raise SpecificationError(f"there is no prior named {name!r}. {suggest(name, known)}")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, Real) or not 0 < float(value) < math.inf:
                raise SpecificationError(f"the prior's {name} must be a positive number, not {value!r}")
            # NumPy's scalars cannot be saved.
            object.__setattr__(self, name, int(value) if isinstance(value, Integral) else float(value))


def check_priors(priors: object) -> Priors:
    """`priors` as a user gave them, or else the defaults."""
    if not isinstance(priors, Priors | None):
        raise SpecificationError(f"priors must be a Priors object, such as Priors(lag_scale=1), not {priors!r}")
    return priors or Priors()


def hyperparameters(priors: Priors, spec: Spec) -> Hyper:
    def precisions(scale: float) -> tuple[float, float]:
        # A side that is a mere scale gives the product no heavy tails, so it is made twice as large instead.
        one, two = (d / (scale * (4 if extra_freedom(sizes_of(spec), j) else 1)) for j, d in enumerate(spec.dims))
        return one, two

    return Hyper(
        alpha=precisions(priors.adjustment_scale),
        lag=precisions(priors.lag_scale),
        rho=priors.restricted_scale**-2.0,
        scale=math.sqrt(priors.covariance_scale),
        freedom=(float(spec.dims[0] + priors.covariance_df), float(spec.dims[1] + priors.covariance_df)),
    )


def free_precision(priors: Priors) -> float:
    """The prior on the free coefficients counts as this many observations of zero."""
    return priors.deterministic_scale**-2.0


def settings_in_use(spec: Spec, noise: Noise) -> list[str]:
    """The settings that this model has parameters for."""
    used = {
        "adjustment_scale": spec.n_relations,
        "lag_scale": spec.diff_lags,
        "restricted_scale": spec.n_restricted or spec.drifting,
        "deterministic_scale": spec.n_free,
        "covariance_scale": True,
        "covariance_df": True,
        "shrinkage_scale": noise.covariance == "full",
        "tails_scale": noise.tails == "student",
        "volatility_scale": noise.volatility == "stochastic",
    }
    return [name for name, present in used.items() if present]
