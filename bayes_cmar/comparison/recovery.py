"""How a posterior compares with the parameters that generated its data."""

import numpy as np
import pandas as pd

from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.core.subspaces import normalise, principal_angles
from bayes_cmar.data import quantities
from bayes_cmar.data.problem import SIDES
from bayes_cmar.display.summary import Chapter
from bayes_cmar.draws import Draws
from bayes_cmar.relations import spaces
from bayes_cmar.relations.intervals import describe_draws, select


def recovery(record: Draws, truth: Parameters) -> Chapter:
    """Whether the true spaces lie in the posterior's 95% regions."""
    design, findings, tables = record.problem.design, [], []
    for j in design.spec.open_sides:
        name, true = f"beta{j + 1}", (truth.beta1, truth.beta2)[j]
        mean = spaces.mean_space(record, SIDES[j]).to_numpy()
        angle = np.degrees(principal_angles(design.standardised(true, j), design.standardised(mean, j))[0])
        radius = spaces.credible_radius(record, SIDES[j])
        findings.append(
            f"The true {SIDE_WORDS[j]} space is {angle:.2f}° from the posterior's mean space: "
            f"{'inside' if angle <= radius else 'outside'} its 95% credible radius of {radius:.2f}°."
        )
        table = describe_draws(
            select(record.problem, quantities.draws_dataset(record.problem, record.states), name, mean), 0.95
        )
        table.insert(0, "truth", normalise(true, mean).ravel())
        tables.append(table.assign(covered=table["truth"].between(table["lower"], table["upper"])))
    caption = "The true vectors and their 95% equal-tailed credible intervals, normalised on the mean space"
    return Chapter("Is the truth recovered?", findings, folded={caption: pd.concat(tables)})
