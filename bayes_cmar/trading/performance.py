"""Measures of an equity curve, and the warnings that a run deserves."""

import numpy as np

from bayes_cmar import errors
from bayes_cmar.bayes.convergence import MAX_RHAT, MIN_ESS
from bayes_cmar.classical.search import CLOSE_GAP
from bayes_cmar.core.granger import is_integrated
from bayes_cmar.core.spec import Array
from bayes_cmar.trading.engine import Ledger


def drawdown(equity: Array) -> Array:
    """The fraction lost since the highest equity so far, which starts at 1."""
    return 1 - equity / np.maximum(np.maximum.accumulate(equity), 1)


def measures(equity: Array, years: Array) -> dict[str, float]:
    """The total return, annualised volatility and Sharpe ratio, and largest drawdown of `equity` (days,).

    The equity starts from 1. Returns are taken over a risk-free rate of 0, and end with a ruin.
    """
    before = np.concatenate([[1.0], equity[:-1]])
    returns = equity[before > 0] / before[before > 0] - 1
    days_a_year = (len(years) - 1) / (years[-1] - years[0])
    volatility = float(returns.std(ddof=1) * np.sqrt(days_a_year)) if len(returns) > 1 else np.nan
    return {
        "total_return": float(equity[-1] - 1),
        "volatility": volatility,
        "sharpe": float(returns.mean() * days_a_year / volatility) if volatility > 0 else np.nan,
        "max_drawdown": float(drawdown(equity).max()),
    }


def ledger_warnings(ledgers: list[Ledger]) -> list[errors.CMARWarning]:
    """One warning of each kind for all of `ledgers`, in which a window that several share counts once."""
    stretches = [((ledger.period.time[s.first], s.quality), s) for ledger in ledgers for s in ledger.stretches]
    fits = [stretch.quality for stretch in dict(stretches).values()]
    sampled = {key: (s.convergence, s.quality) for key, s in stretches if s.convergence}
    runs = [status for status, _ in sampled.values()]
    found = list({str(warning): warning for ledger in ledgers for warning in ledger.period.warnings}.values())

    def count(kind: type[errors.CMARWarning], faults: list, noun: str, message: str) -> None:
        if any(faults):
            found.append(kind(f"in {sum(faults)} of {len(faults)} {noun} {message}"))

    count(
        errors.MultimodalityWarning,
        [fit.lead < CLOSE_GAP for fit in fits],
        "fits",
        f"another peak is less than {CLOSE_GAP:g} log-likelihood units below the one traded, or above it. "
        "Its spread can trade very differently: compare peak=1 with peak=2",
    )
    count(
        errors.OptimisationWarning,
        [not fit.settled for fit in fits],
        "fits",
        "the search may have missed the highest peak. Pass a larger number of starts",
    )
    count(
        errors.StabilityWarning,
        [not is_integrated(np.array(fit.root)) for fit in fits],
        "fits",
        "the system is not I(1), so the model itself does not expect the spread to revert",
    )
    if runs:
        noise = ledgers[0].rules.noise
        assumed = noise != "auto" and noise.covariance == "kronecker"
        count(
            errors.RHatWarning,
            [status.rhat > MAX_RHAT for status in runs],
            "posteriors",
            f"R-hat is above {MAX_RHAT} (at worst {max(status.rhat for status in runs):.2f}), so the "
            "probabilities of a profit are rough. Raise draws",
        )
        count(
            errors.EffectiveSampleSizeWarning,
            [status.ess < MIN_ESS for status in runs],
            "posteriors",
            f"there are fewer than {MIN_ESS} effective draws "
            f"(at worst {min(status.ess for status in runs):.0f}). Raise draws",
        )
        count(
            errors.SeparabilityWarning,
            [not fit.separable and assumed for _, fit in sampled.values()],
            "posteriors",
            "the Kronecker covariance is rejected, so the probabilities of a profit may be far too sure. "
            "Compare them with the share of trades that won, and try noise='flexible'",
        )
    return found + _trading_warnings(ledgers)


def _trading_warnings(ledgers: list[Ledger]) -> list[errors.CMARWarning]:
    found: list[errors.CMARWarning] = []
    ruins = [one.period.label(one.trades[-1].closed) for one in ledgers if one.equity[-1] <= 0]
    if ruins:
        where = f"in {len(ruins)} of {len(ledgers)} runs, " if len(ledgers) > 1 else ""
        message = f"{where}the equity was wiped out and trading stopped ({', '.join(dict.fromkeys(ruins))})"
        found.append(errors.TradingWarning(message))
    if skipped := sum(ledger.one_legged for ledger in ledgers):
        found.append(
            errors.TradingWarning(
                f"{skipped} signals were passed over because all the spread's weights have one sign. Equal "
                'values need two legs, and capital="long" needs a long one'
            )
        )
    return found
