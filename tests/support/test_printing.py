"""Printing cannot fail."""

import io
import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest

from bayes_cmar.support import progress
from bayes_cmar.support.streams import SafeStream


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("ascii", r"chi^2 -1 Delta \xe9 \u65e5"), ("cp1252", r"chi² -1 Delta é \u65e5"), ("utf-16", "χ² −1 Δ é 日")],
)
def test_what_an_encoding_lacks_is_spelt_out(encoding, expected):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    SafeStream(stream).write("χ² −1 Δ é 日")
    assert stream.buffer.getvalue().decode(encoding) == expected


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as stream:
        yield stream


@pytest.mark.parametrize(("arguments", "code"), [(["--help"], 0), (["--version"], 0), (["fit"], 2)])
def test_a_closed_pipe_leaves_the_exit_code_alone(closed_pipe, arguments, code):
    command = [sys.executable, "-m", "bayes_cmar", *arguments]
    assert subprocess.run(command, stdout=closed_pipe, stderr=closed_pipe, check=False).returncode == code


def test_the_librarys_progress_outlasts_a_closed_pipe(closed_pipe, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", closed_pipe)
        patch.setattr(progress.time, "monotonic", itertools.count(step=10).__next__)
        with progress.progress_bar("Sampling", 3, True) as advance:
            advance(1)
            advance(1)
    assert os.path.samestat(os.fstat(closed_pipe.fileno()), Path(os.devnull).stat())


def test_output_that_is_lost_for_another_reason_is_mentioned(capsys):
    stream = io.StringIO()
    stream.close()
    SafeStream(stream).write("text")
    assert "could not be printed" in capsys.readouterr().err


def test_redirected_progress_is_plain_lines_with_the_time_left(monkeypatch, capsys):
    """The first step took 100 seconds to compile, and the second 10."""
    with progress.progress_bar("Sampling", 5, True) as advance, monkeypatch.context() as patch:
        for now in (100.0, 110.0):
            patch.setattr(progress.time, "monotonic", lambda now=now: now)
            advance(1)
    assert capsys.readouterr().err == "Sampling: 40% done, about 30 s left\n"
