"""The PyMC graph for every error model: against SciPy, against theory and against the compiled sampler."""

import itertools
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from helpers import jacobian, panel, standard_gaps
from numpy.testing import assert_allclose
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorConstant
from scipy import stats
from scipy.special import multigammaln

import bayes_cmar as bc
from bayes_cmar.bayes import sampling
from bayes_cmar.bayes.graph.extended import sample_extended
from bayes_cmar.bayes.graph.model import build_model
from bayes_cmar.bayes.noise import ladders
from bayes_cmar.bayes.noise.choice import FLEXIBLE, Noise
from bayes_cmar.bayes.run import DRAWN_BY, Settings
from bayes_cmar.bayes.target import Target
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.core.chart import complement
from bayes_cmar.core.design import Design
from bayes_cmar.core.simulation import draw_log_volatility
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import change_basis, unpack
from bayes_cmar.data import quantities
from bayes_cmar.errors import SpecificationError

INTERPRETED = {"mode": "FAST_COMPILE"}
NOISES = [
    Noise(covariance=covariance, tails=tails, volatility=volatility)
    for covariance, tails, volatility in itertools.product(
        ("kronecker", "full"), ("normal", "student"), ("constant", "stochastic")
    )
]
FULL = Noise(covariance="full")
PRIORS = bc.Priors(deterministic_scale=3, shrinkage_scale=0.7, tails_scale=6, volatility_scale=0.2)
SPEC = Spec((4, 3), (2, 1), 1, "constant", None, 1)


def label(noise):
    return "-".join(vars(noise).values())


class Case(NamedTuple):
    target: Target
    mle: Estimate
    graph: pm.Model

    def sample(self, graph=None, seed=0, extended=True, **settings):
        names, rng = quantities.names(self.target.spec), np.random.default_rng(seed)
        arguments = self.target, self.mle, names, Settings(**settings), rng
        return sample_extended(graph or self.graph, *arguments, extended=extended)


def case_of(design, noise, priors):
    target, mle, spec = Target(design, priors, noise), estimate(design, "mle", seed=0, starts=10, cores=1), design.spec
    sizes = {"time": len(design.X), "lag": spec.diff_lags, "regressor": spec.n_exog}
    for j, (side, d, r) in enumerate(zip(("row", "col"), spec.dims, spec.ranks, strict=True), start=1):
        sizes |= {side: d, f"{side}_bis": d, f"relation{j}": r}
    dims = {name: quantities.DIMS[name] for name in quantities.names(spec)}
    return Case(target, mle, build_model(target, mle.state, {name: np.arange(n) for name, n in sizes.items()}, dims))


@cache
def small(noise, T=45, seed=0, spec=SPEC):
    X = panel(spec.dims, spec.ranks, T, seed)[1] * np.arange(1, spec.n_cells + 1).reshape(spec.dims)
    return case_of(Design.of(X, spec, np.random.default_rng(seed).normal(1, 2, (T, spec.n_exog))), noise, PRIORS)


def evaluator(graph, names):
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    function = graph.compile_fn(outputs, inputs=graph.value_vars, on_unused_input="ignore", **INTERPRETED)
    return lambda point: dict(zip(names, function(point), strict=True))


def as_point(x, shapes):
    parts = np.split(x, np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])[:-1])
    return {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}


def somewhere(graph):
    """A point off the start, flat, and the shapes of its parts."""
    start = graph.initial_point()
    x = np.concatenate([value.ravel() for value in start.values()])
    return x + 0.5 * np.random.default_rng(0).normal(size=x.size), {name: v.shape for name, v in start.items()}


def standardised(values, design):
    """The prior's own quantities, in standardised units, with h the autoregression itself."""
    state, level = values["state"].copy(), values.get("volatility_level", 0.0)
    factors, scales = unpack(state, design.spec), design.units.cell_scales.ravel()
    Sigma = K = np.kron(factors.roots.Sigma(0), factors.roots.Sigma(1))
    if "Sigma" in values:
        Sigma = values["Sigma"].reshape(K.shape) / np.outer(scales, scales)
    h = 2 * np.log(values["volatility"]) - level if "volatility" in values else np.zeros(design.n)
    return factors, K, Sigma, h


def dense_errors(values, design, X):
    """The errors (n, p) in the data's units, from the reported coefficients of a model with one lag."""
    x = X.reshape(len(X), -1)
    changes = np.diff(x, axis=0)
    mean = x[1:-1] @ np.kron(values["A1"], values["A2"]).T + changes[:-1] @ np.kron(*values["B1"], *values["B2"]).T
    return changes[1:] - mean - values["D"].ravel() - design.exog[2:] @ values["exog"].reshape(1, -1)


