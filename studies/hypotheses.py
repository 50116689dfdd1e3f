"""How often the tests of alpha and beta reject true hypotheses at the 5% level."""

import argparse
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import study_parser

import bayes_cmar as bc
from bayes_cmar.core.generators import haar
from bayes_cmar.hypotheses.ratio import bootstrap_ratios
from bayes_cmar.support.parallel import Workers

DIMS, RANKS, LEVEL = (5, 4), (2, 1), 0.05


def truth(covariance: str, rng: np.random.Generator) -> bc.Parameters:
    """Parameters in which the first row is excluded and the first column is weakly exogenous."""
    while True:
        drawn = bc.random_parameters(DIMS, RANKS, seed=rng)
        drawn.beta1[0], drawn.alpha2[0] = 0.0, 0.0
        if drawn.largest_root < 0.9:
            break
    if covariance == "separable":
        return drawn
    Q = haar(np.prod(DIMS), np.prod(DIMS), rng)
    return replace(drawn, Sigma=Q * np.geomspace(0.1, 100, len(Q)) @ Q.T)


def hypotheses(parameters: bc.Parameters) -> dict[str, dict[str, np.ndarray]]:
    return {
        "a row is excluded": {"beta1": np.eye(DIMS[0])[:, 1:]},
        "a column is weakly exogenous": {"alpha2": np.eye(DIMS[1])[:, 1:]},
        "a known row vector": {"known1": parameters.beta1[:, 0]},
        "alpha1 and beta2 are known": {"alpha1": parameters.alpha1, "beta2": parameters.beta2},
    }


def one_run(options: argparse.Namespace, run: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", bc.errors.CMARWarning)
    rng = np.random.default_rng([options.seed, run])
    parameters = truth(options.covariance, rng)
    fit = bc.CMAR(bc.simulate(parameters, options.T, seed=rng), RANKS).fit_mle(seed=rng)
    rows = []
    for name, given in list(hypotheses(parameters).items())[-1 if options.joint_only else 0 :]:
        test = fit.test_restrictions(**given)
        row = {"Hypothesis": name, "df": test.df}
        row |= {"Plain": test.asymptotic_p_value <= LEVEL, "Corrected": test._corrected_p_value <= LEVEL}
        if options.bootstrap:
            row |= {
                "statistic": test.statistic,
                "replicate": next(bootstrap_ratios(test._ratio.null, 1, rng, Workers(1))),
            }
        rows.append(row)
    return pd.DataFrame(rows)


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("-T", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--covariance", choices=("separable", "general"), default="separable")
    parser.add_argument("--bootstrap", action="store_true", help="one replicate a run, pooled (warp speed)")
    parser.add_argument("--joint-only", action="store_true", help="test the last hypothesis alone")
    options = parser.parse_args()
    workers = options.workers
    runs = pd.concat(workers.map(partial(one_run, options), range(options.runs), "Runs"), ignore_index=True)
    if options.bootstrap:
        critical = runs.groupby("Hypothesis")["replicate"].transform("quantile", 1 - LEVEL)
        runs = runs.assign(**{"Wild bootstrap": runs.pop("statistic") > critical}).drop(columns="replicate")
    rates = runs.groupby(["Hypothesis", "df"], sort=False).mean()
    print(f"| Hypothesis | df | {' | '.join(rates.columns)} |\n|---|--:|{'--:|' * rates.shape[1]}")
    for (name, df), row in rates.iterrows():
        print(f"| {name} | {df} | {' | '.join(f'{100 * rate:.1f}' for rate in row)} |")


if __name__ == "__main__":
    main()
