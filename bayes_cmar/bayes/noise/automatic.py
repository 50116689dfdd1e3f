"""What ``noise="auto"`` chooses: each part of the flexible model that the MLE's residuals call for."""

from dataclasses import replace

import numpy as np

from bayes_cmar.bayes.noise.choice import FLEXIBLE, KRONECKER, Noise, as_argument
from bayes_cmar.classical.error_tests import MIN_DATES, kurtosis_test, volatility_test
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.classical.separability import LEVEL
from bayes_cmar.core.design import Design
from bayes_cmar.core.likelihood import whitened_residuals
from bayes_cmar.core.spec import Array
from bayes_cmar.support.arguments import joined, p_in_words

# The share of the series that do not move on a still date, and how many cells such dates may have for each date in all.
_STILL, _STILL_CELLS_A_DATE = 0.9, 0.1


def still_dates(design: Design) -> Array:
    """The positions of the dates on which almost no series moves, if there are enough to mislead a volatility.

    Errors near zero would make it plunge, and those dates would then outweigh all the others.
    """
    unchanged = (np.diff(design.X, axis=0) == 0)[-design.n :].mean(axis=(1, 2))
    places = np.flatnonzero(unchanged >= _STILL) + len(design.X) - design.n
    return places if len(places) * design.spec.n_cells > _STILL_CELLS_A_DATE * design.n else places[:0]


def for_incomplete(design: Design) -> tuple[Noise, str]:
    """The checks need complete data, so an incomplete panel gets the errors that assume least."""
    noise = replace(FLEXIBLE, volatility="constant") if len(still_dates(design)) else FLEXIBLE
    return (
        noise,
        f"noise='auto' chose {as_argument(noise)}, since the checks that could rule it out need complete data.",
    )


def called_for(fitted: Estimate) -> tuple[Noise, str]:
    """The errors that the checks of `fitted` call for, and a sentence that says why."""
    design = fitted.design
    if design.n < MIN_DATES:
        return KRONECKER, f"noise='auto' kept {as_argument(KRONECKER)}, since the checks need {MIN_DATES} residuals."
    white = whitened_residuals(fitted.state, design.spec, design.rows)
    checks = {
        "a Kronecker covariance": fitted.separability.p_value,
        "normal tails": kurtosis_test(white).p_value,
        "constant volatility": volatility_test(white).p_value,
    }
    full, student, stochastic = (p_value < LEVEL for p_value in checks.values())
    still = len(still_dates(design)) if stochastic else 0
    noise = Noise(
        covariance="full" if full else "kronecker",
        tails="student" if student else "normal",
        volatility="stochastic" if stochastic and not still else "constant",
    )
    found: dict[str, list[str]] = {"reject": [], "do not reject": []}
    for name, p_value in checks.items():
        found["reject" if p_value < LEVEL else "do not reject"].append(f"{name} ({p_in_words(p_value)})")
    reasons = "; they ".join(f"{verb} {joined(names)}" for verb, names in found.items() if names)
    if still:
        reasons += (
            f". But nothing moves on {still} dates, so the volatility is kept constant; drop those dates to model it"
        )
    return noise, f"noise='auto' chose {as_argument(noise)}. At the {LEVEL:.0%} level, the MLE's residuals {reasons}."
