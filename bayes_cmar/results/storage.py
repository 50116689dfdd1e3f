"""The netCDF format of saved results. docs/results.md describes it; a change needs a new version."""

import json
from dataclasses import asdict, fields
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayes_cmar.bayes.convergence import Convergence
from bayes_cmar.bayes.sampling import Run
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.classical.search import Peak, Search
from bayes_cmar.core.alerts import warn_of_data
from bayes_cmar.core.design import Design, Units
from bayes_cmar.core.files import PathLike, as_path, atomic
from bayes_cmar.core.spec import Spec
from bayes_cmar.data.problem import Problem
from bayes_cmar.errors import DataError
from bayes_cmar.results import netcdf

FORMAT_VERSION = 1
_LIBRARIES = ("bayes-cmar", "numpy", "scipy", "numba", "xarray", "arviz", "pymc", "pytensor", "nutpie")
# Nanoseconds, the default, reach back only to 1678.
_DATES = xr.coders.CFDatetimeCoder(time_unit="us")
_PEAK_FACTS = [field.name for field in fields(Peak) if field.name != "state"]
# Groups whose contents `load` relies on, so that they cannot follow changes to `idata`.
_RESERVED = ("observed_data", "constant_data", "point_fit", "sampler")


def _record(**facts: Any) -> dict[str, str]:
    return {"record": json.dumps(facts, default=np.generic.item)}


def record(dataset: xr.Dataset | xr.DataTree | xr.DataArray) -> dict[str, Any]:
    return json.loads(dataset.attrs["record"])


def fit_groups(problem: Problem, estimate: Estimate, seed: int) -> dict[str, xr.Dataset]:
    """The data, the units and the peaks."""
    units, search = problem.design.units, estimate.search
    variables: dict[str, Any] = {
        "row_scale": ("row", units.scales[0]),
        "col_scale": ("col", units.scales[1]),
        "centre": (("row", "col"), units.centre),
        "season": ("date", problem.design.season),
        "peak_state": (("peak", "position"), np.array([peak.state for peak in search.peaks])),
    }
    variables |= {f"peak_{name}": ("peak", [getattr(peak, name) for peak in search.peaks]) for name in _PEAK_FACTS}
    facts = _record(
        spec=asdict(problem.spec),
        method=estimate.method,
        seed=seed,
        n_starts=search.n_starts,
        settled=bool(search.settled),
        time_centre=units.time_centre,
        exog_centre=units.exog_centre.tolist(),
        exog_scale=units.exog_scale.tolist(),
    )
    return data_groups(problem) | {"point_fit": xr.Dataset(variables, attrs=facts)}


def data_groups(problem: Problem) -> dict[str, xr.Dataset]:
    groups = {"observed_data": problem.panel.copy().to_dataset(name="X")}
    return groups | ({} if problem.exog is None else {"constant_data": problem.exog.copy().to_dataset(name="exog")})


def read_fit(tree: xr.DataTree) -> tuple[Problem, Estimate, int]:
    group = tree["point_fit"].to_dataset()
    facts, panel = record(group), tree["observed_data"].to_dataset()["X"].rename(None)
    exog = tree["constant_data"].to_dataset()["exog"] if "constant_data" in tree.children else None
    units = Units(
        (group["row_scale"].to_numpy(), group["col_scale"].to_numpy()),
        group["centre"].to_numpy(),
        facts["time_centre"],
        np.array(facts["exog_centre"]),
        np.array(facts["exog_scale"]),
    )
    regressors = np.zeros((len(panel), 0)) if exog is None else exog.to_numpy()
    spec = Spec(**facts["spec"])
    # A file that does not state the seasons counted them by position.
    season = group["season"].to_numpy() if "season" in group else np.arange(len(panel)) % (spec.seasons or 1)
    design = Design(panel.to_numpy(), regressors, season, spec, units)
    peaks = [
        Peak(state, **{name: group[f"peak_{name}"][i].item() for name in _PEAK_FACTS})
        for i, state in enumerate(group["peak_state"].to_numpy())
    ]
    estimate = Estimate(design, facts["method"], Search(peaks, facts["n_starts"], facts["settled"]))
    return Problem(panel, exog, design), estimate, facts["seed"]


