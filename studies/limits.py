"""The simulated limit laws beside the real estimators' errors in long samples, and the measured rates."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from common import study_parser
from scipy.stats import kstest

import bayes_cmar as bc
from bayes_cmar.core.thinning import tails
from bayes_cmar.support.parallel import Workers


@dataclass(frozen=True)
class Case:
    truth: bc.Parameters
    method: str

    def fit(self, T: int, seed: object) -> bc.Fit:
        model = bc.CMAR(bc.simulate(self.truth, T, seed=seed), self.truth.ranks, deterministic=self.deterministic)
        with warnings.catch_warnings(action="ignore", category=bc.errors.CMARWarning):
            return getattr(model, f"fit_{self.method}")(seed=0, starts=7)

    @property
    def deterministic(self) -> str:
        return "constant" if self.truth.D.any() else "none"

    def limits(self, draws: int, seed: int) -> xr.Dataset:
        """The law at the parameters fitted to one very long sample, and so nearly at the truth."""
        reference = self.fit(100_000, seed)
        pivot = self.pivot
        limits = reference.limit_errors(draws, c1=pivot).isel(chain=0)
        for j, beta in ((1, self.truth.beta1), (2, self.truth.beta2)):
            name = f"trend_weights{j}"
            limits[name] = limits[name].copy(
                data=limits[name].to_numpy() @ (reference.estimates[f"beta{j}"].to_numpy().T @ beta)
            )
        return limits

    @property
    def pivot(self) -> np.ndarray:
        """A normalisation on the rows that weigh most."""
        order = np.argsort(-np.linalg.norm(self.truth.beta1, axis=1))
        return np.eye(len(order))[:, order[: self.truth.ranks[0]]]


def _named(trend: np.ndarray, projector: np.ndarray, beta: np.ndarray, case: Case) -> dict[str, np.ndarray]:
    free_row = int(np.argmin(case.pivot.sum(axis=1)))
    found = {"T × projector2[0, 1]": projector[..., 0, 1], "T × beta1 under c": beta[..., free_row, 0]}
    return found | ({"T^1.5 × trend direction": trend[..., 0]} if trend.shape[-1] else {})


def _errors(case: Case, weights: list[np.ndarray], T: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    fit, truth = case.fit(T, rng), case.truth
    gaps = [fit.estimate(f"beta{j}", c=beta).to_numpy() - beta for j, beta in ((1, truth.beta1), (2, truth.beta2))]
    trend = sum((w * gap).sum(axis=(1, 2)) for w, gap in zip(weights, gaps, strict=True))
    projector = fit.projector2.to_numpy() - truth.beta2 @ truth.beta2.T
    beta = fit.estimate("beta1", c=case.pivot).to_numpy() - truth.beta1 @ np.linalg.inv(case.pivot.T @ truth.beta1)
    return _named(T**1.5 * trend, T * projector, T * beta, case)


def compare(case: Case, sizes: dict[int, int], seed: int, workers: Workers, draws: int = 10_000) -> pd.DataFrame:
    """For each statistic: its rate over `sizes` (T: replications), and the law's fit at the largest T."""
    limits = case.limits(draws, seed)
    law = _named(*(limits[name].to_numpy() for name in ("trend", "projector2", "beta1")), case)
    weights = [limits[f"trend_weights{j}"].to_numpy() for j in (1, 2)]
    errors = {
        T: pd.DataFrame(
            workers.map(partial(_errors, case, weights, T), np.random.default_rng([seed, T]).spawn(n), f"T = {T}")
        ).astype(float)
        for T, n in sizes.items()
    }
    rows = {}
    for name, simulated in law.items():
        real = errors[max(sizes)][name]
        spreads = [np.log(table[name].abs().mean()) for table in errors.values()]
        rows[name] = {
            "rate": np.polyfit(np.log(list(sizes)), spreads, 1)[0] - (1.5 if "trend" in name else 1),
            "KS p": kstest(real, simulated).pvalue,
        } | {
            f"outside {level:.0%}": 1 - real.between(*np.quantile(simulated, tails(level))).mean()
            for level in (0.8, 0.95, 0.99)
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    arguments = parser.parse_args()
    n, workers = arguments.replications, arguments.workers
    print("| Fit | Constant | Error | Rate | KS p | Outside 80% | 95% | 99% |\n|---|---|---|---|---|---|---|---|")
    for method, setting in (("mle", "II"), ("lse", "I")):
        for size in (4, 0):
            truth = bc.random_parameters((4, 3), (1, 1), setting=setting, seed=arguments.seed)
            case = Case(replace(truth, D=size * truth.D), method)
            for name, row in compare(case, {2000: n // 4, 8000: n}, arguments.seed, workers).iterrows():
                shares = " | ".join(f"{share:.1%}" for share in row.iloc[2:])
                head = f"| {method.upper()}, setting {setting} | {'yes' if size else 'no'} | {name}"
                print(f"{head} | {row['rate']:.2f} | {row['KS p']:.2f} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
