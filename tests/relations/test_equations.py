"""The relations as equations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import TERMS, moving_average, quarterly

import bayes_cmar as bc
from bayes_cmar.errors import SpecificationError


@pytest.fixture(scope="module")
def denmark(data_dir):
    table = pd.read_csv(data_dir / "vector/denmark.csv")[["LRM", "LRY", "IBO", "IDE"]]
    X = xr.DataArray(table.to_numpy()[..., None], {"row": list(table)}, ("time", "row", "col"))
    return lambda **options: bc.CMAR(X, (1, 1), deterministic="restricted_constant", seasons=4, **options).fit_mle(
        seed=0
    )


def test_denmarks_equations_are_urcas_with_no_rescaling(denmark):
    found = denmark().equations()
    beta, alpha = [1, -1.032948826, 5.206918662, -4.215879390], [-0.212954944, 0.115022042, 0.023177240, 0.029411088]
    assert found.table["estimate"].to_list() == pytest.approx([*beta, -6.059931700, *alpha], abs=1e-6)
    assert found.table.index[3:6].to_list() == ["beta1[IDE]", "constant", "loadings[LRM]"]
    assert found.lines[0].startswith("In the long run, LRM = 1.03 LRY - 5.21 IBO + 4.22 IDE + 6.06 (LRY: ")


def test_restricted_fits_give_urcas_likelihood_ratios(denmark):
    stated = {"beta1": [{"LRM": 1, "LRY": -1}, {"IBO": 1}, {"IDE": 1}]}, {"alpha1": {"LRM": 1}}
    free, held = denmark(), [denmark(restrictions=bc.Restrictions(**given)) for given in stated]
    ratios = [2 * (free.log_likelihood - fit.log_likelihood) for fit in held]
    assert ratios == pytest.approx([0.0431709268, 6.660435821], abs=1e-7)
    assert [free.n_parameters - fit.n_parameters for fit in held] == [1, 3]
    assert held[0].equations().lines[0].startswith("In the long run, LRM = LRY - 5.3 IBO")


@pytest.mark.parametrize(
    "options",
    [*({"deterministic": terms} for terms in TERMS), {"drift": ["r2"], "shifts": {"a": "1990", "b": "2000"}}],
    ids=str,
)
def test_the_gaps_and_loadings_give_back_the_fitted_changes(options):
    X = quarterly((4, 3), (2, 2), diff_lags=0) * [1, 100, 0.01]
    fit = bc.CMAR(X, (2, 2), diff_lags=0, **options).fit_mle(seed=0)
    found = fit.equations(row=["r4", "r2"], law="plug-in")
    np.testing.assert_array_equal(found.beta1.sel(row=["r4", "r2"]), np.eye(2))
    assert found.loadings["relation1"].to_numpy().tolist() == ["r4", "r2"]
    left = (
        X.diff("time")
        - fit.residuals
        - xr.dot(found.loadings, found.gaps().shift(time=1), dim=["relation1", "relation2"])
    )
    if options.get("deterministic") in ("constant", "restricted_trend"):
        left -= left.mean("time")
    assert float(np.abs((left - fit.estimates.get("drift", 0)) / X.diff("time").std("time")).max()) < 1e-8


def test_a_side_of_full_rank_is_the_identity_with_its_own_names():
    fit = bc.CMAR(quarterly((3, 2), (1, 2)), (1, 2)).fit_mle(seed=0)
    found = fit.equations()
    xr.testing.assert_equal(
        found.beta2.rename(None), xr.DataArray(np.eye(2), {"col": ["c1", "c2"], "relation2": ["c1", "c2"]})
    )
    assert found.lines[0].startswith("In each column, ") and " in c2 is off" in found.adjustment_lines[1]
    assert "quarter" in found.adjustment_lines[0] and found.lines[0] in fit.summary().findings


def test_half_lives_are_those_of_the_dense_system(fit):
    found, p = fit.equations(), fit.parameters
    beta = np.kron(found.beta1, found.beta2)
    Pi, Psi = np.kron(p.A1, p.A2), moving_average(p, 60)
    for i, (_, row) in enumerate(found.speeds.iterrows()):
        start = np.linalg.pinv(beta.T)[:, i]
        # Levels that have long stood at `start` move as they would after an error of Pi start at every date.
        gaps = np.append(1, 1 + np.cumsum(Psi @ Pi @ start, axis=0) @ beta[:, i])
        last = np.argmax(gaps <= 0.5)
        assert row["half_life"] == pytest.approx(np.interp(0.5, gaps[[last, last - 1]], [last, last - 1]))
        assert row["speed"] == pytest.approx(1 - gaps[1])


def test_a_posteriors_equations_are_its_normalised_draws(posterior):
    found = posterior.equations(row=["r1", "r3"], prob=0.9)
    expected = posterior.interval("beta1", 0.9, c=["r1", "r3"])
    np.testing.assert_allclose(found.interval("beta1"), expected, atol=1e-10)
    raw = posterior.draws("Pi").stack(sample=("chain", "draw")).transpose("sample", ...)
    own = xr.dot(
        *(found.draws(name).rename({side: f"{side}_bis"}) for name, side in (("beta1", "row"), ("beta2", "col"))),
        found.draws("loadings"),
        dim=["relation1", "relation2"],
    )
    np.testing.assert_allclose(own.isel(chain=0).transpose("draw", *raw.dims[1:]), raw, atol=1e-10)


def test_signs_stay_put_in_rolling_fits():
    gap = np.array([[1.0], [-1.0]])
    X = bc.simulate(bc.Parameters(alpha1=-0.2 * gap, beta1=gap, alpha2=gap[::-1] / 2, beta2=gap[::-1]), 700, seed=0)
    for start in range(0, 500, 50):
        found = bc.CMAR(X[start : start + 200], (1, 1), diff_lags=0).fit_mle(seed=0).equations(law="plug-in")
        assert np.outer(found.beta1, found.beta2) == pytest.approx(gap @ gap.T, abs=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"row": "r1"}, "must name 2 row"),
        ({"col": "c9"}, "no column 'c9'"),
        ({"row": ["r1", "r1"]}, "twice"),
        ({"mode": 2}, "at most 1"),
    ],
)
def test_a_bad_choice_is_named(fit, options, message):
    with pytest.raises(SpecificationError, match=message):
        fit.equations(**options)
