"""Printing that cannot fail, whatever the stream's encoding and whether or not anyone still reads it."""

import io
import os
import sys
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import TextIO

_PLAIN = {"−": "-", "–": "-", "×": "x", "⊗": "(x)", "²": "^2", "≤": "<=", "≥": ">=", "±": "+/-", "…": "...", "°": "deg"}


def _spelt(character: str, encoding: str) -> str:
    """`character`, or ASCII in its place if `encoding` lacks it."""
    if character.encode(encoding, "ignore").decode(encoding):
        return character
    match unicodedata.name(character, "").split():
        case ["GREEK", case, "LETTER", name]:
            return name.lower() if case == "SMALL" else name.title()
    return _PLAIN.get(character) or character.encode("ascii", "backslashreplace").decode()


class SafeStream(io.TextIOBase):
    """Passes text on to `stream`, and drops it once that is closed or full."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return getattr(self._stream, "encoding", None) or "utf-8"

    def isatty(self) -> bool:
        return self._stream is not None and not self._stream.closed and self._stream.isatty()

    def fileno(self) -> int:
        return super().fileno() if self._stream is None else self._stream.fileno()

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # Typer tells text streams from binary ones by this error.
            raise TypeError(f"write() needs text, not {type(text).__name__}")
        if self._stream is not None:
            try:
                self._stream.write("".join(_spelt(character, self.encoding) for character in text))
                self._stream.flush()
            except (OSError, ValueError) as error:
                self._give_up(self._stream, error)
        return len(text)

    def _give_up(self, stream: TextIO, error: Exception) -> None:
        self._stream = None
        # Python would flush the unwritten text again as it exits, and fail then.
        with suppress(OSError, ValueError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):  # A reader such as head leaves on purpose.
            with suppress(OSError, ValueError):
                print(f"Some output could not be printed: {error}", file=sys.stderr)
