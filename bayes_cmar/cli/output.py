"""The folder in which a command leaves its results."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer

from bayes_cmar.errors import OutputExistsError


class Results:
    """Files are written in the hidden `folder`, and `publish` moves them to `out`. Text waits in `to_print`."""

    def __init__(self, out: Path, names: Sequence[str], overwrite: bool) -> None:
        self.out, self.names, self.overwrite = out, names, overwrite
        self.folder = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
        self.published: dict[Path, os.stat_result] = {}
        self.to_print: list[object] = []
        self.stranded = False

    def publish(self) -> None:
        """Move what is written so far, so that no later failure can lose it."""
        self.stranded = True
        if self._another_run_came_between():
            raise OutputExistsError(f"another run has written its results in {self.out} meanwhile")
        # Every old result goes before any new one comes, so that two runs are never mixed.
        for path in _present(self.out, self.names):
            if path not in self.published:
                path.replace(self.folder / f"old-{path.name}")
        for path in _present(self.folder, self.names):
            moved = path.replace(self.out / path.name)
            self.published[moved] = moved.stat()
        self.stranded = False

    def _another_run_came_between(self) -> bool:
        if self.published:
            return not all(path.exists() and os.path.samestat(path.stat(), was) for path, was in self.published.items())
        return not self.overwrite and bool(_present(self.out, self.names))


def _present(folder: Path, names: Sequence[str]) -> list[Path]:
    return [folder / name for name in names if (folder / name).exists()]


@contextmanager
def results_folder(out: Path, names: Sequence[str], overwrite: bool) -> Iterator[Results]:
    """Yield the place for the files `names`, which are published when the block ends. Only then is text printed.

    It refuses at once, before any work is done, if that would replace something unasked.
    """
    from bayes_cmar.support.files import as_path

    out = as_path(out)
    if out.exists() and not out.is_dir():
        raise OutputExistsError(f"{out} is a file, and --out needs a folder")
    if not overwrite and (existing := [path.name for path in _present(out, names)]):
        raise OutputExistsError(f"{out} already holds {', '.join(existing)}. Use another --out, or --overwrite")
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    out.mkdir(parents=True, exist_ok=True)
    results = Results(out, names, overwrite)
    try:
        yield results
        results.publish()
    finally:
        if results.stranded:
            typer.echo(f"Finished results could not be moved into place. They are in {results.folder}", err=True)
        else:
            shutil.rmtree(results.folder, ignore_errors=True)
        for folder in created:
            if not any(folder.iterdir()):
                folder.rmdir()
        for text in results.to_print:
            typer.echo(f"{text}\n")
    typer.echo(f"Wrote {', '.join(map(str, results.published))}")
