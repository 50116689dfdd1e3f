"""Excel, Parquet, netCDF and .npy files. Their libraries are imported on first use."""

import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.data.files.sheets import Sheet, sheet_of_values
from bayes_cmar.data.limits import check_bytes, check_panel_size
from bayes_cmar.data.times import is_time_name
from bayes_cmar.errors import DataError


def read_xlsx(content: bytes, origin: str) -> dict[str, Sheet]:
    """Return a workbook's sheets by name. Formulas give the values saved with them."""
    import openpyxl

    sheets = {}
    with warnings.catch_warnings():
        # It reports styles and extensions that it cannot keep, which only matters for writing.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            # Some programs record a wrong size, which would cut the table short.
            sheet.reset_dimensions()
            sheets[sheet.title] = sheet_of_values(f"{origin}, sheet {sheet.title!r}", sheet.values)
    return sheets


def read_xls(content: bytes, origin: str) -> dict[str, Sheet]:
    """Return the sheets of a workbook in the format of Excel 97-2003."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return {
        sheet.name: sheet_of_values(
            f"{origin}, sheet {sheet.name!r}", ([value(cell) for cell in row] for row in sheet.get_rows())
        )
        for sheet in book.sheets()
    }


def read_parquet(content: bytes, origin: str) -> dict[str, Sheet]:
    """Return a Parquet table as a sheet whose first lines are its column names."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    meta = file.metadata
    check_panel_size(meta.num_rows, meta.num_columns)
    check_bytes(sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups)), origin, unzipped=True)
    frame = file.read().to_pandas()
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    header = [list(frame.columns.get_level_values(level)) for level in range(frame.columns.nlevels)]
    columns = [column.astype(object).where(column.notna(), np.nan).tolist() for _, column in frame.items()]
    return {"": sheet_of_values(origin, itertools.chain(header, zip(*columns, strict=True)))}


def read_npy(content: bytes, origin: str) -> dict[str, xr.DataArray]:
    """Return the array in a .npy file, which is never unpickled."""
    stream, formats = io.BytesIO(content), np.lib.format
    first_version = formats.read_magic(stream) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if first_version else formats.read_array_header_2_0)(stream)
    check_panel_size(*shape)
    if dtype.kind not in "biuf":
        raise DataError(f"{origin} must hold real numbers, but holds {dtype.name} values.")
    return {"": xr.DataArray(np.load(io.BytesIO(content), allow_pickle=False))}


def read_netcdf(content: bytes, origin: str) -> dict[str, xr.DataArray]:
    """Return the numeric variables that run over time, by name and not yet loaded."""
    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    dataset = xr.open_dataset(io.BytesIO(content), engine=engine, create_default_indexes=False)
    for variable in dataset.variables.values():
        check_panel_size(*variable.shape)
    arrays = dict(_series(dataset))
    if not arrays:
        raise DataError(f"{origin} has no numeric variable over time. A saved fit is opened with load.")
    check_panel_size(sum(array.size for array in arrays.values()))
    return arrays


def _series(dataset: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    dated = [dim for dim in dataset.dims if dataset[dim].dtype.kind == "M" or is_time_name(dim)]
    for name, array in dataset.data_vars.items():
        time = [dim for dim in array.dims if dim in dated]
        if array.dtype.kind in "iuf" and array.ndim and (time or not dated):
            yield str(name), array.transpose(*time[:1], ...)
