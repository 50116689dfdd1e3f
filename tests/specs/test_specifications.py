import pytest
from helpers import ROOT

import bayes_cmar as bc
from bayes_cmar.errors import DataError, SpecificationError

MODELS = ROOT / "models"


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.name)
def test_the_ready_made_specifications_are_valid(path):
    assert callable(bc.load_spec(path).run)


@pytest.mark.parametrize(("name", "best"), [("oecd", 3279.514), ("fama_french", -8592.31)])
@pytest.mark.usefixtures("data_dir")
def test_the_real_specifications_reach_their_optima(name, best):
    assert bc.load_spec(MODELS / f"{name}.toml").build().fit_mle(seed=0).log_likelihood == pytest.approx(best, abs=0.01)


def test_a_specification_finds_files_beside_it_and_takes_regressors(folder, monkeypatch):
    rows = [f"{1950 + t // 4}-Q{t % 4 + 1},{t % 7}" for t in range(200)]
    (folder / "oil.csv").write_text("\n".join(["date,oil", *rows]))
    (folder / "a.toml").write_text('[data]\nfile = "panel.csv"\n[exog]\nfile = "oil.csv"\n[model]\nranks = [1, 1]')
    monkeypatch.chdir(folder.parent)
    fit = bc.load_spec(folder / "a.toml").build().fit_mle(seed=0)
    assert fit.estimates["regressor"].values.tolist() == ["oil"]


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        (
            '[data]\nfile = "x.csv"\n[model]\nrnaks = [1, 1]',
            SpecificationError,
            "at model: unknown key 'rnaks'. Did you mean 'ranks'",
        ),
        ('[dta]\nfile = "x.csv"', SpecificationError, "Did you mean 'data'"),
        ('[data]\nfile = "x.csv"\n[model]\ndiff_lags = -1', SpecificationError, "at model.diff_lags"),
        ("[model]\nranks = [1, 1", SpecificationError, "not valid TOML"),
        ('kind = "studdy"', SpecificationError, "Did you mean 'study'"),
        ('[data]\nfile = "$NOT_SET_ANYWHERE/x.csv"', DataError, "environment variable NOT_SET_ANYWHERE"),
    ],
)
def test_a_bad_specification_is_named(folder, text, error, message):
    (folder / "a.toml").write_text(text)
    with pytest.raises(error, match=message):
        bc.load_spec("a.toml").read()
