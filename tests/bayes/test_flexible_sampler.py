"""Whole runs with flexible errors, and the simulator of such errors."""

from dataclasses import replace
from itertools import product

import calibration
import numpy as np
import pytest
from common import resumable
from helpers import panel, standard_gaps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayes_cmar as bc
from bayes_cmar.bayes import sampling
from bayes_cmar.bayes.convergence import Convergence, monitored
from bayes_cmar.bayes.dominance import Dominance
from bayes_cmar.bayes.noise import ladders
from bayes_cmar.bayes.noise.choice import FLEXIBLE, Noise
from bayes_cmar.bayes.noise.ladders import NoisyLadders, latent_step, layout_of
from bayes_cmar.bayes.noise.replica_kernels import replica_of
from bayes_cmar.bayes.run import Settings
from bayes_cmar.bayes.sampling import sample
from bayes_cmar.bayes.target import Target
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.blocks import state_size
from bayes_cmar.core.design import Design
from bayes_cmar.core.simulation import draw_errors
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import unpack
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.parallel import Workers

ROUGH = {"nu": 6, "volatility_persistence": 0.9, "volatility_sd": 0.4}
SPEC = Spec((4, 3), (2, 1))


def rough(spec=SPEC, T=150):
    truth = bc.random_parameters(spec.dims, spec.ranks, diff_lags=spec.diff_lags, setting="I", seed=0)
    return bc.simulate(replace(truth, **ROUGH), T, seed=1).to_numpy()


def fit(X, spec=SPEC, noise=FLEXIBLE, priors=None, seed=0, **settings):
    mle = estimate(Design.of(X, spec), seed=0)
    settings = Settings(**{"draws": 20, "tune": 20, "chains": 2, "cores": 1} | settings)
    return mle, sample(Target(mle.design, priors or bc.Priors(), noise), mle, settings, np.random.default_rng(seed))


def white_squares(mle, run):
    """The mean square of the errors, standardised by each kept draw's own Sigma and h."""
    spec, states = mle.design.spec, run.states[:, :: run.latent_step]
    errors = mle.design.rows.residuals(states, spec)
    white = errors.reshape(*errors.shape[:3], -1) @ run.latent["precision_root"]
    return (white**2).mean(axis=-1) * np.exp(-run.latent["log_volatility"])


@pytest.mark.parametrize(("full", "student", "stochastic"), list(product((False, True), repeat=3))[1:])
def test_a_run_holds_just_what_its_noise_has(full, student, stochastic):
    noise = Noise(
        covariance="full" if full else "kronecker",
        tails="student" if student else "normal",
        volatility="stochastic" if stochastic else "constant",
    )
    _, run = fit(rough(), noise=noise)
    has = {"shrinkage": full, "nu": student, "phi": stochastic, "sigma": stochastic, "level": stochastic}
    assert {name: v.shape for name, v in run.noise.items()} == {name: (2, 20) for name in has if has[name]}
    shapes = {"precision_root": full and (2, 20, 12, 12), "log_volatility": stochastic and (2, 20, 148)}
    assert {name: v.shape for name, v in run.latent.items()} == {name: s for name, s in shapes.items() if s}
    assert run.states.shape == (2, 20, state_size(SPEC))
    assert (run.sampler, run.stats["round_trips"].shape) == ("tempering", (2, 20))
    assert not run.convergence.met


