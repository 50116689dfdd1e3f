"""The measured pieces of work. Each runs in a process of its own: ``python cases.py NAME`` prints JSON."""

import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import bayes_cmar as bc
from bayes_cmar.support.threads import single_threaded

type Figures = dict[str, Any]


def timed[T](work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The median time of `work`, and its last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def simulated(d: int, r: int, T: int) -> xr.DataArray:
    return bc.simulate(bc.random_parameters((d, d), (r, r), seed=0), T, seed=1)


def daily(**window: str) -> xr.DataArray:
    path = Path(os.environ["BAYES_CMAR_DATA"], "french/25_Portfolios_BEME_OP_5x5_daily.csv")
    return bc.read(path, returns="percent", **window)


def sample(X: xr.DataArray, r: int = 1, **options: Any) -> bc.Posterior:
    return bc.CMAR(X, (r, r)).sample(seed=0, progress=False, **options)


def warm_up() -> None:
    """Load, or compile, everything. It uses another shape, so a later recompilation would be timed."""
    for sampler in ("nuts", "tempering"):
        sample(simulated(2, 1, 200), draws=20, tune=20, sampler=sampler)


def mixing(draws: xr.Dataset) -> Figures:
    """The smallest bulk ESS and the largest R-hat over the projectors and the size of Π."""
    import arviz as az

    size = np.sqrt((draws["A1"] ** 2).sum(("row", "row_bis")) * (draws["A2"] ** 2).sum(("col", "col_bis")))
    watched = draws[["projector1", "projector2"]].assign(size=size)
    ess, rhat = (np.concatenate([np.ravel(v) for v in measure(watched).values()]) for measure in (az.ess, az.rhat))
    return {"ess": float(ess.min()), "rhat": float(rhat.max())}


def _posterior(X: xr.DataArray, r: int = 1, repeats: int = 1, **options: Any) -> Figures:
    seconds, post = timed(lambda: sample(X, r, **options), repeats)
    return {"seconds": seconds, "sampler": post.sampler} | mixing(post.idata["posterior"].to_dataset())


def _beside_mavats(X: xr.DataArray, repeats: int) -> Figures:
    """The median times of the two MLEs, which take turns so that a slow spell of the machine hits both."""
    from mavats.cointegration import fit_cmar

    ours, theirs = [], []
    for _ in range(repeats):
        seconds, fit = timed(lambda: bc.CMAR(X, (1, 1)).fit_mle(seed=0))
        with single_threaded():  # Threaded BLAS makes the peer many times slower, which would flatter us.
            peer_seconds, peer = timed(lambda: fit_cmar(X.to_numpy(), (1, 1), difference_lags=1, method="mle"))
        ours.append(seconds)
        theirs.append(peer_seconds)
    best = max(bc.CMAR(X, (1, 1)).fit_mle(seed=1, starts=1000).log_likelihood, peer.log_likelihood) - 0.01
    found = {"ours_best": bool(fit.log_likelihood > best), "peer_best": bool(peer.log_likelihood > best)}
    return {"seconds": np.median(ours), "peer_seconds": np.median(theirs)} | found


def mle_years() -> Figures:
    X = daily(start="2014", end="2022")
    return {"years": [_beside_mavats(X.sel(time=str(year)), 7) for year in range(2014, 2023)]}


def posterior_years() -> Figures:
    X = daily(start="2014", end="2022")
    return {"years": [_posterior(X.sel(time=str(year))) for year in range(2014, 2023)]}


def posterior_20() -> Figures:
    X = simulated(20, 2, 5000)
    seconds, fit = timed(lambda: bc.CMAR(X, (2, 2)).fit_mle(seed=0))
    best = bc.CMAR(X, (2, 2)).fit_mle(seed=1, starts=100).log_likelihood - 0.01
    return {"mle_seconds": seconds, "best": fit.converged and fit.log_likelihood > best} | _posterior(X, 2)


def textbook() -> Figures:
    from textbook import sample_textbook

    seconds, draws = sample_textbook(simulated(5, 1, 1000).to_numpy())
    return {"seconds": seconds} | mixing(draws)


CASES: dict[str, Callable[[], Figures]] = {
    "warm_up": dict,
    "mle_years": mle_years,
    "mle_all_days": lambda: _beside_mavats(daily(), 3),
    "posterior_5": lambda: _posterior(simulated(5, 1, 1000), repeats=5),
    "posterior_5_long": lambda: _posterior(simulated(5, 1, 10_000), repeats=5),
    "posterior_5_many": lambda: _posterior(simulated(5, 1, 1000), repeats=3, draws=10_000),
    "posterior_years": posterior_years,
    "posterior_10": lambda: _posterior(simulated(10, 2, 2000), 2),
    "posterior_20": posterior_20,
    "textbook": textbook,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.errors.CMARWarning)
    warm_up()
    print(json.dumps(CASES[sys.argv[1]]()))
