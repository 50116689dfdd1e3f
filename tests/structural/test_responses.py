import numpy as np
import pytest
from helpers import moving_average, quarterly, vecm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayes_cmar as bc
from bayes_cmar.errors import SeparabilityWarning, SpecificationError
from bayes_cmar.structural.shocks import FullShocks, KroneckerShocks

CELLS = np.arange(12).reshape(4, 3)


def covariances(fit, covariance):
    """The dense covariance, cells taken row by row, up to a factor near 1 for the residuals'."""
    residuals = fit.residuals.to_numpy().reshape(-1, 12)
    return np.kron(fit.Sigma1, fit.Sigma2) if covariance == "kronecker" else np.cov(residuals.T, bias=True)


def given_zero(Sigma, earlier):
    return Sigma - Sigma[:, earlier] @ np.linalg.solve(Sigma[np.ix_(earlier, earlier)], Sigma[earlier])


@pytest.mark.parametrize("lags", [0, 2])
def test_one_column_equals_statsmodels(lags):
    X = quarterly((4, 1), (2, 1))
    fit, expected = (bc.CMAR(X, (2, 1), diff_lags=lags).fit_mle(seed=0), vecm(X, 2, lags, "constant").irf(12))
    for kind, responses in (("unit", expected.irfs), ("orthogonalised", expected.orth_irfs)):
        found = [fit.impulse_response(12, row=row, kind=kind, law="plug-in")["estimate"] for row in X["row"].values]
        assert_allclose(np.concatenate(found, axis=-1), responses, atol=1e-6)
    variances = np.cumsum(expected.orth_irfs[:12] ** 2, axis=0)
    shares = fit.variance_decomposition(12, by="row", law="plug-in")["estimate"][:, :, 0]
    assert_allclose(shares, variances / variances.sum(axis=-1, keepdims=True), atol=1e-6)


@pytest.mark.parametrize("covariance", ["kronecker", "unrestricted"])
@pytest.mark.parametrize("kind", ["generalised", "orthogonalised"])
@pytest.mark.parametrize(
    ("shock", "own", "earlier"),
    [
        ({"row": "r3", "col": "c2"}, [7], np.arange(7)),
        ({"row": "r3"}, CELLS[2], CELLS[:2].ravel()),
        ({"col": "c2"}, CELLS[:, 1], CELLS[:, 0]),
    ],
)
def test_a_shock_is_a_conditional_expectation(fit, covariance, kind, shock, own, earlier):
    Sigma = covariances(fit, covariance)
    Sigma = given_zero(Sigma, earlier) if kind == "orthogonalised" else Sigma
    weights = np.zeros(12)
    weights[own] = np.diag(Sigma)[own] ** -0.5
    expected = moving_average(fit.parameters, 7) @ Sigma @ weights / np.sqrt(weights @ Sigma @ weights)
    # Residuals are enlarged for the mean's coefficients: 16 in A, 48 in B and 12 in D.
    enlarged = 1 if covariance == "kronecker" else (1 - (16 + 48 + 12) / (197 * 12)) ** -0.5
    found = fit.impulse_response(6, kind=kind, covariance=covariance, **shock)
    assert_allclose(found["estimate"].to_numpy().reshape(7, 12), enlarged * expected, atol=1e-9)


@pytest.mark.parametrize("covariance", ["kronecker", "unrestricted"])
@pytest.mark.parametrize("kind", ["generalised", "orthogonalised"])
@pytest.mark.parametrize(("by", "sources"), [("cell", CELLS.reshape(12, 1)), ("row", CELLS), ("col", CELLS.T)])
def test_shares_are_variances_removed_by_conditioning(fit, covariance, kind, by, sources):
    Psi, Sigma = moving_average(fit.parameters, 5), covariances(fit, covariance)

    def variance(known):
        return np.cumsum(np.einsum("hij,jk,hik->hi", Psi, given_zero(Sigma, known.ravel()), Psi), axis=0)

    starts = [0 if kind == "orthogonalised" else s for s in range(len(sources))]
    removed = [variance(sources[a:s]) - variance(sources[a : s + 1]) for s, a in enumerate(starts)]
    found = fit.variance_decomposition(5, by=by, kind=kind, covariance=covariance, law="plug-in")["estimate"]
    expected = np.stack(removed, axis=-1) / variance(sources[:0])[..., None]
    assert_allclose(found.to_numpy().reshape(5, 12, -1), expected, atol=1e-9)


