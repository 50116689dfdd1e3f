"""The trade command."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayes_cmar.cli.options import (
    DATA_FLAGS,
    Files,
    Out,
    Overwrite,
    Quiet,
    Scheduler,
    WorkerCount,
    flag_group,
    flags_reach,
    specification,
)
from bayes_cmar.cli.output import results_folder
from bayes_cmar.errors import DataError, SpecificationError

_RESULTS = ("table.csv", "performance.csv", "trades.csv", "equity.csv", "equity.png", "spread.png", "figure.png")
# Here --start and --end bound the trading, as they do in pairs_trade, and the formation window lies before.
price_flags = flag_group(
    "data",
    {name: flag for name, flag in DATA_FLAGS.items() if name not in ("start", "end", "log")}
    | {
        "levels": (str, "price (the default here): the levels to build from returns."),
        "data_start": (str, "The first date to read, which must leave room for the formation window."),
        "data_end": (str, "The last date to read."),
    },
    "Reading the file",
)
plan_flags = flag_group(
    "plan",
    {
        "start": (str, "The first trading day (default: once a formation window is full)."),
        "end": (str, "The last trading day."),
        "period": (list[str], "A period, such as 2020 or 2022-07..2022-12. Repeat it for several."),
        "threshold": (list[float], "The bands' distance from the mean, in sd (default: 1). Repeat it for several."),
        "strategy": (list[str], "shares (the default) or equal_value. Repeat it for both."),
        "seed": (int, "The random seed (default: 0)."),
    },
    "The runs",
)
rule_flags = flag_group(
    "rules",
    {
        "rule": (str, "paper (the default) takes every signal; bayes only those likely to profit."),
        "formation": (int, "The formation window in months (default: 12)."),
        "base": (str, "Rebase prices at each window (the default), at the first, or use them as given."),
        "capital": (str, "gross (the default) or long: the value that equals the equity."),
        "lag": (int, "Trading days from a signal to its fill (default: 0)."),
        "cost": (float, "The fraction of the value traded that is paid (default: 0)."),
        "borrow_rate": (float, "The fraction of the short leg's value paid in a year (default: 0)."),
        "stop_loss": (float, "Close after losing this fraction of the equity."),
        "horizon": (int, "Close, or refit, after this many trading days (default: never; 60 for bayes)."),
        "prob": (float, "The probability of a profit that bayes asks for (default: 0.7)."),
        "draws": (int, "Draws in each of the two chains of bayes (default: 250)."),
        "noise": (str, "The errors of bayes: kronecker (the default), flexible or auto."),
        "diff_lags": (int, "The number of lagged differences (default: 1)."),
        "deterministic": (str, "none, constant (the default) or restricted_constant."),
        "starts": (int, "A fixed number of starts for the MLE's search."),
        "peak": (int, "Which peak of the likelihood to trade (default: 1, the highest)."),
    },
    "The rules",
)
market_flags = flag_group(
    "benchmark",
    {
        "market": (str, "A file with the benchmark's prices or returns."),
        "market_returns": (str, "percent or fraction: that file holds returns."),
        "market_rows": (list[str], "A series to use. Returns of several, such as Mkt-RF and RF, are added."),
    },
    "The market",
)


def _backtest_section(plan: dict[str, Any]) -> dict[str, Any]:
    bounds = {name: plan.pop(name) for name in ("start", "end") if name in plan}
    if bounds and "period" in plan:
        raise SpecificationError("give --period, or --start and --end, but not both")
    spans = [text.split("..", 1) for text in plan.pop("period", [])]
    periods = [{"start": span[0] or None, "end": span[-1] or None} for span in spans] + ([bounds] if bounds else [])
    plurals = {"threshold": "thresholds", "strategy": "strategies"}
    return {plurals.get(name, name): value for name, value in plan.items()} | ({"periods": periods} if periods else {})


@contextmanager
def _advice_in_own_flags() -> Iterator[None]:
    """Here --start and --end bound the trading, and the market's file has its own flag for returns."""
    try:
        yield
    except DataError as error:
        if not flags_reach(error):
            raise
        message = re.sub(r'\b(start|end)="', r'--data-\1 "', str(error))
        if "market price" in message:
            message = message.replace('returns="percent" and levels="price"', "--market-returns percent")
        error.args = (message,)
        raise


@price_flags
@market_flags
@rule_flags
@plan_flags
def trade(
    files: Files,
    *,
    out: Out = Path("out/trade"),
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    data: dict[str, Any],
    plan: dict[str, Any],
    rules: dict[str, Any],
    benchmark: dict[str, Any],
) -> None:
    """Backtest pairs trading, print the result, and write its tables and plots.

    spread.png shows the first run. figure.png is the in-sample spread that a specification may ask for.
    """
    from bayes_cmar.display.export import csv_bytes

    market = {name.removeprefix("market_").replace("market", "file"): flag for name, flag in benchmark.items()}
    data = {name.removeprefix("data_"): flag for name, flag in data.items()}
    spec = specification("trading", files, data, backtest=_backtest_section(plan), rules=rules, market=market)
    with results_folder(out, _RESULTS, overwrite) as results, _advice_in_own_flags():
        folder = results.folder
        if spec.figure:
            spec.plot_figure().savefig(folder / "figure.png", dpi=150)
        result = spec.run(workers=workers, scheduler=scheduler, progress=not quiet)
        first = next(iter(result.runs.values()))
        shown = first if len(result.runs) == 1 else result
        results.to_print.append(f"{spec.title}\n\n{shown.summary()}".lstrip())
        for name in ("table", "performance", "trades", "equity"):
            (folder / f"{name}.csv").write_bytes(csv_bytes(getattr(result, name)))
        shown.plot_equity().savefig(folder / "equity.png", dpi=150)
        first.plot_spread().savefig(folder / "spread.png", dpi=150)
