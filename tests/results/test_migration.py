"""Files that earlier releases wrote."""

import json
from dataclasses import asdict

import numpy as np
import pytest
import xarray as xr
from helpers import FIXTURES, dense_log_likelihood, edited, reloaded
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import bayes_cmar as bc
from bayes_cmar.bayes.run import DRAWN_BY
from bayes_cmar.errors import DataError, DataWarning

# What the first release says of each file.
RELEASED_WARNINGS = {
    "format-1-lse.nc": [
        "ShortSampleWarning: the sample spans only 38 reversion times, 1 / (1 - largest root), so asymptotic "
        "intervals for the spaces can be far too narrow. Use the posterior"
    ],
    "format-1-posterior.nc": [
        "RHatWarning: R-hat is 1.654 for projector1[1, 1], above 1.01: the chains disagree. Ask for more draws",
        "EffectiveSampleSizeWarning: projector2[0, 0] has 9 effective draws, fewer than 400. Ask for more draws",
    ],
}


def test_format_1_still_opens_whole():
    post = bc.load(FIXTURES / "format-1-posterior.nc")
    assert (post.ranks, post.diff_lags, post.deterministic, post.seed) == ((2, 1), 1, "restricted_trend", 7)
    assert post.priors == bc.Priors(lag_scale=0.4)
    assert post.data["row"].values.tolist() == ["GDP", "prices", "rate é"]
    exog = post.idata["constant_data"]["exog"].to_numpy()
    assert_allclose(
        dense_log_likelihood(post.mle.parameters, post.data.to_numpy(), exog).sum(), post.mle.log_likelihood
    )
    # What today's code computes from the stored states is what was stored beside them.
    stored = post.idata["log_likelihood"]["X"].to_numpy()
    assert_allclose(post.add_log_likelihood()["log_likelihood"]["X"], stored)
    assert_allclose(
        post.relations(1)[0, 0],
        post.draws("beta1")[0, 0].values.T @ post.data.values @ post.draws("beta2")[0, 0].values,
    )
    assert "Take s2 = " in str(post.summary())
    assert np.isfinite(post.forecast(2, exog=np.zeros(2), seed=0)).all()

    fit = bc.load(FIXTURES / "format-1-lse.nc")
    assert fit.method == "lse"
    xr.testing.assert_allclose(fit.estimates, xr.load_dataset(FIXTURES / "format-1-lse.nc", group="estimates"))


@pytest.mark.parametrize("change", [lambda group: group.isel(draw=slice(3, None)), lambda group: None])
def test_an_early_file_whose_idata_was_cut_loads_and_says_what_is_lost(change, tmp_path):
    source = FIXTURES / "format-1-posterior.nc"
    with pytest.warns(DataWarning, match="statistics were cut"):
        loaded = bc.load(edited(source, tmp_path, posterior=change, sample_stats=change))
    assert loaded.relations(5).equals(bc.load(source).relations(5))
    assert "statistics were cut" in str(reloaded(loaded, tmp_path).summary())


@pytest.mark.parametrize(
    ("group", "change", "message"),
    [
        ("observed_data", lambda data: data * 1.01, "do not belong together"),
        ("observed_data", lambda data: data + 1, "shifted or rescaled"),
        ("observed_data", lambda data: data.isel(row=[1, 0, 2]), "do not belong together"),
        ("observed_data", lambda data: data.isel(time=slice(-1)), "have shape"),
        ("observed_data", lambda data: data.isel(row=[0, 1]), "have shape"),
        ("constant_data", lambda data: 2 * data, "shifted or rescaled"),
        ("constant_data", lambda data: None, "have shape"),
        ("sampler", lambda run: run.isel(position=slice(-1)), "numbers each"),
        ("sampler", lambda run: run.assign(state=run["state"] * 1.01), "do not belong to its data"),
        ("posterior", lambda draws: draws * 1.01, "do not belong to its data"),
    ],
)
def test_parts_that_do_not_belong_together_are_refused(group, change, message, tmp_path):
    with pytest.raises(DataError, match=f"edited.nc is damaged.*{message}"):
        bc.load(edited(FIXTURES / "format-1-posterior.nc", tmp_path, **{group: change}))


