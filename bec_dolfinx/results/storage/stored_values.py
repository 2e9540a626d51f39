"""Nested dictionaries as HDF5 groups, with every value under a checksum."""

from collections.abc import Container, Mapping
from typing import Any

import h5py
import numpy as np

# HDF5 keeps an attribute of more than 4 kB where no checksum covers it.
_LARGEST_ATTRIBUTE = 2048
# More values than this, 8 GB, are taken for a damaged size rather than read.
_MOST_VALUES = 10**9


def write_values(group: h5py.Group, values: Mapping[str, Any]) -> None:
    """Dictionaries become groups, arrays and long values datasets, and the rest attributes."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            write_values(group.create_group(name, track_order=True), value)
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=True, compression="gzip")
        elif value is not None:
            # A string of variable length would go to a heap that has no checksum.
            array = np.array(value.encode() if isinstance(value, str) else value)
            if array.nbytes > _LARGEST_ATTRIBUTE:
                write_values(group, {name: np.atleast_1d(array)})
            else:
                group.attrs[name] = array


def read_values(group: h5py.Group, names: Container[str] | None = None) -> dict[str, Any]:
    """The inverse of `write_values`, without what was None; or only some of the values."""
    values = {
        name: _decoded(value)
        for name, value in group.attrs.items()
        if names is None or name in names
    }
    for name in (name for name in group if names is None or name in names):
        if isinstance(group[name], h5py.Group):
            values[name] = read_values(group[name])
        else:
            array = dataset(group, name)[()]
            values[name] = _decoded(array[0]) if array.dtype.kind == "S" else array
    return values


def dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    """A dataset whose size is plausible."""
    if group[name].size > _MOST_VALUES:
        raise ValueError(f"{name} has more than {_MOST_VALUES:.0e} values")
    return group[name]


def _decoded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    value = value.item() if isinstance(value, np.generic) else value
    return value.decode() if isinstance(value, bytes) else value
