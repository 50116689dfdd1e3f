"""Raising warnings so that they point at the user's own line."""

import warnings
from collections.abc import Collection, Iterable
from pathlib import Path

from bayes_cmar.errors import DataWarning, UnusedOptionWarning

_PACKAGE = str(Path(__file__).parents[1])


def warn(found: Iterable[Warning], raised: Collection[Warning] = ()) -> None:
    """Raise each of `found`, but for those `raised` already."""
    for warning in found:
        if warning not in raised:
            warnings.warn(warning, skip_file_prefixes=(_PACKAGE,))


def warn_of_data(message: str) -> None:
    warn([DataWarning(message)])


def warn_of_unused(option: str, reason: str) -> None:
    warn([UnusedOptionWarning(f"{option} has no effect {reason}")])
