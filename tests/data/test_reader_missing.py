"""Reading with missing="keep": blanks become NaN, and no slip does so in silence."""

import numpy as np
import pandas as pd
import pytest

import bayes_cmar as bc
from bayes_cmar.errors import DataError, DataWarning, MissingDataWarning

pytestmark = pytest.mark.filterwarnings("error::bayes_cmar.errors.DataWarning")


def lines():
    values = iter(np.random.default_rng(0).normal(5, 1, 48).round(2))
    return [
        [str(year), country, name, str(next(values))]
        for year in range(2001, 2013)
        for country in ("Germany", "France")
        for name in ("gdp", "cpi")
    ]


@pytest.fixture
def read(tmp_path):
    def read(table, missing="keep", **options):
        (tmp_path / "a.csv").write_text("\n".join(map(",".join, [["year", "country", "name", "value"], *table])))
        return bc.read(tmp_path / "a.csv", missing=missing, **options)

    return read


def edited(line, column, text):
    table = lines()
    table[line][column] = text
    return table


@pytest.mark.parametrize("sign", ["", "NA", "..", "#N/A"])
def test_a_blank_or_a_usual_sign_is_missing(read, sign):
    X, whole = read(edited(21, 3, sign)), read(lines())
    assert np.flatnonzero(X.isnull()).tolist() == [21] and X.fillna(whole).equals(whole)
    with pytest.raises(DataError, match='read with missing="keep", and fit with missing="impute"'):
        read(edited(21, 3, sign), "error")


@pytest.mark.parametrize("text", ["4.2x", "see note", "#REF!", "inf"])
@pytest.mark.parametrize("line", [0, 21, 47])
def test_stray_text_is_still_an_error(read, text, line):
    with pytest.raises(DataError, match=f"line {line + 2}.*not a finite number") as caught:
        read(edited(line, 3, text))
    assert 'keep"' not in str(caught.value)


def test_late_starts_and_ragged_ends_need_no_lines(read):
    assert np.flatnonzero(read(lines()[1:-2], cols="gdp,cpi").isnull()).tolist() == [0, 46, 47]


def test_empty_dates_at_the_ends_are_cut(read):
    table = [[*line[:3], "" if line[0] in ("2001", "2005", "2012") else line[3]] for line in lines()]
    X = read(table)
    assert X.indexes["time"].year.tolist() == list(range(2002, 2012)) and X.isnull().sum() == 4


def test_an_absent_date_is_added_with_a_warning(read):
    table = [line for line in lines() if line[0] != "2005"]
    with pytest.warns(MissingDataWarning, match="jump from 2004 to 2006"):
        assert read(table).sel(time="2005").isnull().all()
    assert len(read(table, gaps="skip")) == 11


@pytest.mark.parametrize("line", [0, 21, 45])
@pytest.mark.parametrize("chosen", [None, ["Germany", "France"]])
def test_a_mistyped_label_is_never_silent(read, line, chosen):
    with pytest.raises(DataError, match="spell them alike"):
        read(edited(line, 1, "GERMANY"), rows=chosen)
    with pytest.warns(MissingDataWarning) as caught:
        read(edited(line, 1, "Germnay"), rows=chosen)
    assert "'Germnay' (" in str(caught[0].message) and f"line {line + 2}" in str(caught[0].message)


def test_a_mistyped_date_is_never_silent(read):
    with pytest.raises(DataError, match=r"jump from 2012 to 2060.*mistyped"), pytest.warns(MissingDataWarning):
        read(edited(21, 0, "2060"))
    with pytest.warns(MissingDataWarning, match="No line or column holds row 'Germany', column 'cpi' at 2006"):
        read(edited(21, 0, "2013"))


def test_returns_may_start_late_but_have_no_holes(read):
    X, whole = (read(table, returns="percent") for table in (edited(0, 3, ""), lines()))
    np.testing.assert_allclose(X[1:].diff("time"), whole[1:].diff("time"))
    assert X.isnull().sum() == 1
    with pytest.raises(DataError, match="later levels are unknown"):
        read(edited(21, 3, ""), returns="percent")


def test_the_macrohistory_workbook_equals_a_pandas_reading(data_dir):
    file, countries = data_dir / "publishers/JSTdatasetR6.xlsx", ["Canada", "Germany", "Japan"]
    with pytest.warns(DataWarning, match="does not need were left out: 'iso'"):
        X = bc.read(file, rows_from="header", cols_from="country", rows="stir,ltrate", cols=countries, missing="keep")
    frame = pd.read_excel(file, engine="calamine").pivot(index="year", columns="country", values=["stir", "ltrate"])
    np.testing.assert_array_equal(X, np.stack([frame[name][countries] for name in ("stir", "ltrate")], axis=1))


def test_a_short_label_with_two_letters_swapped_is_never_silent(read):
    table = [[line[0], "USA" if line[1] == "Germany" else line[1], *line[2:]] for line in lines()]
    for line in table[:20]:
        line[1] = line[1].replace("USA", "UAS")
    with pytest.warns(MissingDataWarning, match="'UAS' .* only where 'USA' has none"):
        read(table, rows=["USA", "France"])


def test_a_slip_in_a_label_that_where_tests_is_never_silent(read):
    with pytest.warns(MissingDataWarning, match="leaves out 'gpd' under 'name'"):
        read(edited(0, 2, "gpd"), where={"name": "gdp"})
    assert read(lines(), where={"name": "gdp"}).notnull().all()


def test_a_line_that_lost_a_separator_is_never_silent(tmp_path):
    rows = [f"{2001 + t},{t}.5,{t}.25,{t}.75" for t in range(12)]
    file = tmp_path / "a.csv"
    file.write_text("\n".join(["year,a,b,c", *rows[:5], "2006,5.5,5.25,", *rows[6:]]))
    assert bc.read(file, missing="keep").isnull().sum() == 1
    file.write_text("\n".join(["year,a,b,c", *rows[:5], "2006,5.25,5.75", *rows[6:]]))
    with pytest.warns(MissingDataWarning, match="line 7 has 3 cells, where others have 4"):
        bc.read(file, missing="keep")
