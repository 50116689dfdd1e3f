"""The measured pieces of work. Each runs in a process of its own: ``python cases.py NAME`` prints JSON.

Only public names are used, so that an earlier commit can run the cases that it has.
"""

import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import bayes_cmar as bc

type Figures = dict[str, Any]
type Ranks = tuple[int, int]
FLEXIBLE = {"noise": "flexible"}
SIX = "USA,GERMANY,FRANCE,UNITED KINGDOM,CANADA,JAPAN"
# The countries that have all four indicators.
WIDE = (
    f"{SIX},AUSTRALIA,AUSTRIA,BELGIUM,ITALY,KOREA,NETHERLANDS,NORWAY,NEW ZEALAND,SOUTH AFRICA,SPAIN,SWEDEN,SWITZERLAND"
)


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


def daily_years() -> list[xr.DataArray]:
    X = daily(start="2014", end="2022")
    return [X.sel(time=str(year)) for year in range(2014, 2023)]


def gvar(countries: str) -> xr.DataArray:
    path = Path(os.environ["BAYES_CMAR_DATA"], "macro/GVAR_Country_Data_1979Q2-2019Q4.xls")
    return bc.read(path, cols_from="sheet", rows=["y", "Dp", "r", "lr"], cols=countries.split(","))


def macrohistory(**options: Any) -> xr.DataArray:
    return bc.read(Path(os.environ["BAYES_CMAR_DATA"], "macro/jst_macro_1950_2020.csv"), **options)


def wild(T: int, hidden: float = 0.0) -> xr.DataArray:
    """A 5 × 5 panel with errors of the flexible kind, and this share of its cells missing."""
    truth = bc.random_parameters((5, 5), (1, 1), setting="I", constant=False, seed=0)
    X = bc.simulate(replace(truth, nu=8, volatility_persistence=0.95, volatility_sd=0.2), T, seed=1)
    return X.where(np.random.default_rng(2).random(X.shape) >= hidden)


def sample(X: xr.DataArray, ranks: Ranks = (1, 1), model: dict | None = None, **options: Any) -> bc.Posterior:
    return bc.CMAR(X, ranks, **model or {}).sample(seed=0, progress=False, **options)


def warm_up(flexible: bool) -> None:
    """Load, or compile, everything. It uses another shape, so a later recompilation would be timed."""
    for sampler in ("nuts", "tempering"):
        sample(simulated(2, 1, 200), draws=20, tune=20, sampler=sampler)
    bc.CMAR(simulated(2, 1, 200), (1, 1)).fit_mle(seed=0, starts=100)
    if flexible:
        sample(simulated(2, 1, 200), model=FLEXIBLE, draws=20, tune=20)


def mixing(draws: xr.Dataset) -> Figures:
    """The smallest bulk ESS and the largest R-hat over the projectors and the size of Π, and the means of those."""
    import arviz as az

    size = np.sqrt((draws["A1"] ** 2).sum(("row", "row_bis")) * (draws["A2"] ** 2).sum(("col", "col_bis")))
    varying = [name for name in ("projector1", "projector2") if draws[name].std(("chain", "draw")).max() > 1e-9]
    watched = draws[varying].assign(size=size)
    ess, rhat = (np.concatenate([np.ravel(v) for v in measure(watched).values()]) for measure in (az.ess, az.rhat))
    moments = (np.ravel(v) for measure in (watched.mean, watched.std) for v in measure(("chain", "draw")).values())
    mean, sd = np.concatenate(list(moments)).reshape(2, -1)
    return {
        "ess": float(ess.min()),
        "rhat": float(rhat.max()),
        "mean": mean.tolist(),
        "error": (sd / ess**0.5).tolist(),
    }


def _posterior(X: xr.DataArray, ranks: Ranks = (1, 1), repeats: int = 1, **options: Any) -> Figures:
    seconds, post = timed(lambda: sample(X, ranks, **options), repeats)
    return {"seconds": seconds, "sampler": post.sampler} | mixing(post.idata["posterior"].to_dataset())


