"""Writing a dataset, in one commit."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray import conventions

from .. import _core
from .._array import Array
from .._files import drafted
from .._files import open as open_file
from .._group import Group
from .._node import PathLike
from . import _labels
from ._coding import Coder, are_equal, encoded, is_coded, prepared, share_units_with_bounds

#: A variable that is not a Dask array is read and encoded about this much at a time.
_BAND_BYTES = 32 << 20
#: A growing variable's tiles hold about this much of it across all of its other axes, or one step.
_LAYER_BYTES = 256 << 10

Encode = Callable[[Any], NDArray[Any]]


def _bands(shape: tuple[int, ...], cell: int) -> Iterator[tuple[slice, ...]]:
    sides = list(shape)
    for axis in range(len(shape)):
        sides[axis] = max(1, min(shape[axis], _BAND_BYTES // max(1, cell * math.prod(sides[axis + 1 :]))))
    starts = itertools.product(*(range(0, length, side) for length, side in zip(shape, sides, strict=True)))
    return (
        tuple(slice(x, min(x + side, length)) for x, side, length in zip(at, sides, shape, strict=True))
        for at in starts
    )


@dataclass
class _Work:
    """Dask arrays wait here, to be computed together."""

    lazy: list[Any] = field(default_factory=list)

    def put(self, variable: xr.Variable, encode: Encode, array: Array, at: list[int]) -> None:
        if not variable._in_memory and variable.chunks is not None:
            self.lazy.append(
                (variable.data.map_blocks(encode, meta=np.zeros((0,) * array.ndim, array.dtype)), array, at)
            )
            return
        for band in _bands(variable.shape, variable.dtype.itemsize):
            region = (slice(x + part.start, x + part.stop) for x, part in zip(at, band, strict=True))
            array[(*region, ...)] = encode((variable if variable.nbytes <= _BAND_BYTES else variable[band]).values)

    def finish(self) -> None:
        if self.lazy:
            from ..dask import stream

            stream(self.lazy)


def _tile(variable: xr.Variable, dtype: np.dtype[Any], growing: Hashable | None) -> list[int] | None:
    """A step rewrites every tile that it touches, so those of a growing variable are thin along that axis."""
    if growing not in variable.dims:
        return None
    axis = variable.dims.index(growing)
    others = [length for at, length in enumerate(variable.shape) if at != axis]
    steps = min(_LAYER_BYTES, (32 << 10) * math.prod(others) or 1) // (max(math.prod(others), 1) * dtype.itemsize)
    side = 1 << (max(steps, 1).bit_length() - 1)
    sides = _core.default_tile(others, side * dtype.itemsize) if others else []
    # Opening reads a directory for each 512 tiles, so they grow while that adds no padding.
    for at in reversed(range(len(sides))):
        while (
            side * math.prod(sides) * dtype.itemsize <= 32 << 10
            and -others[at] % (2 * sides[at]) < sides[at] < others[at]
        ):
            sides[at] *= 2
    return [*sides[:axis], side, *sides[axis:]]


def _encode_like(template: xr.Variable, variable: xr.Variable, name: Hashable, values: Any) -> NDArray[Any]:
    block = encoded(xr.Variable(variable.dims, values, variable.attrs, variable.encoding), name)
    if (block.dtype, block.attrs.get("units")) != (template.dtype, template.attrs.get("units")):
        raise ValueError(f"{name!r} would lose precision as {template.dtype} in {template.attrs.get('units')!r}")
    _check_range(name, variable, np.asarray(values), block)
    return block.values


def _check_range(name: Hashable, variable: xr.Variable, values: NDArray[Any], block: xr.Variable) -> None:
    """An encoding that came with other data, as through `concat`, may not hold this."""
    is_recoded = block.dtype != values.dtype or {"scale_factor", "add_offset"} & set(variable.encoding)
    if is_recoded and values.dtype.kind in "iuf" and block.dtype.kind in "iuf" and not is_coded(variable.attrs):
        Coder(name, block.dims, block.dtype, block.attrs).check_range(values, block.values)


def _create(group: Group, name: Hashable, variable: xr.Variable, growing: Hashable | None, work: _Work) -> None:
    encode: Encode = np.asarray
    if variable.dtype.kind in "OT" or (variable.chunks is None and variable.nbytes <= _BAND_BYTES):
        given = variable.compute() if variable.dtype.kind in "iuf" else variable
        variable = template = encoded(given, name)
        if given.dtype.kind in "iuf":
            _check_range(name, given, given.values, template)
    else:
        sample = xr.Variable(
            variable.dims, np.zeros((1,) * variable.ndim, variable.dtype), variable.attrs, variable.encoding
        )
        if variable.dtype.kind in "mM" and "units" in variable.encoding and variable.size:
            # Whether the units can hold a date depends on the date.
            sample = sample.copy(data=variable[(slice(1),) * variable.ndim].values)
        template = encoded(sample, name)
        encode = functools.partial(_encode_like, template, sample, name)
    dtype, fill = template.dtype, template.attrs.get("_FillValue")
    if dtype.kind in "mM":
        fill = "NaT"
    elif fill is not None:
        fill = np.asarray(fill).astype(dtype)[()]
    chunks = variable.encoding.get("chunks") or _tile(variable, dtype, growing)
    array = group.create_array(_labels.member_name(name), variable.shape, dtype, fill, chunks)
    array.axis_names = [str(dim) for dim in variable.dims]
    array.attrs.update(_labels.to_store(template.attrs))
    work.put(variable, encode, array, [0] * array.ndim)


def _stored(group: Group) -> dict[str, tuple[Array, Coder]]:
    arrays = {name: member for name, member in group.items() if isinstance(member, Array)}
    labels = {name: _labels.of(array, f"{name}_") for name, array in arrays.items()}
    share_units_with_bounds(
        {name: own[1] for name, own in labels.items()}, {name: a.dtype for name, a in arrays.items()}
    )
    return {name: (array, Coder(name, labels[name][0], array.dtype, labels[name][1])) for name, array in arrays.items()}


def _create_all(
    group: Group, dataset: xr.Dataset, growing: Hashable | None, encoding: Mapping[Any, Any], work: _Work
) -> None:
    """Adds the variables and the attributes, in the place of any of their names."""
    variables, attrs = conventions.encode_dataset_coordinates(dataset)
    names = {name: _labels.member_name(name) for name in variables}
    stored = _stored(group)
    for name, (array, coder) in stored.items():
        for dim, length in zip(coder.dims, array.shape, strict=True):
            if dataset.sizes.get(dim, length) != length:
                raise ValueError(
                    f"Unable to update size for existing dimension {dim!r}: {name!r} has {length}, not {dataset.sizes[dim]}"
                )
        if name in names.values() and coder.dims == (name,):
            staying = [other for other, (_, own) in stored.items() if name in own.dims and other not in names.values()]
            if staying and not are_equal(coder.decoded(array[...]).values, variables[name].values):
                raise ValueError(f"{name!r} differs from the file's, which labels {staying}")
        if name in names.values():
            del group[name]
    if coordinates := {*str(group.attrs.get("coordinates", "")).split(), *attrs.get("coordinates", "").split()}:
        attrs["coordinates"] = " ".join(sorted(coordinates))
    group.attrs.update(attrs)
    growing = growing or next(iter(dataset.encoding.get("unlimited_dims") or ()), None)
    for name, variable in variables.items():
        if not isinstance(asked := encoding.get(name, {}), Mapping):
            raise ValueError(f"the encoding of {name!r} must be castable to a dictionary")
        _create(group, name, prepared(variable, name, asked), growing, work)


def _fitted(variable: xr.Variable, coder: Coder) -> xr.Variable:
    """A variable with the stored one's axes in order, if it has those, that type and those units."""
    name = coder.name
    if sorted(map(str, variable.dims)) != sorted(map(str, coder.dims)):
        raise ValueError(f"{name!r} has the axes {variable.dims}, but the file's has {coder.dims}")
    variable = variable.to_base_variable()
    variable = (
        conventions.decode_cf_variable(name, variable, stack_char_dim=False) if is_coded(variable.attrs) else variable
    )
    if not coder.takes(variable):
        raise ValueError(f"{name!r} has type {variable.dtype}, but the file's has {coder.template().dtype}")
    if variable.dtype.kind == "O" and variable.size and "calendar" in coder.attrs:
        own, theirs = (getattr(one.values.flat[0], "calendar", None) for one in (variable, coder.template()))
        if None not in (own, theirs) and own != theirs:
            raise ValueError(f"{name!r} has the calendar {own!r}, but the file's has {theirs!r}")
    own, theirs = variable.attrs.get("units"), coder.attrs.get("units")
    if None not in (own, theirs) and own != theirs:
        raise ValueError(f"{name!r} has units {own!r}, but the file's has {theirs!r}")
    return variable if variable.dims == coder.dims else variable.transpose(*coder.dims)


