"""Selections, transformations, and the messages for files that are ambiguous, damaged or too large."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from xarray.testing import assert_allclose, assert_equal

from bayes_cmar.data import limits
from bayes_cmar.data.reader import read
from bayes_cmar.errors import DataError, DataWarning, SpecificationError

pytestmark = pytest.mark.filterwarnings("error::bayes_cmar.errors.DataWarning")


def test_selection_keeps_the_order_asked_and_whole_periods(panel, long, write):
    found = read(write(long.to_csv()), rows="gdp", cols=["NA", "USA"], start="1991-Q3", end=1993)
    assert_equal(found, panel[2:12, [0], [2, 0]])


def test_rows_can_come_from_any_label(panel, long, flat, write):
    turned = panel.rename(row="col", col="row").transpose("time", "row", "col")
    assert_equal(read(write(long.to_csv()), rows_from="country"), turned)
    assert_equal(read(write(flat.to_csv()), rows_from="header2"), turned)


def test_whole_column_names_give_a_vector(flat, write):
    found = read(write(flat.to_csv()), rows=["GDP_USA", "Balance_NA"])
    np.testing.assert_array_equal(found[:, :, 0], flat[["GDP_USA", "Balance_NA"]])


def test_logs_of_chosen_rows(panel, long, write):
    found = read(path := write(long.to_csv()), log="GDP")
    panel[:, 0] = np.log(panel[:, 0])
    assert_allclose(found, panel)
    assert found.attrs == {"levels": "log"}
    with pytest.raises(DataError, match=r"'Balance', column 'USA' at 1991-Q1 is -36\.85, which has no log"):
        read(path, log="all")


def test_returns_are_cumulated_over_the_window(write):
    path = write("date,a\n2001,-99.99\n2002,10\n2003,-20\n")
    prices = read(path, returns="percent", levels="price", start="2002")
    logs = read(path, returns="percent", start="2002")
    np.testing.assert_allclose(prices.values.ravel(), [110, 88])
    np.testing.assert_allclose(logs.values.ravel(), 100 * np.log([1.1, 0.88]))
    assert (prices.attrs["levels"], logs.attrs["levels"]) == ("price", "log")
    with pytest.raises(DataError, match='give returns="percent"'):
        read(path, returns="fraction", start="2002")


@pytest.mark.parametrize(
    ("text", "message", "option", "values"),
    [
        (
            "date,a\n02/01/2024,1.5\n01/02/2024,2.5\n",
            r"line 2, column 1.*date_order",
            {"date_order": "mdy", "gaps": "skip"},
            [2.5, 1.5],
        ),
        ("date;a\n2001;1.234\n2002;987\n", r"'1\.234'.*line 2.*decimal", {"decimal": ","}, [1234, 987]),
        ("date;a\n2001;1,234\n2002;2,345\n", "'.,...'.*decimal", {"decimal": ","}, [1.234, 2.345]),
        ("date;a\n2001;1.25\n2002;1,234\n", "would be 1234", {"decimal": "."}, [1.25, 1234]),
        ("date,a\n2001,1\n2002,2\n2002,3\n", "at 2002.*line 3.*line 4.*duplicates", {"duplicates": "last"}, [1, 3]),
        ("date,a\n2001,1\n2002,2\n2004,3\n", "from 2002 to 2004.*line 4.*gaps", {"gaps": "skip"}, [1, 2, 3]),
        ("date,a\n2001,1\n2002,.\n2003,3\n", r"line 3, column 2 holds '\.'.*gaps", {"gaps": "skip"}, [1, 3]),
        ("date,a\n2001,x1\n2002,2\n2003,3\n", '\'x1\'.*start="2002", end="2003"', {"start": 2002}, [2, 3]),
        ("date,a,b\n2001,1,\n2002,2,\n", "is blank.*rows without 'b'", {"rows": "a"}, [1, 2]),
        ("A\ndate,a\n2001,1\n2002,2\nB\ndate,a\n2001,3\n2002,4\n", "2 tables.*2: 'B'", {"table": "b"}, [3, 4]),
    ],
)
def test_an_ambiguity_names_the_place_and_the_option_that_settles_it(write, text, message, option, values):
    with pytest.raises(DataError, match=message):
        read(write(text))
    assert list(read(write(text), **option).values.flat) == values


def test_a_third_dimension_needs_a_choice(panel, long, write):
    path = write(long.rename(columns={"value": "level"}).assign(error=0.5).to_csv())
    with pytest.raises(DataError, match="value_column"):
        read(path)
    assert_equal(read(path, value_column="level"), panel)


def test_an_absent_line_matters_only_inside_the_selection(panel, long, write):
    path = write(long.drop(index=8).to_csv(index=False))
    with pytest.raises(DataError, match="row 'GDP', column 'NA' at 1991-Q2: no line"):
        read(path)
    assert_equal(read(path, cols="USA"), panel[:, :, [0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table"),
        ("date,a\n", "no table"),
        ("date,a\n2001,1.5\n2002,2,5\n2003,3.5\n", "line 3, column 3.*without a name"),
        ("date,a,date,b\n2001,1,2000,2\n2002,3,2001,4\n", "line 2, column 3.*side by side"),
        ("date,a,a\n2001,1,2\n2002,3,4\n", "columns 2 and 3 are all named 'a'"),
        ("date,a\n2001-Q3,1.5\n2001-Q4,2.5\n2001-Q5,3.5\n", "'2001-Q5'.*line 4"),
        ("date,a\n?,1.5\n2001,2.5\n2002,3.5\n", "line 2, column 1.*is not a date"),
        ("date,a\n2001,1.5\n2002,2.5\n,3.5\n", "date in .*line 4, column 1 is missing"),
        ("when,a\nspring,1\nsummer,2\n", "'spring'.*neither a date nor a number"),
        ("a,b\n1.5,2\nNA,NA\n3,4\n", "line 3, column 1 holds 'NA'"),
        ("date,a,b\n2001,1 kg,2\n2002,3 kg,4\n", "'1 kg'"),
        ('date,a\n2001,"1\n' + "2002,2\n" * 9, "line 2.*quotation mark"),
        ("PK\x03\x04 cut short", "damaged"),
        ("\x01\x02\x03" * 9, "is not text"),
    ],
)
def test_a_broken_file_is_refused(write, text, message):
    with pytest.raises(DataError, match=message):
        read(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,a\n2001,1\n2002,2\nTotal,3\n", "line 4.*left out"),
        ("date,a\n2001,1\nbreak in series\n2002,2\n", "line 3.*left out"),
        ("date,a\nTransform:,5\n2001,1\n2002,2\n", "line 2.*left out"),
        ("date,a,note\n2001,1,final\n2002,2,draft\n", "left out: 'note'"),
        (",a\n33328,1\n33419,2\n", "Excel's day numbers"),
        ("date,a\n33328,1\n33419,2\n", "33328 is 1991-03-31"),
        ("date,é\n2001,1\n2002,2\n", "line 1 is not UTF-8.*encoding"),
    ],
)
def test_nothing_is_left_out_or_assumed_silently(write, text, message):
    with pytest.warns(DataWarning, match=message):
        assert list(read(write(text, encoding="cp1252")).values.flat) == [1, 2]


def test_a_likely_missing_code_and_a_short_window_warn(write):
    with pytest.warns(DataWarning, match="line 3, column 2 holds -999"):
        read(write("date,a\n2001,1\n2002,-999\n"))
    with pytest.warns(DataWarning, match="run from 2001 to 2002, which is less"):
        read(write("date,a\n2001,1\n2002,2\n"), end=2010)


def test_a_blank_line_warns_when_no_dates_vouch_for_it(write):
    with pytest.warns(DataWarning, match="above panel.csv, line 5"):
        read(write("a,b\n1.5,2\n3.5,4\n,\n2.5,3\n"))


def test_a_grid_with_a_stranger_warns_and_can_be_chosen(panel, flat, write):
    path = write(flat.assign(oil=np.linspace(1, 2, 16)).to_csv())
    with pytest.warns(DataWarning, match="part of a grid"):
        assert read(path).shape == (16, 7, 1)
    assert_equal(read(path, rows=list(panel.row.values), cols=list(panel.col.values)), panel)


def test_merged_key_cells_are_filled_with_a_warning(tmp_path, panel, long):
    long.set_index(["date", "indicator", "country"]).to_excel(tmp_path / "panel.xlsx")
    with pytest.warns(DataWarning, match="merged cells"):
        assert_equal(read(tmp_path / "panel.xlsx"), panel)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"rows": ["GDB"]}, "Did you mean 'GDP'"),
        ({"rows": []}, "at least one"),
        ({"cols_from": "contry"}, "Did you mean 'country'"),
        ({"time_column": "dat"}, "Did you mean 'date'"),
        ({"returns": "per cent"}, "'percent', 'fraction'"),
        ({"levels": "log"}, "needs returns"),
        ({"returns": "percent", "log": "GDP"}, "not both"),
        ({"encoding": "klingon"}, "not known"),
        ({"start": "soon"}, "not a clear date"),
    ],
)
def test_a_wrong_option_is_explained(long, write, option, message):
    with pytest.raises(SpecificationError, match=message):
        read(write(long.to_csv()), **option)


def test_a_source_that_is_no_file_is_explained(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv cannot be opened"):
        read(tmp_path / "absent.csv")
    with pytest.raises(SpecificationError, match="takes a path"):
        read(pd.DataFrame())


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}, {}]]))
    with pytest.raises(DataError, match="real numbers"):
        read(tmp_path / "objects.npy")


def test_sizes_are_limited(tmp_path, monkeypatch):
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with (tmp_path / "header.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 3})
    (tmp_path / "diagonal.csv").write_text("t,a,b,value\n" + "".join(f"{n},a{n},b{n},1.5\n" for n in range(500)))
    monkeypatch.setattr(limits, "MAX_UNZIPPED_BYTES", 1000)
    (tmp_path / "zeros.gz").write_bytes(gzip.compress(b"0" * 2000))
    with zipfile.ZipFile(tmp_path / "zeros.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.csv", "0" * 2000)
    for path in tmp_path.iterdir():
        with pytest.raises(DataError, match="than the limit"):
            read(path, rows_from="a", cols_from="b")
