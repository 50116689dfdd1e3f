import copy
import errno
import json
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import FIXTURES, edited, panel, reloaded
from numpy.testing import assert_allclose

import bayes_cmar as bc
from bayes_cmar.errors import DataError, OutputExistsError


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


@pytest.fixture(scope="module")
def saved(post, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    post.save(path)
    return path


def test_format_2_stores_blocks_by_name(post, saved):
    tree = xr.load_datatree(saved)
    assert tree.attrs["bayes_cmar_format"] == 2
    shapes = {"alpha1": (3, 1), "beta1": (3, 1), "B1": (1, 3, 3), "root1": (3, 3), "free": (1, 3, 2)}
    shapes |= {"alpha2": (2, 1), "beta2": (2, 1), "B2": (1, 2, 2), "root2": (2, 2)}
    draws, peaks = tree["sampler/state"].data_vars, tree["point_fit/state"].data_vars
    assert {name: block.shape[2:] for name, block in draws.items()} == shapes
    assert {name: block.shape[1:] for name, block in peaks.items()} == shapes

    # Each name holds what it says: with the stored units, the blocks give the reported quantities.
    scales = np.kron(tree["point_fit"]["row_scale"], tree["point_fit"]["col_scale"])
    block = {name: values.to_numpy()[1, 7] for name, values in draws.items()}
    shown = post.idata["posterior"].to_dataset().isel(chain=1, draw=7)
    alpha, beta, B, root = (np.kron(block[f"{name}1"], block[f"{name}2"]) for name in ("alpha", "beta", "B", "root"))
    assert_allclose(scales[:, None] * (alpha @ beta.T) / scales, np.kron(shown["A1"], shown["A2"]))
    assert_allclose(scales[:, None] * B / scales, np.kron(shown["B1"], shown["B2"]))
    assert_allclose(np.outer(scales, scales) * np.linalg.inv(root @ root.T), np.kron(shown["Sigma1"], shown["Sigma2"]))


def with_block(group):
    return group.assign(novelty=1.0)


def with_setting(section):
    def change(group):
        facts = json.loads(group.attrs["record"])
        facts[section]["novelty"] = 1
        return group.assign_attrs(record=json.dumps(facts))

    return change


@pytest.mark.parametrize(
    ("group", "change", "sign"),
    [
        (
            "",
            lambda root: root.assign_attrs(bayes_cmar_format=3),
            "has format version 3, and this release reads up to 2",
        ),
        ("point_fit/state", with_block, "holds 'novelty'"),
        ("sampler/state", with_block, "holds 'novelty'"),
        ("sampler/noise", with_block, "holds 'novelty'"),
        ("sampler/latent", with_block, "holds 'novelty'"),
        ("point_fit", with_setting("spec"), "holds 'novelty'"),
        ("sampler", with_setting("priors"), "holds 'novelty'"),
    ],
)
def test_a_file_from_a_newer_release_asks_for_an_upgrade(saved, group, change, sign, tmp_path):
    with pytest.raises(DataError, match=f"edited.nc was saved by a newer bayes-cmar: it {sign}.*Upgrade"):
        bc.load(edited(saved, tmp_path, **{group: change}))


def assert_same_groups(found, expected):
    assert set(found.groups) == set(expected.groups)
    for path in expected.groups[1:]:
        xr.testing.assert_identical(found[path].to_dataset(), expected[path].to_dataset())


@pytest.mark.parametrize("sampler", ["nuts", "tempering"])
def test_numpy_scalars_as_options_are_saved(sampler, tmp_path):
    priors = bc.Priors(lag_scale=np.float32(0.25), covariance_df=np.int64(3))
    terms = {"diff_lags": np.int8(1), "seasons": np.int64(2), "deterministic": np.str_("constant")}
    model = bc.CMAR(panel((3, 2), (1, 1), T=120)[1], np.array([1, 1]), priors=priors, **terms)
    search = {"seed": np.uint32(3), "starts": np.int64(5), "cores": np.int16(1)}
    options = {"tune": np.int8(100), "chains": np.int8(2), "max_extensions": np.int32(0), "progress": np.False_}
    options |= search | {"target_accept": np.float32(0.75), "sampler": np.str_(sampler)}
    post = model.sample(np.int8(70), **options)
    loaded = reloaded(post, tmp_path)
    assert (loaded.settings, loaded.priors, loaded.seed) == (post.settings, priors, 3)
    plain = model.sample(70, **{name: value.item() for name, value in options.items()})
    assert loaded.draws("D").equals(plain.draws("D"))
    assert reloaded(model.fit_lse(**search), tmp_path).seed == 3


def with_additions(idata):
    idata.attrs["note"] = {"by": None}
    idata["stacked"] = az.extract(idata, var_names=["D", "beta1"])
    labels = {"pair": pd.Index([("a", 1), ("b", 2)], tupleize_cols=False), "mixed": np.array([1, "x"], dtype=object)}
    idata["mine/deeper"] = xr.Dataset({"flag": (("pair", "mixed"), np.eye(2, dtype=bool))}, labels, {"done": True})
    idata["sampler"] = idata["constant_data"] = xr.Dataset({"own": 1.0})
    idata["posterior"]["beta1"] = -idata["posterior"]["beta1"]
    return idata


CUTS = {
    "burnt": lambda idata: idata.sel(draw=slice(10, None)),
    "thinned": lambda idata: idata.isel(draw=slice(None, None, 3), chain=[1]),
    "one chain": lambda idata: idata.sel(chain=1),
    "no draws": lambda idata: idata.isel(draw=slice(0)),
    "some data": lambda idata: idata.sel(col="c2", row=["r3", "r1"], time=slice(50, None)),
    "posterior alone": lambda idata: idata.drop_nodes(["sample_stats", "observed_data"]),
    "no posterior": lambda idata: idata.drop_nodes("posterior"),
    "added to": with_additions,
}


@pytest.mark.slow
@pytest.mark.parametrize("cut", CUTS)
def test_a_changed_idata_comes_back_as_it_was_beside_the_whole_run(post, cut, tmp_path):
    changed = copy.copy(post)
    changed.idata = CUTS[cut](post.idata.copy(deep=True))
    loaded = reloaded(reloaded(changed, tmp_path), tmp_path)
    assert_same_groups(loaded.idata, changed.idata)
    assert changed.idata.attrs.items() <= loaded.idata.attrs.items()
    assert loaded.data.equals(post.data) and loaded.convergence.equals(post.convergence)
    assert loaded.forecast(2).equals(post.forecast(2))


def test_odd_labels_and_attributes_are_kept_and_not_acted_upon(tmp_path):
    attrs = {"scale_factor": 2.0, "_FillValue": 0, "units": "days since 2000-01-01", "CLASS": "a", "": 2**70}
    attrs |= {"coordinates": "row", "source": "a\0b", "a/b": "\udce9", "name": np.str_("x")}
    coords = {"time": np.arange(60), "row": ["", "a\0b", " é\n"], "col": ["nan", "χ/²"]}
    X = xr.DataArray(panel((3, 2), (1, 1), T=60)[1], coords, attrs=attrs)
    post = bc.CMAR(X, (1, 1)).sample(10, tune=10, seed=0, progress=False)
    for result in (post.mle, post):
        loaded = reloaded(result, tmp_path)
        xr.testing.assert_identical(loaded.data.rename(None), result.data)
    assert_same_groups(loaded.idata, post.idata)


def test_another_runs_idata_is_refused_before_anything_is_written(post, tmp_path):
    other = bc.CMAR(2 * post.data, (1, 1)).sample(10, tune=10, seed=0, progress=False)
    other.idata = post.idata
    with pytest.raises(DataError, match="was not saved"):
        other.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())