def _change(
    group: Group, dataset: xr.Dataset, append_dim: Hashable | None, region: Mapping[Any, slice], work: _Work
) -> None:
    """Appends to the stored variables, or rewrites a region of them."""
    stored = _stored(group)
    given = {_labels.member_name(name): variable.copy(deep=False) for name, variable in dataset.variables.items()}
    share_units_with_bounds(
        {name: own.attrs for name, own in given.items()}, {name: own.dtype for name, own in given.items()}
    )
    moving = {append_dim} if append_dim is not None else set(region)
    lengths = {
        (dim, length)
        for array, coder in stored.values()
        for dim, length in zip(coder.dims, array.shape, strict=True)
        if dim in moving
    }
    if absent := [dim for dim in moving if (dim in dict(lengths)) != (dim in dataset.dims)]:
        where = "" if group.name is None else f" in {group.name!r}"
        raise ValueError(f"the file and the dataset must both have the axis {absent[0]!r}{where}")
    if len(lengths) > len(dict(lengths)):
        raise ValueError(f"the file's variables differ in length: {sorted(lengths, key=str)}")
    if extra := sorted(set(given) - set(stored)):
        raise ValueError(f"the file has no variables {extra}")
    if lacking := [name for name, (_, coder) in stored.items() if append_dim in coder.dims and name not in given]:
        raise ValueError(f"the dataset lacks the file's variables {lacking}, which lie along {append_dim!r}")
    spans = {
        dim: range(length, length + dataset.sizes[dim]) if append_dim is not None else range(length)[region[dim]]
        for dim, length in lengths
    }
    if any(span.step != 1 for span in spans.values()):
        raise ValueError("a region's slices have no step")
    for name, variable in given.items():
        array, coder = stored[name]
        variable = _fitted(variable, coder)
        place = [spans.get(dim, range(length)) for dim, length in zip(coder.dims, array.shape, strict=True)]
        for dim, span, length in zip(coder.dims, place, variable.shape, strict=True):
            if len(span) != length:
                raise ValueError(
                    f"{name!r} has length {length} on the axis {dim!r}, but the file has {len(span)} there"
                )
        if moving.isdisjoint(coder.dims):
            for band in _bands(array.shape, array.dtype.itemsize):
                if not are_equal(
                    coder(variable.values if variable.nbytes <= _BAND_BYTES else variable[band].values),
                    array[(*band, ...)],
                ):
                    raise ValueError(
                        f"{name!r} differs from the file's, and does not lie along {sorted(moving, key=str)}"
                    )
            continue
        if append_dim is not None:
            array.resize([span.stop for span in place])
        work.put(variable, coder, array, [span.start for span in place])


