"""Ordinary files give the same numbers as clean ones, without a warning."""

import gzip
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xarray.testing import assert_equal

from bayes_cmar.data.reader import read

pytestmark = pytest.mark.filterwarnings("error::bayes_cmar.errors.DataWarning")

DATE_FORMS = ["{:%Y%m%d}", "{:%Y%m}", "{:%Y-%m-%d}", "{:%d.%m.%Y}", "{:%d/%m/%Y}", "{:%m/%d/%Y}", "{:%b %Y}"]
DATE_FORMS += ["{0.year}{0.quarter}", "{0.year}-Q{0.quarter}", "Q{0.quarter} {0.year}", "{0.year}:0{0.quarter}"]


def lines_of(layout, dates, rows, cols, cells):
    """Return the header lines and the data lines of a panel of text in one layout."""
    pairs = [(row, col) for row in rows for col in cols]
    if layout == "long":
        body = [[t, *pair, x] for t, X in zip(dates, cells, strict=True) for pair, x in zip(pairs, X.flat, strict=True)]
        return [["period", "a", "b", "value"]], body
    if layout == "across":
        body = [[t, row, *x] for t, X in zip(dates, cells, strict=True) for row, x in zip(rows, X, strict=True)]
        return [["period", "a", *cols]], body
    body = [[t, *X.flat] for t, X in zip(dates, cells, strict=True)]
    if layout == "one header":
        return [["", *map("_".join, pairs)]], body
    upper = [row if layout == "two headers" or col == cols[0] else "" for row, col in pairs]
    return [["", *upper], ["period", *(col for _, col in pairs)]], body


@pytest.mark.slow
@settings(max_examples=200)
@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(6, 12), st.integers(2, 4), st.integers(2, 4)),
    layout=st.sampled_from(["long", "across", "one header", "two headers", "merged"]),
    date_form=st.sampled_from(DATE_FORMS),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ","), ("'", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    habits=st.sets(st.sampled_from(["title", "footer", "blank", "index", "newest", "quoted", "numbered"])),
)
def test_a_resaved_table_gives_the_same_panel(
    seed, shape, layout, date_form, delimiter, marks, encoding, newline, habits
):
    values = (np.random.default_rng(seed).normal(size=shape) * 2000).round(2)
    time = pd.date_range("1991-01-01", periods=shape[0], freq="QS")
    rows = ["Zins", "GDP", "Präis", "M3"][: shape[1]]
    cols = (["4", "3", "2", "1"] if "numbered" in habits else ["US", "NA", "Côte d'Ivoire", "10Y"])[: shape[2]]
    spell = str.maketrans(dict(zip(",.", marks, strict=True)))
    cells = np.vectorize(lambda x: f"{x:,.2f}".translate(spell), otypes=[object])(values)
    order = slice(None, None, -1 if "newest" in habits else 1)
    head, body = lines_of(layout, [date_form.format(t) for t in time][order], rows, cols, cells[order])
    if "index" in habits:
        head, body = [["", *line] for line in head], [[str(n), *line] for n, line in enumerate(body)]
    if "blank" in habits:
        body.insert(3, [""] * len(body[0]))
    title = [["Table 1: output, prices"], ["Exported", "2024-01-05"], []] if "title" in habits else []
    footer = [[], ["Source: national accounts, 2024"]] if "footer" in habits else []
    text = newline.join(
        delimiter.join(f'"{cell}"' if delimiter in cell or "quoted" in habits else cell for cell in line)
        for line in title + head + body + footer
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "panel.csv"
        path.write_bytes(text.encode(encoding))
        panel = read(path, encoding="cp1252" if encoding == "cp1252" else None)
    np.testing.assert_array_equal(panel, values)
    assert [list(panel.indexes[dim]) for dim in panel.dims] == [list(time), rows, cols]


@pytest.mark.parametrize("save", ["to_csv", "to_excel", "to_parquet"])
@pytest.mark.parametrize("form", ["long", "wide", "flat"])
def test_frames_saved_by_pandas(request, tmp_path, panel, form, save):
    path = tmp_path / ("panel.xlsx" if save == "to_excel" else "panel")
    getattr(request.getfixturevalue(form), save)(path)
    assert_equal(read(path), panel)


def test_dates_across_the_top(panel, wide, write):
    text = wide.to_period("Q").T.rename_axis(["indicator", "country"]).to_csv()
    assert_equal(read(write("Quarterly data\n\n" + text)), panel)


def test_dates_in_two_columns_or_as_fractions_of_a_year(panel, flat, write):
    year, quarter = flat.index.year, flat.index.quarter
    assert_equal(read(write(flat.assign(year=year, quarter=quarter).to_csv(index=False))), panel)
    assert_equal(read(write(flat.assign(time=year + (quarter - 1) / 4).to_csv(index=False))), panel)


@pytest.mark.parametrize(
    "options", [{}, {"index": False}, {"index": False, "header": False}, {"sep": " ", "index": False}]
)
def test_tables_without_dates(panel, write, options):
    values = panel.values.reshape(16, 6)
    found = read(write(pd.DataFrame(values).to_csv(**options)))
    np.testing.assert_array_equal(found[:, :, 0], values)
    assert list(found.time) == list(range(16))


def test_undated_numbers_are_not_taken_for_dates_or_split_at_their_commas(write):
    assert list(read(write("a\n1,5\n2,5\n3,25\n")).values.flat) == [1.5, 2.5, 3.25]
    assert read(write("a,b\n1990.5,1\n1992.2,3\n1991.3,2\n")).shape == (3, 2, 1)


def test_a_row_of_units_is_passed_over(panel, flat, write):
    head, body = flat.to_csv().split("\n", 1)
    assert_equal(read(write(f"{head}\n{',bn' * 6}\n{body}")), panel)


def test_one_sheet_for_each_column(tmp_path, panel):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["Seasonally adjusted"]}).to_excel(book, sheet_name="Read me", index=False)
        for col in panel.col.values:
            panel.sel(col=col).to_pandas().to_excel(book, sheet_name=col, startrow=2, startcol=1)
    assert_equal(read(tmp_path / "book.xlsx", cols_from="sheet"), panel)
    assert list(read(tmp_path / "book.xlsx", table=["NA", "usa"]).row) == ["NA", "USA"]


