"""From a variable's values to the cells that are stored."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray import conventions
from xarray.backends.common import ensure_dtype_not_object
from xarray.core.common import contains_cftime_datetimes

#: The encodings that change what a stored number means.
CF_KEYS = frozenset(["_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "units", "calendar"])


def encoded(variable: xr.Variable, name: Hashable) -> xr.Variable:
    """Dates and durations stay as they are unless units are asked for, and strings get the width of the longest."""
    if variable.dtype.kind in "mM" and "units" not in variable.encoding:
        return variable
    variable = variable.copy(deep=False)
    width = None
    if variable.dtype.kind in "OSTU" and not contains_cftime_datetimes(variable):
        asked = np.dtype(variable.encoding.pop("dtype", object))
        width = asked if asked.kind in "SU" else None
        if variable.dtype.kind == "T":
            variable = variable.copy(data=variable.values.astype(object))
    variable = ensure_dtype_not_object(
        conventions.encode_cf_variable(variable, name=name, coders=conventions.ZARR_CODERS), name=name
    )
    if variable.dtype.kind == "O":
        variable = variable.copy(data=variable.values.astype((variable.dtype.metadata or {}).get("element_type", str)))
    if width is not None and width.kind == variable.dtype.kind and width.itemsize > variable.dtype.itemsize:
        variable = variable.copy(data=variable.values.astype(width))
    return variable


def prepared(variable: xr.Variable, name: Hashable, asked: Mapping[str, Any]) -> xr.Variable:
    """A variable that is about to be created, with the encoding that it will have."""
    conventions.ensure_not_multiindex(variable, name)
    if unknown := set(asked) - CF_KEYS - {"dtype", "chunks"}:
        raise ValueError(f"unexpected encoding parameters for {name!r}: {sorted(unknown)}")
    variable = variable.to_base_variable().copy(deep=False)
    encoding = {key: value for key, value in variable.encoding.items() if key != "chunks"}
    # Units that suit the first steps, such as whole days, may not hold the next.
    if variable.dtype.kind in "mM":
        encoding = {key: value for key, value in encoding.items() if key not in CF_KEYS and key != "dtype"}
    elif contains_cftime_datetimes(variable) and "units" not in asked:
        encoding |= {"units": "microseconds since 1970-01-01", "dtype": "int64"}
    variable.encoding = encoding | dict(asked)
    return variable


def _is_same(a: NDArray[Any], b: NDArray[Any], tolerance: float = 0) -> NDArray[np.bool_]:
    same = (a == b) | ((a != a) & (b != b))
    return np.asarray(same | (abs(a - b) <= tolerance) if tolerance else same)


def are_equal(a: NDArray[Any], b: NDArray[Any]) -> bool:
    return a.shape == b.shape and bool(_is_same(a, b).all())


def is_coded(attrs: Mapping[Any, Any]) -> bool:
    """Whether stored numbers differ from the values that they stand for."""
    mask = attrs.get("_FillValue", np.nan)
    is_time = " since " in str(attrs.get("units")) or "dtype" in attrs
    return (
        is_time
        or bool(np.any(mask == mask))
        or any(key in attrs for key in CF_KEYS - {"units", "calendar", "_FillValue"})
    )


@dataclass
class Coder:
    """Turns blocks of values into cells of one stored variable, or refuses if they would not read back the same."""

    name: Hashable
    dims: tuple[Hashable, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]

    def decoded(self, cells: NDArray[Any]) -> xr.Variable:
        variable = xr.Variable(self.dims, cells, self.attrs)
        return (
            conventions.decode_cf_variable(self.name, variable, stack_char_dim=False)
            if is_coded(self.attrs)
            else variable
        )

    def template(self) -> xr.Variable:
        """One cell as it is read, with the file's encoding."""
        return self.decoded(np.zeros((1,) * len(self.dims), self.dtype))

    def takes(self, variable: xr.Variable) -> bool:
        """Whether a variable has this one's type. Strings and dates of any width do, and are then checked by value."""
        own, theirs = variable.dtype, self.template().dtype if is_coded(self.attrs) else self.dtype
        if own.kind not in "biufc" or theirs.kind not in "biufc":
            return own.kind == theirs.kind or {own.kind, theirs.kind} in (
                {"O", "S"},
                {"O", "U"},
                {"O", "M"},
                {"T", "U"},
            )
        is_stored_alike = (
            is_coded(self.attrs)
            and self.dtype.kind != "f"
            or np.dtype(variable.encoding.get("dtype", object)) == self.dtype
        )
        return own.newbyteorder("=") in (theirs, self.dtype) or (own.kind == theirs.kind == "f" and is_stored_alike)

    def __call__(self, values: Any) -> NDArray[Any]:
        values, tolerance = np.asarray(values), 0.0
        if values.dtype == self.dtype and not is_coded(self.attrs):
            return np.asarray(values)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if is_coded(self.attrs):
                encoding = {**self.template().encoding, "dtype": self.dtype}
                cells = encoded(xr.Variable(self.dims, values, encoding=encoding), self.name).values.astype(self.dtype)
                # Packing rounds to its step, which was chosen with the file.
                is_packed = (
                    self.dtype.kind in "iu"
                    and values.dtype.kind == "f"
                    and ("scale_factor" in encoding or "add_offset" in encoding)
                )
                tolerance = 0.51 * abs(float(encoding.get("scale_factor", 1))) if is_packed else 0.0
            else:
                cells = values.astype(self.dtype)
            back = self.decoded(cells).values
            if back.dtype.kind == values.dtype.kind == "f" and back.itemsize < values.itemsize and not tolerance:
                # The caller has asked for the narrower float, so only an overflow is a loss.
                values = np.where(np.isfinite(back), back, values)
            same = _is_same(back.astype(values.dtype) if values.dtype.kind in "TmM" else back, values, tolerance)
        if not same.all():
            lost, how = values[~same].flat[0], {key: self.attrs[key] for key in sorted(CF_KEYS & set(self.attrs))}
            raise ValueError(
                f"{self.name!r} would lose precision: {lost!r} would read back as {back[~same].flat[0]!r} from {self.dtype} {how or ''}"
            )
        return cells
