"""One replication of a Monte Carlo study: simulate, fit, and score against the truth."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.run import Settings
from bayes_cmar.bayes.sampling import sample
from bayes_cmar.bayes.target import Target
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.classical.johansen import canonical_analysis, dates_needed, vector_relations
from bayes_cmar.classical.laws import NORMAL_LAWS, draw_law
from bayes_cmar.classical.normal import Linearisation
from bayes_cmar.core.design import Design
from bayes_cmar.core.generators import Setting, paper_parameters, random_parameters
from bayes_cmar.core.kronecker import kron
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation import simulate_levels
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.subspaces import bases, mean_space, nearest_spaces, projector
from bayes_cmar.core.thinning import pooled, tails
from bayes_cmar.support.parallel import Workers

PROB = 0.95
# Enough, since the intervals below have exactly their level for any such number.
LAW_DRAWS = 399


@dataclass(frozen=True)
class Cell:
    """One combination of a study's factors. `largest_root` is None for the paper's generator."""

    design: str
    dims: tuple[int, int]
    ranks: tuple[int, int]
    setting: Setting
    constant: bool
    T: int
    largest_root: float | None
    redraw: bool
    seed: int
    covariance: tuple[tuple[float, ...], ...] | None = None


@dataclass(frozen=True)
class Task:
    """`intervals` names the methods whose coverage is scored: "posterior", or "mle" or "lse" and a law.

    A task with `sampling` scores the posterior, and one without scores the frequentist fits.
    """

    cell: Cell
    replication: int
    intervals: tuple[str, ...] = ()
    bootstrap_draws: int | None = None
    sampling: Settings | None = None

    @property
    def key(self) -> str:
        """A digest of all that decides the outcome."""
        return hashlib.sha256(json.dumps(asdict(self)).encode()).hexdigest()[:20]


def _truth_and_data(task: Task) -> tuple[Parameters, Design, np.random.Generator]:
    cell = task.cell
    # Sample sizes share their parameters, and the two parts of a replication share their data.
    seeds = [cell.seed, *cell.dims, *cell.ranks, len(cell.setting), cell.constant]
    options: dict[str, Any] = {"setting": cell.setting, "constant": cell.constant}
    options["seed"] = np.random.default_rng([*seeds, 0, task.replication * cell.redraw])
    if cell.largest_root is None:
        truth = paper_parameters(cell.dims, cell.ranks, **options)
    else:
        truth = random_parameters(cell.dims, cell.ranks, largest_root=cell.largest_root, **options)
    if cell.covariance is not None:
        truth = Parameters(**(vars(truth) | {"Sigma": np.array(cell.covariance)}))
    rng = np.random.default_rng([*seeds, cell.T, task.replication])
    spec = Spec(cell.dims, cell.ranks, 1, "constant" if cell.constant else "none")
    return truth, Design.of(simulate_levels(truth, cell.T, rng), spec), rng


def log_error(spaces: list[Array], truth: list[Array]) -> float:
    """The paper's measure: the log of the summed squared spectral norms of the projectors' errors."""
    gaps = [np.linalg.norm(projector(a) - projector(b), 2) ** 2 for a, b in zip(spaces, truth, strict=True)]
    return float(np.log(max(sum(gaps), 1e-300)))


def _scored_blocks(parameters: Parameters, spec: Spec) -> dict[str, Array]:
    lead, betas = parameters.D.shape[:-2], (parameters.beta1, parameters.beta2)
    upper = [projector(betas[j])[..., *np.triu_indices(spec.dims[j])] for j in spec.open_sides]
    return {
        "projectors": np.concatenate([np.zeros((*lead, 0)), *upper], axis=-1),
        "Pi": kron(parameters.A2, parameters.A1).reshape(*lead, -1),
        "Gamma": kron(parameters.B2, parameters.B1).reshape(*lead, -1),
        "D": parameters.D.reshape(*lead, -1)[..., : spec.n_cells if spec.has_free_constant else 0],
    }


def covered(design: Design, states: Array, truth: Parameters) -> dict[str, str]:
    """For each block, a 1 or 0 for each entry: whether its equal-tailed interval holds the truth."""
    drawn, true = (_scored_blocks(p, design.spec) for p in (design.parameters(states), truth))
    hits = {}
    for name, values in drawn.items():
        # Weibull's positions keep the level exact with few draws.
        low, high = np.quantile(values, tails(PROB), axis=0, method="weibull")
        hits[name] = "".join(np.where((low <= true[name]) & (true[name] <= high), "1", "0"))
    return hits


def replicate(task: Task) -> dict[str, Any]:
    """The errors, the coverage and the convergence of one replication, ready for JSON."""
    truth, design, rng = _truth_and_data(task)
    spec, true_spaces = design.spec, [truth.beta1, truth.beta2]
    fits = {"mle": estimate(design, seed=rng)}
    errors, coverage = {}, {}
    if task.sampling is not None:
        run = sample(Target(design, Priors()), fits["mle"], task.sampling, rng)
        states = pooled(run.states)
        means = [mean_space(bases(states, spec, j))[0] / design.units.scales[j][:, None] for j in (0, 1)]
        errors["posterior"] = log_error(means, true_spaces)
        if task.intervals:
            coverage["posterior"] = covered(design, states, truth)
        facts = {"rhat": min(run.convergence.rhat, 99.0), "sampler": run.sampler}
        return {"errors": errors, "coverage": coverage, **facts}

    fits["lse"] = estimate(design, "lse", seed=rng)
    for method, fitted in fits.items():
        parameters = design.parameters(fitted.state)
        errors[method] = log_error([parameters.beta1, parameters.beta2], true_spaces)
    if dates_needed(design.moments) <= task.cell.T:
        beta = vector_relations(design, canonical_analysis(design.moments), spec.n_relations)[1]
        errors["johansen"] = log_error([beta], [kron(truth.beta2, truth.beta1)])
        errors["johansen_nearest"] = log_error(nearest_spaces(beta, spec.dims, spec.ranks), true_spaces)
    for name in task.intervals:
        method, law = name.split()
        count = LAW_DRAWS if law in (*NORMAL_LAWS, "limit") else task.bootstrap_draws
        states = draw_law(Linearisation(fits[method]), law, count, rng, Workers(1))  # type: ignore[arg-type]
        coverage[name] = covered(design, states, truth)
    converged = all(fitted.best.converged for fitted in fits.values())
    return {"errors": errors, "coverage": coverage, "converged": converged, "root": float(truth.largest_root)}
