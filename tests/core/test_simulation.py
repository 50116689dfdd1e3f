from dataclasses import replace

import numpy as np
import pytest
from helpers import dense_log_likelihood, seeds, specs
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import bayes_cmar as bc
from bayes_cmar.errors import EstimationError, SpecificationError


def companion_roots(p):
    size, k = p.D.size, p.diff_lags
    Gammas = [np.kron(b2, b1) for b1, b2 in zip(p.B1, p.B2, strict=True)]
    padded = [-np.eye(size) - np.kron(p.A2, p.A1), *Gammas, np.zeros((size, size))]
    companion = np.eye(size * (k + 1), k=-size)
    companion[:size] = np.hstack([padded[i + 1] - padded[i] for i in range(k + 1)])
    return np.sort(np.abs(np.linalg.eigvals(companion)))[::-1]


@given(specs(), st.floats(0.3, 0.99), seeds)
def test_the_conditioned_generator_meets_its_root(spec, root, seed):
    p = bc.random_parameters(spec.dims, spec.ranks, diff_lags=spec.diff_lags, largest_root=root, seed=seed)
    roots, units = companion_roots(p), spec.n_cells - spec.n_relations
    assert_allclose(roots[:units], 1, atol=1e-6)
    if spec.n_relations or spec.diff_lags:
        assert_allclose([roots[units], p.largest_root], root, atol=1e-6)
    assert p.is_i1


@pytest.mark.parametrize("setting", ["I", "II"])
def test_the_papers_generator_follows_its_recipe(setting):
    p = bc.paper_parameters((4, 3), (2, 1), setting=setting, seed=0)
    assert_allclose(np.linalg.norm(p.D), 0.8)
    assert_allclose(companion_roots(p)[10], p.largest_root)
    assert p.largest_root < 1
    expected = np.linspace(1, 10, 12) if setting == "I" else np.outer(np.linspace(1, 5, 4), np.linspace(1, 5, 3))
    assert_allclose(np.linalg.eigvalsh(p.covariance), np.sort(expected.ravel()))
    assert not bc.paper_parameters((4, 3), (1, 1), constant=False, seed=0).D.any()


def test_the_papers_generator_gives_up_with_the_closest_root():
    with pytest.raises(EstimationError, match=r"none of 3 draws.*largest root of 1\."):
        bc.paper_parameters((8, 7), (3, 3), max_attempts=3, seed=0)


def test_a_path_has_the_errors_that_it_was_given():
    rng = np.random.default_rng(0)
    p = bc.random_parameters((4, 3), (2, 1), diff_lags=2, seed=rng)
    p = replace(
        p, trend=0.01 * rng.normal(size=(4, 3)), seasonal=rng.normal(size=(4, 4, 3)), exog=rng.normal(size=(1, 4, 3))
    )
    exog = rng.normal(size=(30, 1))
    X = bc.simulate(p, 30, initial=rng.normal(size=(3, 4, 3)), errors=np.zeros((27, 4, 3)), exog=exog)
    at_zero = -0.5 * np.linalg.slogdet(2 * np.pi * p.covariance)[1]
    assert_allclose(dense_log_likelihood(p, X.to_numpy(), exog), at_zero)


@pytest.mark.parametrize("setting", ["I", "II"])
def test_errors_have_the_stated_covariance(setting):
    p = bc.random_parameters((4, 2), (0, 0), diff_lags=0, setting=setting, seed=0)
    changes = np.diff(bc.simulate(p, 40_000, seed=1), axis=0).transpose(0, 2, 1).reshape(-1, 8)
    assert_allclose(np.cov(changes.T), p.covariance, atol=0.03 * p.covariance.max())


def test_granger_representation_matches_the_textbook_and_a_calm_path():
    p = bc.random_parameters((4, 3), (2, 1), diff_lags=2, seed=0)
    alpha_perp, beta_perp = (null_space(np.kron(b, a).T) for a, b in ((p.alpha1, p.alpha2), (p.beta1, p.beta2)))
    Gamma = np.eye(12) - sum(np.kron(b2, b1) for b1, b2 in zip(p.B1, p.B2, strict=True))
    assert_allclose(
        p.granger().C, beta_perp @ np.linalg.solve(alpha_perp.T @ Gamma @ beta_perp, alpha_perp.T), atol=1e-10
    )
    for trend in (0.0, 0.3):
        q = replace(p, trend=trend * p.alpha1 @ np.ones((2, 1)) @ p.alpha2.T)
        calm = bc.simulate(q, 300, errors=np.zeros((297, 4, 3))).to_numpy()
        assert_allclose(q.granger().drift, calm[-1] - calm[-2], atol=1e-9)
    found = p.granger()
    assert (found.tau1.shape, found.tau2.shape) == ((4, 1), (3, 2))
    assert_allclose(found.tau1 @ found.tau1.T @ found.drift @ p.beta2, found.drift @ p.beta2, atol=1e-10)


def test_a_system_that_is_not_i1_is_named():
    p = bc.random_parameters((4, 3), (1, 1), seed=0)
    explosive = replace(p, alpha1=-p.alpha1)
    twice_integrated = replace(p, B1=np.eye(4)[None], B2=np.eye(3)[None])
    for bad in (explosive, twice_integrated):
        assert not bad.is_i1
        with pytest.raises(SpecificationError, match=r"not I\(1\)"):
            bad.granger()


def test_parameters_of_the_wrong_shape_are_named():
    p = bc.random_parameters((4, 3), (1, 1), seed=0)
    with pytest.raises(SpecificationError, match=r"D must have shape \(4, 3\), not \(3, 4\)"):
        replace(p, D=p.D.T)
    with pytest.raises(SpecificationError, match="B2 must have shape"):
        replace(p, B2=None)
