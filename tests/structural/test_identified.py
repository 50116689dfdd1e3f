"""Shocks of a given size or with given signs, historical decompositions, and the vector model's responses."""

import numpy as np
import pytest
import xarray as xr
from helpers import moving_average, quarterly, vecm

import bayes_cmar as bc
from bayes_cmar import errors

SIGNS = {("r1", "c1"): "+", ("r2", "c1"): "-"}


def test_a_shock_has_its_size_on_impact_in_every_draw(posterior, fit):
    found = posterior.impulse_response(3, row="r2", col="c3", size=-0.25).sel(row="r2", col="c3", horizon=0)
    assert [found["estimate"], *found["interval"]] == pytest.approx([-0.25] * 3)
    sized, usual = (fit.impulse_response(3, row="r2", size=size, law="plug-in")["estimate"] for size in (2, None))
    xr.testing.assert_allclose(sized, 2 * usual / usual.sel(row="r2", horizon=0).mean().item())


def test_the_share_accepted_is_that_of_the_angle_between_the_signs(fit):
    Sigma = fit.Sigma1.to_numpy()
    correlation = -Sigma[0, 1] / np.sqrt(Sigma[0, 0] * Sigma[1, 1])
    found = fit.impulse_response(2, signs=SIGNS, law="plug-in", covariance="kronecker", prob=0.99)
    assert found.attrs["accepted"] == pytest.approx(1 - np.arccos(correlation) / np.pi, abs=0.04)
    first = found["interval"].sel(horizon=0, col="c1")
    assert (first.sel(row="r1") > 0).all() and (first.sel(row="r2") < 0).all()


@pytest.mark.slow
def test_sign_identified_bands_cover_a_simulated_truth():
    rng, inside = np.random.default_rng(0), []
    for seed in range(40):
        truth = bc.random_parameters((3, 2), (1, 1), seed=seed)
        direction = rng.normal(size=6)
        impact = np.linalg.cholesky(np.kron(truth.Sigma1, truth.Sigma2)) @ direction / np.linalg.norm(direction)
        true = (moving_average(truth, 7) @ impact).reshape(7, 3, 2)
        signs = {(f"r{i + 1}", "c1"): (int(np.sign(true[i, i, 0])), [i]) for i in range(3)}
        fit = bc.CMAR(bc.simulate(truth, 300, seed=rng), (1, 1)).fit_mle(seed=0)
        limits = fit.impulse_response(6, signs=signs, prob=0.9)["interval"].to_numpy()
        inside.append(((limits[..., 0] < true) & (true < limits[..., 1])).mean())
    assert np.mean(inside) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signs": {"r1": "+"}}, "each of signs"),
        ({"signs": {("r1", "c1"): "up"}}, "each of signs"),
        ({"signs": {("r1", "c1"): "+", ("r1", None): "-"}}, "0 of .* random shocks"),
        ({"signs": SIGNS, "kind": "unit"}, "no kind"),
        ({"signs": SIGNS, "row": "r3", "col": "c1", "size": 1}, "among its signs"),
        ({"row": "r1", "horizons": range(3)}, "need signs"),
        ({"row": "r1", "size": 0}, "other than zero"),
    ],
)
def test_a_bad_shock_is_named(fit, options, message):
    with pytest.raises(errors.CMARError, match=message):
        fit.impulse_response(2, law="plug-in", **options)


@pytest.mark.parametrize(
    "options", [{}, {"by": "col", "order": {"col": ["c3", "c1", "c2"]}}, {"signs": SIGNS, "horizons": [0, 1]}], ids=str
)
def test_a_historical_decomposition_adds_up_to_the_data(posterior, options):
    terms = {"seasons": 4, "events": {"a": "2000-Q1"}, "shifts": {"b": "1990"}, "drift": "r1"}
    for result in (posterior, bc.CMAR(posterior.data, (2, 1), **terms).fit_mle(seed=0)):
        found = result.historical_decomposition(**options)["estimate"]
        np.testing.assert_allclose(found.sum("source"), result.data[2:], rtol=0, atol=1e-8)
        assert (found.std("time") > 0).all()


def test_each_source_is_the_sum_of_its_past_shocks_responses(fit):
    p, errors_ = fit.parameters, fit.residuals.to_numpy().reshape(-1, 12)
    root = np.linalg.cholesky(np.kron(p.Sigma1, p.Sigma2))
    shocks, Psi = np.linalg.solve(root, errors_.T).T, moving_average(p, len(errors_))
    expected = np.einsum("hij,jk,hk->i", Psi, root[:, 3:6], shocks[::-1, 3:6])
    found = fit.historical_decomposition(law="plug-in", covariance="kronecker")["estimate"]
    np.testing.assert_allclose(found.sel(source="r2")[-1].to_numpy().ravel(), expected, atol=1e-8)


def test_the_vector_models_responses_are_statsmodels():
    X = quarterly((2, 3), (1, 2))
    found, other = bc.CMAR(X, (1, 2)).fit_johansen(), vecm(X, 2, 1, "constant").irf(5)
    for kind, expected in (("unit", other.irfs), ("orthogonalised", other.orth_irfs)):
        responses = found.impulse_response(5, row="r2", col="c1", kind=kind, size=expected[0, 3, 3], seed=0)
        np.testing.assert_allclose(responses["estimate"].to_numpy().reshape(6, 6), expected[..., 3], atol=1e-7)
        assert (responses["interval"].diff("bound")[1:] > 0).all()


def test_the_panels_of_a_row_share_a_scale(fit):
    for figure in (
        fit.plot_impulse_response(4, row="r1", col="c1", law="plug-in"),
        fit.plot_historical_decomposition(),
    ):
        limits = np.reshape([ax.get_ylim() for ax in figure.axes], (4, 3, 2))
        assert not np.ptp(limits, axis=1).any() and np.ptp(limits, axis=0).all()
