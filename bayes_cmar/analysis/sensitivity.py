"""How the posterior moves when each setting of the prior is divided and multiplied by a factor."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_cmar.bayes.convergence import monitored
from bayes_cmar.bayes.density_kernels import FREEDOM, pair_prior
from bayes_cmar.bayes.priors import Priors, hyperparameters, log_split_integral
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import kronecker_pairs, unpack
from bayes_cmar.core.subspaces import principal_angles

# Weights that keep less than this share of the draws are not trusted.
MIN_SHARE = 0.25
# A posterior is sensitive if a median moves by this many standard deviations, or a width by this factor.
MAX_SHIFT, MAX_WIDTH = 0.3, 1.25
_NORMAL_IQR = 1.349


def log_prior(states: Array, spec: Spec, priors: Priors) -> Array:
    """The log prior of identified `states` (n, size), up to a constant and to terms free of `priors`.

    Identified states have lost each Kronecker pair's split of scale, so it is integrated out.
    """
    factors, hyper = unpack(states, spec), hyperparameters(priors, spec)
    one, two = factors.sides
    white = one.root.mT[:, None] @ factors.free @ two.root[:, None]
    total = -0.5 * (white**2).sum(axis=(1, 2, 3)) / priors.deterministic_scale**2
    total -= 0.5 * (factors.rho**2).sum(axis=(1, 2, 3)) / priors.restricted_scale**2
    for number, pair in enumerate(kronecker_pairs(factors)):
        precisions, freedoms = np.transpose([pair_prior(spec.sizes, hyper, j, number) for j in (0, 1)])
        u, v = (precision * (part**2).sum(axis=(1, 2)) for precision, part in zip(precisions, pair, strict=True))
        total += log_split_integral(u, v, freedoms[0] - freedoms[1])
    for side, freedom in zip(factors.sides, hyper[:, FREEDOM], strict=True):
        total += freedom * np.log(np.diagonal(side.root, axis1=1, axis2=2)).sum(axis=1)
    return total


def settings_in_use(spec: Spec) -> list[str]:
    """The prior's settings that this model has parameters for."""
    used = {
        "adjustment_scale": spec.n_relations,
        "lag_scale": spec.diff_lags,
        "restricted_scale": spec.n_restricted,
        "deterministic_scale": spec.n_free,
        "covariance_scale": True,
        "covariance_df": True,
    }
    return [name for name, present in used.items() if present]


class _Snapshot:
    """Weighted draws' mean spaces, and the median and spread of each identified quantity."""

    def __init__(self, states: Array, weights: Array, spec: Spec, reference: Array) -> None:
        factors, series = unpack(states, spec), monitored(states, spec, reference)
        for name, part in (("the restricted term", factors.rho), ("the free terms", factors.free)):
            if part.size:
                series[f"the size of {name}"] = np.linalg.norm(part.reshape(len(part), -1), axis=1)
        self.names, values = list(series), np.column_stack(list(series.values()))
        low, self.median, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0, weights=weights, method="inverted_cdf")
        self.spread = (high - low) / _NORMAL_IQR
        self.spaces = {}
        for j in spec.open_sides:
            beta = factors.sides[j].beta
            self.spaces[j] = np.linalg.eigh(np.tensordot(weights, beta @ beta.mT, 1)).eigenvectors[:, -spec.ranks[j] :]

    def change_from(self, base: "_Snapshot") -> dict[str, object]:
        shifts, widths = np.abs(self.median - base.median) / base.spread, np.log(self.spread / base.spread)
        row: dict[str, object] = {
            f"angle{j + 1}": np.degrees(principal_angles(space, base.spaces[j])[0]) for j, space in self.spaces.items()
        }
        widest = widths[np.abs(widths).argmax()]
        return row | {
            "shift": shifts.max(),
            "most_shifted": self.names[shifts.argmax()],
            "width_ratio": np.exp(widest),
            "sensitive": bool(shifts.max() > MAX_SHIFT or abs(widest) > np.log(MAX_WIDTH)),
        }


def sensitivity_table(
    states: Array, spec: Spec, reference: Array, priors: Priors, factor: float, resample: Callable[[Priors], Array]
) -> pd.DataFrame:
    """A row for each changed prior. `states` (n, size) are reweighted, or else drawn anew by `resample`."""
    base = _Snapshot(states, np.full(len(states), 1 / len(states)), spec, reference)
    before, rows = log_prior(states, spec, priors), {}
    for name in settings_in_use(spec):
        for value in (getattr(priors, name) / factor, getattr(priors, name) * factor):
            changed, drawn, method = replace(priors, **{name: value}), states, "reweighted"
            weights = softmax(log_prior(states, spec, changed) - before)
            if 1 / (weights @ weights) < MIN_SHARE * len(states):
                drawn, method = resample(changed), "sampled"
                weights = np.full(len(drawn), 1 / len(drawn))
            rows[name, value] = _Snapshot(drawn, weights, spec, reference).change_from(base) | {"method": method}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["prior", "value"])
