"""Attributes and labels that netCDF cannot hold, or would act upon, as JSON text and back."""

import json
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

# Our attributes: the others' JSON, the mark of a variable whose entries are JSON, and a group's stacked indexes.
_ATTRS, _AS_JSON, _STACKED = "bayes_cmar_attrs", "bayes_cmar_json", "bayes_cmar_stacked"
# A reader would rescale, mask or reinterpret the numbers beside these. HDF5's own names start otherwise.
_ACTED_UPON = {"scale_factor", "add_offset", "missing_value", "units", "calendar", "coordinates", "bounds", "dtype"}
_PLAIN_NAME, _UNSTORABLE = re.compile(r"[a-z]\w*", re.ASCII), re.compile("[\0\ud800-\udfff]")


def _is_text(value: object) -> bool:
    return isinstance(value, str) and not _UNSTORABLE.search(value)


def _is_plain(name: Hashable, value: object) -> bool:
    if not isinstance(name, str) or not _PLAIN_NAME.fullmatch(name) or name in _ACTED_UPON:
        return False
    if isinstance(value, list):
        return len(value) > 1 and all(map(_is_text, value))  # A shorter list does not come back as one.
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and value.dtype.kind in "iuf"
    return _is_text(value) or (np.isscalar(value) and np.asarray(value).dtype.kind in "iuf")


def _for_json(value: Any) -> Any:
    """`value` with NumPy's types as Python's, and what JSON has no form for as its text."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _label(value: Any) -> Any:
    return tuple(map(_label, value)) if isinstance(value, list) else value


def _encoded_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    plain = {name: value for name, value in attrs.items() if _is_plain(name, value)}
    rest = {name: value for name, value in attrs.items() if name not in plain}
    texts = {name: str(value) for name, value in plain.items() if isinstance(value, str)}  # HDF5 refuses NumPy's.
    return plain | texts | ({_ATTRS: json.dumps(_for_json(rest))} if rest else {})


def _decoded_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    plain = {name: value for name, value in attrs.items() if name not in (_ATTRS, _AS_JSON, _STACKED)}
    return plain | json.loads(attrs.get(_ATTRS, "{}"))


def _encoded_variable(variable: xr.Variable) -> xr.Variable:
    attrs, values = _encoded_attrs(variable.attrs), variable.to_numpy()
    if variable.dtype.kind == "M" or values.dtype.kind not in "OU":
        return xr.Variable(variable.dims, variable.data, attrs)
    if all(map(_is_text, values.flat)):
        return xr.Variable(variable.dims, values, attrs)
    texts = np.array([json.dumps(_for_json(value)) for value in values.flat]).reshape(values.shape)
    return xr.Variable(variable.dims, texts, attrs | {_AS_JSON: 1})


def _decoded_variable(variable: xr.Variable) -> xr.Variable:
    data = variable.data
    if _AS_JSON in variable.attrs:
        data = np.fromiter((_label(json.loads(text)) for text in data.flat), object).reshape(variable.shape)
    return xr.Variable(variable.dims, data, _decoded_attrs(variable.attrs))


def _assembled(variables: dict[Hashable, xr.Variable], like: xr.Dataset, attrs: dict[Any, Any]) -> xr.Dataset:
    data, coords = ({name: variables[name] for name in names} for names in (like.data_vars, like.coords))
    return xr.Dataset(data, coords, attrs)


def encoded(group: xr.Dataset) -> xr.Dataset:
    """`group` in a form that netCDF holds. Ordinary groups are unchanged."""
    indexes = {dim: group.indexes.get(dim) for dim in group.dims}
    stacked = {dim: list(index.names) for dim, index in indexes.items() if isinstance(index, pd.MultiIndex)}
    group = group.reset_index(list(stacked))
    attrs = _encoded_attrs(group.attrs) | ({_STACKED: json.dumps(stacked)} if stacked else {})
    return _assembled({name: _encoded_variable(value) for name, value in group.variables.items()}, group, attrs)


def decoded(group: xr.Dataset) -> xr.Dataset:
    """The group that was `encoded`."""
    variables = {name: _decoded_variable(value) for name, value in group.variables.items()}
    stacked = json.loads(group.attrs.get(_STACKED, "{}"))
    return _assembled(variables, group, _decoded_attrs(group.attrs)).set_index(stacked)


def block_group(arrays: Mapping[str, np.ndarray], lead: tuple[str, ...]) -> xr.Dataset:
    """Unlabelled `arrays` whose first axes are `lead`. Empty ones are left out, since netCDF has no empty axis."""
    return xr.Dataset(
        {
            name: ((*lead, *(f"{name}_axis{i}" for i in range(array.ndim - len(lead)))), array)
            for name, array in arrays.items()
            if array.size
        }
    )