@given(st.permutations(range(4)), st.permutations(range(3)), st.integers(0, 1000), st.booleans())
def test_both_covariances_agree_when_the_residuals_are_separable(rows, cols, seed, ordered):
    rng = np.random.default_rng(seed)
    one, two = (np.eye(d) + 0.15 * rng.normal(size=(d, d)) for d in (4, 3))
    residuals = (one @ np.eye(12).reshape(12, 4, 3) @ two.T).reshape(12, 12)
    options = ("orthogonalised" if ordered else "generalised", (list(rows), list(cols)))
    kronecker = KroneckerShocks(((one @ one.T)[None], (two @ two.T)[None]), *options)
    dense, weights = FullShocks((residuals.T @ residuals)[None], (4, 3), *options), rng.normal(size=(1, 2, 4, 3))
    for target in ((2, 1), (3, None), (None, 0)):
        assert_allclose(kronecker.impact(target), dense.impact(target), atol=1e-9)
    for by, axis in (("cell", ()), ("row", -1), ("col", -2)):
        (total, parts), (other, others) = kronecker.variances(weights, by), dense.variances(weights, by)
        assert_allclose(total, other)
        assert_allclose(parts.sum(axis=axis), others.sum(axis=axis), atol=1e-9)


def test_an_order_is_a_reordered_panel(fit):
    order = {"row": ["r3", "r1", "r4", "r2"], "col": ["c2", "c3", "c1"]}
    other = bc.CMAR(fit.data.sel(order), (2, 1), diff_lags=2).fit_mle(seed=0)
    shock = {"row": "r1", "col": "c3", "kind": "orthogonalised", "law": "plug-in"}
    found = fit.impulse_response(4, order=order, **shock)["estimate"].sel(order)
    assert_allclose(found, other.impulse_response(4, **shock)["estimate"], atol=1e-5)


def test_bands_are_quantiles_of_each_draws_response(posterior):
    draws = {name: value.to_numpy() for name, value in posterior.idata["posterior"].items()}
    errors = np.zeros((4, 3))
    errors[1] = 1
    later = errors + draws["A1"] @ errors @ draws["A2"].mT + (draws["B1"] @ errors @ draws["B2"].mT)[:, :, 0]
    lower, median, upper = np.quantile(later, [0.1, 0.5, 0.9], axis=(0, 1))
    found = posterior.impulse_response(1, row="r2", kind="unit", prob=0.8).sel(horizon=1)
    assert_allclose(found["estimate"], median)
    assert_allclose(found["interval"], np.stack([lower, upper], axis=-1))


def test_posterior_shares_sum_to_one_and_are_selected_by_label(posterior):
    whole = posterior.variance_decomposition(3)
    assert_allclose(whole["estimate"].sum(("row_bis", "col_bis")), 1)
    part = posterior.variance_decomposition(3, rows=["r4", "r2"], cols="c3")
    assert part.equals(whole.sel(row=["r4", "r2"], col=["c3"]))


def test_a_rejected_covariance_gives_way_to_the_residuals(inseparable):
    fit, truth = inseparable
    expected = truth.covariance[:, 0].reshape((4, 3), order="F") / np.sqrt(truth.covariance[0, 0])

    def covered(**options):
        limits = fit.impulse_response(0, row="r1", col="c1", prob=0.99, **options)["interval"].to_numpy()[0]
        return ((limits[..., 0] < expected) & (expected < limits[..., 1])).sum()

    assert covered() >= 11
    with pytest.warns(SeparabilityWarning):
        assert covered(covariance="kronecker") <= 6


def test_few_residuals_give_no_unrestricted_covariance():
    fit = bc.CMAR(quarterly(T=22, diff_lags=0), (1, 1), diff_lags=0).fit_mle(seed=0)
    with pytest.raises(SpecificationError, match="needs 24 residuals, not 21"):
        fit.impulse_response(2, row="r1", covariance="unrestricted")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "say what is shocked"),
        ({"row": "r11"}, "Did you mean 'r1'"),
        ({"row": "r1", "kind": "orthogonalized"}, "orthogonalised"),
        ({"row": "r1", "prob": 90}, "prob"),
        ({"row": "r1", "order": {"col": ["c1", "c2", "c3"]}}, "no ordering"),
        ({"row": "r1", "kind": "orthogonalised", "order": ["r1"]}, "dict"),
        ({"row": "r1", "kind": "orthogonalised", "order": {"col": ["c2", "c1"]}}, r"lacks \['c3'\]"),
        ({"row": "r1", "kind": "orthogonalised", "order": {"col": ["c2", "c1", "c1"]}}, "twice"),
    ],
)
def test_bad_options(fit, options, message):
    with pytest.raises(SpecificationError, match=message):
        fit.impulse_response(3, **options)
