import pytest
from helpers import ROOT, run_command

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


QUESTIONS = """
[data]
file = "panel.csv"
[model]
ranks = [1, 1]
noise = "kronecker"
events = { crash = "1987-Q4" }
[sampling]
draws = 60
tune = 60
chains = 2
[equations]
row = "r3"
[[hypotheses]]
name = "a spread"
known2 = { c1 = 1, c2 = -1 }
[[scenarios]]
name = "a slip"
steps = 2
given = [{ row = "r1", col = "c9", levels = [1.0] }]
[[scenarios]]
name = "a jump"
steps = 2
given = [{ row = "r1", col = "c1", levels = [nan, 1000.0] }]
[[shocks]]
name = "supply"
steps = 3
signs = [{ row = "r1", col = "c1", sign = "+", horizons = [0, 1] }]
[evaluation]
steps = 1
every = 50
draws = 100
"""


@pytest.mark.slow
def test_a_specifications_questions_are_answered_in_its_report_and_a_slip_loses_no_other(folder, capsys):
    (folder / "spec.toml").write_text(QUESTIONS)
    assert run_command("fit", "spec.toml", "--shift", "new=1980", "--quiet") == 0
    page, printed = (
        (folder / "out/fit/report.html").read_text(encoding="utf-8"),
        " ".join(capsys.readouterr().out.split()),
    )
    for text in (
        "Hypothesis: a spread",
        "A slip was not answered",
        "Scenario: a jump",
        "very unlikely",
        "Shock: supply",
        "Out-of-sample",
        "The effect of crash",
        "a shift in the relations from 1980-Q1",
        " + r3 in each column",
    ):
        assert text in page and text.lower() in printed.lower()
    assert "model checks" in printed


def test_a_specification_can_impose_restrictions(folder):
    (folder / "spec.toml").write_text(
        '[data]\nfile = "panel.csv"\n[model]\nranks = [1, 1]\ndrift = "r1"\nrestrictions.known1 = { r1 = 2, r2 = -2 }'
    )
    found = bc.load_spec("spec.toml").build().fit_mle(seed=0)
    assert found.equations().beta1.to_numpy().ravel().tolist() == [2, -2, 0] and "drift" in found.estimates
