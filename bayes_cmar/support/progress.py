"""Progress bars, which go to standard error and leave nothing behind."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO, cast

from bayes_cmar.support.streams import SafeStream

type Advance = Callable[[int], None]


@contextmanager
def progress_bar(description: str, total: int, show: bool) -> Iterator[Advance]:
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


def _plain_progress(description: str, total: int, write: Callable[[str], None]) -> Advance:
    """For logs and notebooks: a line every few seconds, and so none for quick work."""
    done, first, began, last = 0, 0, 0.0, time.monotonic()

    def advance(steps: int) -> None:
        nonlocal done, first, began, last
        done, now = done + steps, time.monotonic()
        if not first:
            # The first steps may have waited for the compiler, so they say nothing of the pace.
            first, began, last = done, now, now
        # The lines thin out as the work goes on, so that an hour's log stays short.
        if now - last > max(5, (now - began) / 5) and first < done < total:
            last, left = now, (now - began) * (total - done) / (done - first)
            time_left = f"{left / 60:.0f} min" if left > 120 else f"{max(left, 1):.0f} s"
            write(f"{description}: {done / total:.0%} done, about {time_left} left")

    return advance
