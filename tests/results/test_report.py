import html
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import panel

import bayes_cmar as bc
from bayes_cmar.display.export import to_latex
from bayes_cmar.display.narrow import reflow
from bayes_cmar.relations.sentences import shared_adjustment
from bayes_cmar.results.finding import Finding
from bayes_cmar.results.report import Page
from bayes_cmar.results.summaries import solved_modes

LABEL = "<b>$x_1$ & =A1"


@pytest.fixture(scope="module")
def post():
    columns = pd.MultiIndex.from_product([[LABEL, r"$\frac$ 50%", "c"], ["=SUM(A1)", "y"]])
    frame = pd.DataFrame(panel((3, 2), (1, 1), T=200)[1].reshape(200, 6), columns=columns)
    return bc.CMAR(frame, (1, 1)).sample(50, tune=50, chains=2, seed=0, progress=False)


def test_the_report_is_self_contained_opens_with_the_finding_and_keeps_labels_as_text(post, tmp_path):
    post.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", page)
    assert headings == [
        "Finding",
        "Data",
        "Spreads",
        "Volatility",
        "Forecasts",
        "Weights",
        "Adjustment",
        "Checks",
        "Other estimators",
        "Method",
    ]
    assert re.findall("<h3>(.*?)</h3>", page) == [
        "Is there a long-run relation?",
        "What is it?",
        "Who adjusts, and how fast?",
        "How far can you trust this?",
        "What next?",
    ]
    assert "The sampler did not settle" in page and page.count("<source") == page.count("<img") > 4
    assert page.index("EffectiveSampleSizeWarning") < page.index('<h2 id="s2"')
    assert all(link.startswith(("#", "data:image/png")) for link in re.findall(r'(?:src|srcset|href)="([^"]*)"', page))
    for text in (page, post._repr_html_(), post.mle._repr_html_(), post.compare_asymptotic()._repr_html_()):
        assert LABEL not in text
        assert html.escape(LABEL) in text


def test_exported_tables_keep_the_numbers_and_labels_as_text(post, tmp_path):
    post.export_tables(tmp_path)
    table = pd.read_csv(tmp_path / "vectors.csv", index_col=0)
    assert table.loc[f"beta1[{LABEL}]", "mean"] == pytest.approx(float(post.draws("beta1")[:, :, 0].mean()))
    latex = (tmp_path / "vectors.tex").read_text(encoding="utf-8")
    assert r"Row weight: \textless{}b\textgreater{}\$x\_1\$ \& =A1" in latex
    assert r"\$\textbackslash{}frac\$ 50\%" in latex


@pytest.mark.filterwarnings("error:constrained_layout")
def test_a_report_repeats_a_warning_about_the_data_and_survives_long_labels(tmp_path):
    columns = pd.MultiIndex.from_product([["a", "b"], ["United Kingdom of Great Britain and Northern Ireland", "y"]])
    returns = pd.DataFrame(panel((2, 2), (0, 0), T=150, diff_lags=0)[1].reshape(150, 4), columns=columns).diff()[1:]
    post = bc.CMAR(returns, (2, 2)).sample(30, tune=30, chains=2, seed=0, progress=False)
    post.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "NotLevelsWarning" in page
    assert "The system is stationary" in page


def test_the_finding_doubts_a_relation_among_random_walks_and_gives_the_mles_account(tmp_path):
    walks = np.random.default_rng(0).standard_normal((80, 3, 2)).cumsum(axis=0)
    spurious = bc.CMAR(walks, (1, 1)).sample(50, tune=50, chains=2, seed=0, progress=False)
    spurious.report(tmp_path / "report.html")
    finding = (tmp_path / "report.html").read_text(encoding="utf-8").split('<h2 id="s2"')[0]
    assert "cannot confirm that every relation" in finding
    assert "It is not confirmed" in finding and "Test for cointegration with select_ranks" in finding
    assert "maximum likelihood gives these" in finding


def test_a_sample_too_short_for_the_checks_gets_no_verdict_on_any_column():
    post = bc.CMAR(panel((3, 2), (1, 2), T=20)[1], (1, 2)).sample(20, tune=20, chains=2, seed=0, progress=False)
    verdict = Page(post.__record__(), [], prob=0.95, law=None).finding.answers["Is there a long-run relation?"][0]
    assert "not run" in verdict and "Taken alone" not in verdict


