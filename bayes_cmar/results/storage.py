"""The netCDF format of saved results, which docs/reference/saved-fits.md describes.

Every block of numbers is stored under its name. A new block needs no new version, but any other change does.
"""

import json
from dataclasses import asdict, fields, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayes_cmar.bayes.convergence import Convergence
from bayes_cmar.bayes.noise.choice import FLEXIBLE, NoiseRule, noise_blocks, noise_with
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.run import Run
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.classical.search import Peak, Search
from bayes_cmar.core.blocks import blocks, join, split
from bayes_cmar.core.design import Design, Units
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.data import quantities
from bayes_cmar.data.problem import Problem
from bayes_cmar.draws import Draws, Model
from bayes_cmar.errors import DataError
from bayes_cmar.results import consistency, migration, netcdf
from bayes_cmar.support.arguments import listing
from bayes_cmar.support.files import PathLike, as_path, atomic

FORMAT_VERSION = 2
_LIBRARIES = ("bayes-cmar", "numpy", "scipy", "numba", "xarray", "arviz", "pymc", "pytensor", "nutpie")
# Nanoseconds, the default, reach back only to 1678.
_DATES = xr.coders.CFDatetimeCoder(time_unit="us")
_PEAK_FACTS = [field.name for field in fields(Peak) if field.name != "state"]
_RUN_FACTS = ("sampler", "notes", "multimodal", "latent_step")
# Groups whose contents `load` relies on, so that they cannot follow changes to `idata`.
_RESERVED = ("observed_data", "constant_data", "point_fit", "sampler")


def _facts(**facts: Any) -> dict[str, str]:
    return {"record": json.dumps(facts, default=np.generic.item)}


def _newer(path: PathLike, sign: str) -> DataError:
    return DataError(f"{path} was saved by a newer bayes-cmar: it {sign}. Upgrade to open it")


def _fit_groups(record: Draws) -> dict[str, xr.Dataset]:
    """The data, the units and the peaks."""
    problem, units, search = record.problem, record.problem.design.units, record.estimate.search
    variables: dict[str, Any] = {
        "row_scale": ("row", units.scales[0]),
        "col_scale": ("col", units.scales[1]),
        "centre": (("row", "col"), units.centre),
        "season": ("date", problem.design.season),
    }
    variables |= {f"peak_{name}": ("peak", [getattr(peak, name) for peak in search.peaks]) for name in _PEAK_FACTS}
    if problem.incomplete:
        variables["completion"] = ("missing_cell", record.estimate.design.X.flat[problem.design.missing])
    facts = _facts(
        spec=asdict(problem.spec),
        method=record.estimate.method,
        seed=record.laws.seed,
        n_starts=search.n_starts,
        settled=bool(search.settled),
        time_centre=units.time_centre,
        exog_centre=units.exog_centre.tolist(),
        exog_scale=units.exog_scale.tolist(),
        events=problem.events,
        restrictions={name: matrix.tolist() for name, matrix in problem.stated.items()},
    )
    states = netcdf.block_group(split(np.array([peak.state for peak in search.peaks]), problem.spec), ("peak",))
    return problem.groups | {"point_fit": xr.Dataset(variables, attrs=facts), "point_fit/state": states}


def save_fit(path: PathLike, record: Draws, overwrite: bool) -> None:
    estimates = quantities.labelled(record.problem, record.estimate.state)
    _write(path, _fit_groups(record) | {"estimates": estimates}, overwrite)


def _with_idata(fit: dict[str, xr.Dataset], idata: xr.DataTree) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
    """The groups of `fit` and of `idata`, however that was changed, and where each of the second went."""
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
    return groups, places


def save_posterior(path: PathLike, record: Draws, idata: xr.DataTree, overwrite: bool) -> None:
    run, lead = record.posterior_run, ("chain", "draw")
    try:
        consistency.check_draws(record.problem, run.states, idata)
    except DataError as error:
        raise DataError(f"this posterior was not saved, since {error}. Was its idata replaced?") from None
    groups, places = _with_idata(_fit_groups(record), idata)
    facts = _facts(
        priors=asdict(record.model.priors),
        automatic_noise=record.model.noise == "auto",
        seed=record.seed,
        settings=record.settings,
        convergence=asdict(run.convergence),
        idata=places,
        **{name: getattr(run, name) for name in _RUN_FACTS},
    )
    groups["sampler"] = netcdf.block_group(run.stats, lead).assign_attrs(facts)
    groups["sampler/state"] = netcdf.block_group(split(run.states, record.problem.spec), lead)
    groups["sampler/noise"] = netcdf.block_group(run.noise, lead)
    groups["sampler/latent"] = netcdf.block_group(run.latent, ("chain", "kept_draw"))
    _write(path, groups, overwrite)


def _arrays(node: Any) -> dict[str, Array]:
    return {str(name): value.to_numpy() for name, value in node.data_vars.items()}


def _states(node: Any, spec: Spec) -> Array:
    """Empty blocks are not stored."""
    found, table = _arrays(node), blocks(spec)
    lead = found["root1"].shape[:-2]
    parts = {
        name: found[name] if block.stop > block.start else np.zeros(lead + block.shape) for name, block in table.items()
    }
    for name, part in parts.items():
        if part.shape != lead + table[name].shape:
            raise DataError(f"its {name} has shape {part.shape[len(lead) :]}, and its model needs {table[name].shape}")
    return join(parts, spec)


