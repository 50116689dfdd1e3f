"""Files of earlier format versions, rewritten in memory as today's. What it says of a version is fixed."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from bayes_cmar.checks.groups import marked
from bayes_cmar.core.spec import Array
from bayes_cmar.errors import DataError
from bayes_cmar.results.netcdf import block_group
from bayes_cmar.support.alerts import warn_of_data


def _blocks_of_version_1(states: Array, spec: dict[str, Any]) -> dict[str, Array]:
    """Version 1 stored each state as one flat vector, in this order."""
    dims, ranks, terms = spec["dims"], spec["ranks"], spec["deterministic"]
    restricted = int(terms.startswith("restricted") and ranks[0] > 0)
    free = int(terms in ("constant", "restricted_trend")) + (spec["seasons"] or 1) - 1 + spec["n_exog"]
    shapes: dict[str, tuple[int, ...]] = {}
    for j, d, r in zip((1, 2), dims, ranks, strict=True):
        shapes |= {f"alpha{j}": (d, r), f"beta{j}": (d, r), f"B{j}": (spec["diff_lags"], d, d), f"root{j}": (d, d)}
    shapes |= {"rho": (restricted, *ranks), "free": (free, *dims)}
    *ends, size = np.cumsum([math.prod(shape) for shape in shapes.values()])
    if states.shape[-1] != size:
        raise DataError(f"its states have {states.shape[-1]} numbers each, and its model needs {size}")
    parts = zip(shapes.items(), np.split(states, ends, axis=-1), strict=True)
    return {name: part.reshape(states.shape[:-1] + shape) for (name, shape), part in parts}


def _sampler_of_version_1(groups: dict[str, xr.Dataset], spec: dict[str, Any]) -> dict[str, xr.Dataset]:
    facts, states, lead = json.loads(groups["sampler"].attrs["record"]), groups["sampler"]["state"], ("chain", "draw")
    # The sampler's statistics were kept only among ArviZ's groups, which a user may have cut.
    kept = groups.get("sample_stats", xr.Dataset()).data_vars
    stats = {str(name): values.to_numpy() for name, values in kept.items() if values.shape == states.shape[:2]}
    if not {"diverging", "round_trips"} & set(stats):
        lost = "The sampler's statistics were cut before saving, so divergences and round trips are not counted."
        facts["notes"].append(lost)
        warn_of_data(lost)
    shown = [name for name in groups if name.split("/")[0] not in ("point_fit", "sampler")]
    facts |= {"idata": {name: name for name in shown}, "latent_step": 1}
    found = {
        "sampler": block_group(stats, lead).assign_attrs(record=json.dumps(facts)),
        "sampler/state": block_group(_blocks_of_version_1(states.to_numpy(), spec), lead),
        "sampler/noise": xr.Dataset(),
        "sampler/latent": xr.Dataset(),
    }
    return found | ({"posterior": marked(groups["posterior"])} if "posterior" in groups else {})


def from_version_1(tree: xr.DataTree) -> xr.DataTree:
    groups = {node.relative_to(tree): node.to_dataset() for node in tree.subtree}
    fit = groups["point_fit"]
    spec = json.loads(fit.attrs["record"])["spec"]
    # Seasons were counted by position.
    season = np.arange(groups["observed_data"].sizes["time"]) % (spec["seasons"] or 1)
    groups["point_fit"] = fit.drop_vars("peak_state").assign(season=("date", season))
    groups["point_fit/state"] = block_group(_blocks_of_version_1(fit["peak_state"].to_numpy(), spec), ("peak",))
    if "sampler" in groups:
        groups |= _sampler_of_version_1(groups, spec)
    return xr.DataTree.from_dict(groups)
