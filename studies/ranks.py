"""How often `select_ranks` invents cointegration, finds the true ranks, and is misled in its probabilities.

python studies/ranks.py size        panels without cointegration
python studies/ranks.py hits        panels with it
python studies/ranks.py oracle      the best that a 5% test can do for the last relation of the GVAR design
python studies/ranks.py evidence    posterior probabilities for panels without cointegration

The first two make the calls of a whole run of `select_ranks`, and leave out those that cannot change its ranks.
"""

import argparse
import warnings
from functools import cache, partial
from typing import Any

import designs
import numpy as np
import pandas as pd
from common import add_resume, record_file, resumable, study_parser

import bayes_cmar as bc
from bayes_cmar.bayes.evidence import PILOT
from bayes_cmar.classical.bootstrap import resample
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array, Ranks, Spec
from bayes_cmar.selection.grid import NONE, chance_charge, first_test, fit_grid, recommend
from bayes_cmar.selection.rank_tests import Bootstrap, Null, likelihood_ratio
from bayes_cmar.support.parallel import Workers

TRUTHS = ((1, 1), (1, 2), (2, 1), (2, 2), (2, 3))
DRAWN = {"strong": (0.8, False), "weak": (0.95, False), "harsh": (0.8, True)}
# Fits to GVAR: the ranks, the rows, and whether the panels have the real errors and leftover dynamics.
FITTED = {
    "gvar-1-6": ((1, 6), ("r", "lr"), False),
    "gvar-1-6-real": ((1, 6), ("r", "lr"), True),
    "gvar-1-3-real": ((1, 3), ("r", "lr"), True),
}


@cache
def _untidy(ranks: Ranks, rows: tuple[str, ...]) -> Null:
    return Null.of(designs.gvar_fit(ranks, *rows).__record__().estimate)


def cointegrated_panel(case: str, run: int, rng: np.random.Generator) -> tuple[Array, Ranks]:
    if case in DRAWN:
        truth = TRUTHS[run % len(TRUTHS)]
        return designs.drawn_panel((3, 4), truth, *DRAWN[case], 400, rng), truth
    ranks, rows, untidy = FITTED[case]
    if untidy:
        source = _untidy(ranks, rows)
        return resample(source.design, source.state, "wild", rng, source.dynamics).X, ranks
    return designs.like(designs.gvar_fit(ranks, *rows).parameters, designs.gvar(*rows).to_numpy(), None, rng), ranks


def _first(X: Array, replicates: int, run: int) -> tuple[Null, Bootstrap, bool]:
    dims, bootstrap = (X.shape[1], X.shape[2]), Bootstrap("wild", replicates, 0.05, Workers(1))
    null = Null.of(fit_grid(Design.of(X, Spec(dims, NONE)), [1], run)[1][NONE])
    return null, bootstrap, first_test(null, dims, bootstrap, run).rejected


def size(options: argparse.Namespace, case: str, run: int) -> dict[str, Any]:
    X = designs.null_panel(case, np.random.default_rng([options.seed, 15, run]))
    return {"false": _first(X, options.replicates, run)[2]}


def hits(options: argparse.Namespace, case: str, run: int) -> dict[str, Any]:
    X, truth = cointegrated_panel(case, run, np.random.default_rng([options.seed, 16, run]))
    null, bootstrap, found = _first(X, options.replicates, run)
    if not found:
        return {"exact": False, "or a rival": False, "too high": False, "none": True}
    fits = fit_grid(null.design.at_ranks(null.design.spec.dims), [1], run)[1]
    choice = recommend(fits, True, chance_charge(null, bootstrap, run), {})
    named, high = truth in (choice.ranks, *choice.rivals), bool(np.any(np.greater(choice.ranks, truth)))
    return {"exact": choice.ranks == truth, "or a rival": named, "too high": high, "none": False}


def oracle(options: argparse.Namespace, case: str, run: int) -> dict[str, Any]:
    """The ratio of (1, 5) to (1, 6) on a panel from each of those fits. Its 95% point under the first is known."""
    row, X = {}, designs.gvar("r", "lr").to_numpy()
    for name, ranks in (("null", (1, 5)), ("true", (1, 6))):
        rng = np.random.default_rng([options.seed, 16, run])
        if FITTED[case][2]:
            source = _untidy(ranks, ("r", "lr"))
            panel = resample(source.design, source.state, "wild", rng, source.dynamics).X
        else:
            panel = designs.like(designs.gvar_fit(ranks, "r", "lr").parameters, X, None, rng)
        fits = (estimate(Design.of(panel, Spec((2, 6), pair)), seed=run) for pair in ((1, 5), (1, 6)))
        row[name] = likelihood_ratio(*fits)
    return row


def evidence(options: argparse.Namespace, case: str, run: int) -> dict[str, Any]:
    """The default length of run is used only where a short one leaves it open which side of 0.9 the answer is."""
    X = designs.null_panel(case, np.random.default_rng([options.seed, 15, run]))
    settings = {"evidence": True, "noise": "flexible", "replicates": options.replicates, "seed": run, "progress": False}
    for length in ({"draws": PILOT}, {}):
        with warnings.catch_warnings(action="ignore", category=bc.errors.CMARWarning):
            none = bc.select_ranks(X, workers=1, **settings, **length).evidence.loc[NONE]
        chance = 1 - float(none["probability"])
        if abs(chance - 0.9) > 3 * none["probability_error"]:
            break
    return {"above 0.9": chance > 0.9, "above 0.5": chance > 0.5, "mean probability": chance}


STUDIES = {
    "size": (size, designs.NULLS, 200),
    "hits": (hits, (*DRAWN, *FITTED), 200),
    "oracle": (oracle, ("gvar-1-6", "gvar-1-6-real"), 200),
    "evidence": (evidence, ("harsh", "own-lags", "var"), 40),
}


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("study", choices=list(STUDIES))
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--runs", type=int, help="data sets in a case (default: as in the docs)")
    parser.add_argument("--replicates", type=int, default=19)
    add_resume(parser)
    options = parser.parse_args()
    function, cases, runs = STUDIES[options.study]
    for case in options.cases or cases:
        file = record_file(options.resume, f"{options.study}-{case}", options.seed, options.replicates)
        rows = resumable(partial(function, options, case), range(options.runs or runs), options.workers, file)
        if options.study == "oracle":
            rows = pd.DataFrame({"power": rows["true"] > rows["null"].quantile(0.95)})
        shares = ", ".join(f"{name} {share:.1%}" for name, share in rows.mean().items())
        print(f"{case}, {len(rows)} runs: {shares}", flush=True)


if __name__ == "__main__":
    main()
