"""Random parameters: Li and Xiao's simulation design, and a well-conditioned one."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy.optimize

from bayes_cmar.core.granger import is_integrated, largest_root
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import orthonormalise
from bayes_cmar.errors import EstimationError
from bayes_cmar.support.arguments import check_choice, check_count, check_flag, check_probability
from bayes_cmar.support.seeds import Seed, generator

Setting = Literal["I", "II"]


def haar(d: int, r: int, rng: np.random.Generator) -> Array:
    """A uniform draw from the d × r matrices with orthonormal columns."""
    return orthonormalise(rng.standard_normal((d, r)))[0]


def _noise_and_constant(spec: Spec, setting: Setting, constant: bool, rng: np.random.Generator) -> dict[str, Any]:
    def covariance(d: int, top: float) -> Array:
        Q = haar(d, d, rng)
        return Q * np.linspace(1, top, d) @ Q.T

    check_choice("setting", setting, Setting)
    check_flag("constant", constant)
    D = rng.standard_normal(spec.dims)
    terms = {"D": 0.8 * constant * D / np.linalg.norm(D)}
    if setting == "I":
        return terms | {"Sigma": covariance(spec.n_cells, 10)}
    return terms | {"Sigma1": covariance(spec.dims[0], 5), "Sigma2": covariance(spec.dims[1], 5)}


def paper_parameters(
    dims: tuple[int, int],
    ranks: tuple[int, int],
    *,
    setting: Setting = "II",
    constant: bool = True,
    max_attempts: int = 20_000,
    seed: Seed = None,
) -> Parameters:
    """Draw parameters by Li and Xiao's simulation design, to repeat their study.

    There is one lagged difference. Each factor has Haar singular vectors and half-normal singular values. Draws are
    rejected until the system is I(1). Most that pass are close to a unit root: see `Parameters.largest_root`.

    Parameters
    ----------
    dims : tuple of int
        The numbers of rows and columns, (d1, d2).
    ranks : tuple of int
        The numbers of row and column relations, (r1, r2).
    setting : {"I", "II"}, default "II"
        The errors' covariance: "II" is a Kronecker product, and "I" is not.
    constant : bool, default True
        Whether there is a constant D, which then has norm 0.8.
    max_attempts : int, default 20000
        The number of draws after which to give up.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. Give one to make the call repeatable.

    Returns
    -------
    Parameters
        One set of parameters, for `simulate`.

    Raises
    ------
    EstimationError
        If no draw is I(1).
    """
    spec, rng = Spec(dims, ranks), generator(seed)
    terms = _noise_and_constant(spec, setting, constant, rng)
    closest = np.inf
    for _ in range(check_count("max_attempts", max_attempts, 1)):
        for j, d, r in zip((1, 2), spec.dims, spec.ranks, strict=True):
            terms[f"alpha{j}"] = haar(d, r, rng) * np.abs(rng.standard_normal(r))
            terms[f"beta{j}"] = haar(d, r, rng)
            terms[f"B{j}"] = (haar(d, d, rng) * np.abs(rng.standard_normal(d)) @ haar(d, d, rng).T)[None]
        parameters = Parameters(**terms)
        root = largest_root(parameters)
        if is_integrated(root):
            return parameters
        closest = min(closest, float(root))
    raise EstimationError(
        f"none of {max_attempts} draws at dimensions {spec.dims} and ranks {spec.ranks} was I(1); the closest "
        f"had a largest root of {closest:.4f}. Raise max_attempts, or use random_parameters"
    )


def random_parameters(
    dims: tuple[int, int],
    ranks: tuple[int, int],
    *,
    diff_lags: int = 1,
    largest_root: float = 0.8,
    setting: Setting = "II",
    constant: bool = True,
    seed: Seed = None,
) -> Parameters:
    """Draw well-conditioned parameters that revert at a chosen speed, for examples and experiments.

    Parameters
    ----------
    dims : tuple of int
        The numbers of rows and columns, (d1, d2).
    ranks : tuple of int
        The numbers of row and column relations, (r1, r2).
    diff_lags : int, default 1
        The number of lagged differences, k.
    largest_root : float, default 0.8
        The largest stable root, between 0 and 1. Nearer to 1, the system reverts more slowly.
    setting : {"I", "II"}, default "II"
        The errors' covariance: "II" is a Kronecker product, and "I" is not.
    constant : bool, default True
        Whether there is a constant D, which then has norm 0.8.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. Give one to make the call repeatable.

    Returns
    -------
    Parameters
        One set of parameters, for `simulate`.

    Notes
    -----
    No draw is rejected. Each alpha leans on its beta, so that a small enough multiple of it is always stable. The lag
    coefficients are drawn with a norm that leaves room below the root, and alpha is then scaled to meet it. With ranks
    (0, 0) the lag coefficients are scaled instead.

    Examples
    --------
    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> truth.beta1.shape
    (3, 1)
    >>> round(float(truth.largest_root), 3)
    0.5
    """
    spec, rng = Spec(dims, ranks, diff_lags), generator(seed)
    check_probability("largest_root", largest_root)
    terms = _noise_and_constant(spec, setting, constant, rng)
    # The lag polynomial's norm at the target root is at most `room`.
    room = 0.4
    lags = np.arange(1, spec.diff_lags + 1)
    sizes = np.sqrt(room * min(largest_root, 0.8) ** lags / max(spec.diff_lags, 1))
    for j, d, r in zip((1, 2), spec.dims, spec.ranks, strict=True):
        beta = haar(d, r, rng)
        lean = haar(d, r, rng)
        terms[f"beta{j}"] = beta
        terms[f"alpha{j}"] = (beta + 0.5 * (lean - beta @ beta.T @ lean)) * rng.uniform(0.9, 1.1, r)
        factors = [size * haar(d, d, rng) * rng.uniform(0.7, 1, d) @ haar(d, d, rng) for size in sizes]
        terms[f"B{j}"] = np.reshape(factors, (spec.diff_lags, d, d))
    return _with_root(Parameters(**terms), largest_root)


def _with_root(parameters: Parameters, target: float) -> Parameters:
    if not parameters.ranks[0]:
        if not parameters.diff_lags:
            return parameters
        powers = np.arange(1, parameters.diff_lags + 1)[:, None, None]
        return replace(parameters, B2=parameters.B2 * (target / largest_root(parameters)) ** powers)

    def scaled(strength: float) -> Parameters:
        return replace(parameters, alpha1=-strength * parameters.alpha1)

    def excess(strength: float) -> float:
        return float(largest_root(scaled(strength))) - target

    # The root is 1 with no adjustment. Where the lags keep it above the target, they are shrunk:
    # without them it falls to 0.1 or less.
    for _ in range(40):
        for strength in np.geomspace(0.1 * (1 - target), 1.2, 25):
            if excess(strength) < 0:
                return scaled(scipy.optimize.brentq(excess, 0.0, strength, xtol=1e-14))
        unit = parameters.alpha1, parameters.alpha2
        pulls = [np.diag(b.T @ a) for a, b in zip(unit, (parameters.beta1, parameters.beta2), strict=True)]
        evened = [a / np.sqrt(pull) for a, pull in zip(unit, pulls, strict=True)]
        parameters = replace(parameters, alpha1=evened[0], alpha2=evened[1], B1=0.7 * parameters.B1)
    raise EstimationError(f"a largest root of {target} is out of reach; choose one above 0.1")
