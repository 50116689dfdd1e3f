"""Raising warnings so that they point at the user's own line."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from bayes_cmar.errors import DataWarning

_PACKAGE = str(Path(__file__).parents[1])


def warn(found: Iterable[Warning]) -> None:
    for warning in found:
        warnings.warn(warning, skip_file_prefixes=(_PACKAGE,))


def warn_of_data(message: str) -> None:
    warn([DataWarning(message)])
