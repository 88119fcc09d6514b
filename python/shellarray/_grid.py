"""Grids."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._cells import Cells
from ._indexing import Axes, Indices

_LIMIT = 1 << 62


class _Signed(Axes):
    """Negative coordinates are their own, and a slice's missing ends are the bounds."""

    def __init__(self, grid: Grid) -> None:
        super().__init__((0,) * grid.ndim)
        self._grid = grid

    @functools.cached_property
    def _bounds(self) -> tuple[slice, ...]:
        return self._grid.bounds

    def one(self, index: int, axis: int) -> int:
        if abs(index) > _LIMIT:
            raise IndexError(f"coordinate {index} on axis {axis} is too far out: a grid's lie within ±2**62")
        return index

    def many(self, indices: NDArray[Any], axis: int) -> Indices:
        for end in (indices.min(), indices.max()) if indices.size else ():
            self.one(int(end), axis)
        return np.array(indices, np.int64, order="C").reshape(-1)

    def span(self, item: slice, axis: int) -> range:
        step = 1 if item.step is None else operator.index(item.step)
        start, stop = item.start, item.stop
        if start is None or stop is None:
            low, high = self._bounds[axis].start, self._bounds[axis].stop
            first, end = (low, high) if step > 0 else (high - 1, low - 1)
            start, stop = first if start is None else start, end if stop is None else stop
        cells = range(start, stop, step)
        for x in (cells[0], cells[-1]) if cells else ():
            self.one(x, axis)
        return cells

    def mask(self, mask: NDArray[Any], first: int) -> tuple[NDArray[Any], ...]:
        raise IndexError("a grid has no shape for a mask to match")


class Grid(Cells):
    """A sparse grid with no edges, whose file follows the tiles that are written.

    `g[x, y]` is a cell, `g[x0:x1, y0:y1]` a box, and `g[xs, ys]` the points of two arrays. Coordinates are signed, within
    ±2**62. An end that a slice leaves out is that of `bounds`. Assigning the fill value to a box frees its tiles.
    """

    __slots__ = ()
    __module__ = "shellarray"
    __iter__ = None

    def _axes(self) -> Axes:
        return _Signed(self)

    @property
    def bounds(self) -> tuple[slice, ...]:
        """The smallest box around the cells that differ from the fill value. It reads every stored tile."""
        return tuple(slice(*ends) for ends in self._bounds() or [(0, 0)] * self.ndim)

    def __array__(self, dtype: object = None, copy: object = None) -> NDArray[Any]:
        raise TypeError("a grid has no shape; read a box of it, such as grid[grid.bounds]")

    def _summary(self) -> str:
        return f"of {self.ndim} axes, {self.dtype}, in tiles of {self.chunks}"
