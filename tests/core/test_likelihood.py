import numpy as np
import pytest
from helpers import dense_log_likelihood, jacobian, random_design, seeds, specs
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayes_cmar.bayes.prior.draws import draw_prior
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.core import likelihood_kernels
from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.chart import Chart
from bayes_cmar.core.likelihood import Surface, log_likelihood, pointwise_log_likelihood, scores
from bayes_cmar.core.matrix_kernels import leading_eigenvectors
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import identify, unpack
from bayes_cmar.core.subspaces import principal_angles


def case(spec, seed):
    rng = np.random.default_rng(seed)
    return random_design(spec, rng), draw_prior(Priors(deterministic_scale=1, restricted_scale=1), spec, rng)


@given(specs(), seeds)
def test_likelihood_equals_a_dense_one(spec, seed):
    design, state = case(spec, seed)
    dense = dense_log_likelihood(design.parameters(state), design.X, design.exog)
    assert_allclose(pointwise_log_likelihood(state, spec, design.rows) + design.log_jacobian, dense, rtol=1e-7)

    best = design.moments.with_free(state)
    concentrated = dense_log_likelihood(design.parameters(best), design.X, design.exog).sum()
    assert concentrated >= dense.sum() - 1e-7 * abs(concentrated)
    assert_allclose(design.log_likelihood(state), concentrated, rtol=1e-7)
    compiled = Surface(design.moments, state).evaluate(state[None])[0][0]
    assert_allclose(compiled + design.n * design.log_jacobian, concentrated, rtol=1e-7)


@given(specs(), seeds)
def test_gradients_equal_numerical_ones(spec, seed):
    design, state = case(spec, seed)
    state = identify(state, spec)
    chart = Chart(state, spec)
    numerical = jacobian(lambda x: log_likelihood(chart.states(x), design.moments), np.zeros(len(chart.directions)))
    compiled = Surface(design.moments, state).evaluate(state[None])[1][0]
    per_date = scores(design.moments.with_free(state), spec, design.rows).sum(axis=0)
    for gradient in (compiled, per_date):
        assert_allclose(chart.directions @ gradient, numerical, atol=1e-5 * np.abs(numerical).max())


@given(specs(), seeds)
def test_identifying_keeps_the_model_and_meets_the_conventions(spec, seed):
    design, state = case(spec, seed)
    other = identify(case(spec, seed + 1)[1], spec)
    before = pointwise_log_likelihood(state, spec, design.rows)
    for reference in (None, other):
        turned = identify(state, spec, reference)
        assert_allclose(pointwise_log_likelihood(turned, spec, design.rows), before, rtol=1e-8)
        p = design.parameters(turned)
        assert_allclose(p.beta1.T @ p.beta1, np.eye(spec.ranks[0]), atol=1e-12)
        assert_allclose(np.linalg.norm(p.A1), bool(spec.n_relations))
        assert_allclose(np.linalg.norm(p.B1, axis=(1, 2)), 1)
        assert_allclose(np.trace(p.Sigma1), spec.dims[0])


@given(specs(), seeds)
def test_a_chart_has_one_coordinate_for_each_parameter_and_inverts(spec, seed):
    _, state = case(spec, seed)
    chart = Chart(identify(state, spec), spec)
    assert len(chart.directions) == spec.n_parameters - spec.n_free * spec.n_cells
    x = 0.01 * np.random.default_rng(seed).normal(size=len(chart.directions))
    moved = identify(chart.states(x), spec, chart.origin)
    kept = np.setdiff1d(np.arange(len(x)), chart.blocks["root"])  # A small pivot can change sign.
    assert_allclose(chart.coordinates(moved)[kept], x[kept], atol=1e-9)


@pytest.mark.parametrize("deterministic", ["constant", "restricted_trend"])
def test_joint_curvature_of_the_spaces_is_the_gauss_newton_matrix(deterministic):
    spec = Spec((4, 3), (2, 2), 1, deterministic)
    design, state = case(spec, 0)
    where, (one, two) = unpack(np.arange(state.size), spec), unpack(state, spec).roots
    positions = np.concatenate([where.sides[0].beta.ravel(), where.sides[1].beta.ravel(), where.rho.ravel()])
    chart = Chart(state, spec)
    moves = chart.directions[chart.select("beta1", "beta2", "rho")]

    def errors(z):
        return (one.T @ design.moments.partialled.residuals(state + z @ moves, spec) @ two).ravel()

    J = jacobian(errors, np.zeros(len(moves)))
    _, slope, H = likelihood_kernels.space_quadratic(state, sizes_of(spec), Surface(design.moments).gram)
    assert_allclose(moves[:, positions] @ H @ moves[:, positions].T, J @ J.T, rtol=1e-6, atol=1e-4)
    assert_allclose(moves[:, positions] @ slope[0], -J @ errors(np.zeros(len(moves))), rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize("r", [1, 2])
def test_principal_angles_match_scipy(r):
    from scipy.linalg import subspace_angles

    a, b = np.random.default_rng(0).normal(size=(2, 5, r))
    assert_allclose(principal_angles(a, b), subspace_angles(a, b))
    assert_allclose(principal_angles(a, a + 1e-10 * b), subspace_angles(a, a + 1e-10 * b), rtol=1e-3)


@given(st.integers(1, 12), st.sampled_from([1.0, 1 - 1e-9, 0.999, 0.5, 0.0]), st.integers(-50, 50), seeds)
def test_the_leading_eigenvector_is_lapacks_even_near_a_tie(n, ratio, exponent, seed):
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.normal(size=(n, n))).Q
    matrix = Q * np.append([1, ratio], ratio * rng.random(n))[:n] @ Q.T
    (vector,) = leading_eigenvectors(10.0**exponent * matrix, 1)
    assert_allclose([vector @ vector, vector @ matrix @ vector], 1, rtol=1e-13)
    if ratio < 0.9999:
        lapack = np.linalg.eigh(matrix).eigenvectors[:, -1]
        assert_allclose(vector * np.sign(vector @ lapack), lapack, atol=1e-10)
    assert np.isnan(leading_eigenvectors(np.nan * matrix, 1)).all()
