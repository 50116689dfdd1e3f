"""Files with more keys than a panel has sides: choosing, joining, and never mixing what a column tells apart."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import run_command
from xarray.testing import assert_allclose, assert_equal

from bayes_cmar.cli.options import specification
from bayes_cmar.data.reader import read
from bayes_cmar.errors import DataError, DataWarning, SpecificationError

pytestmark = pytest.mark.filterwarnings("error::bayes_cmar.errors.DataWarning", "ignore:.*does not need were left out")
SIDES = {"rows_from": "indicator", "cols_from": "country"}
YEARS = "2001,2002,2003,2004"


@pytest.fixture
def units(long):
    """The long table in two units."""
    return pd.concat([long.assign(unit="level"), long.assign(unit="growth", value=long["value"] / 1000)])


def turned(frame):
    keys = list(frame.columns.drop(["date", "value"]))
    return frame.pivot_table("value", keys, "date", sort=False)


@pytest.fixture(params=["long", "across"])
def units_file(request, units, write):
    return write(units.to_csv(index=False) if request.param == "long" else turned(units).to_csv())


def test_where_keeps_one_label_or_several(panel, units_file):
    assert_equal(read(units_file, where={"UNIT": "Level"}), panel)
    assert_equal(read(units_file, where={"unit": "level", "country": ["USA", "NA"]}, **SIDES), panel[:, :, [0, 2]])


def test_keys_are_joined_into_one_side(panel, units_file):
    found = read(units_file, rows_from=["unit", "indicator"])
    assert_allclose(found.sel(row="growth Balance", drop=True), panel.sel(row="Balance", drop=True) / 1000)
    assert found.shape == (16, 4, 3)


@pytest.mark.parametrize("duplicates", ["error", "first", "last"])
def test_competing_values_name_the_column_that_tells_them_apart(units_file, duplicates):
    with pytest.raises(DataError, match=r"'unit' tells them apart.*where=") as caught:
        read(units_file, duplicates=duplicates, **SIDES)
    assert "duplicates" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"unti": "level"}}, "Did you mean 'unit'"),
        ({"where": {"unit": ["level", "grwth"]}}, "Did you mean 'growth'"),
        ({"where": "unit=level"}, "must map"),
        ({"rows_from": ["unit", "country"], "cols_from": "Country"}, "must differ"),
        ({"where": {"unit": "level"}, "rows": "USA"}, 'give rows_from="country"'),
        ({"where": {"unit": "level"}, "cols": "U.S.A."}, "'USA'.*only in case, spacing or punctuation"),
    ],
)
def test_a_wrong_choice_is_explained(units_file, options, message):
    with pytest.raises(SpecificationError, match=message):
        read(units_file, **options)


def test_where_on_merged_cells_headers_and_arrays(tmp_path, panel, units, wide, write):
    units.set_index(["date", "unit", "indicator", "country"]).sort_index(level=0, sort_remaining=False).to_excel(
        tmp_path / "merged.xlsx"
    )
    with pytest.warns(DataWarning, match="merged cells"):
        found = read(tmp_path / "merged.xlsx", where={"unit": "growth", "country": "NA"}, **SIDES)
    assert_allclose(found, panel[:, :, [2]] / 1000)
    assert_equal(read(write(wide.to_csv()), where={"header": "GDP"}), panel[:, [0]])
    panel.to_netcdf(tmp_path / "array.nc", engine="h5netcdf")
    assert_equal(read(tmp_path / "array.nc", where={"col": "NA"}), panel[:, :, [2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,a\n2001,9\n2001-Q1,1\n2001-Q2,2\n", "different lengths"),
        ("date,a\n1999,8\n2000,9\n2001-Q1,1\n2001-Q2,2\n", "mix frequencies"),
        ("f,date,a\nA,1999,8\nA,2000,9\nQ,2001-Q1,1\nQ,2001-Q2,2\n", "'f' tells them apart"),
        ("date,a,state\n2001,1,final\n2002,2,final\n2002,3,draft\n", "'state' tells them apart"),
        ("date,a,a\n2001,1,2\n2002,3,4\n", "all named 'a'"),
    ],
)
def test_no_option_mixes_series(write, text, message):
    with pytest.raises(DataError, match=message):
        read(write(text), duplicates="first", gaps="skip", rows_from="header", cols_from="file")


def test_tables_of_two_frequencies_are_not_merged_but_an_overlap_may_be(write):
    def table(name, dates, value):
        return write("date,a,b,value\n" + "".join(f"{date},x,y,{value}\n" for date in dates), name)

    old, new = table("old.csv", [2001, 2002], 1.5), table("new.csv", [2002, 2003], 2.5)
    options = {"rows_from": "a", "cols_from": "b", "duplicates": "last"}
    assert list(read([old, new], **options).values.flat) == [1.5, 2.5, 2.5]
    with pytest.raises(DataError, match="different lengths"):
        read([table("quarters.csv", pd.period_range("2001Q1", "2002Q1", freq="Q"), 0.5), old], **options)


def test_a_lost_key_is_not_answered_with_duplicates(long, write):
    with pytest.raises(DataError, match="lack a column of labels") as caught:
        read(write(long.drop(columns="country").to_csv(index=False)))
    assert "duplicates" not in str(caught.value)


def test_a_panel_that_mixes_units_warns(units, write):
    path = write(units.query("country == 'NA' or (country == 'USA') == (unit == 'level')").to_csv(index=False))
    with pytest.warns(DataWarning, match="mixes values that differ in 'unit'"):
        read(path, cols=["USA", "Österreich"], **SIDES)


def test_years_beside_quarters_across_the_top(write):
    path = write("f,geo,2001,2001-Q1,2001-Q2,2001-Q3,2001-Q4\nA,X,9.5,,,,\nQ,X,,1.5,2.5,3.5,4.5\n")
    assert list(read(path, where={"f": "Q"}).values.flat) == [1.5, 2.5, 3.5, 4.5]


def test_compound_keys_and_flags(write):
    lines = ["A,N,GDP,X\t1.5 b\t2.5 ep\t3.5 \t4.5 p", "A,N,GDP,Y\t: c\t6.5 d\t: @C\t8.5 u"]
    path = write("\n".join(["freq,unit,item,geo\\TIME_PERIOD\t2001 \t2002 \t2003 \t2004 ", *lines]))
    found = read(path, cols="X", gaps="skip")
    assert (list(found.row), list(found.values.flat)) == (["GDP"], [1.5, 2.5, 3.5, 4.5])
    assert list(read(path, where={"geo": "Y"}, gaps="skip").values.flat) == [6.5, 8.5]


@pytest.mark.parametrize("text", ["date,a\n2001,1\n2002,2 b\n2003,3\n", f"name,{YEARS}\na,1,2 b,3,4\n"])
def test_stray_text_is_never_skipped_as_missing(write, text):
    for gaps in ("error", "skip"):
        with pytest.raises(DataError, match="'2 b', which is not a finite number") as caught:
            read(write(text), gaps=gaps)
        assert "gaps" not in str(caught.value)
    assert 2 not in read(write(text.replace("2 b", "…")), gaps="skip")


def test_many_labels_before_the_dates_and_notes_after_them(panel, long, write):
    described = long.assign(units="bn", scale="", remark="see notes", key=long["indicator"] + ":" + long["country"])
    path = write(turned(described).assign(last_actual=1993).to_csv() + "\nSource,a fund\n")
    with pytest.warns(DataWarning, match="left out: 'last_actual'"):
        assert_equal(read(path), panel)


def test_tables_stacked_under_dates_across(write):
    text = f"Output\ngeo,{YEARS}\nX,1,2,3,4\nY,5,6,7,8\nPrices\ngeo,{YEARS}\nX,11,12,13,14\nY,15,16,17,18\n"
    found = read(write(text))
    assert (list(found.row), found[0].values.tolist()) == (["Output", "Prices"], [[1, 5], [11, 15]])
    with pytest.raises(DataError, match="line 3 starts a table with other dates"):
        read(write(f"geo,{YEARS}\nX,1,2,3,4\ngeo,2005,2006,2007,2008\nY,5,6,7,8\n"))


def test_metadata_in_a_zip_are_passed_over(tmp_path, panel, long):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("Metadata_Country.csv", "code,region\nUSA,America\n")
        archive.writestr("data.csv", turned(long).to_csv())
    assert_equal(read(tmp_path / "download.zip", **SIDES), panel)


def test_codes_and_notes_do_not_become_series(panel, long, write):
    table = long.pivot_table("value", ["date", "country"], "indicator", sort=False).reset_index()
    path = write(table.assign(ifs=table["country"].map(len), Flags="").to_csv(index=False))
    with pytest.warns(DataWarning, match="left out: 'ifs'"):
        assert_equal(read(path, rows_from="header"), panel)
    assert list(read(path, cols=["ifs", "GDP"]).col) == ["ifs", "GDP"]
    sdmx = write("TIME_PERIOD,OBS_VALUE,UNIT_MULT,BASE_PER\n2001,1.5,3,\n2002,2.5,3,\n")
    assert list(read(sdmx).values.flat) == [1.5, 2.5]


def test_a_name_under_several_merged_headings(write):
    head = ",,HOMES,,FIRMS,\n,,Sales,Price,Sales,Price\nyear,state,MWh,cents,MWh,cents\n"
    path = write(head + "2001,X,1,2,3,4\n2001,Y,5,6,7,8\n2002,X,9,10,11,12\n2002,Y,13,14,15,16\n")
    prices = read(path, value_column="Price")
    assert (list(prices.col), prices[0].values.tolist()) == (["HOMES", "FIRMS"], [[2, 4], [6, 8]])
    firms = read(path, value_column="FIRMS")
    assert (list(firms.col), firms[0].values.tolist()) == (["Sales", "Price"], [[3, 4], [7, 8]])


def test_a_repeated_name_is_refused_only_if_it_is_asked_for(write):
    path = write("date,a,a,b\n2001,1,2,3\n2002,4,5,6\n")
    assert list(read(path, rows="b").values.flat) == [3, 6]
    for option in ("rows", "value_column", "rows_from", "time_column"):
        with pytest.raises(DataError, match="named 'a'"):
            read(path, **{option: "a"})


def test_logs_of_a_column(panel, long, write):
    found = read(write(long.to_csv()), rows_from="country", log="GDP")
    np.testing.assert_allclose(found, np.stack([np.log(panel[:, 0]), panel[:, 1]], axis=2))


def test_labels_that_are_spelled_alike_are_named(long, write):
    long.loc[(long["country"] == "USA") & (long["date"] > "1993"), "country"] = "u-s-a"
    path, message = write(long.to_csv()), "'USA', 'u-s-a' differ only in case, spacing or punctuation"
    with pytest.raises(DataError, match=message):
        read(path, cols=["USA", "NA"])
    with pytest.warns(DataWarning, match=message):
        read(path, cols="USA")


def test_the_flags_take_lists_between_commas_and_conditions(panel, units, write):
    path = write(units.replace("USA", "Korea, Rep.").to_csv(index=False))
    flags = {"where": ["unit=level", "indicator=GDP", "indicator=Balance"], "rows": "GDP,Balance"}
    for cols in ("Korea, Rep.,NA", ["Korea, Rep.", "NA"]):
        found = specification("fit", [str(path)], flags | {"cols": cols}).read()
        np.testing.assert_array_equal(found, panel[:, :, [0, 2]])
    toml = write('[data]\nfile = "panel.csv"\nwhere = { unit = "level" }\n', "fit.toml")
    found = specification("fit", [str(toml)], {"where": ["country=NA"]}).read()
    np.testing.assert_array_equal(found, panel[:, :, [2]])


def test_the_command_explains_a_typo_in_a_list(units_file, capsys):
    assert run_command("select", str(units_file), "--where", "unit=level", "--rows", "GDP,Balanse") == 2
    assert "Did you mean 'Balance'" in capsys.readouterr().err
    assert run_command("select", str(units_file), "--where", "level") == 2
    assert "NAME=VALUE" in capsys.readouterr().err
