"""What all specifications share: strict sections, the data section, and errors that name the key."""

import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import xarray as xr
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from bayes_cmar.data.reader import read
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.support.arguments import suggest
from bayes_cmar.support.files import PathLike, as_path

# TOML's own dates, and bare years, are taken as the text that they are written in.
DateText = Annotated[str, BeforeValidator(str)]


class Section(BaseModel):
    """A table of a specification. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(key, cls.model_fields)}")
        return given


def _expand(path: str) -> Path:
    if as_path(path).exists():  # A name may hold a dollar sign.
        return as_path(path)
    expanded = os.path.expandvars(path)
    if unset := re.search(r"\$\{?(\w+)", expanded):
        raise DataError(f"set the environment variable {unset[1]}, which the specification uses to find {path}")
    return as_path(expanded)


class DataSection(Section):
    """A file, or several, and the options of `read`. Paths are relative to the specification's folder."""

    file: str | list[str] | dict[str, str]
    rows: str | list[str] | None = None
    cols: str | list[str] | None = None
    where: dict[str, str | int | list[str | int]] | None = None
    start: DateText | None = None
    end: DateText | None = None
    log: str | list[str] | None = None
    returns: Literal["percent", "fraction"] | None = None
    levels: Literal["log", "price"] | None = None
    table: str | int | list[str] | None = None
    time_column: str | None = None
    value_column: str | None = None
    rows_from: str | list[str] | None = None
    cols_from: str | list[str] | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    gaps: str | None = None
    duplicates: str | None = None

    @field_validator("file")
    @classmethod
    def _beside_the_specification(cls, file: Any, info: ValidationInfo) -> Any:
        folder = (info.context or {}).get("folder", Path())
        return _each(file, lambda path: path if path.startswith(("$", "~")) else str(folder / path))

    def read(self, **changes: Any) -> xr.DataArray:
        """The panel. `changes` replace options of the section."""
        options = self.model_dump(exclude={"file"}, exclude_none=True) | changes
        return read(_each(self.file, _expand), **options)


def _each(file: Any, change: Any) -> Any:
    if isinstance(file, dict):
        return {label: change(path) for label, path in file.items()}
    return [change(path) for path in file] if isinstance(file, list) else change(file)


def read_toml(path: PathLike) -> dict[str, Any]:
    try:
        return tomllib.loads(as_path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SpecificationError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SpecificationError(f"{path} is not valid TOML in UTF-8: {error}") from None


def validate[S: Section](section: type[S], content: dict[str, Any], path: PathLike) -> S:
    """`content`, which came from `path`, as a `section`."""
    try:
        return section.model_validate(content, context={"folder": as_path(path).parent})
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part) for part in first["loc"] if not re.search(r"\[|^(str|int)$", str(part)))
        given = f", not {first['input']!r}" if first["type"] not in ("value_error", "missing") else ""
        message = first["msg"].removeprefix("Value error, ") + given
        raise SpecificationError(f"{path}{f', at {place}' if place else ''}: {message}") from None
