"""Simulated panels."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation import draw_errors, path_from
from bayes_cmar.data.panel import as_panel
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_count
from bayes_cmar.support.seeds import Seed, generator


def simulate(
    parameters: Parameters, T: int, *, initial: Any = None, errors: Any = None, exog: Any = None, seed: Seed = None
) -> xr.DataArray:
    """Simulate a panel of levels from known parameters.

    Parameters
    ----------
    parameters : Parameters
        One set of parameters, such as `random_parameters` or `Fit.parameters` gives.
    T : int
        The number of dates, the first levels included.
    initial : array_like, optional
        The first levels, (k + 1, d1, d2), where k is the number of lagged differences. The default is zeros.
    errors : array_like, optional
        The errors at the later dates, (T - k - 1, d1, d2). By default they are drawn from the law in `parameters`,
        which is Gaussian unless it has `nu` or `volatility_sd`.
    exog : array_like, optional
        The regressors, (T, n), if the parameters have exogenous coefficients.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. Give one to make the call repeatable.

    Returns
    -------
    xarray.DataArray
        The levels, with dims (time, row, col).

    Examples
    --------
    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1)
    >>> dict(X.sizes)
    {'time': 300, 'row': 3, 'col': 2}
    """
    if not isinstance(parameters, Parameters):
        kind = type(parameters).__name__
        raise SpecificationError(f"simulate takes Parameters, such as fit.parameters, not a {kind}")
    k, dims = parameters.diff_lags, parameters.dims
    steps = check_count("T", T, k + 2) - k - 1
    if parameters.beta1.ndim != 2:
        raise SpecificationError("simulate takes one set of parameters; index a batch to choose it")
    for name in ("Sigma1", "Sigma2") if parameters.Sigma is None else ("Sigma",):
        Sigma = getattr(parameters, name)
        if (np.abs(Sigma - Sigma.T) > 1e-6 * np.sqrt(np.abs(np.outer(np.diag(Sigma), np.diag(Sigma))))).any():
            raise SpecificationError(f"{name} is a covariance, so it must be symmetric")
    initial = np.zeros((k + 1, *dims)) if initial is None else np.asarray(initial, dtype=float)
    errors = draw_errors(parameters, steps, generator(seed)) if errors is None else np.asarray(errors, dtype=float)
    for name, value, length in (("initial", initial, k + 1), ("errors", errors, steps)):
        if value.shape != (length, *dims):
            raise SpecificationError(f"{name} must have shape {(length, *dims)}, not {value.shape}")
    regressors = None if exog is None else np.asarray(exog, dtype=float).reshape(len(exog), -1)
    X = path_from(parameters, initial, errors, regressors)
    if not np.isfinite(X).all():
        raise SpecificationError("the simulated levels overflowed: the parameters are explosive, or not finite")
    return as_panel(X)
