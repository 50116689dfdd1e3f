"""Runs over many periods, thresholds and strategies."""

from collections.abc import Sequence
from functools import lru_cache, partial

from bayes_cmar.core.threads import single_threaded
from bayes_cmar.trading.engine import Ledger, run
from bayes_cmar.trading.prices import Period
from bayes_cmar.trading.rules import Rules
from bayes_cmar.trading.spreads import Formation

# A fit may hold posterior draws, so only so many are kept for the next strategy.
_FITS_KEPT = 64


def run_variants(seed: int, task: tuple[Period, Sequence[Rules]]) -> list[Ledger]:
    """Trade one period under rules that fit alike but trade differently, sharing the fits."""
    period, variants = task
    fit_before = lru_cache(_FITS_KEPT)(partial(Formation.before, period, variants[0], seed))
    with single_threaded():
        return [run(period, rules, fit_before) for rules in variants]