def posterior_groups(fit: dict[str, xr.Dataset], run: Run, idata: xr.DataTree, **facts: Any) -> dict[str, xr.Dataset]:
    """The groups of `fit`, the whole run, from which summaries are computed, and `idata` however it was changed."""
    groups = dict(fit)
    places: dict[str, str] = {}
    for node in idata.subtree:
        path, group = node.relative_to(idata), node.to_dataset()
        name = path
        if path == "." and not group.variables:
            name = "/"
        elif path == "." or (path.split("/")[0] in _RESERVED and not (path in fit and group.equals(fit[path]))):
            name = f"idata_{len(places)}"
            while name in idata.children:
                name += "_"
        groups[name], places[path] = group, name
    facts |= {"sampler": run.sampler, "notes": run.notes, "multimodal": run.multimodal, "idata": places}
    variables = {name: (("chain", "draw"), values) for name, values in run.stats.items()}
    attrs = _record(convergence=asdict(run.convergence), **facts)
    state = xr.Variable(("chain", "draw", "position"), run.states)
    return groups | {"sampler": xr.Dataset(variables, attrs=attrs).assign(state=state)}


def read_idata(tree: xr.DataTree) -> xr.DataTree:
    places = record(tree["sampler"]).get("idata")
    if places is None:
        return tree.drop_nodes(["point_fit", "sampler"])
    return xr.DataTree.from_dict({path: tree[name].to_dataset() for path, name in places.items()})


def read_run(tree: xr.DataTree) -> Run:
    group = tree["sampler"].to_dataset()
    facts, states = record(group), group["state"].to_numpy()
    if "idata" not in facts and "sample_stats" in tree.children:
        group = tree["sample_stats"].to_dataset()  # Early files have no other copy, and this one may be cut.
    stats = {str(name): value.to_numpy() for name, value in group.data_vars.items() if value.shape == states.shape[:2]}
    if "idata" not in facts and not {"diverging", "round_trips"} & set(stats):
        lost = "The sampler's statistics were cut before saving, so divergences and round trips are not counted."
        facts["notes"].append(lost)
        warn_of_data(lost)
    status = Convergence(**facts["convergence"])
    return Run(states, stats, facts["sampler"], status, facts["notes"], facts["multimodal"])


def write(path: PathLike, groups: dict[str, xr.Dataset], overwrite: bool) -> None:
    versions = json.dumps({name: version(name) for name in _LIBRARIES})
    root = groups.get("/", xr.Dataset()).assign_attrs(bayes_cmar_format=FORMAT_VERSION, versions=versions)
    tree = xr.DataTree.from_dict({name: netcdf.encoded(group) for name, group in (groups | {"/": root}).items()})
    # Built in memory, since HDF5 can crash, rather than raise, when a disk fills under it.
    content = tree.to_netcdf(engine="h5netcdf")
    with atomic(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(content)


def read(path: PathLike) -> xr.DataTree:
    if not as_path(path).is_file():
        raise DataError(f"there is no file {path}")
    try:
        with xr.open_datatree(as_path(path), engine="h5netcdf", decode_times=_DATES) as opened:
            found = opened.attrs.get("bayes_cmar_format")
            tree = opened.load().map_over_datasets(netcdf.decoded) if found == FORMAT_VERSION else None
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise DataError(f"{path} is not a saved fit, or is damaged: {error}") from None
    if found is None:
        raise DataError(f"{path} is a netCDF file, but not a fit saved by bayes-cmar. For data, use read()")
    if tree is None:
        raise DataError(f"{path} has format version {found}, and this release reads up to {FORMAT_VERSION}. Upgrade")
    return tree
