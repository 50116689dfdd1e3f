"""Checks of what users pass, and the phrases that their messages share."""

import difflib
from collections.abc import Hashable, Iterable
from numbers import Integral, Real
from typing import Any, get_args

from bayes_cmar.errors import SpecificationError


def check_count(name: str, value: object, minimum: int) -> int:
    """Return `value` as an int, or say why it is not a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise SpecificationError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def check_choice(name: str, value: object, choices: Any) -> None:
    """Raise unless `value` is among `choices`, a collection or a ``Literal``."""
    allowed = get_args(choices) or tuple(choices)
    if not isinstance(value, Hashable) or value not in allowed:
        raise SpecificationError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")


def check_flag(name: str, value: object) -> None:
    """Raise unless `value` is True or False. Any text, even "no", would otherwise count as True."""
    check_choice(name, value, (False, True))


def check_probability(name: str, value: float) -> None:
    """Raise unless `value` is strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise SpecificationError(f"{name} must lie strictly between 0 and 1, not {value!r}")


def as_list(given: Any) -> list[Any]:
    """One thing or several, as a list. A text is one thing."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest of the `known` names, or lists them."""
    names = [str(item) for item in known]
    close = difflib.get_close_matches(str(name), names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(names)}."


def abridged(items: Iterable[object], most: int) -> str:
    """The first `most` of `items` between commas, and how many more there are."""
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def listing(names: Iterable[str], most: int = 40) -> str:
    """Names in quotation marks, without the blank ones."""
    return abridged((repr(str(name)) for name in names if name), most)


def joined(parts: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def plural(count: int) -> str:
    """The ending of a noun that `count` counts."""
    return "" if count == 1 else "s"


def p_in_words(p_value: float) -> str:
    return f"p = {p_value:.2g}" if p_value >= 1e-16 else "p < 1e-16"
