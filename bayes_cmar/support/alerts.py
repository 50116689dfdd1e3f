"""Raising warnings so that they point at the user's own line."""

import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_cmar.errors import CMARWarning, DataWarning, UnusedOptionWarning

_PACKAGE = str(Path(__file__).parents[1])


def warn(found: Iterable[Warning], raised: Collection[Warning] = ()) -> None:
    """Raise each of `found`, but for those `raised` already."""
    for warning in found:
        if warning not in raised:
            warnings.warn(warning, skip_file_prefixes=(_PACKAGE,))


@contextmanager
def collected() -> Iterator[list[Warning]]:
    """Keep the package's warnings from the block in a list, once each, for a report to show."""
    found: list[Warning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CMARWarning)
        yield found
    raised = {str(item.message): item.message for item in caught if isinstance(item.message, Warning)}
    found += [warning for warning in raised.values() if isinstance(warning, CMARWarning)]
    warn(raised.values(), found)


def warn_of_data(message: str) -> None:
    warn([DataWarning(message)])


def warn_of_unused(option: str, reason: str) -> None:
    warn([UnusedOptionWarning(f"{option} has no effect {reason}")])
