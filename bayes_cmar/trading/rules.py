"""Every choice that defines a strategy."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal, Self

from bayes_cmar.bayes.noise.choice import check_noise
from bayes_cmar.bayes.prior.settings import Priors, check_priors
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_choice, check_count, suggest

Strategy = Literal["shares", "equal_value"]
Rule = Literal["paper", "bayes"]
Base = Literal["window", "first", "given"]
Capital = Literal["gross", "long"]
# A trend in the spread would carry it across fixed bands with no reversion at all.
Terms = Literal["none", "constant", "restricted_constant"]

_BAYES_DEFAULTS = {"prob": 0.7, "draws": 250, "priors": Priors(), "noise": "kronecker"}
_BAYES_HORIZON = 60


def _check_number(name: str, value: Any, upper: float, meaning: str, *, zero: bool = False) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not number or not (0 < float(value) < upper or (zero and value == 0)):
        limits = ("at least 0" if zero else "above 0") + (f" and below {upper:g}" if upper < math.inf else "")
        raise SpecificationError(f"{name} is {meaning}, so it must be {limits}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The options of `pairs_trade`, which describes them, checked and with the rule's defaults filled in."""

    threshold: float = 1.0
    strategy: Strategy = "shares"
    rule: Rule = "paper"
    formation: int = 12
    base: Base = "window"
    capital: Capital = "gross"
    lag: int = 0
    cost: float = 0.0
    borrow_rate: float = 0.0
    stop_loss: float | None = None
    horizon: int | None = None
    diff_lags: int = 1
    deterministic: Terms = "constant"
    starts: int | None = None
    peak: int = 1
    # Any, since these are None under the paper's rule and never under the Bayesian one.
    prob: Any = None
    draws: Any = None
    priors: Any = None
    noise: Any = None

    @classmethod
    def of(cls, options: dict[str, Any]) -> Self:
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                raise SpecificationError(f"there is no trading option {name!r}. {suggest(name, known)}")
        return cls(**options)

    def __post_init__(self) -> None:
        for name, choices in (
            ("strategy", Strategy),
            ("rule", Rule),
            ("base", Base),
            ("capital", Capital),
            ("deterministic", Terms),
        ):
            check_choice(name, getattr(self, name), choices)
        for name, minimum in (("formation", 1), ("lag", 0), ("diff_lags", 0), ("peak", 1)):
            check_count(name, getattr(self, name), minimum)
        for name in ("horizon", "starts"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), 1)
        _check_number("threshold", self.threshold, math.inf, "a number of standard deviations")
        _check_number("cost", self.cost, 0.1, "a fraction of the value traded (5 bp is 0.0005)", zero=True)
        _check_number("borrow_rate", self.borrow_rate, 1, "a fraction a year (1% is 0.01)", zero=True)
        if self.stop_loss is not None:
            _check_number("stop_loss", self.stop_loss, 1, "a fraction of the equity (5% is 0.05)")
        if self.rule == "bayes":
            self._complete_bayes()
        elif given := [name for name in _BAYES_DEFAULTS if getattr(self, name) is not None]:
            raise SpecificationError(f'{given[0]} belongs to the Bayesian rule, so it needs rule="bayes"')

    def _complete_bayes(self) -> None:
        for name, default in (_BAYES_DEFAULTS | {"horizon": _BAYES_HORIZON}).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)
        _check_number("prob", self.prob, 1, "a probability")
        check_count("draws", self.draws, 25)
        check_priors(self.priors)
        object.__setattr__(self, "noise", check_noise(self.noise))
