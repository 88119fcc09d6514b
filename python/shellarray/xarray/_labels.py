"""A variable's axes and attributes, as the file keeps them."""

from __future__ import annotations

import base64
import contextlib
import json
import struct
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._array import Array

#: The member that holds a variable whose name is `None`.
NAMELESS = "__values__"
#: Xarray unpacks to the type of the scale, which a plain number would forget.
_SCALE_TYPE = "_scale_dtype"
_MASKS = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset")


def member_name(name: Hashable) -> str:
    if name is None:
        return NAMELESS
    if not isinstance(name, str):
        raise TypeError(f"Invalid name {name!r} for a variable: it must be a string or None")
    if not name or "/" in name:
        raise ValueError(f"Invalid name {name!r} for a variable: the string must be length 1 or greater, with no slash")
    return name


def to_store(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    stored = dict(attrs)
    for key in _MASKS:
        if isinstance(mask := stored.get(key), bytes):
            stored[key] = mask.decode("latin-1")
        elif isinstance(mask, complex | np.complexfloating):
            stored[key] = [mask.real, mask.imag]
    if any(isinstance(stored.get(key), np.float32) for key in _PACKING):
        stored[_SCALE_TYPE] = "float32"
    return stored


def _mask(value: Any, dtype: np.dtype[Any]) -> Any:
    """A mask as a cell, so that it compares equal to those that it marks."""
    if isinstance(value, str) and dtype.kind == "S":
        return value.encode("latin-1")
    if isinstance(value, str) and dtype.kind == "f" and value.endswith("="):
        return struct.unpack("<d", base64.b64decode(value))[0]
    if isinstance(value, list) and dtype.kind == "c":
        return complex(*value)
    return np.array(value, dtype)[()] if dtype.kind == "f" or (isinstance(value, str) and dtype.kind in "iu") else value


def of(array: Array, stem: str) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The names of the axes, and the attributes. An axis with no name gets one from `stem`."""
    attrs, dims = array.attrs.asdict(), array.axis_names
    # The command keeps a lone array's labels as text.
    if not dims and isinstance(text := attrs.get("dimension_names"), str):
        names = json.loads(text) if text.startswith("[") else [name.strip() for name in text.split(",")]
        if len(names) == array.ndim and all(names):
            dims = tuple(names)
            del attrs["dimension_names"]
    if isinstance(keys := attrs.get("json_attributes"), str):
        with contextlib.suppress(ValueError, TypeError):
            attrs |= {key: json.loads(attrs[key]) for key in json.loads(keys) if isinstance(attrs.get(key), str)}
            del attrs["json_attributes"]
    number = np.float32 if attrs.pop(_SCALE_TYPE, None) == "float32" else float
    for key in (*_MASKS, *_PACKING):
        if attrs.get(key) is not None:
            with contextlib.suppress(ValueError, TypeError, OverflowError, struct.error):
                if key in _MASKS:
                    attrs[key] = _mask(attrs[key], array.dtype)
                elif not isinstance(attrs[key], int):
                    attrs[key] = number(attrs[key])
    return dims or tuple(f"{stem}dim_{axis}" for axis in range(array.ndim)), attrs
