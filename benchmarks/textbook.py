"""The model as one would first write it in PyMC: normalised Gaussian betas, free scales, every date."""

import time
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import bayes_cmar as bc
from bayes_cmar.support.threads import thread_count


def _both_sides(first: Any, series: Any, second: Any) -> Any:
    """first X_t second' at every date. Two large products are ten times quicker than a batch of small ones."""
    return pt.tensordot(pt.tensordot(series, first, [[1], [1]]), second, [[1], [1]])


def sample_textbook(X: np.ndarray) -> tuple[float, xr.Dataset]:
    """The seconds spent sampling, compilation apart, and the draws. Its chains start at the MLE, as ours do."""
    mle = bc.CMAR(X, (1, 1)).fit_mle(seed=0).parameters
    changes, centre = np.diff(X, axis=0), X[1:-1].mean(axis=0)
    (n, d1, d2), starts = changes[1:].shape, {"D": mle.D + mle.A1 @ centre @ mle.A2.T}
    coords = {"row": range(d1), "row_bis": range(d1), "col": range(d2), "col_bis": range(d2)}
    with pm.Model(coords=coords) as model:
        A, B, L = [], [], []
        for j, d, side in ((1, d1, "row"), (2, d2, "col")):
            raw, dims = pm.Normal(f"raw{j}", shape=(d, 1)), (side, f"{side}_bis")
            beta = raw / pt.sqrt((raw**2).sum())
            pm.Deterministic(f"projector{j}", beta @ beta.T, dims=dims)
            A.append(pm.Deterministic(f"A{j}", pm.Normal(f"alpha{j}", shape=(d, 1)) @ beta.T, dims=dims))
            B.append(pm.Normal(f"B{j}", shape=(d, d)))
            packed = pm.LKJCholeskyCov(f"L{j}", n=d, eta=2, sd_dist=pm.Exponential.dist(1), compute_corr=False)
            L.append(pm.expand_packed_triangular(d, packed))
            starts |= {f"raw{j}": 2 * getattr(mle, f"beta{j}"), f"alpha{j}": getattr(mle, f"alpha{j}")}
            starts[f"B{j}"] = getattr(mle, f"B{j}")[0]
            starts[f"L{j}"] = np.linalg.cholesky(getattr(mle, f"Sigma{j}"))[np.tril_indices(d)]
        errors = changes[1:] - _both_sides(A[0], X[1:-1] - centre, A[1]) - _both_sides(B[0], changes[:-1], B[1])
        errors -= pm.Normal("D", 0, 10, shape=(d1, d2))
        white = _both_sides(pt.linalg.inv(L[0]), errors, pt.linalg.inv(L[1]))
        logs = d2 * pt.log(pt.diag(L[0])).sum() + d1 * pt.log(pt.diag(L[1])).sum()
        pm.Potential("likelihood", -0.5 * (white**2).sum() - n * logs)
    compiled = nutpie.compile_pymc_model(model, initial_points=starts, jitter_rvs=set())
    start = time.perf_counter()
    # A chain for each core that our four would use.
    trace = nutpie.sample(compiled, draws=1000, tune=400, chains=min(thread_count(None), 4), seed=0, progress_bar=False)
    return time.perf_counter() - start, trace["posterior"].to_dataset()