def assert_holds_version_1(result, stored):
    """`result` has every array and fact of the version 1 file `stored`, which is read here without the package."""
    record, group = result._record, stored["point_fit"]
    design, search = record.problem.design, record.estimate.search
    arrays = {"row_scale": design.units.scales[0], "col_scale": design.units.scales[1], "centre": design.units.centre}
    arrays |= {f"peak_{name}": [vars(peak)[name] for peak in search.peaks] for name in vars(search.peaks[0])}
    assert set(arrays) == set(group.data_vars)
    for name, values in arrays.items():
        assert_array_equal(values, group[name], err_msg=name)
    facts = {"spec": asdict(design.spec), "method": record.estimate.method, "seed": record.laws.seed}
    facts |= {"n_starts": search.n_starts, "settled": search.settled, "time_centre": design.units.time_centre}
    facts |= {"exog_centre": list(design.units.exog_centre), "exog_scale": list(design.units.exog_scale)}
    extras = [facts["spec"].pop(name) for name in ("n_shifts", "drifting", "held", "unloaded")]
    assert extras == [0, (), 0, (0, 0)]
    assert json.loads(json.dumps(facts)) == json.loads(group.attrs["record"])
    assert result.data.equals(stored["observed_data"]["X"])
    if "constant_data" in stored.children:
        assert_array_equal(design.exog, stored["constant_data"]["exog"])
    if "sampler" not in stored.children:
        xr.testing.assert_allclose(result.estimates, stored["estimates"].to_dataset())
        return

    run = record.run
    assert_array_equal(run.states, stored["sampler"]["state"])
    assert_equal(run.stats, {name: values.to_numpy() for name, values in stored["sample_stats"].data_vars.items()})
    facts = {"priors": asdict(result.priors), "convergence": asdict(run.convergence), "multimodal": run.multimodal}
    facts |= {name: getattr(result, name) for name in ("seed", "settings", "sampler", "notes")}
    recorded = json.loads(stored["sampler"].attrs["record"])
    # The settings that version 1 lacked take their defaults, and belong to errors that it could not have.
    assert facts == recorded | {"priors": asdict(bc.Priors()) | recorded["priors"]}
    assert result.noise == bc.Noise()
    assert set(result.idata.children) == set(stored.children) - {"point_fit", "sampler"}
    for name, found in result.idata.children.items():
        xr.testing.assert_identical(found.to_dataset().drop_vars(DRAWN_BY, errors="ignore"), stored[name].to_dataset())


@pytest.mark.parametrize("name", RELEASED_WARNINGS)
def test_nothing_is_lost_in_migrating_or_in_saving_again_as_format_2(name, tmp_path):
    stored, migrated = xr.load_datatree(FIXTURES / name), bc.load(FIXTURES / name)
    again = reloaded(migrated, tmp_path)
    versions = [tree.attrs["bayes_cmar_format"] for tree in (stored, xr.load_datatree(tmp_path / "again.nc"))]
    assert versions == [1, 2]
    for result in (migrated, again):
        assert_holds_version_1(result, stored)
        assert [f"{type(warning).__name__}: {warning}" for warning in result.warnings] == RELEASED_WARNINGS[name]


def test_format_2_with_missing_cells_and_every_extra_still_opens_whole():
    file = FIXTURES / "format-2-missing.nc"
    post, stored = bc.load(file), xr.load_dataset(file, group="sampler/latent")["imputed"]
    assert (post.ranks, post.noise, post.seed) == ((1, 2), bc.Noise(tails="student"), 3)
    assert_array_equal(post.imputed().to_numpy()[..., post.data.isnull().to_numpy()], stored)
    assert_allclose(post.equations().beta1.squeeze(), [1, -1, 0], atol=1e-9)
    text = " ".join(post.summary().findings)
    assert all(
        part in text for part in ("a drift in r3", "1972-Q3 (slump)", "1976-Q1 (reform)", "7 (2.9%) are missing")
    )
    assert np.isfinite(post.forecast(2, seed=0)).all()
