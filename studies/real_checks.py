"""Tests and checks of two real panels at ranks (1, 1): the tables in docs/validation/hypotheses.md and checks.md."""

import warnings

import pandas as pd
from common import study_parser
from real_verdicts import PANELS

import bayes_cmar as bc

SAMPLING = {"oecd": {}, "daily": {"draws": 500, "chains": 2, "max_extensions": 0}}
SEEDS = 6


def likelihood_ratios(fit: bc.Fit, labels: dict[str, list[str]]) -> pd.DataFrame:
    tests = {"exclusion": fit.test_exclusion, "exogeneity": fit.test_exogeneity}
    return pd.DataFrame(
        {
            label: {name: test(side, label).statistic for name, test in tests.items()}
            for side in labels
            for label in labels[side]
        }
    )


def main() -> None:
    options = study_parser(__doc__).parse_args()
    warnings.simplefilter("ignore", bc.errors.CMARWarning)
    for name, sampling in SAMPLING.items():
        X = PANELS[name]()
        models = {ranks: bc.CMAR(X, ranks) for ranks in ((1, 1), (0, 0))}
        fit = models[1, 1].fit_mle(seed=options.seed)
        ratios = likelihood_ratios(fit, {side: list(X[side].to_numpy()) for side in ("row", "col")})
        post = models[1, 1].sample(seed=options.seed, progress=False, **sampling)
        tables = (ratios.round(2), fit.diagnose(), post.prior_sensitivity(seed=options.seed, progress=False))
        print(name, *(table.to_string() for table in tables), sep="\n\n", flush=True)
        for seed in range(options.seed, options.seed + SEEDS):
            print(bc.leave_future_out(models, seed=seed, workers=options.workers.count, progress=False), flush=True)


if __name__ == "__main__":
    main()
