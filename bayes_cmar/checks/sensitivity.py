"""How the posterior moves when each setting of the prior is divided and multiplied by a factor."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_cmar.bayes.convergence import monitored
from bayes_cmar.bayes.noise.choice import SHOWN
from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.bayes.prior.settings import Priors, settings_in_use
from bayes_cmar.bayes.run import Settings
from bayes_cmar.bayes.sampling import sample
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import identify, unpack
from bayes_cmar.core.subspaces import principal_angles
from bayes_cmar.draws import Draws
from bayes_cmar.errors import EffectiveSampleSizeWarning, EstimationError, SpecificationError
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.seeds import Seed, recordable
from bayes_cmar.support.threads import single_threaded

# Weights that keep less than this share of the draws are not trusted.
MIN_SHARE = 0.25
# A posterior is sensitive if a median moves by this many standard deviations, or a width by this factor.
MAX_SHIFT, MAX_WIDTH = 0.3, 1.25
_NORMAL_IQR = 1.349


class _Snapshot:
    """Weighted draws' mean spaces, and the median and spread of each identified quantity."""

    def __init__(self, errors: Errors, weights: Array, reference: Array) -> None:
        states, spec = errors.states, errors.design.spec
        factors, series = unpack(states, spec), monitored(states, spec, reference)
        series |= {SHOWN[name]: values for name, values in errors.scalars.items() if name in SHOWN}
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
    errors: Errors, reference: Array, priors: Priors, factor: float, resample: Callable[[Priors], Errors]
) -> pd.DataFrame:
    """A row for each changed prior. The draws of `errors` are reweighted, or else drawn anew by `resample`."""
    states, spec = errors.states, errors.design.spec

    def log_prior(settings: Priors) -> Array:
        return np.concatenate([part.log_prior(settings) for part in errors.batches(states.shape[1])])

    base = _Snapshot(errors, np.full(len(states), 1 / len(states)), reference)
    before, rows = log_prior(priors), {}
    for name in settings_in_use(spec, errors.noise):
        for value in (getattr(priors, name) / factor, getattr(priors, name) * factor):
            changed, drawn, method = replace(priors, **{name: value}), errors, "reweighted"
            weights = softmax(log_prior(changed) - before)
            if 1 / (weights @ weights) < MIN_SHARE * len(states):
                drawn, method = resample(changed), "sampled"
                weights = np.full(len(drawn), 1 / len(drawn))
            rows[name, value] = _Snapshot(drawn, weights, reference).change_from(base) | {"method": method}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["prior", "value"])


def prior_sensitivity(record: Draws, factor: float = 2.0, *, seed: Seed = None, progress: bool = True) -> pd.DataFrame:
    """Measure how much the posterior depends on the prior.

    Each setting of the prior is divided and multiplied by `factor` in turn, and the draws are reweighted. Where that
    would keep under a quarter of them, the posterior is sampled again.

    Parameters
    ----------
    factor : float, default 2.0
        The factor, which is above 1.
    seed : int or numpy.random.Generator, optional
        The seed for any new sampling. The default is the posterior's own.
    progress : bool, default True
        Whether to show progress.

    Returns
    -------
    pandas.DataFrame
        A row for each ``prior`` and new ``value``, with these columns.

        - ``angle1`` and ``angle2`` are the degrees by which the mean spaces turn.
        - ``shift`` is the largest move of a median, in posterior standard deviations. ``most_shifted`` names it.
        - ``width_ratio`` is the largest change of an interquartile range.
        - ``sensitive`` is true if the shift exceeds 0.3, or a width changes by more than a factor of 1.25.
        - ``method`` is "reweighted" or "sampled".

    Notes
    -----
    The medians and widths are those of the projectors' entries, the other terms' sizes and directions, and the errors'
    scalars.
    """
    if not isinstance(factor, Real) or not 1 < factor < math.inf:
        raise SpecificationError(f"factor must be a number above 1, not {factor!r}")
    design, fitted = record.problem.design, record.estimate
    rng = np.random.default_rng(recordable(seed, record.seed))

    def resample(priors: Priors) -> Errors:
        if record.settings["extended"]:
            raise EstimationError(
                f"the draws cannot be reweighted to {priors}, and an extended PyMC model cannot be "
                "sampled again from here. Use a smaller factor"
            )
        given = {field.name: record.settings[field.name] for field in fields(Settings)}
        run = sample(Target(design, priors, record.noise), fitted, Settings(**given | {"progress": progress}), rng)
        if not run.convergence.met:
            status = f"R-hat {run.convergence.rhat:.3f} and ESS {run.convergence.ess:.0f}"
            warn([EffectiveSampleSizeWarning(f"the run for {priors} has {status}, so its row is rough")])
        run.states = identify(run.states, design.spec, fitted.state)
        return Errors.of_run(design, run, every_draw=True)

    with single_threaded():
        # A borrowed covariance only scales the free coefficients' prior, which is very wide.
        errors = Errors.of_run(design, record.posterior_run, every_draw=True)
        return sensitivity_table(errors, fitted.state, record.model.priors, float(factor), resample)
