"""The peaks that a search found, and how it went."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.subspaces import bases, largest_angles
from bayes_cmar.data import quantities
from bayes_cmar.draws import Draws

# Peaks further below the highest than this are counted, but not polished or listed.
_LISTED_DEPTH = 30.0


def search_facts(record: Draws) -> pd.Series:
    best, search = record.estimate.best, record.estimate.search
    facts = {"converged": best.converged, "gradient_norm": best.gradient_norm, "sweeps": best.sweeps}
    facts |= {"newton_steps": best.newton_steps, "starts": search.n_starts, "starts_at_top": best.hits}
    return pd.Series(facts | {"settled": search.settled}, dtype=object)


def peak_table(record: Draws) -> xr.Dataset:
    fitted, design = record.estimate, record.problem.design
    top, *others = fitted.peaks
    peaks = [top, *(p for p in others if p.converged and top.value - p.value < _LISTED_DEPTH)]
    states = np.array([fitted.complete(peak) for peak in peaks])
    columns = {
        "log_likelihood": [design.log_likelihood(state) for state in states],
        "gap": [fitted.best.value - peak.value for peak in peaks],
        "starts": [peak.hits for peak in peaks],
    }
    for j in design.spec.open_sides:
        angles = largest_angles(states, design.spec, j, bases(states[0], design.spec, j))
        columns[f"angle{j + 1}"] = list(angles.round(8))
    dataset = quantities.labelled(record.problem, states, ("peak",))
    return dataset.assign({name: ("peak", np.array(values)) for name, values in columns.items()})