def _beside_mavats(X: xr.DataArray, repeats: int) -> Figures:
    """The median times of the two MLEs, which take turns so that a slow spell of the machine hits both."""
    from mavats.cointegration import fit_cmar

    ours, theirs = [], []
    for _ in range(repeats):
        seconds, fit = timed(lambda: bc.CMAR(X, (1, 1)).fit_mle(seed=0))
        with threadpool_limits(1):  # Threaded BLAS makes the peer many times slower, which would flatter us.
            peer_seconds, peer = timed(lambda: fit_cmar(X.to_numpy(), (1, 1), difference_lags=1, method="mle"))
        ours.append(seconds)
        theirs.append(peer_seconds)
    best = max(bc.CMAR(X, (1, 1)).fit_mle(seed=1, starts=1000).log_likelihood, peer.log_likelihood) - 0.01
    found = {"ours_best": bool(fit.log_likelihood > best), "peer_best": bool(peer.log_likelihood > best)}
    return {"seconds": np.median(ours), "peer_seconds": np.median(theirs)} | found


def mle_years() -> Figures:
    return {"years": [_beside_mavats(X, 7) for X in daily_years()]}


def _mle_alone(panels: list[xr.DataArray]) -> Figures:
    times = [timed(lambda X=X: bc.CMAR(X, (1, 1)).fit_mle(seed=0), 9)[0] for X in panels]
    return {"seconds": np.median(times)}


def posterior_years() -> Figures:
    return {"years": [_posterior(X) for X in daily_years()]}


def posterior_20() -> Figures:
    X = simulated(20, 2, 5000)
    seconds, fit = timed(lambda: bc.CMAR(X, (2, 2)).fit_mle(seed=0))
    best = bc.CMAR(X, (2, 2)).fit_mle(seed=1, starts=100).log_likelihood - 0.01
    return {"mle_seconds": seconds, "best": fit.converged and fit.log_likelihood > best} | _posterior(X, (2, 2))


def textbook() -> Figures:
    from textbook import sample_textbook

    seconds, draws = sample_textbook(simulated(5, 1, 1000).to_numpy())
    return {"seconds": seconds} | mixing(draws)


def flexible_nuts() -> Figures:
    """The clock starts when nutpie does, so it leaves out building and compiling the graph."""
    import nutpie

    started, run = [], nutpie.sample

    def noting_the_time(*arguments: Any, **options: Any) -> Any:
        started.append(time.perf_counter())
        return run(*arguments, **options)

    with mock.patch.object(nutpie, "sample", noting_the_time):
        post = sample(wild(500), model=FLEXIBLE, sampler="nuts", chains=2, draws=3000, tune=400)
    return {"seconds": time.perf_counter() - started[0]} | mixing(post.idata["posterior"].to_dataset())


CASES: dict[str, Callable[[], Figures]] = {
    "warm_up": dict,
    "mle_years": mle_years,
    "mle_all_days": lambda: _beside_mavats(daily(), 3),
    "mle_years_alone": lambda: _mle_alone(daily_years()),
    "mle_all_days_alone": lambda: _mle_alone([daily()]),
    "posterior_5": lambda: _posterior(simulated(5, 1, 1000), repeats=5),
    "posterior_5_long": lambda: _posterior(simulated(5, 1, 10_000), repeats=5),
    "posterior_5_many": lambda: _posterior(simulated(5, 1, 1000), repeats=3, draws=10_000),
    "posterior_years": posterior_years,
    "posterior_10": lambda: _posterior(simulated(10, 2, 2000), (2, 2)),
    "posterior_20": posterior_20,
    "textbook": textbook,
    "wide_1_1": lambda: _posterior(gvar(WIDE)),
    "wide_2_18": lambda: _posterior(gvar(WIDE), (2, 18)),
    "macrohistory": lambda: _posterior(macrohistory(), (1, 16)),
    "macrohistory_logs": lambda: _posterior(macrohistory(log=["rgdpmad", "cpi"]), (1, 16)),
    "flexible_warm_up": dict,
    "flexible_gvar": lambda: _posterior(gvar(SIX), (2, 6), model=FLEXIBLE),
    "flexible_year": lambda: _posterior(daily(start="2021-07-01", end="2022-06-30"), model=FLEXIBLE),
    "flexible_wide": lambda: _posterior(gvar(WIDE), (2, 18), model=FLEXIBLE),
    "flexible_500": lambda: _posterior(wild(500), model=FLEXIBLE),
    "flexible_5000": lambda: _posterior(wild(5000), model=FLEXIBLE),
    "flexible_missing_500": lambda: _posterior(wild(500, 0.1), model=FLEXIBLE | {"missing": "impute"}),
    "flexible_missing_5000": lambda: _posterior(wild(5000, 0.1), model=FLEXIBLE | {"missing": "impute"}),
    "flexible_nuts": flexible_nuts,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.errors.CMARWarning)
    warm_up("flexible" in sys.argv[1])
    print(json.dumps(CASES[sys.argv[1]]()))