def test_one_file_for_each_row(tmp_path, panel, long, write):
    gdp = write(long[long["indicator"] == "GDP"].drop(columns="indicator").to_csv(index=False), "GDP.csv")
    by_last_day = panel[:, 1].to_pandas().shift(freq="QE")
    paths = [gdp, write(by_last_day.iloc[:, ::-1].to_csv(sep=";", decimal=","), "Balance.csv")]
    assert_equal(read(paths), panel)
    assert list(read({"y": paths[0], "b": paths[1]}).row) == ["y", "b"]
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for path in paths:
            archive.write(path, f"folder/{path.name}")
    assert_equal(read(tmp_path / "both.zip"), panel)


def test_files_that_continue_each_other(panel, long, write):
    paths = [write(long[:48].to_csv(), "early.csv"), write(long[48:].to_csv(), "late.csv")]
    assert_equal(read(paths, rows_from="indicator", cols_from="country"), panel)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf(tmp_path, panel, engine):
    stored = panel.transpose("col", "time", "row").isel(time=slice(None, None, -1))
    stored.assign_attrs(levels="price").to_netcdf(tmp_path / "array.nc", engine=engine)
    assert_equal(found := read(tmp_path / "array.nc"), panel)
    assert found.attrs == {"levels": "price"}
    panel.rename(col="country").to_dataset("row").to_netcdf(tmp_path / "variables.nc", engine=engine)
    assert_equal(read(tmp_path / "variables.nc", rows=["GDP", "Balance"]), panel)


def test_npy_and_gzip(tmp_path, panel, long):
    np.save(tmp_path / "panel.npy", panel.values)
    np.testing.assert_array_equal(read(tmp_path / "panel.npy", start=2, end="5"), panel[2:6])
    (tmp_path / "panel.csv.gz").write_bytes(gzip.compress(long.to_csv().encode()))
    assert_equal(read(tmp_path / "panel.csv.gz"), panel)


def test_numbers_as_accountants_write_them(write):
    panel = read(write('year,a\n2001,"$1,234.50"\n2002,(12.5)\n2003,3.5-\n2004,−1e-2\n2005,4.5%\n'))
    assert list(panel.values.flat) == [1234.5, -12.5, -3.5, -0.01, 4.5]


def test_optional_readers_are_not_imported_eagerly():
    code = "import sys, bayes_cmar.data.reader; print({'python_calamine', 'h5py', 'pymc'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
