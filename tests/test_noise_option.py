"""Choosing the errors in a specification, on the command line and in a trading rule."""

import html
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import run_command

import bayes_cmar as bc
from bayes_cmar.bayes.noise.choice import FLEXIBLE, KRONECKER
from bayes_cmar.errors import SeparabilityWarning, SpecificationError
from bayes_cmar.trading.prices import Period
from bayes_cmar.trading.rules import Rules
from bayes_cmar.trading.spreads import Formation

SHORT = ["--draws", "30", "--tune", "30", "--chains", "2", "--law", "sandwich", "--quiet"]


@pytest.fixture
def rough(tmp_path, monkeypatch):
    """The working folder, with a panel of Student-t errors in panel.csv."""
    X = bc.simulate(replace(bc.random_parameters((3, 2), (1, 1), seed=0), nu=3), 200, seed=0)
    X.to_series().rename("value").to_csv(tmp_path / "panel.csv")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def specification(folder, text):
    (folder / "fit.toml").write_text(f'[data]\nfile = "panel.csv"\n[model]\nranks = [1, 1]\n{text}')
    return bc.load_spec(folder / "fit.toml")


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("", "auto"),
        ('[sampling]\nsampler = "nuts"', KRONECKER),
        ('noise = "flexible"\n[sampling]\nsampler = "nuts"', FLEXIBLE),
        ('noise = { tails = "student" }', bc.Noise(tails="student")),
        ('noise = "tails=student, covariance=full"', bc.Noise(tails="student", covariance="full")),
    ],
)
def test_a_specification_names_its_errors(rough, text, wanted):
    assert specification(rough, text).build().noise == wanted


@pytest.mark.parametrize(
    ("text", "message"),
    [('"student"', "noise must be"), ('{ tail = "student" }', "Did you mean 'tails'"), ('"tails=t"', "tails must be")],
)
def test_a_mistaken_noise_is_named_with_its_place(rough, text, message):
    with pytest.raises(SpecificationError, match=rf"at model\.noise: .*{message}"):
        specification(rough, f"noise = {text}")


def test_asking_a_specification_for_nuts_keeps_the_papers_errors(rough):
    assert specification(rough, "").run(sampler="nuts", draws=10, tune=20, progress=False).noise == KRONECKER


@pytest.mark.parametrize(("flags", "tails"), [([], "student"), (["--noise", "kronecker"], "normal")])
def test_the_command_chooses_the_errors_unless_told(rough, capsys, flags, tails):
    assert not run_command("fit", "panel.csv", "--ranks", "1", "1", *SHORT, *flags)
    assert bc.load("out/fit/fit.nc").noise.tails == tails
    assert ("Student-t tails" in " ".join(capsys.readouterr().out.split())) == (not flags)
    assert ("noise='auto' chose" in html.unescape(Path("out/fit/report.html").read_text("utf-8"))) == (not flags)
    assert len(pd.read_csv("out/fit/tables/outlying-dates.csv"))


def test_a_trading_rule_follows_the_volatility_since_its_window(prices):
    rules, period = Rules(rule="bayes", noise="flexible", draws=50), Period.of(prices, None, None, 12)
    fit, calm = Formation.before(period, rules, 0, period.first), period.prices[period.first : period.first + 30]
    rough = calm + np.random.default_rng(0).normal(0, 3, calm.shape)
    np.testing.assert_array_equal(fit.shocks(5, calm), fit.shocks(5, calm))
    assert np.abs(fit.shocks(5, rough)).mean() > 1.3 * np.abs(fit.shocks(5, calm)).mean()


def test_only_the_bayesian_rule_has_errors(prices):
    with pytest.raises(SpecificationError, match="noise belongs to the Bayesian rule"):
        bc.pairs_trade(prices, noise="flexible")
    run = bc.pairs_trade(prices, end="2021-02", rule="bayes", noise="flexible", draws=25, prob=0.3, seed=0)
    assert len(run.trades) and "Student-t tails" in " ".join(run.summary().findings)
    assert not any(isinstance(warning, SeparabilityWarning) for warning in run.warnings)
