"""The engine `"shellarray"`."""

from __future__ import annotations

import asyncio
import math
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import AbstractDataStore, BackendArray, BackendEntrypoint, StoreBackendEntrypoint
from xarray.core import indexing

from .. import _core
from .._array import Array
from .._files import open as open_file
from .._grid import Grid
from .._group import Group
from . import _labels

_MAGIC = b"\x89SHELL\r\n"
#: Dask makes a task of each preferred chunk.
_TASK_BYTES = 100 << 20


class _Commit:
    """One commit of a file. Once closed or unpickled, it opens that same commit when it is next read, or raises."""

    def __init__(self, path: str, token: str, file: _core.File | None = None) -> None:
        self.path, self.token, self._file = path, token, file

    def file(self) -> _core.File:
        if (file := self._file) is None:
            file = self._file = _core.File(self.path, "r", self.token)
        return file

    def close(self) -> None:
        # Reads that are under way keep the file until they end.
        self._file = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Commit, (self.path, self.token)

    def __deepcopy__(self, memo: object) -> _Commit:
        return self


class _Cells(BackendArray):
    def __init__(self, commit: _Commit, array: Array) -> None:
        self.commit, self.name, self.shape, self.stored = commit, array.name, array.shape, array.dtype
        # Xarray has no dates coarser than a second.
        is_coarse = array.dtype.kind in "mM" and np.datetime_data(array.dtype) not in [
            (unit, 1) for unit in ("s", "ms", "us", "ns")
        ]
        self.dtype = np.promote_types(array.dtype, f"{array.dtype.kind}8[s]") if is_coarse else array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    async def async_getitem(self, key: indexing.ExplicitIndexer) -> Any:
        return await asyncio.to_thread(self.__getitem__, key)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        array = Array(self.commit.file(), self.name, self.stored)
        return np.asarray(
            array.oindex[key] if any(isinstance(part, np.ndarray) for part in key) else array[key], self.dtype
        )


class Variable(xr.Variable):
    """Xarray names a file's Dask tasks by its path and its modification time, which two commits can share."""

    __slots__ = ()

    def chunk(self, *args: Any, **kwargs: Any) -> Any:
        source: Any = self._data
        options = kwargs.get("from_array_kwargs") or {}
        while not isinstance(source, _Cells | None):
            source = getattr(source, "array", None)
        if source is not None and options.get("name"):
            kwargs["from_array_kwargs"] = {**options, "name": f"{options['name']}-{source.commit.token}"}
        return xr.Variable(self.dims, self._data, self._attrs, self._encoding, fastpath=True).chunk(*args, **kwargs)


def _task_shape(array: Array) -> list[int]:
    """Whole tiles, and whole axes from the last, up to about the size of a task."""
    sides = [max(min(side, length), 1) for side, length in zip(array.chunks, array.shape, strict=True)]
    for axis in reversed(range(array.ndim)):
        count = max(1, _TASK_BYTES // (math.prod(sides) * array.dtype.itemsize))
        sides[axis] = max(min(sides[axis] * count, array.shape[axis]), 1)
    return sides


class _Store(AbstractDataStore):
    def __init__(self, commit: _Commit, node: Array | Group, dropped: set[str]) -> None:
        self.commit, self.node, self.dropped = commit, node, dropped

    def _arrays(self) -> Iterator[tuple[str, str, Array]]:
        """Each with its name, and what starts the names that its axes lack."""
        if isinstance(self.node, Array):
            yield Path(self.node.name or self.node.path).stem, "", self.node
            return
        for name in self.node:
            member = None if name in self.dropped else self.node[name]
            if isinstance(member, Array):
                yield name, f"{name}_", member
            elif isinstance(member, Grid):
                warnings.warn(f"{name!r} is a grid, which has no shape, so it is left out", stacklevel=2)

    def get_variables(self) -> dict[str | None, xr.Variable]:
        variables = {}
        for name, stem, array in self._arrays():
            dims, attrs = _labels.of(array, stem)
            encoding = {"preferred_chunks": dict(zip(dims, _task_shape(array), strict=True)), "source": array.path}
            cells = indexing.LazilyIndexedArray(_Cells(self.commit, array))
            variables[None if name == _labels.NAMELESS else name] = xr.Variable(dims, cells, attrs, encoding)
        return variables

    def get_attrs(self) -> dict[str, Any]:
        return self.node.attrs.asdict() if isinstance(self.node, Group) else {}


def _dataset(commit: _Commit, node: Array | Group, options: dict[str, Any]) -> xr.Dataset:
    dropped = options.get("drop_variables") or ()
    store = _Store(commit, node, {dropped} if isinstance(dropped, str) else set(dropped))
    decoded = StoreBackendEntrypoint().open_dataset(store, **options)
    variables = {
        name: Variable(v.dims, v._data, v.attrs, v.encoding, fastpath=True) for name, v in decoded.variables.items()
    }
    dataset = decoded._replace(variables)  # type: ignore[arg-type]
    dataset.set_close(commit.close)
    return dataset


def _open(source: Any, group: str | None) -> tuple[_Commit, Array | Group]:
    node = source.copy() if isinstance(source, Array | Group) else open_file(os.path.expanduser(os.fsdecode(source)))
    commit = _Commit(node.path, node.token, node._file)
    if group and group.strip("/"):
        if not isinstance(node, Group) or group.strip("/") not in node:
            raise FileNotFoundError(f"{node.path} has no group {group!r}")
        node = node[group.strip("/")]
    if isinstance(node, Grid):
        raise ValueError(f"{node.path} is a grid, which has no shape; read a box of it with shellarray.open")
    return commit, node


def _subtree(node: Array | Group, path: str) -> Iterator[tuple[str, Array | Group]]:
    yield path or "/", node
    if isinstance(node, Group):
        for name, child in node.items():
            if isinstance(child, Group):
                yield from _subtree(child, f"{path}/{name}")


class Backend(BackendEntrypoint):
    """Opens a group or a lone array lazily, at one commit. It takes a path, or an open reader."""

    description = "Open shellarray files"
    supports_groups = True

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if not isinstance(filename_or_obj, str | os.PathLike):
            return isinstance(filename_or_obj, Array | Group)
        path = Path(filename_or_obj).expanduser()
        try:
            if not path.is_file():
                return path.suffix == ".shell"
            with path.open("rb") as file:
                return file.read(len(_MAGIC)) == _MAGIC
        except OSError:
            return path.suffix == ".shell"

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: Any = True,
        decode_times: Any = True,
        concat_characters: Any = True,
        decode_coords: Any = True,
        use_cftime: Any = None,
        decode_timedelta: Any = None,
        group: str | None = None,
    ) -> xr.Dataset:
        options = {
            "drop_variables": drop_variables,
            "mask_and_scale": mask_and_scale,
            "decode_times": decode_times,
            "concat_characters": concat_characters,
            "decode_coords": decode_coords,
            "use_cftime": use_cftime,
            "decode_timedelta": decode_timedelta,
        }
        return _dataset(*_open(filename_or_obj, group), options)

    def open_groups_as_dict(
        self, filename_or_obj: Any, *, group: str | None = None, **options: Any
    ) -> dict[str, xr.Dataset]:
        commit, top = _open(filename_or_obj, group)
        return {path: _dataset(commit, node, options) for path, node in _subtree(top, "")}

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> xr.DataTree:
        datasets = self.open_groups_as_dict(filename_or_obj, **options)
        tree = xr.DataTree.from_dict(datasets)
        for path, dataset in datasets.items():
            tree[path].set_close(dataset._close)
        return tree
