"""The kernels' linear algebra beside NumPy's, at sizes on both sides of the switch to BLAS."""

import numpy as np
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayes_cmar.core import matrix_kernels as ours

sizes = st.sampled_from([0, 1, 2, 5, 7, 30, 50])


@given(sizes, sizes, sizes, seeds)
def test_products(rows, depth, cols, seed):
    a, b = (np.random.default_rng(seed).standard_normal(shape) for shape in ((rows, depth), (depth, cols)))
    for found in (ours.mul(a, b), ours.tmul(a.T.copy(), b), ours.mult(a, b.T.copy())):
        assert_allclose(found, a @ b, atol=1e-11)
    assert_allclose(ours.gram_of(a), a @ a.T, atol=1e-11)


@given(sizes.filter(bool), sizes, seeds)
def test_factors_and_solutions(n, rows, seed):
    rng = np.random.default_rng(seed)
    half, b = rng.standard_normal((n, 3 * n)), rng.standard_normal((rows, n))
    a = half @ half.T
    lower, (values, vectors) = ours.cholesky(a), ours.eigen(a)
    assert_allclose(lower, np.linalg.cholesky(a), atol=1e-10)
    assert_allclose(ours.divide(b, lower) @ lower, b, atol=1e-9)
    assert_allclose(ours.divide_t(b, lower) @ lower.T, b, atol=1e-9)
    assert_allclose(values, np.linalg.eigvalsh(a))
    assert_allclose(vectors.T * values @ vectors, a, atol=1e-9)
    assert np.isnan(ours.cholesky(-a)).any() and np.isnan(ours.eigen(a * np.nan)[0]).all()