def test_the_noise_is_recovered_and_centred():
    mle, run = fit(rough(T=600), draws=200, tune=60)
    for name, true in zip(("nu", "phi", "sigma"), ROUGH.values(), strict=True):
        assert abs(run.noise[name].mean() - true) < 3.5 * run.noise[name].std(), name
    root, path = run.latent["precision_root"], run.latent["log_volatility"]
    assert_allclose(path.mean(axis=-1), 0, atol=1e-12)
    assert_array_equal(root, np.tril(root))
    assert np.diagonal(root, axis1=-2, axis2=-1).min() > 0
    # An F law, which a wrong scale of Sigma, or wrong free terms, would shift.
    assert stats.f.cdf(white_squares(mle, run), 12, run.noise["nu"][..., None]).mean() == pytest.approx(0.5, abs=0.02)
    h, phi, sigma = path - run.noise["level"][..., None], run.noise["phi"][..., None], run.noise["sigma"][..., None]
    assert ((h[..., 1:] - phi * h[..., :-1]) / sigma).std() == pytest.approx(1, abs=0.02)


def test_the_priors_of_sigma_and_the_free_terms_do_not_make_a_constant_volatility_persistent():
    _, run = fit(panel(T=300)[1], draws=300, tune=100)
    assert np.median(run.noise["phi"]) < 0.95
    assert np.median(np.abs(run.noise["level"])) < 0.1
    assert np.median(run.noise["shrinkage"]) > 200


def test_the_draws_do_not_depend_on_the_cores():
    (_, one), (_, two) = (fit(rough(), chains=3, cores=cores) for cores in (1, 2))
    assert_array_equal(one.states, two.states)
    for name, values in (one.noise | one.latent).items():
        assert_array_equal(values, (two.noise | two.latent)[name])


@pytest.mark.parametrize(
    ("dims", "T", "chains", "draws"), [((5, 5), 250, 4, 1000), ((4, 18), 163, 4, 1000), ((20, 20), 90, 3, 99)]
)
def test_the_latent_step_is_the_smallest_within_the_limit(dims, T, chains, draws):
    X = np.random.default_rng(0).normal(size=(T, *dims)).cumsum(axis=0)
    layout = layout_of(Target(Design.of(X, Spec(dims, (1, 1))), bc.Priors(), FLEXIBLE))
    kept = {step: chains * len(range(0, draws, step)) for step in range(1, draws)}
    step, each = latent_step(layout, chains, draws), layout.cells**2 + layout.dates
    assert kept[step] >= 100
    assert kept[step] * each <= 4e6 or kept[step + 1] < 100
    assert step == 1 or kept[step - 1] * each > 4e6


@pytest.mark.parametrize("draws", [40, 47])
def test_thinned_latent_draws_belong_to_their_states_after_extensions(draws, monkeypatch):
    mle = estimate(Design.of(rough(), SPEC), seed=0)

    def record():
        target = Target(mle.design, bc.Priors(), FLEXIBLE)
        chain, found = NoisyLadders(target, mle.state[None], np.array([1, 0.9]), np.random.default_rng(0), 1), None
        for thin in (2, 4, 8):
            found = chain.sample(draws, thin, None, found)
        return found

    monkeypatch.setattr("bayes_cmar.bayes.tempering._SECONDS_PER_CALL", 0.002)
    whole = record()
    monkeypatch.setattr(ladders, "_LATENT_NUMBERS", 1)
    monkeypatch.setattr(ladders, "_LATENT_DRAWS", 13)
    thinned = record()
    assert (whole.latent_step, thinned.latent_step, thinned.states.shape[1]) == (1, 3, draws)
    assert_array_equal(whole.latent["log_volatility"][..., -1], whole.watched["the last volatility"])
    for name, values in whole.latent.items():
        assert_array_equal(thinned.latent[name], values[:, ::3])