def _read_fit(tree: xr.DataTree) -> Draws:
    group = tree["point_fit"].to_dataset()
    facts, panel = json.loads(group.attrs["record"]), tree["observed_data"].to_dataset()["X"].rename(None)
    exog = tree["constant_data"].to_dataset()["exog"] if "constant_data" in tree.children else None
    units = Units(
        (group["row_scale"].to_numpy(), group["col_scale"].to_numpy()),
        group["centre"].to_numpy(),
        facts["time_centre"],
        np.array(facts["exog_centre"]),
        np.array(facts["exog_scale"]),
    )
    regressors = np.zeros((len(panel), 0)) if exog is None else exog.to_numpy()
    design = Design(panel.to_numpy(), regressors, group["season"].to_numpy(), Spec(**facts["spec"]), units)
    stated = {name: np.array(matrix) for name, matrix in facts.get("restrictions", {}).items()}
    problem = Problem(panel, exog, design, tuple(facts.get("events", ()))).restricted(stated)
    peaks = [
        Peak(state, **{name: group[f"peak_{name}"][i].item() for name in _PEAK_FACTS})
        for i, state in enumerate(_states(tree["point_fit/state"], design.spec))
    ]
    completed = problem.design.completed(group["completion"].to_numpy()) if problem.incomplete else problem.design
    estimate = Estimate(completed, facts["method"], Search(peaks, facts["n_starts"], facts["settled"]))
    consistency.check_fit(estimate, problem.design)
    return Draws.of_estimate(Model(problem), estimate, facts["seed"])


def _read_posterior(tree: xr.DataTree, fit: Draws) -> tuple[Draws, xr.DataTree]:
    node = tree["sampler"]
    facts = json.loads(node.attrs["record"])
    run = Run(
        _states(node["state"], fit.problem.spec),
        _arrays(node),
        convergence=Convergence(**facts["convergence"]),
        noise=_arrays(node["noise"]),
        latent=_arrays(node["latent"]),
        **{name: facts[name] for name in _RUN_FACTS},
    )
    idata = xr.DataTree.from_dict({path: tree[name].to_dataset() for path, name in facts["idata"].items()})
    consistency.check_draws(fit.problem, run.states, idata)
    consistency.check_blocks(fit.problem.design, run)
    noise: NoiseRule = "auto" if facts.get("automatic_noise") else noise_with(run.noise)
    start = replace(fit, model=Model(fit.problem, Priors(**facts["priors"]), noise), seed=facts["seed"])
    return start.with_run(run, facts["settings"], new=False), idata


def _unknown_parts(tree: xr.DataTree) -> list[str]:
    """Blocks and settings that this release does not know. Passing them over would change the model."""
    spec = json.loads(tree["point_fit"].attrs["record"])["spec"]
    unknown = set(spec) - {field.name for field in fields(Spec)}
    known = set(blocks(Spec((1, 1), (1, 1))))
    unknown |= set(_arrays(tree["point_fit/state"])) - known
    if "sampler" in tree.children:
        unknown |= set(json.loads(tree["sampler"].attrs["record"])["priors"]) - {field.name for field in fields(Priors)}
        unknown |= set(_arrays(tree["sampler/state"])) - known
        unknown |= {*_arrays(tree["sampler/noise"]), *_arrays(tree["sampler/latent"])} - {
            *noise_blocks(FLEXIBLE),
            "imputed",
        }
    return sorted(unknown)


def load_record(path: PathLike) -> tuple[Draws, xr.DataTree | None]:
    """What a file holds: a fit's record, or a posterior's with its ArviZ groups."""
    tree = _read(path)
    try:
        if tree.attrs["bayes_cmar_format"] == 1:
            tree = migration.from_version_1(tree)
        if not (unknown := _unknown_parts(tree)):
            fit = _read_fit(tree)
            return _read_posterior(tree, fit) if "sampler" in tree.children else (fit, None)
    except KeyError as error:
        raise DataError(f"{path} is damaged: it lacks {error}") from None
    except (ValueError, TypeError, IndexError) as error:
        raise DataError(f"{path} is damaged: {error}") from error
    raise _newer(path, f"holds {listing(unknown)}")


def _write(path: PathLike, groups: dict[str, xr.Dataset], overwrite: bool) -> None:
    versions = json.dumps({name: version(name) for name in _LIBRARIES})
    root = groups.get("/", xr.Dataset()).assign_attrs(bayes_cmar_format=FORMAT_VERSION, versions=versions)
    tree = xr.DataTree.from_dict({name: netcdf.encoded(group) for name, group in (groups | {"/": root}).items()})
    # Built in memory, since HDF5 can crash, rather than raise, when a disk fills under it.
    content = tree.to_netcdf(engine="h5netcdf")
    with atomic(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(content)


def _read(path: PathLike) -> xr.DataTree:
    if not as_path(path).is_file():
        raise DataError(f"there is no file {path}")
    try:
        with xr.open_datatree(as_path(path), engine="h5netcdf", decode_times=_DATES) as opened:
            found = opened.attrs.get("bayes_cmar_format")
            tree = opened.load().map_over_datasets(netcdf.decoded) if found in (1, FORMAT_VERSION) else None
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise DataError(f"{path} is not a saved fit, or is damaged: {error}") from None
    if found is None:
        raise DataError(f"{path} is a netCDF file, but not a fit saved by bayes-cmar. For data, use read()")
    if tree is None:
        raise _newer(path, f"has format version {found}, and this release reads up to {FORMAT_VERSION}")
    return tree
