"""The trade command and its specifications."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, run_command
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import bayes_cmar as bc
from bayes_cmar.cli.app import app
from bayes_cmar.errors import DataError, OutputExistsError, SpecificationError

MODEL = ROOT / "models" / "trading.toml"


def command(line, *more):
    return CliRunner().invoke(app, ["trade", *line.split(), *more], catch_exceptions=False).output


@pytest.fixture
def factors(prices, tmp_path, monkeypatch):
    """Work in a folder with returns.csv and factors.csv, and return the latter's contents."""
    monkeypatch.chdir(tmp_path)
    returns = 100 * (prices / prices.shift(time=1, fill_value=100) - 1)
    returns.to_dataframe("value").to_csv("returns.csv")
    values = np.random.default_rng(0).normal(size=(len(prices), 3))
    table = pd.DataFrame(values, prices.indexes["time"], ["excess", "size", "bill"])
    table.to_csv("factors.csv")
    return table


def test_the_command_writes_what_the_function_returns(prices, factors):
    line = (
        "returns.csv --returns percent --start 2021-02 --end 2021-03 --threshold 0.8 --cost 0.001 --lag 1 "
        "--market factors.csv --market-returns percent --market-rows excess --market-rows bill --out out"
    )
    printed = command(line)
    expected = bc.pairs_trade(prices, start="2021-02", end="2021-03", threshold=0.8, cost=0.001, lag=1, seed=0)
    written = pd.read_csv("out/equity.csv")
    assert_allclose(written.equity, expected.equity, rtol=1e-7)
    market = (factors.excess + factors.bill)["2021-02-02":"2021-03-31"]
    assert_allclose(written.market[1:], (1 + market / 100).cumprod())
    assert f"{expected.equity[-1].item() - 1:+.2%}" in printed
    assert len(pd.read_csv("out/trades.csv")) == len(expected.trades) > 0
    assert {path.name for path in Path("out").glob("*.png")} == {"equity.png", "spread.png"}
    with pytest.raises(OutputExistsError):
        command(line)


def test_the_csv_files_open_safely_in_a_spreadsheet(factors):
    Path("plan.toml").write_text(
        'kind = "trading"\n[data]\nfile = "returns.csv"\nreturns = "percent"\n'
        '[backtest]\nperiods = [{name = "=été", start = "2021-02", end = "2021-03"}]\n',
        encoding="utf-8",
    )
    command("plan.toml --workers 1 --out out")
    result = bc.load_spec("plan.toml").run(workers=1, progress=False)
    for name in ("table", "performance", "trades", "equity"):
        plain = getattr(result, name).to_csv()
        assert Path(f"out/{name}.csv").read_text(encoding="utf-8") == "\ufeff" + plain.replace("=été", "'=été")


def test_flags_are_laid_over_a_specification(factors):
    Path("plan.toml").write_text(
        'kind = "trading"\n[data]\nfile = "returns.csv"\nreturns = "percent"\n'
        "[backtest]\nthresholds = [1, 2]\n[rules]\nlag = 2\n[figure]\nstart = 2020\nend = 2020\n"
    )
    printed = command("plan.toml --period 2021-01 --period 2021-02..2021-03 --lag 0 --workers 1 --out out")
    assert "signal's own close" in " ".join(printed.split())
    assert pd.read_csv("out/table.csv", index_col=[0, 1]).shape == (2, 2) and Path("out/figure.png").exists()


@pytest.mark.parametrize(
    ("flags", "error", "message"),
    [
        ("", DataError, 'must be positive.*levels="price"'),
        ("--returns percent --levels log", DataError, 'log levels.*levels="price"'),
        ("--returns percent --market factors.csv --market-rows size", DataError, "with --market-returns percent"),
        ("--period 2021 --start 2021", SpecificationError, "not both"),
        ("--cost 5", SpecificationError, "5 bp is 0.0005"),
        ("--market factors.csv --market-returns percent", SpecificationError, "excess, size, bill"),
    ],
)
def test_a_refusal_leaves_nothing_behind(factors, flags, error, message):
    with pytest.raises(error, match=message):
        command(f"returns.csv --out out {flags}")
    assert not Path("out").exists()


def test_a_blank_in_the_market_is_not_blamed_on_the_prices(factors, capsys):
    factors.iloc[2, 0] = np.nan
    factors.to_csv("factors.csv")
    line = "returns.csv --returns percent --market factors.csv --market-returns percent --market-rows excess"
    assert run_command("trade", *line.split()) == 2
    message = capsys.readouterr().err
    assert "[market]" in message and 'start="2020-01-06"' in message and "--" not in message


def test_a_blank_price_gets_advice_that_works(factors):
    table = pd.read_csv("returns.csv")
    table.loc[30, "value"] = np.nan
    table.to_csv("returns.csv", index=False)
    with pytest.raises(DataError, match='--data-start "2020-01-06", --data-end "2021-06-30"'):
        command("returns.csv --returns percent")
    assert "Wrote" in command("returns.csv --returns percent --data-start 2020-01-06 --start 2021-06")


@pytest.mark.slow
def test_the_papers_table_and_figure(data_dir, tmp_path):
    command("--workers 1 --out", str(tmp_path), str(MODEL))
    table = pd.read_csv(tmp_path / "table.csv", index_col=[0, 1])
    assert table.shape == (10, 4) and (tmp_path / "figure.png").exists()
    page = (MODEL.parents[1] / "docs" / "validation" / "trading.md").read_text(encoding="utf-8")
    for (period, strategy), row in table.iterrows():
        (line,) = (line for line in page.splitlines() if line.startswith(f"| {period} | {strategy} |"))
        documented = [float(cell.split()[0]) for cell in line.split("|")[3:6]]
        assert_allclose(100 * row.iloc[:3], documented, atol=0.006)
