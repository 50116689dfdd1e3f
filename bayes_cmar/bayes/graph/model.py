"""The model as a PyMC graph."""

import hashlib
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.raise_op import assert_op

from bayes_cmar.bayes.graph.guards import check_intact, intact, no_foreign_draws
from bayes_cmar.bayes.graph.reported import FITTED_TIME, add_noise, add_reported
from bayes_cmar.bayes.graph.tensors import Given, Tensor
from bayes_cmar.bayes.graph.unobserved import OBSERVED, add_unobserved, observed_values
from bayes_cmar.bayes.noise.graph import ErrorLaw, both_sides
from bayes_cmar.bayes.prior.graph import PriorBuilder
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.blocks import blocks
from bayes_cmar.core.design import Design
from bayes_cmar.core.moments import Rows
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import Factors


def _observe(
    design: Design, factors: Factors, law: ErrorLaw, reported: list[Tensor], unobserved: list[Tensor], given: Given
) -> None:
    """`unobserved` holds the variable of the missing cells, if there are any."""
    spec, units, k = design.spec, design.units, design.spec.diff_lags
    (one, two), rho, free, _ = factors
    # The factors that multiply each lagged difference and the level, and the other terms' coefficients.
    firsts, seconds = (
        pt.concatenate([side.B, (side.alpha @ side.beta.T if spec.n_relations else pt.zeros((d, d)))[None]])
        for side, d in zip((one, two), spec.dims, strict=True)
    )
    restricted = one.alpha @ rho[0] @ two.alpha.T if spec.n_restricted else pt.zeros(spec.dims)
    inputs = (*law.parts.values(), *unobserved, firsts, seconds, pt.concatenate([free, restricted[None]]))
    seen, parts = np.delete(np.arange(design.X.size), design.missing), len(law.parts) + len(unobserved)

    def whole(observed: Tensor, missing: Tensor) -> Tensor:
        order = np.argsort(np.concatenate([seen, design.missing]))
        return pt.concatenate([observed, missing])[order].reshape(design.X.shape)

    def terms(rows: Rows) -> Array:
        return np.column_stack([rows.free, rows.restricted.sum(axis=1)])

    # The pseudo-observations have the data's cross-products, and their number does not grow with T.
    rows = design.rows if law.weighs_dates or unobserved else design.moments.rows
    places = [] if unobserved else [given.place(part) for part in (*rows.blocks.swapaxes(0, 1), terms(rows))]
    count, offset = given.place(design.n), given.place(design.n * design.log_jacobian)

    def observations(X: Tensor, numbers: Tensor) -> list[Tensor]:
        """The blocks of `Design.rows` and then the other terms, for our data or those of ``pm.observe``."""
        if isinstance(X, Constant) and np.array_equal(X.data, design.X):
            return [place.read([numbers]) for place in places]
        levels = (pt.specify_shape(X, design.X.shape) - units.centre) / units.cell_scales
        changes = levels[1:] - levels[:-1]
        lagged = [changes[k - i : design.n + k - i] for i in range(1, k + 1)]
        return [*lagged, levels[k:-1], changes[k:], pt.constant(terms(design.rows))]

    def log_likelihood(X: Tensor, *arguments: Tensor) -> Tensor:
        firsts, seconds, rest, numbers, untouched, _ = arguments[parts:]
        check_intact(untouched)
        *variables, regressors = observations(whole(X, arguments[parts - 1]) if unobserved else X, numbers)

        errors = variables[-1] - pt.tensordot(regressors, rest, 1)
        errors -= sum(both_sides(firsts[i], variables[i], seconds[i]) for i in range(k + 1))
        return law.with_parts(arguments).log_density(errors, count.read([numbers]), spec.dims) + offset.read([numbers])

    def draw(*arguments: Tensor) -> Tensor:
        firsts, seconds, rest, _, untouched, *_ = arguments[parts:]
        rest = assert_op(rest, untouched)

        def step(shock: Tensor, recent: Tensor) -> Tensor:
            lagged = [*(recent[k - i] - recent[k - i - 1] for i in range(k)), recent[k]]
            change = shock + sum(firsts[i] @ block @ seconds[i].T for i, block in enumerate(lagged))
            return pt.specify_shape(pt.concatenate([recent[1:], (recent[k] + change)[None]]), (k + 1, *spec.dims))

        known = (
            whole(pt.constant(observed_values(design)), arguments[parts - 1]) if unobserved else pt.constant(design.X)
        )
        initial = pt.specify_shape((known[: k + 1] - units.centre) / units.cell_scales, (k + 1, *spec.dims))
        shocks = pt.tensordot(terms(design.rows), rest, 1) + law.with_parts(arguments).draw(design.n, spec.dims)
        windows = pytensor.scan(step, [shocks], [initial], return_updates=False)
        X = pt.concatenate([initial, windows[:, k]]) * units.cell_scales + units.centre
        return X.ravel()[seen] if unobserved else X

    own, output = ("(m),", "(o)") if unobserved else ("", "(t,a,b)")
    pm.CustomDist(
        OBSERVED if unobserved else "X",
        *inputs,
        given.vector,
        intact(reported),
        no_foreign_draws(),
        dist=draw,
        logp=log_likelihood,
        signature=f"{law.signature},{own}(k,a,a),(k,b,b),(q,a,b),(n),(),()->{output}",
        class_name="CMAR",
        observed=observed_values(design),
        dims=None if unobserved else ("time", "row", "col"),
    )


def fingerprint(target: Target, numbers: Array) -> Array:
    """What ties a graph to its model, and to the `numbers` with which it was built."""
    digest = hashlib.sha256(target.fingerprint.tobytes() + numbers.tobytes()).digest()
    return np.frombuffer(digest[:8], dtype=np.uint8).astype(float)


def build_model(target: Target, start: Array, coords: dict[str, Any], dims: dict[str, tuple[str, ...]]) -> pm.Model:
    """The PyMC model, with coordinates around the mode nearest to `start` and the quantities in `dims`."""
    with pm.Model(coords={name: labels for name, labels in coords.items() if len(labels)}) as model:
        given = Given()
        factors, law, noise = PriorBuilder(target, start, given).build()
        parts = [factors.by_name[name] for name in blocks(target.spec) if name != "drift"]
        state = pt.specify_shape(pt.concatenate([part.ravel() for part in parts]), start.shape)
        reported = [pm.Deterministic("state", state), *add_reported(target.design, factors, dims, given)]
        if law.h is not None:
            model.add_coord(FITTED_TIME, coords["time"][-target.design.n :])
        reported += add_noise(target, law, noise, given)
        unobserved = [add_unobserved(target.design, start, given)] if target.design.missing.size else []
        _observe(target.design, factors, law, reported, unobserved, given)
        pm.Data("fingerprint", fingerprint(target, given.vector.get_value()))
    return model