def dense_log_likelihood(values, design, X):
    p = design.spec.n_cells
    Sigma = values["Sigma"].reshape(p, p) if "Sigma" in values else np.kron(values["Sigma1"], values["Sigma2"])
    return sum(
        stats.multivariate_t(shape=size**2 * Sigma, df=float(values.get("nu", np.inf))).logpdf(error)
        for error, size in zip(
            dense_errors(values, design, X), values.get("volatility", np.ones(design.n)), strict=True
        )
    )


def dense_log_prior(values, design):
    """As a density of the quantities in `natural`."""
    (sides, _, free, roots), K, Sigma, h = standardised(values, design)
    p, total = len(K), 0.0
    for j, (side, d, r) in enumerate(zip(sides, design.spec.dims, design.spec.ranks, strict=True)):
        total += sum(stats.norm(0, np.sqrt(0.5 / d)).logpdf(factor).sum() for factor in (side.alpha, side.B))
        total += multigammaln(d / 2, r) - multigammaln(r / 2, r) - r * (d - r) / 2 * np.log(np.pi)
        total += stats.invwishart(d + 2, np.sqrt(0.1) * np.eye(d)).logpdf(roots.Sigma(j))
    total += stats.multivariate_normal(cov=9 * Sigma).logpdf(free.reshape(-1, p)).sum()
    if "shrinkage" in values:
        m = float(values["shrinkage"])
        total += stats.lognorm(2, scale=0.7 * p).logpdf(m) + stats.invwishart(p + 1 + m, m * K).logpdf(Sigma)
    if "nu" in values:
        total += stats.gamma(2, loc=2, scale=6).logpdf(values["nu"])
    if "volatility" in values:
        phi, sigma, t = values["volatility_persistence"], values["volatility_sd"], np.arange(design.n)
        total += stats.beta(20, 1.5, loc=-1, scale=2).logpdf(phi) + stats.halfnorm(scale=0.2).logpdf(sigma)
        total += stats.multivariate_normal(cov=sigma**2 / (1 - phi**2) * phi ** np.abs(t - t[:, None])).logpdf(h)
    return total


def natural(values, design, around):
    """The model's parameters as one vector, with geodesic coordinates for the spaces near those of `around`."""
    factors, K, Sigma, h = standardised(values, design)
    parts = [factors.free]
    for j, (side, fixed) in enumerate(zip(factors.sides, around.sides, strict=True)):
        U, _, Vh = np.linalg.svd(side.beta.T @ fixed.beta)
        change_basis(factors, j, side.beta @ U @ Vh, (U @ Vh).T)
        lower = np.tril_indices(len(side.beta))
        parts += [complement(fixed.beta).T @ side.beta, side.alpha, side.B, factors.roots.Sigma(j)[lower]]
    parts += [values[name] for name in ("shrinkage", "nu", "volatility_persistence", "volatility_sd") if name in values]
    parts += [Sigma[np.tril_indices(len(K))]] if "Sigma" in values else []
    parts += [h] if "volatility" in values else []
    return np.concatenate([np.ravel(part) for part in parts])


def noise_names(noise):
    """What a user should find in the graph."""
    names = ["shrinkage", "Sigma"] if noise.covariance == "full" else []
    names += ["nu"] if noise.tails == "student" else []
    volatility = ["volatility", "volatility_persistence", "volatility_sd", "volatility_level"]
    return names + (volatility if noise.volatility == "stochastic" else [])


@pytest.mark.parametrize("noise", NOISES, ids=label)
def test_the_density_is_a_dense_one_with_its_jacobian(noise):
    target, _, graph = small(noise)
    design, (x, shapes), names = target.design, somewhere(graph), [value.name for value in graph.deterministics]
    assert set(names) - set(quantities.DIMS) == {"state", "projector1_standardised", "projector2_standardised"} | set(
        noise_names(noise)
    )
    values, few = evaluator(graph, names)(as_point(x, shapes)), evaluator(graph, ["state", *noise_names(noise)])
    around = unpack(values["state"], SPEC)
    volume = np.linalg.slogdet(jacobian(lambda x: natural(few(as_point(x, shapes)), design, around), x, 1e-5))[1]
    expected = dense_log_likelihood(values, design, design.X) + dense_log_prior(values, design) + volume
    assert graph.compile_logp(**INTERPRETED)(as_point(x, shapes)) == pytest.approx(expected, abs=1e-4)
    for name, ours in quantities.arrays(design, values["state"]).items():
        assert_allclose(values[name], ours, atol=1e-8, err_msg=name)