def test_the_mles_equations_are_solved_for_the_same_labels_as_the_posteriors(posterior):
    for rows in (["r1", "r2"], ["r3", "r4"]):
        chapter = Page(posterior.__record__(), [], prob=0.95, law=None, pivots={"row": rows})._comparison()
        wanted = posterior.equations(row=rows).table.index
        assert chapter.folded["Vectors and loadings, with 95% equal-tailed intervals"].index.equals(wanted)
        (vectors,) = (table for name, table in chapter.folded.items() if name.startswith("MLE. Vectors"))
        assert vectors["estimate"].equals(posterior.mle.equations(row=rows).table["estimate"][vectors.index])


def test_the_finding_names_every_failed_check_with_a_next_step(posterior):
    record = posterior.__record__()
    checks = posterior.diagnose().assign(passed=False)
    answers = Finding(record, 0.95, solved_modes(record, 0.95), checks, None, None, None).chapter([]).answers
    trust = " ".join(answers["How far can you trust this?"])
    assert all(f"({name}, " in trust for name in checks.index.drop("stationarity"))
    assert answers["Is there a long-run relation?"][0].startswith("It is not confirmed")
    assert sum("--noise flexible" in step for step in answers["What next?"]) == 1


@pytest.mark.parametrize("turned", [False, True])
def test_a_relation_that_columns_or_rows_share_is_told_once(turned):
    """Only the first row adjusts, by 30% in the first column and 60% in the last."""
    rng, X, speeds = np.random.default_rng(0), np.zeros((4000, 2, 4)), np.linspace(0.3, 0.6, 4)
    for t in range(1, len(X)):
        X[t] = X[t - 1] + rng.standard_normal((2, 4))
        X[t, 0] -= speeds * (X[t - 1, 0] - X[t - 1, 1])
    fit = bc.CMAR(X.mT if turned else X, (4, 1) if turned else (1, 4), diff_lags=0).fit_mle(seed=0)
    told, _ = fit.equations(**{"col": "c1"} if turned else {"row": "r1"}).__brief__()
    low, high = map(int, re.search(r"next period [rc]1 closes (\d+) to (\d+)% of the gap(?! in)", told).groups())
    assert [low, high] == pytest.approx([30, 60], abs=3)


def test_a_shared_relation_does_not_hide_a_column_that_diverges_or_is_unclear():
    speeds = pd.DataFrame({"half_life": [2, 3, np.inf, 9], "at_least": [1, 2, 40, 5]}, list("ABCD"))
    shares = {"r": pd.Series([0.2, 0.3, -0.18, np.nan], speeds.index)}
    assert shared_adjustment("r", shares, speeds.assign(weak=[False, False, True, True]), "year") == (
        "When r is off its long-run value, in the next year r closes 20 to 30% of the gap in A and B and r widens it "
        "by 18% in C. Half of the gap is gone in 2 to 3 years in A and B. Halving takes at least 5 years in C and D, "
        "and the data give no upper limit."
    )


def test_the_finding_does_not_confirm_a_relation_that_only_some_columns_have():
    rng, X = np.random.default_rng(0), np.zeros((300, 2, 4))
    for t in range(1, len(X)):
        X[t] = X[t - 1] + rng.standard_normal((2, 4))
        X[t, 0, :2] -= 0.5 * (X[t - 1, 0, :2] - X[t - 1, 1, :2])
    post = bc.CMAR(X, (1, 4), diff_lags=0).sample(50, tune=50, chains=2, seed=0, progress=False)
    answers = Page(post.__record__(), [], prob=0.95, law=None).finding.answers
    (told,) = answers["Is there a long-run relation?"]
    assert told.startswith("In part") and "2 of the 4 columns" in told
    assert any("select_ranks" in step for step in answers["What next?"])


def test_on_a_phone_every_panel_is_named_and_inside_the_figure(posterior):
    figure = reflow(posterior.plot_forecast(4))
    figure.draw_without_rendering()
    cells = [f"{row}, {col}" for row in posterior.data["row"].values for col in posterior.data["col"].values]
    assert [ax.get_title() for ax in figure.axes] == cells
    box = figure.get_tightbbox()
    assert box.x0 >= 0 and box.x1 <= 3.6 and box.y0 >= 0


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_every_table_compiles_under_pdflatex(post, tmp_path):
    post.export_tables(tmp_path)
    labels = ["Côte d'Ivoire", "Győr ąę", "日本", "π² λ €", "[1]\t½ ％"]
    odd = pd.DataFrame({"half_life": [np.inf, -1e-9, 3e12, np.nan, 1.0]}, labels)
    (tmp_path / "odd.tex").write_text(to_latex(odd), encoding="utf-8")
    inputs = "\n\n".join(rf"\input{{{path.name}}}" for path in tmp_path.glob("*.tex"))
    text = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    (tmp_path / "all.tex").write_text(text)
    done = subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout[-600:]