@contextlib.contextmanager
def _one_commit(target: PathLike | Group, must_exist: bool, may_exist: bool, overwrite: bool) -> Iterator[Group]:
    """A writer, inside a transaction. A new file appears only with all that is written to it."""
    with contextlib.ExitStack() as stack:
        if not isinstance(target, str | bytes | os.PathLike):
            group = stack.enter_context(target.transaction())
        elif must_exist or (may_exist and os.path.lexists(target)):
            group = stack.enter_context(open_file(target, "r+"))
        else:
            group = stack.enter_context(drafted(target, None, overwrite))
        if not isinstance(group, Group):
            raise ValueError(f"{group.path} holds one array, and a dataset needs a group")
        yield group


def _nested_groups(group: Group) -> Iterator[str]:
    for name, member in group.items():
        if isinstance(member, Group):
            yield from (name, *(f"{name}/{inner}" for inner in _nested_groups(member)))


def write(
    dataset: xr.Dataset | xr.DataArray | xr.DataTree,
    path: PathLike | Group,
    append_dim: Hashable | None = None,
    *,
    region: Mapping[Any, slice] | None = None,
    overwrite: bool = False,
    update: bool = False,
    group: str | None = None,
    encoding: Mapping[Any, Mapping[str, Any]] | None = None,
) -> None:
    """Writes a dataset or a tree in one commit, in bounded memory. After an error or a kill, nothing has changed.

    `path` may be a group that is open for writing, which makes an append quicker; what it has pending is committed first.
    By default the file must be new, or the group empty. Otherwise:

    - `append_dim` adds to the end of that axis in every variable, and creates the file if there is none. The variables,
      their axes, types and units, and all that does not lie along the axis must match the file's, and no precision may be lost.
    - `region`, such as `{"time": slice(10, 20)}`, rewrites that part of the variables that are given.
    - `update` adds variables and attributes, in the place of any of the same names.
    - `overwrite` replaces everything.

    `group` is a nested group to write in. `encoding` is as for `to_netcdf`, for variables that are created; its `chunks` are the
    sides of a tile. Dates are stored as they are unless it gives them `units`.
    """
    if (append_dim is not None) + (region is not None) + update > 1 or (overwrite and (region is not None or update)):
        raise ValueError("give only one of append_dim, region and update, and overwrite with neither of the last two")
    if region is not None and not (
        isinstance(region, Mapping) and all(isinstance(part, slice) for part in region.values())
    ):
        raise TypeError(f"a region has a slice for each of its axes, such as {{'time': slice(10, 20)}}, not {region!r}")
    if isinstance(dataset, xr.DataArray):
        dataset = dataset.to_dataset(name="__xarray_dataarray_variable__" if dataset.name is None else dataset.name)
    is_tree = isinstance(dataset, xr.DataTree)
    nodes = (
        {path: node.to_dataset(inherit=False) for path, node in dataset.subtree_with_keys}
        if isinstance(dataset, xr.DataTree)
        else {".": dataset}
    )
    if unknown := set(encoding or ()) - {name for node in nodes.values() for name in node.variables}:
        raise KeyError(f"the encoding names variables that the dataset lacks: {sorted(unknown, key=str)}")
    moving = [append_dim] if append_dim is not None else list(region or ())
    if absent := [dim for dim in moving if not any(dim in node.dims for node in nodes.values())]:
        raise ValueError(f"the dataset has no axis {absent[0]!r}")
    nested, work = (group or "").strip("/"), _Work()
    may_exist = (append_dim is not None and not overwrite) or update or bool(nested)
    with _one_commit(path, region is not None, may_exist, overwrite) as whole:
        top = whole.require_group(nested) if nested else whole
        if overwrite:
            top.clear()
            top.attrs.clear()
        is_new = region is None and not (top if is_tree else any(isinstance(member, Array) for member in top.values()))
        if is_tree and append_dim is not None and not is_new:
            nodes = dict.fromkeys(_nested_groups(top), xr.Dataset()) | nodes
        if not (is_new or update or moving):
            raise FileExistsError(
                f"{whole.path} already has variables there; give overwrite, update, append_dim or region"
            )
        for key, node in nodes.items():
            place = top if key == "." else top.require_group(key)
            if is_new or update:
                _create_all(place, node, append_dim, encoding or {}, work)
            else:
                _change(place, node, append_dim, region or {}, work)
        work.finish()