def test_the_reported_noise_is_recentred_and_in_the_datas_units():
    target, _, graph = small(FLEXIBLE)
    free = ["log_variance", "full_precision_root", "precision_roots"]
    point = as_point(*somewhere(graph))
    point["log_variance_white__"][0] = 4  # The coordinate of h's mean.
    values = evaluator(graph, [*free, *noise_names(FLEXIBLE), "Sigma1", "Sigma2"])(point)
    h, scales = values["log_variance"], target.design.units.cell_scales.ravel()
    assert abs(h.mean()) > 0.1
    assert_allclose(values["volatility"], np.exp((h - h.mean()) / 2))
    assert_allclose(values["volatility_level"], -h.mean())

    def covariance(entries, d):
        root = np.zeros((d, d))
        root[np.tril_indices(d)] = entries
        return np.linalg.inv(root @ root.T)

    units = np.outer(scales, scales)
    K = np.kron(covariance(values["precision_roots"][:10], 4), covariance(values["precision_roots"][10:], 3))
    assert_allclose(np.kron(values["Sigma1"], values["Sigma2"]), K * units)
    assert_allclose(values["Sigma"], (covariance(values["full_precision_root"], 12) * units).reshape(4, 3, 4, 3))
    assert graph.named_vars_to_dims["Sigma"] == ("row", "col", "row_bis", "col_bis")
    assert graph.coords[graph.named_vars_to_dims["volatility"][0]] == tuple(range(2, 45))


@pytest.mark.parametrize("spec", [SPEC, Spec((3, 1), (1, 1), 0, "none"), Spec((1, 2), (0, 0), 1, "constant")])
def test_every_map_is_undone_by_its_inverse(spec):
    graph = small(FLEXIBLE, spec=spec).graph
    point = as_point(*somewhere(graph))
    chosen = [graph[name] for name in ("log_variance", "precision_roots", "full_precision_root")]
    undone = [graph.rvs_to_transforms[rv].forward(rv, *rv.owner.inputs) for rv in chosen]
    options = {"inputs": graph.value_vars, "on_unused_input": "ignore", **INTERPRETED}
    for rv, found in zip(chosen, graph.compile_fn(graph.replace_rvs_by_values(undone), **options)(point), strict=True):
        assert_allclose(found, point[graph.rvs_to_values[rv].name], atol=1e-7)
    assert np.isfinite(graph.compile_logp(**INTERPRETED)(point))


