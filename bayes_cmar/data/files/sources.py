"""From paths to their contents. The format is told from the first bytes, not from the name."""

import gzip
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import xarray as xr

from bayes_cmar.data import limits
from bayes_cmar.data.files import binary, workbooks
from bayes_cmar.data.files.sheets import Sheet, clean
from bayes_cmar.data.files.text import read_text
from bayes_cmar.errors import CMARError, DataError, SpecificationError
from bayes_cmar.support.files import PathLike, as_path

type Source = PathLike | Sequence[PathLike] | Mapping[str, PathLike]
type Contents = Mapping[str, Sheet | xr.DataArray]

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_FORMATS: dict[bytes, Callable[[bytes, str], Contents]] = {
    b"\xd0\xcf\x11\xe0": workbooks.read_xls,
    b"PAR1": binary.read_parquet,
    b"\x93NUMPY": binary.read_npy,
    b"\x89HDF": binary.read_netcdf,
    b"CDF\x01": binary.read_netcdf,
    b"CDF\x02": binary.read_netcdf,
    b"<stata_dta>": binary.read_stata,
    # Up to Stata 12, a file begins with its version, its byte order and a 1.
    **{bytes([version, order, 1]): binary.read_stata for version in range(104, 116) for order in (1, 2)},
}
_ABOUT_THE_DATA = re.compile(r"metadata|read[ _]?me|licen[cs]e|codebook", re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    """One text file, sheet or netCDF variable, with the labels that its file and its own name give."""

    file: str
    sheet: str
    origin: str
    content: Sheet | xr.DataArray


def open_parts(source: Source, encoding: str | None) -> list[Part]:
    """Open every file, and every sheet or member in it."""
    parts: list[Part] = []
    for label, path in _labelled_paths(source):
        try:
            cells = 0
            for part in _parts(_file_bytes(path), label, path.name, encoding):
                content = part.content
                cells += len(content.rows) * content.width if isinstance(content, Sheet) else content.size
                limits.check_table_size(path.name, 0, cells)
                parts.append(part)
        except (CMARError, Warning):
            raise
        except MemoryError:
            raise DataError(f"{path} does not fit in the free memory. {limits.ADVICE}") from None
        # Each format's library has its own errors for a damaged file, and few document them.
        except Exception as error:
            raise DataError(f"{path} cannot be read; it may be damaged or encrypted ({error}).") from error
    return parts


def _labelled_paths(source: Source) -> list[tuple[str, Path]]:
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if isinstance(paths, Mapping):
        paths = list(paths.values())
    if not (isinstance(paths, Sequence) and paths and all(isinstance(p, str | os.PathLike) for p in paths)):
        raise SpecificationError(
            "read takes a path, a list of paths or a mapping from labels to paths. An array or a DataFrame "
            "goes straight to the model."
        )
    files = [as_path(path) for path in paths]
    labels = [str(key) for key in source] if isinstance(source, Mapping) else [_stem(f.name) for f in files]
    if len(set(labels)) < len(labels):
        raise SpecificationError("Files are labelled by their names, and two have the same. Rename one.")
    return list(zip(labels, files, strict=True))


def _stem(name: str) -> str:
    return clean(PurePosixPath(name.removesuffix(".gz")).stem)


def _file_bytes(path: Path) -> bytes:
    try:
        limits.check_bytes(path.stat().st_size, str(path))
        with path.open("rb") as file:
            # A pipe reports no size.
            content = file.read() if path.is_file() else file.read(limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise DataError(f"{path} cannot be opened: {error.strerror}.") from error
    limits.check_bytes(len(content), str(path))
    return content


def _parts(content: bytes, label: str, origin: str, encoding: str | None) -> Iterator[Part]:
    if content.startswith(_GZIP):
        content = _gunzip(content, origin)
    if not content.startswith(_ZIP) or _is_workbook(content, origin):
        yield from _file_parts(content, label, origin, encoding)
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    names = [
        name
        for name in archive.namelist()
        if not (name.endswith("/") or name.startswith("__MACOSX") or PurePosixPath(name).name.startswith("."))
    ]
    names = [name for name in names if not _ABOUT_THE_DATA.search(_stem(name))] or names
    if len(set(map(_stem, names))) < len(names):
        raise DataError(f"{origin} holds two files of the same name. Unzip it and read the one you need.")
    for name in names:
        member = label if len(names) == 1 else _stem(name)
        yield from _file_parts(archive.read(name), member, f"{name} in {origin}", encoding)


def _file_parts(content: bytes, label: str, origin: str, encoding: str | None) -> Iterator[Part]:
    reader = next((reader for magic, reader in _FORMATS.items() if content.startswith(magic)), None)
    if content.startswith(_ZIP):
        if not _is_workbook(content, origin):
            raise DataError(f"{origin} is an archive inside an archive. Unzip it first.")
        reader = workbooks.read_xlsx
    contents = reader(content, origin) if reader else {"": read_text(content, origin, encoding)}
    for name, item in contents.items():
        yield Part(label, clean(name), origin, item)


def _is_workbook(content: bytes, origin: str) -> bool:
    """Check an archive's size, beyond which zipfile will not unpack, and say whether it is an .xlsx file."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    limits.check_bytes(sum(member.file_size for member in archive.infolist()), origin, unzipped=True)
    names = set(archive.namelist())
    if names & {"content.xml", "xl/workbook.bin", "word/document.xml"}:
        raise DataError(f"{origin} is in a format that is not read. Save it as .xlsx or CSV.")
    return "[Content_Types].xml" in names


def _gunzip(content: bytes, origin: str) -> bytes:
    with gzip.open(io.BytesIO(content)) as file:
        # The size in the trailer need not be true, so measure without keeping anything.
        limits.check_bytes(file.seek(limits.MAX_UNZIPPED_BYTES + 1), origin, unzipped=True)
    return gzip.decompress(content)
