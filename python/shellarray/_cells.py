"""What arrays and grids share: tiles, labels, and how a new one is described."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _core, _dtypes
from ._indexing import Axes, select, select_outer
from ._node import Attributes, Node

if TYPE_CHECKING:
    from ._core import _Blueprint

Shape = int | Sequence[int]


def lengths(shape: Shape) -> tuple[int, ...]:
    given: Any = shape if np.ndim(shape) else [shape]
    result = tuple(map(operator.index, given))
    if any(length < 0 for length in result):
        raise ValueError("negative dimensions are not allowed")
    if any(length >> 63 for length in result):
        raise ValueError(f"shape {result} is too large")
    return result


def blueprint(
    is_grid: bool, shape: Sequence[int], dtype: DTypeLike, fill_value: Any, chunks: Shape | None
) -> _Blueprint:
    dtype = _dtypes.storable(dtype)
    if dtype.subdtype:
        raise TypeError(f"dtype {dtype} is an array itself; add its axes to the shape")
    fill = np.zeros(1, dtype)
    # Zero is the default for strings and records too, and not the text "0".
    if fill_value is not None and not (type(fill_value) is int and fill_value == 0):
        fill[0] = fill_value
    tile = None if chunks is None else lengths(chunks if np.ndim(chunks) else [chunks] * len(shape))  # type: ignore[list-item]
    return is_grid, _dtypes.describe(dtype), shape, fill.tobytes(), tile


class Outer:
    """Outer indexing: each integer, slice or flat array picks along its own axis."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def __getitem__(self, key: Any) -> Any:
        return select_outer(key, self._cells._axes()).read(self._cells)

    def __setitem__(self, key: Any, value: Any) -> None:
        select_outer(key, self._cells._axes()).write(self._cells, value)


class Cells(Node, _core.Member):
    __slots__ = ("__weakref__",)

    @classmethod
    def _of(cls, file: _core.File, name: str | None) -> Self:
        return cls(file, name, _dtypes.recall(file.dtype(name)))

    def _axes(self) -> Axes:
        raise NotImplementedError

    def _get(self, key: Any) -> Any:
        """All but the simplest keys come here from `__getitem__`."""
        return select(key, self._axes()).read(self)

    def __setitem__(self, key: Any, value: Any) -> None:
        select(key, self._axes()).write(self, value)

    @property
    def oindex(self) -> Outer:
        """Outer indexing, to read or assign: `a.oindex[[0, 2], [1, 3]]` is two rows of two columns."""
        return Outer(self)

    @property
    def attrs(self) -> Attributes:
        """The attributes, as a mapping."""
        return Attributes(self._file, self._name)

    @property
    def axis_names(self) -> tuple[str, ...]:
        """A name for each axis, or none at all. It can be assigned."""
        return tuple(self._axis_names())

    @axis_names.setter
    def axis_names(self, names: Iterable[str]) -> None:
        self._set_axis_names([names] if isinstance(names, str) else list(names))

    def _clip(self, region: Iterable[slice]) -> tuple[slice, ...]:
        return tuple(region)

    def tile_at(self, index: Shape) -> tuple[tuple[slice, ...], NDArray[Any]]:
        """The region of the tile that holds a cell, and a read-only view of it with no copy.

        The view keeps its commit for as long as it lives. A writer must have nothing pending.
        """
        pinned = self.copy()
        axes, given = pinned._axes(), np.atleast_1d(index).tolist()
        if len(given) != len(axes.shape) or not given:
            raise IndexError(f"give one index for each of the {len(axes.shape)} axes")
        return pinned._view([axes.one(operator.index(x), axis) for axis, x in enumerate(given)])

    def _view(self, at: list[int]) -> tuple[tuple[slice, ...], NDArray[Any]]:
        region = self._clip(slice(x - x % side, x - x % side + side) for x, side in zip(at, self.chunks, strict=True))
        return region, self._tile(at)[tuple(slice(part.stop - part.start) for part in region)]

    def stored_tiles(self) -> Iterator[tuple[tuple[slice, ...], NDArray[Any]]]:
        """Each stored tile in storage order, as from `tile_at`. Every other cell holds the fill value."""
        pinned = self.copy()
        if not pinned.ndim:
            raise TypeError("an array with no axis has no tiles")
        return (pinned._view(at.tolist()) for at in pinned._stored_tiles().reshape(-1, pinned.ndim))
