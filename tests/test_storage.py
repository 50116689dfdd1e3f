import errno
import json
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import dense_log_likelihood, panel

import bayes_cmar as bc
from bayes_cmar.errors import DataError, OutputExistsError

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def post():
    model = bc.CMAR(panel((3, 2), (1, 1), T=120)[1], (1, 1), priors=bc.Priors(lag_scale=2))
    return model.sample(40, tune=40, chains=2, progress=False)


def test_a_saved_posterior_keeps_everything_and_opens_in_arviz(post, tmp_path):
    post.add_log_likelihood()
    post.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.idata.equals(post.idata)
    assert (loaded.priors, loaded.seed, loaded.settings, loaded.notes) == (
        post.priors,
        post.seed,
        post.settings,
        post.notes,
    )
    assert loaded.mle.peaks.equals(post.mle.peaks)
    assert list(map(str, loaded.warnings)) == list(map(str, post.warnings))
    plain = az.from_netcdf(tmp_path / "fit.nc")
    assert plain["posterior"]["beta1"].equals(post.draws("beta1"))
    assert "pymc" in json.loads(plain.attrs["versions"])
    plain.close()
    # The seed that was drawn and recorded repeats the run.
    again = bc.CMAR(loaded.data, loaded.ranks, priors=loaded.priors).sample(
        40, tune=40, chains=2, seed=loaded.seed, progress=False
    )
    assert again.draws("D").equals(post.draws("D"))
    loaded.save(tmp_path / "fit.nc", overwrite=True)
    assert bc.load(tmp_path / "fit.nc").idata.equals(post.idata)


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
    assert "Row combination 2" in str(post.summary())
    assert np.isfinite(post.forecast(2, exog=np.zeros(2), seed=0)).all()

    fit = bc.load(FIXTURES / "format-1-lse.nc")
    assert fit.method == "lse"
    xr.testing.assert_allclose(fit.estimates, xr.load_dataset(FIXTURES / "format-1-lse.nc", group="estimates"))


def test_nothing_is_overwritten_unasked(post, tmp_path):
    path = tmp_path / "fit.nc"
    path.write_text("earlier")
    for write in (post.save, post.report, post.mle.save):
        with pytest.raises(OutputExistsError, match="already exists"):
            write(path)
    assert path.read_text() == "earlier"


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(post, tmp_path, monkeypatch, failure):
    path, write_bytes = tmp_path / "fit.nc", Path.write_bytes
    path.write_text("earlier")

    def half(self, content):
        write_bytes(self, content[:1000])
        raise failure

    monkeypatch.setattr(Path, "write_bytes", half)
    with pytest.raises(type(failure)):
        post.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "earlier"


def test_files_that_are_not_fits_are_named(tmp_path):
    xr.Dataset(attrs={"bayes_cmar_format": 99}).to_netcdf(tmp_path / "future.nc", engine="h5netcdf")
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    (tmp_path / "cut.nc").write_bytes((FIXTURES / "format-1-lse.nc").read_bytes()[:5000])
    for name, message in {
        "future": "format version 99",
        "data": "not a fit saved by",
        "cut": "damaged",
        "absent": "no file",
    }.items():
        with pytest.raises(DataError, match=message):
            bc.load(tmp_path / f"{name}.nc")