@pytest.mark.parametrize(
    ("spec", "T"),
    [
        (Spec((6, 5), (1, 1)), 26),
        (Spec((4, 1), (2, 1)), 100),
        (Spec((1, 3), (1, 1), 2, "restricted_constant"), 100),
        (Spec((1, 1), (1, 1)), 100),
        (Spec((3, 2), (0, 0)), 100),
        (Spec((3, 2), (0, 0), 0, "none"), 100),
        (Spec((3, 2), (1, 2), 0, "restricted_trend", seasons=4), 100),
    ],
    ids=["more cells than dates", "one column", "one row", "one cell", "rank zero", "no mean", "no lags"],
)
def test_in_every_shape_the_slope_in_the_size_of_sigma_has_mean_zero(spec, T):
    """This holds in any posterior, even where so few dates leave the errors far from standardised."""
    mle, run = fit(rough(spec, T), spec, draws=100, tune=40)
    priors, p, nu = bc.Priors(), spec.n_cells, run.noise["nu"][..., None]
    squares, (_, _, free, roots) = p * white_squares(mle, run), unpack(run.states, spec)
    slope = ((nu + p) * squares / (nu + squares) - p).sum(axis=-1) / 2
    white = free.reshape(2, 100, spec.n_free, p) @ run.latent["precision_root"] / priors.deterministic_scale
    slope += (white**2 - 1).sum(axis=(-2, -1)) / 2
    for root, d in zip(roots, spec.dims, strict=True):
        slope += (np.sqrt(priors.covariance_scale) * (root**2).sum(axis=(-2, -1)) - d * (d + priors.covariance_df)) / 4
    assert abs(slope.mean()) < 0.5 * slope.std()


@pytest.mark.parametrize(
    "spec",
    [
        Spec((4, 3), (2, 1), 1, "restricted_trend", seasons=2),
        Spec((4, 1), (2, 1), 2, "restricted_constant"),
        Spec((3, 2), (1, 2), 0, "restricted_trend"),
        Spec((3, 2), (1, 2)),
        Spec((2, 3), (0, 0)),
    ],
    ids=str,
)
def test_a_noise_held_at_the_papers_gives_the_papers_posterior(spec):
    X = panel(spec.dims, spec.ranks, 120, diff_lags=spec.diff_lags, constant=spec.has_free_constant)[1]
    priors, found = bc.Priors(shrinkage_scale=1e6, tails_scale=1e5, volatility_scale=1e-4), []
    for noise in (Noise(), FLEXIBLE):
        mle, run = fit(X, spec, noise, priors, sampler="tempering", draws=600, tune=60, max_extensions=0)
        series = monitored(run.states, spec, mle.state) | {"D": mle.design.parameters(run.states).D[..., 0, 0]}
        found.append(np.stack(list(series.values()), -1))
    assert standard_gaps(*found).max() < 4.5
    assert_allclose(*(stats.iqr(draws, axis=(0, 1)) for draws in found), rtol=0.3)


def test_a_steep_drift_costs_no_digits():
    truth = bc.random_parameters((4, 3), (2, 1), seed=0)
    X = bc.simulate(replace(truth, D=1e3 * truth.D, **ROUGH), 300, seed=1).to_numpy()
    mle = estimate(Design.of(X, SPEC), seed=0)
    target = Target(mle.design, bc.Priors(deterministic_scale=1e4), FLEXIBLE)
    chain = NoisyLadders(target, mle.state[None], np.ones(1), np.random.default_rng(0), 1)
    states, values = chain.run(20)
    replica = replica_of(chain.states[0, 0], chain.layout)
    scales = np.sqrt(replica.weights)[:, None]
    errors, free = scales * chain.rows.residuals(states[0, -1], SPEC).reshape(-1, 12), scales * chain.rows.free
    own, anchor = errors - free @ np.linalg.lstsq(free, errors)[0], scales * chain.series[0].anchor.T
    exact = (((anchor @ replica.root) ** 2).sum() - ((own @ replica.root) ** 2).sum()) / 2
    assert values[0, -1, 0] == pytest.approx(exact, abs=1e-3)


