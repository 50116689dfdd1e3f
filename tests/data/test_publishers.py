"""Downloads from statistical offices, each read by one call and compared with pandas told where everything is."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from bayes_cmar.data.reader import read
from bayes_cmar.errors import DataError

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "error::bayes_cmar.errors.DataWarning", "ignore:.*(does not need were|not a line of data and was) left out"
    ),
]
G3 = ["USA", "DEU", "FRA"]


@pytest.fixture
def folder(data_dir):
    return data_dir / "publishers"


def check(panel, series, rows, cols, start, end, freq="Y"):
    """`series` has the index (row, col, period as text)."""
    periods = pd.period_range(start, end, freq=freq)
    names = periods.strftime({"Y": "%Y", "Q": "%Y-Q%q", "M": "%Y-%m"}[freq])
    assert series.index.is_unique
    expected = series.reindex(pd.MultiIndex.from_product([rows, cols, names])).to_numpy(float)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(panel, expected.reshape(len(rows), len(cols), -1).transpose(2, 0, 1), rtol=1e-12)
    assert [list(panel.indexes[dim]) for dim in panel.dims] == [list(periods.to_timestamp()), rows, cols]


def across(frame, row, col):
    frame = frame.dropna(subset=[row, col]).set_index([row, col])
    return frame.filter(regex=r"^\d{4}").rename(columns=lambda name: name.split()[0]).stack()


def test_world_bank_zip(folder):
    path, rows, cols = folder / "API_11_DS2_en_csv_v2_10576692.zip", ["SI.POV.GINI", "SI.POV.DDAY"], ["PER", "CRI"]
    panel = read(path, rows_from="Indicator Code", cols_from="Country Code", rows=rows, cols=cols, start=1997, end=2017)
    with zipfile.ZipFile(path) as archive, archive.open(f"{path.stem}.csv") as file:
        frame = pd.read_csv(file, skiprows=4)
    check(panel, across(frame, "Indicator Code", "Country Code"), rows, cols, "1997", "2017")


def test_world_bank_countries(folder):
    paths, rows = sorted(folder.glob("API_???_DS2*.csv")), ["NY.GDP.MKTP.KD", "NE.CON.PRVT.KD"]
    panel = read(paths, rows_from="Indicator Code", cols_from="Country Code", rows=rows, start=1991, end=2018)
    frame = pd.concat(pd.read_csv(path, skiprows=4) for path in paths)
    check(panel, across(frame, "Indicator Code", "Country Code"), rows, ["DEU", "USA"], "1991", "2018")


def test_world_bank_databank(folder):
    path = folder / "wb_databank_gdp.csv"
    panel = read(path, rows_from="Series Code", cols_from="Country Code", cols=G3, start=1991)
    series = across(pd.read_csv(path, na_values=".."), "Series Code", "Country Code")
    check(panel, series, ["NY.GDP.MKTP.CD"], G3, "1991", "2021")


@pytest.mark.parametrize(
    ("rows", "header"), [(["CRUDE_BRENT", "CRUDE_WTI"], 6), (["Crude oil, Brent", "Crude oil, WTI"], 4)]
)
def test_world_bank_commodities_by_code_or_name(folder, rows, header):
    path = folder / "CMO-Historical-Data-Monthly.xlsx"
    panel = read(path, table="Monthly Prices", rows=rows, start=1982)
    frame = pd.read_excel(path, "Monthly Prices", header=header, index_col=0, engine="openpyxl")[rows].loc["1982M01":]
    frame.index = frame.index.str.replace("M", "-")
    check(panel, pd.concat({"c1": frame.unstack()}).swaplevel(0, 1), rows, ["c1"], "1982-01", "2024-05", "M")


def test_imf_as_downloaded(folder):
    path = folder / "WEO_Data_oct2022.xls"
    panel = read(path, rows_from="Subject Descriptor", cols_from="ISO", cols=G3, end=2021)
    frame = pd.read_csv(path, sep="\t", encoding="utf-16-le", thousands=",", index_col=False)
    rows = ["Gross domestic product, current prices"]
    check(panel, across(frame, "Subject Descriptor", "ISO"), rows, G3, "1980", "2021")


def test_imf_resaved(folder):
    path, rows = folder / "WEO_Data_resaved.csv", ["Germany", "Japan"]
    cols = ["Gross domestic product per capita, current prices", "Population"]
    series = across(pd.read_csv(path, thousands=","), "Country", "Subject Descriptor")
    check(read(path, rows=rows, cols=cols), series, rows, cols, "2017", "2024")


def test_bis_property_prices(folder):
    path, rows, unit = folder / "WS_SPP_csv_col.csv", ["US:United States", "DE:Germany"], "628:Index, 2010 = 100"
    panel = read(path, where={"Unit of measure": unit}, rows=rows, start=1975, end=2020)
    frame = pd.read_csv(path)
    series = across(frame[frame["Unit of measure"] == unit], "Reference area", "Value")
    check(panel, series, rows, ["N:Nominal", "R:Real"], "1975Q1", "2020Q4", "Q")


def test_bis_policy_rates(folder):
    path, rows = folder / "WS_CBPOL_M_csv_col.csv", ["US:United States", "CH:Switzerland"]
    panel = read(path, rows=rows, start=1960, end=2020)
    series = across(pd.read_csv(path).copy().assign(col="c1"), "Reference area", "col")
    check(panel, series, rows, ["c1"], "1960-01", "2020-12", "M")


@pytest.mark.parametrize(
    ("name", "where", "keys", "rows", "freq"),
    [
        ("tps00203", {}, ["unit"], ["PC_ACT", "THS_PER"], "Y"),
        ("prc_hicp_manr_filtered", {}, ["coicop"], ["CP00", "CP01"], "M"),
        ("une_rt_m", {"s_adj": "SA", "unit": "PC_ACT"}, ["sex", "age"], ["F TOTAL", "M Y_LT25"], "M"),
    ],
)
def test_eurostat(folder, name, where, keys, rows, freq):
    path, cols = folder / f"estat_{name}.tsv", ["FR", "ES", "BE"]
    panel = read(path, where=where, rows_from=keys, rows=rows, cols=cols, start=2013, end=2023)
    frame = pd.read_csv(path, sep="[\t,]", engine="python", dtype=str).copy()
    for key, label in where.items():
        frame = frame[frame[key] == label]
    text = across(frame.assign(row=frame[keys].agg(" ".join, axis=1)), "row", "geo\\TIME_PERIOD")
    check(panel, pd.to_numeric(text.str.split().str[0], errors="coerce"), rows, cols, "2013-01", "2023-12", freq)


def test_oecd_former_export(folder):
    path, rows = folder / "oecd_dp_live_qgdp.csv", ["PC_CHGPP"]
    choice = {"rows_from": "MEASURE", "cols_from": "LOCATION", "rows": rows, "cols": G3, "start": 1995, "end": 2022}
    frame = pd.read_csv(path).query("FREQUENCY == 'Q'").set_index(["MEASURE", "LOCATION", "TIME"])
    check(read(path, where={"FREQUENCY": "Q"}, **choice), frame["Value"], rows, G3, "1995Q1", "2022Q4", "Q")
    with pytest.raises(DataError, match="'FREQUENCY' tells them apart"):
        read(path, duplicates="first", **choice)


def test_oecd_data_explorer(folder):
    path, cols = folder / "oecd_sdmx_labour.csv", ["EMP", "UNE"]
    panel = read(path, where={"UNIT_MEASURE": "PS"}, rows=G3, cols=cols, start=2015, end=2022)
    frame = pd.read_csv(path, dtype={"TIME_PERIOD": str}).query("UNIT_MEASURE == 'PS'")
    check(panel, frame.set_index(["REF_AREA", "MEASURE", "TIME_PERIOD"])["OBS_VALUE"], G3, cols, "2015", "2022")


def test_eia(folder):
    path, rows, cols = folder / "eia_861m_sales_revenue.xlsx", ["CA", "TX"], ["RESIDENTIAL", "INDUSTRIAL"]
    panel = read(path, table="Monthly-States", value_column="Price", rows=rows, cols=cols)
    frame = pd.read_excel(path, header=None, skiprows=3, engine="calamine").iloc[:-1]
    months = [f"{int(year)}-{int(month):02}" for year, month in zip(frame[0], frame[1], strict=True)]
    prices = frame.set_index([2, pd.Index(months)])[[7, 15]].set_axis(cols, axis=1).rename_axis([None, None])
    check(panel, prices.stack().swaplevel(1, 2), rows, cols, "1990-01", "2018-01", "M")


@pytest.mark.parametrize(
    ("name", "load", "key", "cols"),
    [
        ("JSTdatasetR6.xlsx", lambda path: pd.read_excel(path, engine="openpyxl"), "iso", ["gdp", "cpi"]),
        ("pwt100.dta", pd.read_stata, "countrycode", ["rgdpna", "rconna"]),
    ],
)
def test_research_panels(folder, name, load, key, cols):
    panel = read(folder / name, rows_from=key, rows=G3, cols=cols, start=1950, end=2019)
    frame = load(folder / name).astype({"year": str}).set_index([key, "year"])[cols].astype(float)
    check(panel, frame.stack().swaplevel(1, 2), G3, cols, "1950", "2019")
