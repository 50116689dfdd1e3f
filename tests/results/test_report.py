import html
import re

import numpy as np
import pandas as pd
import pytest
from helpers import panel

import bayes_cmar as bc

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
        "Relations",
        "Adjustment",
        "Spreads",
        "Forecasts",
        "Errors",
        "Posterior against asymptotics",
        "Checks",
        "Method",
    ]
    assert page.index("EffectiveSampleSizeWarning") < page.index('<h2 id="s2"')
    assert all(link.startswith(("#", "data:image/png")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    for text in (page, post._repr_html_(), post.mle._repr_html_(), post.compare_asymptotic()._repr_html_()):
        assert LABEL not in text
        assert html.escape(LABEL) in text


def test_exported_tables_keep_the_numbers_and_labels_as_text(post, tmp_path):
    post.export_tables(tmp_path)
    table = pd.read_csv(tmp_path / "vectors.csv", index_col=0)
    assert table.loc[f"beta1[{LABEL}]", "mean"] == pytest.approx(float(post.draws("beta1")[:, :, 0].mean()))
    latex = (tmp_path / "vectors.tex").read_text(encoding="utf-8")
    assert r"\textless{}b\textgreater{}\$x\_1\$ \& =A1" in latex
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
    assert "Maximum likelihood gives these instead" in finding