def test_a_full_ladder_takes_over_from_a_short_one_that_fails(monkeypatch):
    verdicts = iter([Convergence(1.5, "nu", 10.0, "nu")] * 2 + [Convergence(1.0, "nu", 900.0, "nu")] * 9)
    monkeypatch.setattr(sampling, "convergence", lambda *_: next(verdicts))
    monkeypatch.setattr(sampling, "dominance", lambda *_: Dominance(True, "one mode holds the mass", 50.0))
    spec = Spec((2, 2), (1, 1), 0)
    _, run = fit(rough(spec, 50), spec, draws=400, max_extensions=1)
    assert "a longer one took over" in run.notes[2]
    assert "down to 0.3 " in run.notes[3]


@pytest.mark.slow
@pytest.mark.parametrize(("volatility_scale", "passes"), [(calibration.PRIORS.volatility_scale, True), (0.02, False)])
def test_calibration_passes_with_the_right_prior_only(volatility_scale, passes):
    priors = replace(calibration.PRIORS, volatility_scale=volatility_scale)
    setup = calibration.Setup("tempering", priors, (3, 2), T=80, draws=200, noise=FLEXIBLE, tune=60, chains=1)
    p_values = calibration.calibrate(setup, 40, 0, Workers(1))
    assert (p_values.min() > calibration.LEVEL) == passes, p_values


def test_a_study_resumes_after_a_broken_line(tmp_path):
    file, ran = tmp_path / "rows", []

    def square(task):
        ran.append(task)
        return {"square": task**2}

    resumable(square, [1, 2], Workers(1), file)
    file.write_text(file.read_text()[:-4])
    for _ in range(2):
        assert resumable(square, [1, 2, 3], Workers(1), file)["square"].tolist() == [1, 4, 9]
    assert ran == [1, 2, 2, 3]


def test_simulated_errors_have_the_stated_tails_and_volatility():
    truth, rng = bc.random_parameters((6, 5), (1, 1), setting="I", seed=0), np.random.default_rng(0)

    def squares(**noise):
        flat = draw_errors(replace(truth, **noise), 20_000, rng).mT.reshape(20_000, -1)
        return (flat @ np.linalg.inv(truth.Sigma) * flat).mean(axis=1)

    assert stats.kstest(squares(nu=5), stats.f(30, 5).cdf).pvalue > 0.01
    logs = np.log(squares(volatility_persistence=0.8, volatility_sd=0.6))
    lagged = [np.cov(logs[lag:], logs[:-lag])[0, 1] for lag in (1, 2, 3)]
    assert_allclose(lagged, 0.8 ** np.arange(1, 4), atol=0.08)


def test_parameters_without_tails_or_volatility_use_the_same_random_numbers():
    truth = bc.Parameters(alpha1=[[0], [0]], beta1=[[1], [0]], alpha2=[[1]], beta2=[[1]])
    steps = np.random.default_rng(3).standard_normal((9, 2, 1))
    assert_allclose(np.diff(bc.simulate(truth, 10, seed=3), axis=0), steps, atol=1e-12)


def test_a_batch_of_parameters_carries_its_noise():
    ones = np.ones((2, 1, 1))
    batch = bc.Parameters(alpha1=ones, beta1=ones, alpha2=ones, beta2=ones, **ROUGH | {"nu": [3, 30]})
    assert (batch[1].nu, batch[1].volatility_sd) == (30, 0.4)
    assert draw_errors(batch, 5, np.random.default_rng(0)).shape == (2, 5, 1, 1)


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        ({"nu": 2}, "nu must be a finite number above 2"),
        ({"nu": np.nan}, "nu must be a finite number above 2"),
        ({"nu": "many"}, "nu must hold numbers"),
        ({"nu": [5, 6]}, "nu must be one number"),
        ({"volatility_sd": 0.2}, "must be given together"),
        (ROUGH | {"volatility_persistence": 1}, "volatility_persistence must be strictly between"),
        (ROUGH | {"volatility_sd": -1}, "volatility_sd must be a finite number that is not negative"),
    ],
)
def test_impossible_noise_is_refused(noise, words):
    with pytest.raises(SpecificationError, match=words):
        replace(bc.random_parameters((2, 2), (1, 1), seed=0), **noise)
