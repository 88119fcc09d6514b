"""NumPy's types as the file records them.

The file knows numbers, dates, strings and flat records. Any other record is stored as plain bytes, with
its description as the record's name.
"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from ._errors import FormatError

if TYPE_CHECKING:
    from ._core import _Described

_NESTED = "numpy:"


def storable(dtype: DTypeLike) -> np.dtype[Any]:
    """The type in this machine's byte order, or an error if its cells have no fixed size."""
    dtype = np.dtype(dtype)
    if dtype.hasobject or dtype.kind not in "biufcmMSUV":
        raise TypeError(
            f"dtype {dtype} has no fixed size, so it cannot be stored; for text, give a width such as 'U16'"
        )
    if dtype.itemsize == 0:
        raise TypeError(f"dtype {dtype} has no size; give a width such as 'U16'")
    return dtype.newbyteorder("=")


def _fields(dtype: np.dtype[Any]) -> list[tuple[str, int, np.dtype[Any]]]:
    fields: Any = dtype.fields
    return [(name, fields[name][1], fields[name][0]) for name in dtype.names or ()]


def _to_json(dtype: np.dtype[Any]) -> Any:
    if dtype.subdtype:
        return [_to_json(dtype.subdtype[0]), dtype.shape]
    if dtype.names is None:
        return dtype.str
    return {"size": dtype.itemsize, "fields": [(name, at, _to_json(part)) for name, at, part in _fields(dtype)]}


def _record(size: int, fields: list[Any]) -> np.dtype[Any]:
    names, offsets, formats = ([field[at] for field in fields] for at in range(3))
    return np.dtype({"names": names, "offsets": offsets, "formats": list(map(_from_json, formats)), "itemsize": size})


def _from_json(value: Any) -> np.dtype[Any]:
    if isinstance(value, dict):
        return _record(value["size"], value["fields"])
    if isinstance(value, list):
        return np.dtype((_from_json(value[0]), tuple(value[1])))
    # NumPy has no integer of 128 bits.
    return np.dtype("V16" if value in ("<i16", "<u16") else str(value))


def describe(dtype: np.dtype[Any]) -> _Described:
    if dtype.names is None:
        return dtype.str, "", []
    fields, end = _fields(dtype), 0
    for _, offset, part in fields:
        if part.names is not None or part.subdtype or offset < end or part.itemsize == 0:
            return dtype.str, _NESTED + json.dumps(_to_json(dtype)), []
        end = offset + part.itemsize
    return dtype.str, "", [(name, offset, part.str) for name, offset, part in fields]


def recall(described: _Described) -> np.dtype[Any]:
    code, name, fields = described
    try:
        whole = _from_json(code)
        if not fields and not name.startswith(_NESTED):
            return whole
        dtype = _record(whole.itemsize, fields) if fields else _from_json(json.loads(name.removeprefix(_NESTED)))
        if dtype.hasobject or dtype.itemsize != whole.itemsize or dtype.names is None:
            raise TypeError(f"{dtype} does not suit cells of {whole.itemsize} bytes")
    except (TypeError, ValueError, LookupError, OverflowError, RecursionError) as error:
        raise FormatError(f"NumPy cannot use the file's type: {error}") from None
    return dtype
