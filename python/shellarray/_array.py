"""Arrays."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._cells import Cells, Shape, lengths
from ._indexing import Axes, as_cells

#: Iteration reads about this much at a time.
_BATCH_BYTES = 1 << 20


def size_text(count: float) -> str:
    for unit in "B", "KiB", "MiB", "GiB":
        if count < 1024:
            return f"{count:.4g} {unit}"
        count /= 1024
    return f"{count:.4g} TiB"


def _by_cell(compare: Callable[[Any, Any], Any]) -> Any:
    return lambda array, other: compare(np.asarray(array), other)


class Array(Cells):
    """An array in a file. It indexes as a NumPy array does, and grows on any axis without moving a cell.

    Reading gives a copy. Changes are pending until `commit`, the end of a `with` block or `close`.
    """

    __slots__ = ()
    __module__ = "shellarray"

    def _axes(self) -> Axes:
        return Axes(self._shape())

    def _clip(self, region: Iterable[slice]) -> tuple[slice, ...]:
        return tuple(slice(part.start, min(part.stop, length)) for part, length in zip(region, self.shape, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self._shape()

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        """The size of all the cells in memory. Those never written take no disk."""
        return self.size * self.dtype.itemsize

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError(f"the truth value of an array of {self.size} cells is ambiguous")
        return bool(self[...])

    def __iter__(self) -> Iterator[Any]:
        if not self.ndim:
            raise TypeError("iteration over a 0-d array")
        count = len(self)
        step = max(1, _BATCH_BYTES * count // max(self.nbytes, 1))
        return (row for start in range(0, count, step) for row in self[start : min(start + step, count)])

    def __contains__(self, value: object) -> bool:
        return value in np.asarray(self)

    # Comparisons are by cell, so that `a[a == 0] = 1` means what it does in NumPy.
    __eq__, __ne__ = _by_cell(operator.eq), _by_cell(operator.ne)
    __lt__, __le__, __gt__, __ge__ = map(_by_cell, [operator.lt, operator.le, operator.gt, operator.ge])
    __hash__ = object.__hash__

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("an array in a file cannot be had without a copy; its tiles can")
        return np.asarray(self[...], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # Dask takes a `copy()`, and so keeps its commit, only of an array that has this.
        if any(isinstance(out, Array) for out in options.get("out", inputs[:1] if method == "at" else ())):
            raise TypeError("a ufunc cannot write to an array in a file; assign its result, as in a[...] = result")
        if "where" in options:
            options["where"] = np.asarray(options["where"])
        return getattr(ufunc, method)(*(np.asarray(x) if isinstance(x, Array) else x for x in inputs), **options)

    def append(self, values: ArrayLike, axis: int = 0) -> None:
        """Adds slices at the end of an axis, or one slice that lacks that axis. They are cast as in an assignment."""
        axis, cells = normalize_axis_index(axis, self.ndim), as_cells(values, self.dtype)
        self._append(axis, np.asarray(np.expand_dims(cells, axis) if cells.ndim + 1 == self.ndim else cells, order="C"))

    def resize(self, shape: Shape, axis: int | None = None) -> None:
        """Changes the shape, or the length of one axis. Cells keep their indices, and new ones hold the fill value."""
        new = list(lengths(shape))
        if axis is not None:
            (length,), new = new, list(self.shape)
            new[normalize_axis_index(axis, len(new))] = length
        self._resize(new)

    def _summary(self) -> str:
        return f"{self.shape} {self.dtype}, {size_text(self.nbytes)}"
