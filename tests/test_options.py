"""Every kind of model through every public member of its results. Other files test the numbers themselves."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import panel, public_members
from matplotlib.figure import Figure

import bayes_cmar as bc
from bayes_cmar.errors import CMARWarning, SpecificationError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::FutureWarning", "error::DeprecationWarning")

T, QUICK = 150, {"seed": 0, "workers": 1, "progress": False}
EVERYTHING = {"deterministic": "restricted_trend", "diff_lags": 2, "seasons": 4, "exog": np.cos(np.arange(T))}
EXTRAS = {"events": {"a": 100}, "shifts": {"b": 60}, "drift": "r1", "restrictions": bc.Restrictions(known1=[0, 1, -1])}
MODELS = {
    "no constant": ((4, 2), (2, 1), {"deterministic": "none"}),
    "restricted constant, no lags": ((2, 4), (1, 2), {"deterministic": "restricted_constant", "diff_lags": 0}),
    "everything": ((3, 2), (1, 1), EVERYTHING),
    "one column": ((3, 1), (1, 1), {}),
    "full rank on one side": ((3, 2), (1, 2), {"seasons": 2}),
    "full rank on both": ((2, 2), (2, 2), {}),
    "restricted, with all the extras": ((3, 2), (2, 1), EXTRAS),
    "a shift and a free constant": ((3, 2), (1, 2), {"shifts": {"b": 60}}),
    "rank zero with a drift": ((3, 2), (0, 0), {"drift": "r1", "shifts": {"b": 60}}),
    "rank zero": ((3, 2), (0, 0), {"deterministic": "restricted_trend"}),
    "rank zero and nothing else": ((2, 2), (0, 0), {"deterministic": "none", "diff_lags": 0}),
}
# What must be refused by name at ranks (0, 0), and also wherever the row space is not left to estimate.
NEED_RELATIONS = {
    "equations",
    "test_stationarity",
    "angles",
    "credible_radius",
    "mean_space",
    "plot_relations",
    "plot_spaces",
}
NEED_A_SPACE = {"limit_errors", "plot_modes", "wald_region"}
NEED_A_SPACE |= {"test_exclusion", "test_exogeneity", "test_restrictions", "test_vector"}
WRITERS = {"export_tables", "report", "save"}
# The quick tier takes the model with the most terms.
GRID = [pytest.param(name, marks=() if name == "everything" else pytest.mark.slow) for name in MODELS]


@pytest.fixture(scope="module", params=GRID)
def model(request):
    dims, ranks, options = MODELS[request.param]
    model = bc.CMAR(panel(dims, ranks, T, largest_root=0.6)[1], ranks, **options)
    model.options = options
    return model


def flexible(model):
    return bc.CMAR(model.data, model.ranks, noise="flexible", **model.options)


def future(model):
    return {"exog": np.zeros(3)} if model._problem.own_regressors else {}


def arguments(result, folder):
    """What each method is called with, if with anything."""
    rows, posterior = result.data.sizes["row"], isinstance(result, bc.Posterior)
    by_side = dict.fromkeys(("angles", "credible_radius", "mean_space", "wald_region"), (("row",), {}))
    # The bootstrap that suits flexible errors is slow, and has its own test.
    law = {"law": "sandwich"} if posterior and result.noise != bc.Noise() else {}
    return by_side | {
        "compare_asymptotic": ((), law),
        "add_posterior_predictive": ((5,), {}),
        "draws": (("D",), {}) if posterior else ((), {"draws": 8}),
        "estimate": (("Pi",), {}),
        "export_tables": ((folder,), law),
        "forecast": ((3,), future(result)),
        "impulse_response": ((3,), {"col": "c1"}),
        "interval": (("Sigma1",), {}),
        "limit_errors": ((3,), {}),
        "plot_forecast": ((3,), {"of": "relations" if result.ranks[0] else "cells"} | future(result)),
        "plot_impulse_response": ((3,), {"row": "r1", "kind": "orthogonalised", "cols": "c1"}),
        "plot_historical_decomposition": ((), {"cols": "c1"}),
        "plot_common_trends": ((), {"cols": "c1"}),
        "plot_variance_decomposition": ((3,), {"cols": "c1"}),
        "prior_sensitivity": ((1.2,), {"progress": False}),
        "report": ((folder / "report.html",), law),
        "save": ((folder / "again.nc",), {}),
        "standard_error": (("D",), {}),
        "test_exclusion": (("row", "r1"), {}),
        "test_exogeneity": (("row", "r2"), {}),
        "test_restrictions": ((), {"beta1": np.eye(rows)[:, :-1]}),
        "test_vector": (("row", np.ones(rows)), {}),
        "variance_decomposition": ((3,), {}),
    }


def assert_usable(value, name):
    """Fail on None, on numbers that are not finite, on what is blank, and on any type that is not known here."""
    match value:
        case xr.DataTree() | xr.Dataset() | dict():
            assert len(value), name
            assert_each_usable(value.items(), name)
        case list() | tuple():
            assert_each_usable(enumerate(value), name)
        case xr.DataArray() | np.ndarray() | float() | int() | np.number():
            assert np.isfinite(value).all(), name
        case str() | CMARWarning():
            assert str(value).strip(), name
        case Figure():
            assert any(ax.has_data() for ax in value.axes), name
        case pd.DataFrame() | pd.Series():
            assert len(value) and value.notna().to_numpy().any(), name
        case bc.HypothesisTest():
            # The bootstrap is slow, and has its own tests.
            assert 0 <= value.asymptotic_p_value <= 1 and value.statistic >= 0, name
        case bc.Parameters() | bc.Priors() | bc.Noise() | bc.Granger() | bc.Mode() | bc.WaldRegion():
            # A fit's covariance is in Sigma1 and Sigma2, so it has no Sigma, and its errors are normal.
            absent = {"Sigma", "nu", "volatility_persistence", "volatility_sd"}
            parts = [field.name for field in fields(value) if field.name in public_members(value) - absent]
            assert_each_usable(((part, getattr(value, part)) for part in parts), name)
        case bc.Summary():
            assert value.findings, name
            assert_usable([value.title, value.findings, *value.tables.values(), value.warnings], name)
        case bc.Equations():
            assert_usable([value.table, value.speeds, value.loadings, value.gaps(), value.summary()], name)
        case bc.Comparison():
            assert_usable([value.table, value.verdict, value.summary()], name)
        case bc.Fit():
            assert_usable([value.estimates, value.log_likelihood], name)
        case _:
            raise AssertionError(f"{name} is a {type(value).__name__}")


def assert_each_usable(items, name):
    for key, part in items:
        assert_usable(part, f"{name}[{key}]")


@pytest.mark.parametrize(
    "value",
    [
        None,
        object(),
        "",
        np.array([1, np.nan]),
        [1.0, None],
        {"a": (np.inf,)},
        xr.Dataset(),
        Figure(),
        replace(bc.random_parameters((2, 2), (1, 1), seed=0), D=np.full((2, 2), np.nan)),
        bc.Summary("Title", ["A finding."], {"caption": pd.DataFrame()}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_check_of_members_can_fail(value):
    with pytest.raises(AssertionError):
        assert_usable(value, "member")


@pytest.mark.parametrize("method", ["mle", "lse", "nuts", "tempering", "flexible"])
def test_every_member_of_a_saved_result_works_or_says_why_not(model, method, tmp_path):
    extras = set(model._problem.spec.extras)
    if (method == "nuts" and extras) or (method == "lse" and extras - {"shifts"}):
        with pytest.raises(SpecificationError, match="not available"):
            model.fit_lse() if method == "lse" else model.sample(sampler="nuts")
        return
    if method in ("mle", "lse"):
        original = getattr(model, f"fit_{method}")(seed=0)
    elif method == "flexible":
        original = flexible(model).sample(60, tune=60, chains=2, seed=0, progress=False)
    else:
        original = model.sample(60, tune=60, chains=2, sampler=method, seed=0, progress=False)
    original.save(tmp_path / "fit.nc")
    result = bc.load(tmp_path / "fit.nc")
    assert str(result.summary()) == str(original.summary())
    assert "<table" in result._repr_html_()

    refused = {"wald_region"} if method == "lse" else set()
    if model.ranks[0] in (0, model.data.sizes["row"]):
        refused |= NEED_A_SPACE
    if model.ranks == (0, 0):
        refused |= NEED_RELATIONS
    refused |= {"limit_errors"} if extras else set()
    refused |= {name for name in NEED_A_SPACE if name.startswith("test_") and "restrictions" in extras}
    # The two samplers' draws go through the same slow code for pages, so one of them is enough.
    skipped = {"report", "export_tables"} if method == "nuts" else set()
    given = arguments(result, tmp_path)
    for name in sorted(public_members(result) - skipped):
        member, (positional, keywords) = getattr(result, name), given.get(name, ((), {}))
        if name in refused:
            with pytest.raises(SpecificationError, match=r"rank|not mixed normal|not available"):
                member(*positional, **keywords)
        elif name == "volatility" and method != "flexible":
            with pytest.raises(SpecificationError, match="noise='flexible'"):
                member()
        elif name == "imputed":
            with pytest.raises(SpecificationError, match="no cell of this panel is missing"):
                member()
        elif name == "outlying_dates":
            # The errors are normal, so one such date is rare and two are unheard of.
            assert len(member()) <= 1 and list(member()) == ["size", "volatility", "row", "col"]
        elif name in WRITERS:
            before = set(tmp_path.iterdir())
            assert member(*positional, **keywords) is None, name
            written = set(tmp_path.iterdir()) - before
            assert written and all(path.stat().st_size for path in written), name
        elif name == "settings":
            assert_usable({key: value for key, value in member.items() if key not in ("cores", "starts")}, name)
        else:
            assert_usable(member(*positional, **keywords) if callable(member) else member, name)
    if method in ("tempering", "flexible"):
        assert "Other estimators" in (tmp_path / "report.html").read_text(encoding="utf-8")
        assert len(pd.read_csv(tmp_path / "checks.csv")) == 8

    estimates = getattr(result, "mle", result).estimates
    for name in [name for name in estimates if estimates[name].size] + ["Pi"]:
        assert_usable(result.interval(name), name)
    assert result.relations().shape[-3:] == (T, *model.ranks)
    assert result.forecast(3, **future(result)).shape[2:] == (3, *model.data.shape[1:])
    assert result.diagnose()["meaning"].notna().all()
    if isinstance(result, bc.Posterior):
        assert 0 <= result.probability_i1 <= 1
        assert sum(mode.probability for mode in result.modes()) == pytest.approx(1)
    else:
        assert result.granger().C.shape == (model.data[0].size,) * 2


@pytest.mark.parametrize("law", ["sandwich", "limit", "residual", "wild"])
def test_every_law_draws(model, law):
    if law == "limit" and set(model._problem.spec.extras) - {"shifts"}:
        pytest.skip("this law is refused, which test_extras checks")
    assert_usable(model.fit_mle(seed=0).draws(law, draws=4, **QUICK), law)


def test_the_vector_fit_nests_the_model_and_forecasts(model):
    vector = model.fit_johansen()
    assert vector.log_likelihood >= model.fit_mle(seed=0).log_likelihood - 1e-6
    assert "Johansen" in str(vector.summary())
    assert_usable(vector.forecast(3, draws=5, seed=0, **future(model)), "forecast")


def test_the_model_is_scored_out_of_sample(model):
    methods = ["mle", "posterior"] + ([] if model._problem.spec.extras else ["lse"])
    evaluation = model.evaluate_forecasts(2, methods=methods, every=100, draws=100, **QUICK)
    assert np.isfinite(evaluation.table.drop(columns="std_error")).all(axis=None)
    models = {"model": model, "flexible": flexible(model), "none": bc.CMAR(model.data, (0, 0))}
    assert np.isfinite(bc.leave_future_out(models, folds=1, draws=20, **QUICK).table).all(axis=None)
