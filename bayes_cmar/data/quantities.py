"""The named, labelled quantities that every estimate, law and posterior reports."""

import numpy as np
import xarray as xr

from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import drift_of
from bayes_cmar.core.thinning import spaced
from bayes_cmar.data.problem import Problem
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import suggest

DIMS: dict[str, tuple[str, ...]] = {
    "beta1": ("row", "relation1"),
    "beta2": ("col", "relation2"),
    "alpha1": ("row", "relation1"),
    "alpha2": ("col", "relation2"),
    "projector1": ("row", "row_bis"),
    "projector2": ("col", "col_bis"),
    "A1": ("row", "row_bis"),
    "A2": ("col", "col_bis"),
    "B1": ("lag", "row", "row_bis"),
    "B2": ("lag", "col", "col_bis"),
    "D": ("row", "col"),
    "Sigma1": ("row", "row_bis"),
    "Sigma2": ("col", "col_bis"),
    "rho": ("relation1", "relation2"),
    "trend": ("row", "col"),
    "seasonal": ("season", "row", "col"),
    "exog": ("regressor", "row", "col"),
    "drift": ("row", "col"),
}
# Kronecker products, as the effect of cell (row_bis, col_bis) on cell (row, col). Too large to keep per draw.
PRODUCTS = {"Pi": ("A1", "A2"), "Gamma": ("B1", "B2")}


def names(spec: Spec) -> list[str]:
    """The quantities that a model has."""
    optional = {
        "rho": spec.has_restricted_term and spec.n_relations,
        "trend": spec.deterministic == "restricted_trend" or spec.drifting,
        "drift": spec.drifting,
        "seasonal": spec.seasons,
        "exog": spec.n_exog,
    }
    return [name for name in DIMS if optional.get(name, True)]


def check_name(name: str, spec: Spec) -> None:
    known = [*names(spec), *PRODUCTS]
    if name not in known:
        raise SpecificationError(f"this model has no quantity {name!r}. {suggest(name, known)}")


def arrays(design: Design, states: Array) -> dict[str, Array]:
    """Every quantity of identified `states`, in the data's units."""
    parameters = design.parameters(states)
    derived = {f"projector{j}": beta @ beta.mT for j, beta in ((1, parameters.beta1), (2, parameters.beta2))}
    if "rho" in names(design.spec):
        derived["rho"] = design.inside(states)[..., 0, :, :]
    if design.spec.drifting:
        derived["drift"] = drift_of(states, design.spec) * design.units.cell_scales
    return {name: derived[name] if name in derived else getattr(parameters, name) for name in names(design.spec)}


def labelled(problem: Problem, states: Array, lead: tuple[str, ...] = ()) -> xr.Dataset:
    """`arrays` with labels. `lead` names the leading axes of `states`."""
    variables = {name: (lead + DIMS[name], np.array(value)) for name, value in arrays(problem.design, states).items()}
    used = {dim for dims, _ in variables.values() for dim in dims}
    coords = {dim: labels for dim, labels in problem.coords.items() if dim in used}
    return xr.Dataset(variables, coords | {dim: np.arange(n) for dim, n in zip(lead, states.shape, strict=False)})


def draws_dataset(problem: Problem, states: Array) -> xr.Dataset:
    """Draws (chain, draw, size) for ArviZ, which cannot take the empty arrays of rank 0 or of no lags."""
    dataset = labelled(problem, states, ("chain", "draw"))
    return dataset.drop_dims([dim for dim, size in dataset.sizes.items() if size == 0])


def product(dataset: xr.Dataset, name: str) -> xr.DataArray:
    first, second = PRODUCTS[name]
    return (dataset[first] * dataset[second]).transpose(..., "row", "col", "row_bis", "col_bis").rename(name)


def draws_tree(problem: Problem, states: Array, shape: tuple[int, ...]) -> xr.DataTree:
    """`states`, evenly thinned or repeated to (chains, draws), as a ``posterior`` group."""
    states = spaced(states, shape[0] * shape[1]).reshape(*shape, -1)
    return xr.DataTree.from_dict({"posterior": draws_dataset(problem, states)})
