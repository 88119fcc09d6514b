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
from xarray.core.duck_array_ops import isnull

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
        if variable.dtype.kind == "O" and not variable.size:
            variable = variable.copy(data=np.zeros(variable.shape, width or "U1"))
        elif variable.dtype.kind == "T":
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
    if not isinstance(variable.dtype, np.dtype):
        raise TypeError(
            f"{name!r} has pandas' type {variable.dtype}, which cannot be stored; convert it to one of NumPy's"
        )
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


def _is_same(a: NDArray[Any], b: NDArray[Any], slack: Any = None) -> NDArray[np.bool_]:
    same = (a == b) | ((a != a) & (b != b))
    return np.asarray(same if slack is None else same | (abs(a.astype(float) - b) <= slack))


def are_equal(a: NDArray[Any], b: NDArray[Any]) -> bool:
    return a.shape == b.shape and bool(_is_same(a, b).all())


def is_coded(attrs: Mapping[Any, Any]) -> bool:
    """Whether stored numbers differ from the values that they stand for."""
    if not attrs.keys().isdisjoint(("dtype", "missing_value", "scale_factor", "add_offset", "_Unsigned")):
        return True
    mask = attrs.get("_FillValue")
    return " since " in str(attrs.get("units")) or (mask is not None and bool(np.any(mask == mask)))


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

    def _slack(self, values: NDArray[Any], back: NDArray[Any], steps: float) -> Any:
        """How far rounding to whole steps, and then unpacking in floats, may move each value."""
        scale, offset = abs(self.attrs.get("scale_factor", 1)), abs(self.attrs.get("add_offset", 0))
        error = 2 * np.finfo(back.dtype).eps * np.maximum(abs(values), offset) if back.dtype.kind == "f" else 0
        return np.nan_to_num(steps * scale + error, posinf=0)

    def _refuse(self, values: NDArray[Any], back: NDArray[Any], same: NDArray[np.bool_], remedy: str) -> None:
        if not same.all():
            how = {key: self.attrs[key] for key in sorted(CF_KEYS & set(self.attrs))}
            raise ValueError(
                f"{self.name!r} would lose precision: {values[~same].flat[0]!r} would read back as "
                f"{back[~same].flat[0]!r} from {self.dtype}{f' with {how}' if how else ''}{remedy}"
            )

    def check_range(self, values: NDArray[Any], cells: NDArray[Any]) -> None:
        """For a first write, whose encoding may round values or mark them as missing, but not overflow."""
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            back = self.decoded(cells).values
            if self.dtype.kind == "f":
                same = np.isfinite(back) | ~np.isfinite(values)
            else:
                same = _is_same(back, values, self._slack(values, back, 1))
        self._refuse(
            values, back, np.asarray(same | (cells == values)), "; change its encoding, or use drop_encoding()"
        )

    def __call__(self, given: Any) -> NDArray[Any]:
        values, slack, needed = np.asarray(given), None, ""
        if values.dtype == self.dtype and not is_coded(self.attrs):
            return values
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if is_coded(self.attrs):
                encoding = {**self.template().encoding, "dtype": self.dtype}
                block = encoded(xr.Variable(self.dims, values, encoding=encoding), self.name)
                cells, needed = block.values.astype(self.dtype), str(block.attrs.get("units", ""))
            else:
                if values.dtype.kind == "O" and self.dtype.kind in "SU":
                    values = np.where(isnull(values), "" if self.dtype.kind == "U" else b"", values)
                cells = values.astype(self.dtype)
            back = self.decoded(cells).values
            if (
                self.dtype.kind in "iu"
                and values.dtype.kind == "f"
                and {"scale_factor", "add_offset"} & set(self.attrs)
            ):
                # Packing rounds to its step, which was chosen with the file.
                slack = self._slack(values, back, 0.5001)
            elif self.dtype.kind == values.dtype.kind == "f" and self.dtype.itemsize < values.itemsize:
                # The caller has asked for the narrower float, so only an overflow is a loss.
                values = np.where(np.isfinite(back), back, values)
            same = _is_same(back.astype(values.dtype) if values.dtype.kind in "TmM" else back, values, slack)
        # Xarray turns to finer units for times that the file's cannot count.
        units = str(self.attrs.get("units"))
        if needed and needed.split()[0] != units.split()[0] and not same.all():
            raise ValueError(
                f"{self.name!r} would lose precision: it needs {needed!r}, but the file counts whole {units!r}; "
                "write the file again with no units in its encoding, which keeps times as they are"
            )
        wider = (
            f"; for longer strings, first write it with encoding={{{self.name!r}: {{'dtype': '{self.dtype.kind}32'}}}}"
        )
        self._refuse(values, back, same, wider if self.dtype.kind in "SU" else "")
        return cells


def share_units_with_bounds(attrs: Mapping[str, dict[Any, Any]], dtypes: Mapping[str, np.dtype[Any]]) -> None:
    """By the CF conventions, the bounds of a time have its units without saying so."""
    for own in attrs.values():
        bounds = str(own.get("bounds"))
        if " since " in str(own.get("units")) and bounds in attrs and dtypes[bounds].kind in "iuf":
            attrs[bounds].update({key: own[key] for key in ("units", "calendar") if key in own} | attrs[bounds])