def uniform(values):
    return stats.kstest(np.ravel(values), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("noise", [FLEXIBLE, FULL, Noise(tails="student", volatility="stochastic")], ids=label)
def test_prior_draws_and_their_simulated_errors_have_the_stated_laws(noise):
    target, _, graph = small(noise)
    design, p, names = target.design, SPEC.n_cells, ["X", *(value.name for value in graph.deterministics)]
    drawn = pm.draw([graph[name] for name in names], 400, random_seed=0, **INTERPRETED)
    ranks = {}
    for values in (dict(zip(names, each, strict=True)) for each in zip(*drawn, strict=True)):
        factors, K, Sigma, h = standardised(values, design)
        scales, found = design.units.cell_scales.ravel(), {}
        # Later dates of an explosive path lose their errors to rounding.
        errors = (dense_errors(values, design, values["X"]) / scales * np.exp((h.mean() - h) / 2)[:, None])[:6]
        white = np.linalg.solve(np.linalg.cholesky(Sigma), errors.T)
        nu = values.get("nu", 1e9)
        found["sizes"], found["one cell"] = stats.f.cdf((white**2).mean(axis=0), p, nu), stats.t.cdf(white[-1], nu)
        found["free"] = stats.norm.cdf(np.linalg.solve(np.linalg.cholesky(9 * Sigma), factors.free[0].ravel()))
        if "nu" in values:
            found["nu"] = stats.gamma.cdf(nu - 2, 2, scale=6)
        if "Sigma" in values:
            m = values["shrinkage"]
            found["m"] = stats.norm.cdf(np.log(m), np.log(0.7 * p), 2)
            found["precision"] = stats.chi2.cdf(m * np.trace(np.linalg.solve(Sigma, K)), p * (p + 1 + m))
            found["variance"] = stats.chi2.cdf(m * K.sum() / Sigma.sum(), m + 2)
        if "volatility" in values:
            phi, sigma = values["volatility_persistence"], values["volatility_sd"]
            found["phi"], found["sigma"] = stats.beta.cdf((1 + phi) / 2, 20, 1.5), stats.halfnorm.cdf(sigma / 0.2)
            found["first h"] = stats.norm.cdf(h[0] * np.sqrt(1 - phi**2) / sigma)
            found["steps"] = stats.norm.cdf((h[1:] - phi * h[:-1]) / sigma)
        for name, value in found.items():
            ranks.setdefault(name, []).append(value)
    assert [name for name, values in ranks.items() if not uniform(values)] == []


@pytest.mark.slow
@pytest.mark.parametrize("noise", [FLEXIBLE, FULL], ids=label)
def test_copies_and_other_data_have_the_right_density(noise):
    case = target, _, graph = small(noise)
    point, other = as_point(*somewhere(graph)), small(noise, seed=1).target.design.X
    found = [each.compile_logp(**INTERPRETED)(point) for each in (graph, graph.copy(), freeze_dims_and_data(graph))]
    assert_allclose(found, found[0])
    values, changed = evaluator(graph, [v.name for v in graph.deterministics])(point), pm.observe(graph, {"X": other})
    found = changed.compile_logp([changed["X"]], **INTERPRETED)(point)
    assert found == pytest.approx(dense_log_likelihood(values, target.design, other))
    with pytest.raises(SpecificationError, match="'X' in pymc_model no longer observes"):
        case.sample(changed)


def test_fixed_free_variables_of_the_noise_are_honoured():
    target, _, graph = small(FLEXIBLE)
    fixed = pm.do(graph, {"nu_minus_2": 3, "log_shrinkage": 0, "step_sd": 0.5})
    everything = as_point(*somewhere(graph))
    point = {value.name: everything[value.name] for value in fixed.value_vars}
    values = evaluator(fixed, [value.name for value in graph.deterministics])(point)
    assert (values["nu"], values["shrinkage"], values["volatility_sd"]) == (5, 1, 0.5)
    found = fixed.compile_logp([fixed["X"]], **INTERPRETED)(point)
    assert found == pytest.approx(dense_log_likelihood(values, target.design, target.design.X))


@pytest.mark.parametrize("name", [*noise_names(FLEXIBLE), "Sigma2", "state"])
def test_setting_a_reported_quantity_is_refused_by_name(name):
    case = small(FLEXIBLE)
    value = np.ones(case.graph[name].type.shape)
    for change in (pm.do, pm.observe):
        with pytest.raises(SpecificationError, match=f"'{name}' cannot be set by pm.do"):
            case.sample(change(case.graph, {name: value}))
    with pytest.raises(SpecificationError, match=f"'{name}' cannot be set by pm.do"):
        pm.do(case.graph, {name: value}).logp()


@pytest.mark.parametrize("noise", NOISES[1:], ids=label)
def test_another_noises_graph_and_foreign_draws_are_refused(noise):
    with pytest.raises(SpecificationError, match="own to_pymc"):
        small(noise).sample(small(NOISES[NOISES.index(noise) - 1]).graph)
    ours = xr.Dataset({"D": (("chain", "draw", "row", "col"), np.zeros((1, 2, 4, 3)))}, {DRAWN_BY: ["bayes-cmar"]})
    with pytest.raises(SpecificationError, match=r"Call post.add_posterior_predictive\(\)"):
        pm.sample_posterior_predictive(ours, small(noise).graph)


def constants(graph):
    outputs = [graph.logp(), *graph.replace_rvs_by_values(graph.deterministics)]
    return {np.asarray(v.data).tobytes() for v in ancestors(outputs) if isinstance(v, TensorConstant)}


@pytest.mark.parametrize("noise", NOISES[1:], ids=label)
def test_the_graph_holds_no_data_as_constants(noise):
    assert constants(small(noise).graph) == constants(small(noise, seed=1).graph)


def test_with_constant_weights_nothing_grows_with_the_dates():
    short, long = (small(FULL, T).graph for T in (60, 300))
    assert short["numbers"].get_value().size == long["numbers"].get_value().size
    assert constants(short) == constants(long)


def rough_design(T=200, dims=(3, 2)):
    """One strong relation, and errors with a full covariance, t(6) tails and stochastic volatility."""
    rng, (truth, X) = np.random.default_rng(0), panel(dims, (1, 1), T, diff_lags=0)
    design = Design.of(X, Spec(dims, (1, 1), 0, "constant"))
    n, p = design.n, design.spec.n_cells
    variances = np.exp(draw_log_volatility(np.array(0.9), np.array(0.3), n, rng)) * 6 / rng.chisquare(6, n)
    errors = rng.normal(size=(n, p)) @ (np.eye(p) + 0.4 * rng.normal(size=(p, p))) * np.sqrt(variances)[:, None]
    return Design.of(design.path(truth, errors.reshape(n, *dims)), design.spec)


@pytest.fixture(scope="module")
def plain():
    case = case_of(rough_design(), FLEXIBLE, bc.Priors())
    return case, *case.sample(extended=False)


def compared(run, design):
    """Draws of every identified quantity, by name."""
    ours, root = quantities.arrays(design, run.states), run.latent["precision_root"]
    found = {name: ours[name] for name in ("projector1", "projector2", "D", "Sigma1")}
    found |= {"A": np.einsum("...ab,...cd->...abcd", ours["A1"], ours["A2"]), "precision": root @ root.mT}
    found |= {"Sigma2": np.log(np.diagonal(ours["Sigma2"], axis1=-2, axis2=-1)), "h": run.latent["log_volatility"]}
    # The level's tails are too heavy for a mean.
    changes = {"shrinkage": np.log, "nu": np.log, "phi": np.arctanh, "sigma": np.asarray, "level": np.arctan}
    return found | {name: changes[name](values) for name, values in run.noise.items()}


def gaps_between(first, second, design):
    """For each quantity, the largest gap in its means and in its spreads, in Monte Carlo standard errors."""
    gaps, others = {}, compared(second, design)
    for name, draws in compared(first, design).items():
        both, centre = (draws, others[name]), np.median(draws, axis=(0, 1))
        gaps[name] = standard_gaps(*both).max(), standard_gaps(*(np.abs(each - centre) for each in both)).max()
    return gaps


@pytest.mark.slow
def test_nuts_on_the_graph_agrees_with_the_compiled_sampler(plain):
    (target, mle, _), nuts, added = plain
    gibbs = sampling.sample(target, mle, Settings(), np.random.default_rng(0))
    assert nuts.convergence.met and gibbs.convergence.met
    assert not nuts.divergences and not nuts.multimodal and not added
    assert nuts.notes == ["NUTS was asked for."]
    for ours, theirs in ((nuts.noise, gibbs.noise), (nuts.latent, gibbs.latent)):
        assert {name: v.shape for name, v in ours.items()} == {name: v.shape for name, v in theirs.items()}
    for name, gaps in gaps_between(nuts, gibbs, target.design).items():
        assert np.max(gaps) < 4.5, name


@pytest.mark.slow
def test_an_extension_moves_the_noise_by_its_weights_and_large_draws_are_thinned(plain):
    case, before, _ = plain
    sigma, design = before.noise["sigma"], case.target.design
    centre, sd = sigma.mean() + sigma.std(), sigma.std()
    with case.graph.copy() as graph:
        offset = pm.Normal("offset", 0, 0.6 * sd)
        pm.Normal("survey", graph["volatility_sd"] + offset, 0.8 * sd, observed=centre)
        pm.Deterministic("today", graph["volatility"][-1])
        pm.Deterministic("variances", graph["Sigma"][:, 0, :, 0].diagonal(), dims="row")
    with mock.patch.object(ladders, "_LATENT_NUMBERS", 4 * 143 * (36 + design.n)):
        run, added = case.sample(graph)
    weights = stats.norm.pdf(centre, sigma, sd)
    mean = np.average(sigma, weights=weights)
    assert (mean - sigma.mean()) / sd > 0.4
    assert run.noise["sigma"].mean() == pytest.approx(mean, abs=0.12 * sd)
    assert run.noise["sigma"].var() == pytest.approx(np.average((sigma - mean) ** 2, weights=weights), rel=0.2)
    assert run.notes == ["NUTS sampled the PyMC model that was passed in."]

    assert set(added) == {"offset", "today", "variances"}
    assert added["variances"].dims == ("chain", "draw", "row")
    root, h = run.latent["precision_root"], run.latent["log_volatility"]
    assert (run.latent_step, root.shape, h.shape) == (7, (4, 143, 6, 6), (4, 143, design.n))
    assert_allclose(np.exp(h[..., -1] / 2), added["today"][:, ::7])
    variances = np.diagonal(np.linalg.inv(root @ root.mT), axis1=-2, axis2=-1) * design.units.cell_scales.ravel() ** 2
    assert_allclose(variances[..., ::2], added["variances"][:, ::7])
    assert_allclose(root, np.tril(root))
    assert_allclose(h.mean(axis=-1), 0, atol=1e-10)
