"""The folder in which a command leaves its results."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer

from bayes_cmar.errors import OutputExistsError


@contextmanager
def results_folder(out: Path, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder in which to write `names`. They move to `out` only once all are written.

    It refuses at once, before any work is done, if that would replace something unasked.
    """
    if out.exists() and not out.is_dir():
        raise OutputExistsError(f"{out} is a file, and --out needs a folder")
    existing = [name for name in names if (out / name).exists()]
    if existing and not overwrite:
        raise OutputExistsError(f"{out} already holds {', '.join(existing)}. Use another --out, or --overwrite")
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    out.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
    try:
        yield staging
        written = [name for name in names if (staging / name).exists()]
        # Every old result goes before any new one comes, so that two runs are never mixed.
        for name in names:
            if (out / name).exists():
                (out / name).replace(staging / f"old-{name}")
        for name in written:
            (staging / name).replace(out / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        for folder in created:
            if not any(folder.iterdir()):
                folder.rmdir()
    typer.echo(f"\nWrote {', '.join(str(out / name) for name in written)}")
