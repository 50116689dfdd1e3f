"""Permanent effects and common trends of I(1) states, solved in standardised units a few states at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_cmar.core.design import Design
from bayes_cmar.core.granger import long_run_impact, stationary_form
from bayes_cmar.core.kronecker import unvec, vec
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import batches


def _rescaled(design: Design, states: Array) -> Iterator[tuple[slice, Parameters]]:
    """Batches of the parameters of X / cell_scales, whose linear systems no choice of units can spoil."""
    spec, units = design.spec, design.units
    ones = (np.ones(spec.dims[0]), np.ones(spec.dims[1]))
    plain = replace(design, units=replace(units, scales=ones, centre=units.centre / units.cell_scales))
    for part in batches(len(states), ((spec.diff_lags + 1) * spec.n_cells) ** 2):
        yield part, plain.parameters(states[part])


def permanent_effects(design: Design, states: Array, errors: Array) -> Array:
    """C applied to each of the `errors` (n, shocks, d1, d2) of `states` (n, size), in the data's units."""
    scales, effects = design.units.cell_scales, np.empty(errors.shape)
    for part, parameters in _rescaled(design, states):
        effects[part] = unvec(vec(errors[part] / scales) @ long_run_impact(parameters).mT, design.spec.dims)
    return effects * scales


def common_trends(design: Design, states: Array, t: Array) -> Array:
    """The Beveridge-Nelson trend (n, len(t), d1, d2) at the dates numbered `t`, none before the k-th.

    It is X_t plus all the changes expected later, beyond steady growth, with the regressors at their mean
    and the seasonal pattern taken out. With s_t as in `stationary_form` and a + b·t its steady path, those
    changes sum to J (I - Phi)⁻¹ (s_t - a - b·t).
    """
    spec, dates = design.spec, design.X.shape[-3]
    # A shift is permanent, so each date has the steady path of the shifts that are then in force.
    usual, shifts = (
        np.tile(design.exog[spec.diff_lags + 1 :].mean(axis=0), (len(t), 1)),
        slice(spec.n_exog - spec.n_shifts, None),
    )
    usual[:, shifts] = design.exog[np.minimum(t + 1, dates - 1), shifts]
    trends = np.empty((len(states), len(t), *spec.dims))
    for part, p in _rescaled(design, states):
        X = (design.X if design.X.ndim == 3 else design.X[part]) / design.units.cell_scales
        now = X[..., t, :, :]
        changes = [vec(X[..., t - i, :, :] - X[..., t - i - 1, :, :]) for i in range(spec.diff_lags)]
        Phi, H, J = stationary_form(p)
        summed = np.linalg.inv(np.eye(Phi.shape[-1]) - Phi)
        b = summed @ H @ vec(p.trend)[..., None]
        a = summed @ (H @ vec(p.D[:, None] + np.einsum("tl,nlij->ntij", usual, p.exog)).mT - Phi @ b)
        relations = vec(p.beta1.mT[:, None] @ now @ p.beta2[:, None])
        s = np.concatenate([relations, *(np.broadcast_to(c, (len(Phi), *c.shape[-2:])) for c in changes)], axis=-1)
        level = vec(now) + (s - (a + b * t).mT) @ (J @ summed).mT
        if spec.seasons:
            pattern = np.cumsum(vec(p.seasonal), axis=1) @ long_run_impact(p).mT
            level -= (pattern - pattern.mean(axis=1, keepdims=True))[:, design.season[t]]
        trends[part] = unvec(level, spec.dims)
    return trends * design.units.cell_scales
