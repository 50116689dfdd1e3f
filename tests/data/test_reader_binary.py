"""Workbooks, Parquet, Stata and netCDF: nothing is lost on the way, and small files cannot exhaust memory."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from xarray.testing import assert_equal

from bayes_cmar.data import limits
from bayes_cmar.data.files import sources
from bayes_cmar.data.files.sheets import sheet_of_values
from bayes_cmar.data.reader import read
from bayes_cmar.errors import DataError

pytestmark = pytest.mark.filterwarnings("error")


def save_workbook(path, cells):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


@pytest.mark.parametrize("version", [114, 118])
def test_stata_with_quarters_and_value_labels(tmp_path, panel, long, version):
    coded = long.replace("Österreich", "AUT").astype({"indicator": "category"})
    coded.to_stata(tmp_path / "panel.dta", version=version, write_index=False, convert_dates={"date": "tq"})
    assert_equal(read(tmp_path / "panel.dta"), panel.assign_coords(col=["USA", "AUT", "NA"]))


@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: frame.to_parquet(path),
        lambda frame, path: frame.to_parquet(path, use_deprecated_int96_timestamps=True),
        lambda frame, path: frame.to_stata(path),
        lambda frame, path: frame.to_excel(path, engine="openpyxl"),
        lambda frame, path: frame.to_xarray().to_netcdf(path, engine="h5netcdf"),
    ],
    ids=["parquet", "spark", "stata", "excel", "netcdf"],
)
def test_early_dates_survive(tmp_path, save):
    dates = pd.date_range("1600-01-01", periods=6, freq="QS", unit="us", name="date")
    save(pd.DataFrame({"a": np.arange(6) - 2.5}, dates), tmp_path / "early.xlsx")
    found = read(tmp_path / "early.xlsx")
    assert (list(found.indexes["time"]), list(found.values.flat)) == (list(dates), list(np.arange(6) - 2.5))


def test_a_zoned_time_keeps_its_offset():
    times = [pd.Timestamp("2021-07-01", tz="Europe/Berlin"), pd.Timestamp("2021-07-01")]
    assert sheet_of_values("file", [times]).rows == [["2021-07-01T00:00:00+02:00", "2021-07-01"]]


def test_an_error_in_a_workbook_is_not_a_missing_value(tmp_path):
    cells = {"B2": "year", "C2": "a", "B3": 2001, "C3": 1.5, "B4": 2002, "C4": 2.5, "B5": 2003, "C5": "#DIV/0!"}
    with pytest.raises(DataError, match="line 5, column 3 holds '#DIV/0!'"):
        read(save_workbook(tmp_path / "book.xlsx", cells), gaps="skip")


def repeated_parquet(path):
    column = pa.DictionaryArray.from_arrays(np.zeros(100_000, dtype=np.int32), ["x" * 50_000])
    pq.write_table(pa.table({"a": column}), path, store_schema=False)


def repeated_stata(path):
    pd.DataFrame({"a": ["x"] * 50_000}).to_stata(path, version=118, convert_strl=["a"])
    stored = b"\x82\x02\x00\x00\x00x\x00"
    head, _, tail = path.read_bytes().rpartition(stored)
    path.write_bytes(head + b"\x82" + (100_001).to_bytes(4, "little") + b"x" * 100_000 + b"\x00" + tail)


def repeated_workbook(path):
    rows = "".join(f'<row r="{n}"><c r="A{n}" t="s"><v>0</v></c></row>' for n in range(1, 100_000))
    with zipfile.ZipFile(save_workbook(path, {"A1": "x"})) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["xl/sharedStrings.xml"] = f"<sst><si><t>{'x' * 30_000}</t></si></sst>"
    members["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def sparse_workbook(path):
    save_workbook(path, {"A1": 1, "CA1000000": 2})


def spaced_gzip(path):
    path.write_bytes(gzip.compress((b"1 " * 1000 + b"\n") * 60_000, 1))


def one_column_zip(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("a.csv", b"1\n" * 20_000_000)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_small_files_that_unpack_to_gigabytes_are_refused_within_little_memory(tmp_path):
    makers = [repeated_parquet, repeated_stata, repeated_workbook, sparse_workbook, spaced_gzip, one_column_zip]
    for make in makers:
        make(tmp_path / make.__name__)
    code = """
import resource, sys
from bayes_cmar.data.reader import read
resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30, 2 * 2**30))
for path in sys.argv[1:]:
    try:
        read(path)
    except ValueError as error:
        print(error)
"""
    messages = subprocess.check_output([sys.executable, "-c", code, *tmp_path.iterdir()], text=True).splitlines()
    assert ["than the limit" in message for message in messages] == [True for _ in makers], messages


def test_the_members_of_an_archive_count_together(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for name in "abcdef":
            archive.writestr(f"{name}.csv", "year,x\n2001,1\n2002,2\n")
    monkeypatch.setattr(limits, "MAX_VALUES", 20)
    with pytest.raises(DataError, match=r"many\.zip has more cells than the limit"):
        read(tmp_path / "many.zip")


def test_a_lack_of_memory_is_not_called_damage(write, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(sources, "read_text", exhaust)
    with pytest.raises(DataError, match="does not fit in the free memory"):
        read(write("year,x\n2001,1\n"))


@pytest.mark.parametrize("table", [None, "prices"])
def test_an_archive_without_files_is_refused_by_name(tmp_path, table):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.mkdir("empty")
    with pytest.raises(DataError, match="holds no files"):
        read(tmp_path / "a.zip", table=table)
