"""Parquet, Stata, netCDF and .npy files. Their libraries are imported on first use."""

import io
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.data import limits
from bayes_cmar.data.files.sheets import Sheet, sheet_of_values
from bayes_cmar.data.limits import check_bytes, check_panel_size, check_table_size
from bayes_cmar.data.times import is_time_name
from bayes_cmar.errors import DataError


def read_parquet(content: bytes, origin: str) -> dict[str, Sheet]:
    """Return a Parquet table as a sheet whose first lines are its column names."""
    import pyarrow.parquet

    # Spark's old timestamps would otherwise be read as nanoseconds, which wrap round before 1678.
    file = pyarrow.parquet.ParquetFile(io.BytesIO(content), coerce_int96_timestamp_unit="us")
    _check_parquet_size(file, origin)
    frame = file.read().to_pandas()
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    return {"": _frame_sheet(frame, origin)}


def _check_parquet_size(file: Any, origin: str) -> None:
    """Measure the table as it will be in memory. The file stores a repeated text only once."""
    import pyarrow

    meta = file.metadata
    chunks = [meta.row_group(i).column(j) for i in range(meta.num_row_groups) for j in range(meta.num_columns)]
    check_table_size(origin, meta.num_rows, sum(chunk.num_values for chunk in chunks))
    check_bytes(sum(chunk.total_uncompressed_size for chunk in chunks), origin, unzipped=True)
    # No text is longer than the chunk that stores it.
    longest = max((c.total_uncompressed_size for c in chunks if "BYTE_ARRAY" in c.physical_type), default=0)
    size = 0
    for batch in file.iter_batches(_batch_lines(longest)):
        for column in batch.columns:
            size += (column.dictionary_decode() if pyarrow.types.is_dictionary(column.type) else column).nbytes
            check_bytes(size, origin, unzipped=True)


def _batch_lines(longest: int) -> int:
    """How many lines to unpack at a time, if a text may have `longest` bytes."""
    return int(np.clip(limits.MAX_UNZIPPED_BYTES // (4 * longest + 1), 16, 2**16))


def read_stata(content: bytes, origin: str) -> dict[str, Sheet]:
    """Return a Stata data set as a sheet. Coded values give their labels, unless two codes share one."""
    _check_stata_size(content, origin)
    try:
        frame = pd.read_stata(io.BytesIO(content))
    except ValueError:
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    return {"": _frame_sheet(frame, origin)}


def _check_stata_size(content: bytes, origin: str) -> None:
    """Measure the table as it will be in memory. The file stores each long text once, after the mark GSO."""
    longest = max(map(len, content.partition(b"<strls>")[2].split(b"GSO")))
    lines = size = 0
    plain = {"convert_categoricals": False, "convert_dates": False}
    with pd.read_stata(io.BytesIO(content), chunksize=_batch_lines(longest), **plain) as reader:
        for batch in reader:
            lines, size = lines + len(batch), size + batch.memory_usage(deep=True).sum()
            check_table_size(origin, lines, lines * batch.shape[1])
            check_bytes(size, origin, unzipped=True)


def _frame_sheet(frame: pd.DataFrame, origin: str) -> Sheet:
    header = [list(frame.columns.get_level_values(level)) for level in range(frame.columns.nlevels)]
    columns = [
        column.astype(object).where(column.notna(), np.nan if column.dtype.kind in "iuf" else None).tolist()
        for _, column in frame.items()
    ]
    return sheet_of_values(origin, itertools.chain(header, zip(*columns, strict=True)))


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
    # The default of nanoseconds reaches back only to 1678.
    times = xr.coders.CFDatetimeCoder(time_unit="us")
    dataset = xr.open_dataset(io.BytesIO(content), engine=engine, create_default_indexes=False, decode_times=times)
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
