"""The PyMC graph's named quantities, in the data's units: `Design.parameters` for symbolic tensors."""

import pymc as pm
import pytensor.tensor as pt

from bayes_cmar.bayes.graph.tensors import Given, Tensor, orthonormalise
from bayes_cmar.bayes.noise.choice import Noise
from bayes_cmar.bayes.noise.graph import ErrorLaw
from bayes_cmar.bayes.prior.noise_graph import NoiseBuilder
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.design import TREND_UNIT, Design, season_contrasts
from bayes_cmar.core.state import Factors

STANDARDISED = ("projector1_standardised", "projector2_standardised")
# The dates in the likelihood. "time" is taken by X, which has the first dates too.
FITTED_TIME = "fitted_time"
_NOISE_DIMS: dict[str, dict[str, tuple[str, ...]]] = {
    "full": {"shrinkage": (), "Sigma": ("row", "col", "row_bis", "col_bis")},
    "student": {"nu": ()},
    "stochastic": {
        "volatility_persistence": (),
        "volatility_sd": (),
        "volatility_level": (),
        "volatility": (FITTED_TIME,),
    },
}


def _sides(design: Design, factors: Factors, given: Given) -> dict[str, Tensor]:
    spec, values = design.spec, {}
    for j, (side, d, units) in enumerate(zip(factors.sides, spec.dims, design.units.scales, strict=True), start=1):
        scale = given(units)
        spread = pt.linalg.inv(factors.roots[j - 1]) * scale
        values[f"Sigma{j}"] = spread.T @ spread
        values[f"A{j}"] = values[f"projector{j}"] = values[STANDARDISED[j - 1]] = pt.zeros((d, d))
        if spec.diff_lags:
            values[f"B{j}"] = side.B * (scale[:, None] / scale)
        if spec.n_relations:
            values[f"beta{j}"] = beta = orthonormalise(side.beta / scale[:, None])
            values[f"A{j}"] = side.alpha @ side.beta.T * (scale[:, None] / scale)
            values[f"projector{j}"], values[STANDARDISED[j - 1]] = beta @ beta.T, side.beta @ side.beta.T
    sizes = {"Sigma": pt.diag(values["Sigma1"]).mean()}
    for name, present in (("A", spec.n_relations), ("B", spec.diff_lags)):
        if present:
            sizes[name] = pt.sqrt((values[f"{name}1"] ** 2).sum(axis=(-2, -1), keepdims=True))
    for name, size in sizes.items():
        values[f"{name}1"], values[f"{name}2"] = values[f"{name}1"] / size, values[f"{name}2"] * size
    for j in (1, 2) if spec.n_relations else ():
        values[f"alpha{j}"] = values[f"A{j}"] @ values[f"beta{j}"]
    return values


def add_reported(design: Design, factors: Factors, dims: dict[str, tuple[str, ...]], given: Given) -> list[Tensor]:
    """Add, and return, a deterministic variable for each quantity in `dims` that is not empty."""
    spec, units, (one, two) = design.spec, design.units, factors.sides
    values, scales = _sides(design, factors, given), given(units.cell_scales)
    D = values["trend"] = pt.zeros(spec.dims)
    if spec.n_restricted:
        term = one.alpha @ factors.rho[0] @ two.alpha.T * scales
        values["trend"] = term / TREND_UNIT
        D = -values["trend"] * units.time_centre if spec.has_free_constant else term
    D = D - values["A1"] @ given(units.centre) @ values["A2"].T
    free, first_exog = factors.free * scales, spec.n_free - spec.n_exog
    if spec.has_free_constant:
        D += free[0]
    if spec.seasons:
        values["seasonal"] = pt.tensordot(
            season_contrasts(spec.seasons), free[int(spec.has_free_constant) : first_exog], 1
        )
    if spec.n_exog:
        values["exog"] = free[first_exog:] / given(units.exog_scale[:, None, None])
        D -= (values["exog"] * given(units.exog_centre[:, None, None])).sum(axis=0)
    values["D"] = D
    if spec.n_restricted:
        left, right = (
            pt.linalg.solve(values[f"alpha{j}"].T @ values[f"alpha{j}"], values[f"alpha{j}"].T) for j in (1, 2)
        )
        values["rho"] = left @ values["trend" if spec.has_free_constant else "D"] @ right.T
    dims = dims | dict(zip(STANDARDISED, (dims["projector1"], dims["projector2"]), strict=True))
    return [pm.Deterministic(name, values[name], dims=axes) for name, axes in dims.items() if name in values]


def noise_dims(noise: Noise) -> dict[str, tuple[str, ...]]:
    """The quantities that `noise` adds to the graph, with their dimensions."""
    return {name: dims for choice in vars(noise).values() for name, dims in _NOISE_DIMS.get(choice, {}).items()}


def add_noise(target: Target, law: ErrorLaw, noise: NoiseBuilder, given: Given) -> list[Tensor]:
    """Add, and return, a deterministic variable for each of `noise_dims`."""
    values = {
        "shrinkage": noise.shrinkage,
        "nu": noise.nu,
        "volatility_persistence": noise.phi,
        "volatility_sd": noise.sigma,
        "volatility_level": noise.level,
    }
    if law.root is not None:
        spread = pt.linalg.inv(law.root) * given(target.design.units.cell_scales.ravel())
        values["Sigma"] = (spread.T @ spread).reshape((*target.spec.dims, *target.spec.dims))
    if law.h is not None:
        values["volatility"] = pt.exp(law.h / 2)
    return [pm.Deterministic(name, values[name], dims=axes) for name, axes in noise_dims(target.noise).items()]
