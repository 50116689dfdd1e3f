"""Roots, the I(1) condition and the Granger representation of the vectorised system."""

from dataclasses import dataclass

import numpy as np

from bayes_cmar.core.coefficients import Coefficients
from bayes_cmar.core.kronecker import kron, unvec, vec
from bayes_cmar.core.spec import Array
from bayes_cmar.errors import SpecificationError

_UNIT_ROOT_MARGIN = 1e-10


def stationary_form(parameters: Coefficients) -> tuple[Array, Array, Array]:
    """(Phi, H, J) for s_t = (beta' x_t, Δx_t, ..., Δx_{t-k+1}), with x = vec(X).

    Then s_t = Phi s_{t-1} + H e_t and Δx_t = J s_{t-1} + e_t, apart from deterministic terms.
    """
    alpha, beta = kron(parameters.alpha2, parameters.alpha1), kron(parameters.beta2, parameters.beta1)
    Gamma = kron(parameters.B2, parameters.B1)
    (p, r), k = beta.shape[-2:], parameters.diff_lags
    J = np.concatenate([alpha, *np.moveaxis(Gamma, -3, 0)], axis=-1)
    H = np.concatenate([beta.mT, np.broadcast_to(np.eye(k * p, p), (*beta.shape[:-2], k * p, p))], axis=-2)
    Phi = H @ J
    Phi[..., :r, :r] += np.eye(r)
    Phi[..., r:, r:] += np.eye(k * p, k=-p)
    return Phi, H, J


def stable_roots(parameters: Coefficients) -> Array:
    """The companion roots other than the d1·d2 - r1·r2 unit roots that the ranks impose, largest first."""
    roots = np.linalg.eigvals(stationary_form(parameters)[0]).astype(complex)
    return np.take_along_axis(roots, np.argsort(-np.abs(roots), axis=-1), axis=-1)


def largest_root(parameters: Coefficients) -> Array:
    """The largest modulus among `stable_roots`."""
    return np.abs(stable_roots(parameters)).max(axis=-1, initial=0.0)


def is_integrated(root: Array) -> Array:
    """Whether a system with this `largest_root` is I(1).

    A singular alpha⊥' Gamma beta⊥ shows as one more unit root, so one test covers both conditions.
    """
    return root < 1 - _UNIT_ROOT_MARGIN


def long_run_impact(parameters: Coefficients) -> Array:
    """C = beta⊥ (alpha⊥' Gamma beta⊥)⁻¹ alpha⊥', computed without the complements, whatever the units."""
    Phi, H, J = stationary_form(parameters)
    return np.eye(J.shape[-2]) + J @ np.linalg.solve(np.eye(Phi.shape[-1]) - Phi, H)


def adjustment_roots(parameters: Coefficients) -> Array:
    """The eigenvalues of I + beta' alpha, slowest first: what is left of a gap after one step's correction."""
    first = np.linalg.eigvals(parameters.beta1.mT @ parameters.alpha1).astype(complex)
    second = np.linalg.eigvals(parameters.beta2.mT @ parameters.alpha2)
    roots = 1 + vec(first[..., :, None] * second[..., None, :])
    return np.take_along_axis(roots, np.argsort(-np.abs(roots), axis=-1), axis=-1)


def half_life(root: Array) -> Array:
    """The number of periods in which `root` halves a deviation; infinite if it never does."""
    with np.errstate(divide="ignore"):
        return np.where(np.abs(root) < 1, np.log(0.5) / np.log(np.abs(root)), np.inf)


@dataclass(frozen=True, eq=False)
class Granger:
    """The long-run behaviour of a system, from `Fit.granger` or `Parameters.granger`.

    Attributes
    ----------
    C : numpy.ndarray
        The long-run impact of the shocks, (d1·d2, d1·d2).
    drift : numpy.ndarray
        The mean of ΔX, (d1, d2), leaving aside exogenous regressors.
    tau1 : numpy.ndarray
        An orthonormal basis of the directions in which X beta2 trends.
    tau2 : numpy.ndarray
        An orthonormal basis of the directions in which X' beta1 trends.
    roots : numpy.ndarray
        The roots other than the imposed unit roots, largest first.

    Notes
    -----
    The Granger representation of the levels is::

        vec(X_t) = C Σ_{s≤t} vec(E_s) + vec(drift)·t + a stationary part
    """

    C: Array
    drift: Array
    tau1: Array
    tau2: Array
    roots: Array


def granger(parameters: Coefficients) -> Granger:
    """The Granger representation of one set of parameters, which must be I(1)."""
    roots = stable_roots(parameters)
    root = np.abs(roots).max(initial=0.0)
    if not is_integrated(root):
        raise SpecificationError(
            f"the system is not I(1): it has a root of modulus {root:.6g} beyond its imposed unit roots"
        )
    Phi, H, J = stationary_form(parameters)
    C, trend = long_run_impact(parameters), vec(parameters.trend)
    if np.linalg.norm(C @ trend) > 1e-6 * np.linalg.norm(np.abs(C) @ np.abs(trend)) + 1e-9 * np.linalg.norm(trend):
        raise SpecificationError("the trend is not restricted to the relations, so the levels are quadratic")
    # The mean of s_t is linear in t, and the trend's part of its intercept is -(I - Phi)⁻² H trend.
    gap = np.eye(len(Phi)) - Phi
    mean_change = C @ vec(parameters.D) - J @ np.linalg.solve(gap, np.linalg.solve(gap, H @ trend))
    drift = unvec(mean_change, parameters.dims)
    floor = 1e-10 * max(np.abs(parameters.D).max(), np.abs(drift).max())

    def directions(matrix: Array, beta: Array) -> Array:
        U, sizes, _ = np.linalg.svd(matrix - beta @ np.linalg.pinv(beta) @ matrix, full_matrices=False)
        return U[:, sizes > floor]

    tau1 = directions(drift @ parameters.beta2, parameters.beta1)
    return Granger(C, drift, tau1, directions(drift.T @ parameters.beta1, parameters.beta2), roots)
