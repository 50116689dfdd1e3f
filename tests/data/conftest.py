import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture
def panel():
    """A quarterly 2 × 3 panel whose labels are not in alphabetical order."""
    walk = np.random.default_rng(0).normal(size=(16, 2, 3)).cumsum(axis=0)
    values = (30 * walk + [[2500, 1800, 990], [-40, 10, 60]]).round(2)
    coords = {
        "time": pd.date_range("1991-01-01", periods=16, freq="QS"),
        "row": ["GDP", "Balance"],
        "col": ["USA", "Österreich", "NA"],
    }
    return xr.DataArray(values, coords=coords, dims=("time", "row", "col"))


@pytest.fixture
def long(panel):
    frame = panel.to_series().rename("value").reset_index()
    return frame.set_axis(["date", "indicator", "country", "value"], axis=1)


@pytest.fixture
def wide(panel):
    columns = pd.MultiIndex.from_product([panel.indexes["row"], panel.indexes["col"]], names=[None, None])
    return pd.DataFrame(panel.values.reshape(16, 6), panel.indexes["time"].rename("date"), columns)


@pytest.fixture
def flat(wide):
    return wide.set_axis([f"{row}_{col}" for row, col in wide.columns], axis=1)


@pytest.fixture
def write(tmp_path):
    def write(text, name="panel.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write
