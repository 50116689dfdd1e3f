"""The sentences of a trading summary."""

import numpy as np

from bayes_cmar.bayes.noise.choice import in_words
from bayes_cmar.display.wording import percent
from bayes_cmar.trading.engine import Ledger
from bayes_cmar.trading.rules import Rules
from bayes_cmar.trading.spreads import CHAINS

_BASES = {
    "window": "rebased to 100 at its start",
    "first": "rebased to 100 at the start of the first window",
    "given": "as given",
}
_CAPITALS = {"gross": "The two legs together are", "long": "The long leg is"}


def describe_rules(rules: Rules) -> list[str]:
    """What was assumed, but for the threshold and the strategy."""
    fill = f"{rules.lag} trading day(s) after the signal" if rules.lag else "at the signal's own close"
    exits = ["at the opposite band"]
    exits += [f"after a loss of {percent(rules.stop_loss)}"] if rules.stop_loss else []
    exits += [f"after {rules.horizon} trading days"] if rules.horizon else []
    costs = (
        f"Trading costs {percent(rules.cost)} of the value traded, and borrowing {percent(rules.borrow_rate)} a year."
        if rules.cost or rules.borrow_rate
        else "No costs are charged."
    )
    peak = f", at peak {rules.peak} of the likelihood or else its lowest" if rules.peak > 1 else ""
    lines = [
        f"Each spread is fitted at ranks (1, 1) to a window of {rules.formation} months, with prices "
        f"{_BASES[rules.base]}{peak}. Whether the "
        "prices are cointegrated at all is not tested.",
        f"{_CAPITALS[rules.capital]} worth the equity at each opening. Orders are filled {fill}. Positions "
        f"close {', '.join(exits)} or on the last day. {costs} Cash earns nothing.",
    ]
    if rules.rule == "bayes":
        lines.append(
            f"A signal is taken only if the posterior probability of a profit after costs is at least "
            f"{percent(rules.prob)}, by {CHAINS} chains of {rules.draws} draws. The errors "
            + ("are chosen by each window's checks." if rules.noise == "auto" else f"have {in_words(rules.noise)}.")
        )
    return lines


def describe_posteriors(ledgers: list[Ledger]) -> list[str]:
    """How well the chains converged, and whether the probabilities came true."""
    runs = [stretch.convergence for ledger in ledgers for stretch in ledger.stretches if stretch.convergence]
    if not runs:
        return []
    lines = [
        f"The median posterior had a largest R-hat of {np.median([run.rhat for run in runs]):.3f} and a "
        f"smallest ESS of {np.median([run.ess for run in runs]):.0f}."
    ]
    taken = [(one.probability[t.signalled], t.after > t.before) for one in ledgers for t in one.trades]
    if taken:
        expected, won = np.mean(taken, axis=0)
        lines.append(f"The model expected {expected:.0%} of the {len(taken)} trade(s) to win, and {won:.0%} did.")
    return lines
