"""Progress bars, which go to standard error and leave nothing behind."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO, cast

from bayes_cmar.support.streams import SafeStream


@contextmanager
def progress_bar(description: str, total: int | None, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar by a number of steps."""
    if not show:
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(file=cast(TextIO, SafeStream(sys.stderr)), force_jupyter=False)
    if not console.is_terminal:
        yield _plain_progress(description, total, console.print)
        return
    with Progress(console=console, transient=True) as progress:
        task = progress.add_task(description, total=total)
        yield lambda steps: progress.advance(task, steps)


def _plain_progress(description: str, total: int | None, write: Callable[[str], None]) -> Callable[[int], None]:
    """For logs and notebooks: a line every few seconds, and so none for quick work."""
    done, last = 0, time.monotonic()

    def advance(steps: int) -> None:
        nonlocal done, last
        done += steps
        if time.monotonic() - last > 5:
            last = time.monotonic()
            write(f"{description}: {done}/{total}")

    return advance
