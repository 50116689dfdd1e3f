"""The publishers' files, against pandas told exactly where the numbers are."""

import numpy as np
import pandas as pd
import pytest
from xarray.testing import assert_allclose

from bayes_cmar.data.reader import read
from bayes_cmar.data.validate import check_panel, panel_warnings
from bayes_cmar.errors import NotLevelsWarning

pytestmark = pytest.mark.filterwarnings("error::bayes_cmar.errors.DataWarning")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "skip", "shape"),
    [
        ("french/25_Portfolios_BEME_OP_5x5_daily.csv", 0, (15646, 5, 5)),
        ("french/25_Portfolios_5x5.CSV", 15, (1178, 5, 5)),
        ("french/6_Portfolios_2x3_daily_CSV.zip", 18, (25773, 2, 3)),
        ("french/F-F_Research_Data_Factors_daily_CSV.zip", 4, (26233, 4, 1)),
    ],
)
def test_french_files(data_dir, name, skip, shape):
    returns = pd.read_csv(data_dir / name, skiprows=skip, nrows=shape[0], index_col=0).to_numpy()
    panel = read(data_dir / name, returns="percent")
    np.testing.assert_allclose(panel, 100 * np.log1p(returns / 100).cumsum(axis=0).reshape(shape))
    check_panel(panel)
    assert not panel_warnings(panel)


def test_the_resaved_workbook_holds_returns(data_dir):
    panel = read(data_dir / "french/25_Portfolios_BEME_OP_5x5_Wout_Div.xlsx")
    assert panel.shape == (723, 5, 5)
    assert list(map(type, panel_warnings(panel))) == [NotLevelsWarning]


def test_the_oecd_sources_give_the_long_file(data_dir):
    names = {"GDP": "gdp", "PROD": "production", "IR": "ir"}
    files = {row: data_dir / f"macro/oecd_{name}.csv" for row, name in names.items()}
    panel = read(files, cols=["USA", "DEU", "FRA", "GBR"], log=["GDP", "PROD"])
    assert_allclose(panel, read(data_dir / "macro/oecd_3x4_long.csv"), rtol=1e-14)
    check_panel(panel)
    assert not panel_warnings(panel)


def test_the_gvar_workbook(data_dir):
    path, rows = data_dir / "macro/GVAR_Country_Data_1979Q2-2019Q4.xls", ["y", "Dp", "r"]
    panel = read(path, cols_from="sheet", rows=rows, cols=["USA", "JAPAN"])
    japan = pd.read_excel(path, sheet_name="JAPAN", engine="calamine")
    np.testing.assert_array_equal(panel.sel(col="JAPAN"), japan[rows])


@pytest.mark.parametrize(("name", "first"), [("denmark", "1974-01-01"), ("e6", "1972-04-01"), ("finland", "0")])
def test_the_vector_files(data_dir, name, first):
    path = data_dir / f"vector/{name}.csv"
    panel = read(path)
    np.testing.assert_allclose(panel[:, :, 0], pd.read_csv(path).select_dtypes("number"))
    assert str(panel.time.values[0]).startswith(first)
    check_panel(panel)
    assert not panel_warnings(panel)
