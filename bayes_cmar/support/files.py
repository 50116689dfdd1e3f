"""Users' paths, and writing files so that they are whole or absent."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_cmar.errors import OutputExistsError, SpecificationError
from bayes_cmar.support.arguments import check_flag

type PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """A path that a user gave, with a leading ``~`` read as a shell reads it."""
    path = Path(path)
    try:
        return path.expanduser()
    except RuntimeError:
        if path.parts[0] == "~":
            raise SpecificationError(f"{path} starts with ~, but there is no home folder. Give the full path") from None
        return path  # A name such as ~draft.nc, which is nobody's home.


def check_free(path: PathLike, overwrite: bool) -> None:
    path = as_path(path)
    check_flag("overwrite", overwrite)
    if path.is_dir():
        raise OutputExistsError(f"{path} is a folder, and a file's name is needed")
    if blocked := next((parent for parent in path.parents if parent.is_file()), None):
        raise OutputExistsError(f"{blocked} is a file, and a folder is needed there")
    if path.exists() and not overwrite:
        raise OutputExistsError(f"{path} already exists. Choose another name, or ask to overwrite it")


@contextmanager
def atomic(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` only if the block ends without an exception."""
    path = as_path(path)
    check_free(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        check_free(path, overwrite)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
