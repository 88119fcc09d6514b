"""NumPy's rules of indexing, worked out into what the engine takes: a pick along each axis."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from ._core import Member, _Axis

Indices = NDArray[np.int64]
#: An index, a slice with its ends worked out, or many indices.
Pick = int | range | Indices

_KINDS = "only integers, slices (`:`), ellipsis (`...`), numpy.newaxis (`None`) and integer or boolean arrays"


@dataclass
class Selection:
    """Cells of an array, and how they are arranged in a result.

    The engine fills a row-major buffer of shape `lengths`, which is the result but for its shape and the
    direction of some axes. Along array axis `k` it follows the buffer's axis `places[k]`, if that is not `None`.
    """

    picks: list[Pick]
    places: list[int | None]
    lengths: list[int]
    shape: tuple[int, ...]
    #: The arrays advance together.
    are_points: bool = False
    #: The result is one cell, and not an array with no axis.
    is_cell: bool = False
    #: Some array or bool is among the indices.
    is_advanced: bool = False

    def _axes(self, strides: Sequence[int]) -> list[_Axis]:
        axes: list[_Axis] = []
        for pick, place in zip(self.picks, self.places, strict=True):
            stride = 0 if place is None else strides[place]
            if isinstance(pick, int):
                axes.append((pick, 1, 1, 0))
            elif isinstance(pick, range):
                step = abs(pick.step) if len(pick) > 1 else 1
                axes.append((min(pick[0], pick[-1]) if pick else 0, step, len(pick), stride))
            else:
                axes.append((self.are_points, pick, stride))
        return axes

    def _forward(self, buffer: NDArray[Any]) -> NDArray[Any]:
        """The buffer with the axes of backward slices turned round."""
        pairs = zip(self.picks, self.places, strict=True)
        backward = [at for pick, at in pairs if isinstance(pick, range) and pick.step < 0 and at is not None]
        return np.flip(buffer, tuple(backward)) if backward else buffer

    def read(self, member: Member) -> Any:
        if 0 in self.lengths:
            return np.empty(self.shape, member.dtype)
        strides = [math.prod(self.lengths[at + 1 :]) * member.dtype.itemsize for at in range(len(self.lengths))]
        result = self._forward(member._read(self._axes(strides), self.lengths)).reshape(self.shape)
        return result[()] if self.is_cell else result

    def _values(self, value: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
        """Cast and broadcast as NumPy's own assignment does."""
        if self.is_cell:
            cell = np.zeros(1, dtype)
            cell[0] = value
            return cell.reshape(())
        values = as_cells(value, dtype, self.is_advanced)
        is_array = isinstance(value, np.ndarray) or self.is_advanced
        while is_array and values.ndim > len(self.shape) and values.shape[0] == 1:
            values = values[0, ...]
        if self.is_advanced and not values.size and 0 in values.shape[-len(self.shape) :]:
            values = values.reshape(values.shape[-len(self.shape) :])
        try:
            # A box of a grid may be larger than any array can be.
            return np.broadcast_to(values, self.shape) if values.ndim else values
        except ValueError:
            raise ValueError(
                f"could not broadcast input array from shape {values.shape} into shape {self.shape}"
            ) from None

    def write(self, member: Member, value: Any) -> None:
        values = self._values(value, member.dtype)
        if 0 in self.lengths:
            # Nothing is written, but a reader still refuses.
            return member._file.require_writer()
        if not values.ndim:
            return member._write(self._axes([0] * len(self.lengths)), values)
        values = self._forward(values.reshape(self.lengths))
        # What is broadcast is handed over once.
        repeats = [stride == 0 for stride in values.strides]
        compact = np.asarray(values[(*(slice(1 if again else None) for again in repeats), ...)], order="C")
        strides = [0 if again else stride for again, stride in zip(repeats, compact.strides, strict=True)]
        member._write(self._axes(strides), compact)


def as_cells(value: Any, dtype: np.dtype[Any], is_advanced: bool = False) -> NDArray[Any]:
    """An array of the type. A NumPy scalar that does not fit is an error wherever NumPy makes it one."""
    if isinstance(value, np.generic) and not is_advanced:
        cell = np.zeros(1, dtype)
        cell[:] = value
        return cell.reshape(())
    return np.asarray(value, dtype)


def _item(item: Any) -> Any:
    """One part of a key as `None`, `...`, a slice, an integer, or an array of integers or bools."""
    if item is None or item is Ellipsis or isinstance(item, slice):
        return item
    if not isinstance(item, bool | np.bool_ | np.ndarray) and hasattr(item, "__index__"):
        try:
            return operator.index(item)
        except TypeError:
            pass
    array = np.asarray(item)
    if array.size == 0 and not isinstance(item, np.ndarray):
        return array.astype(np.int64)
    if array.dtype.kind not in "biu":
        if isinstance(item, np.ndarray):
            raise IndexError("arrays used as indices must be of integer (or boolean) type")
        raise IndexError(f"{_KINDS} are valid indices")
    return array


def _is_mask(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype.kind == "b"


def _items(key: Any, ndim: int) -> list[Any]:
    """The parts of a key, in which slices follow the one `...` for the axes that it stands for."""
    items = [_item(item) for item in (key if isinstance(key, tuple) else (key,))]
    dots = [at for at, item in enumerate(items) if item is Ellipsis]
    if len(dots) > 1:
        raise IndexError("an index can only have a single ellipsis ('...')")
    used = sum(item.ndim if _is_mask(item) else item is not None and item is not Ellipsis for item in items)
    if used > ndim:
        raise IndexError(f"too many indices for array: array is {ndim}-dimensional, but {used} were indexed")
    at = dots[0] + 1 if dots else len(items)
    return [*items[:at], *[slice(None)] * (ndim - used), *items[at:]]


class Axes:
    """What an index means along each axis of an array."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def _outside(self, index: object, axis: int) -> IndexError:
        return IndexError(f"index {index} is out of bounds for axis {axis} with size {self.shape[axis]}")

    def one(self, index: int, axis: int) -> int:
        if not -self.shape[axis] <= index < self.shape[axis]:
            raise self._outside(index, axis)
        return index % self.shape[axis]

    def many(self, indices: NDArray[Any], axis: int) -> Indices:
        """A new, flat array."""
        flat = np.array(indices, np.int64, order="C").reshape(-1)
        if flat.size:
            least = int(flat.min())
            for end in least, int(flat.max()):
                self.one(end, axis)
            if least < 0:
                flat[flat < 0] += self.shape[axis]
        return flat

    def span(self, item: slice, axis: int) -> range:
        return range(*item.indices(self.shape[axis]))

    def mask(self, mask: NDArray[Any], first: int) -> tuple[NDArray[Any], ...]:
        for axis, length in enumerate(mask.shape, first):
            if length and length != self.shape[axis]:
                raise IndexError(
                    f"boolean index did not match indexed array along axis {axis}; "
                    f"size of axis is {self.shape[axis]} but size of corresponding boolean axis is {length}"
                )
        return mask.nonzero()


def select(key: Any, axes: Axes) -> Selection:
    """What `array[key]` means in NumPy."""
    items = _items(key, len(axes.shape))
    is_cell = all(
        isinstance(item, int) or (isinstance(item, np.ndarray) and item.ndim == 0 and not _is_mask(item))
        for item in items
    )
    items = [
        int(item) if isinstance(item, np.ndarray) and not item.ndim and not _is_mask(item) else item for item in items
    ]
    is_advanced = any(isinstance(item, np.ndarray) for item in items)
    picks: list[Any] = []
    # The result's axes but for those of arrays: each one's length, and the array's axis, if it has one.
    result: list[tuple[int, int | None]] = []
    arrays: list[tuple[int, ...]] = []
    advanced: list[tuple[int, int]] = []
    for at, item in enumerate(items):
        axis = len(picks)
        if item is None:
            result.append((1, None))
        elif isinstance(item, slice):
            picks.append(axes.span(item, axis))
            result.append((len(picks[-1]), axis))
        elif item is not Ellipsis:
            advanced.append((at, len(result)))
            if isinstance(item, int):
                picks.append(axes.one(item, axis))
            elif _is_mask(item) and item.ndim == 0:
                arrays.append((int(item),))
            else:
                picks += axes.mask(item, axis) if _is_mask(item) else [item]
                arrays += [pick.shape for pick in picks[axis:]]
    shape = [length for length, _ in result]
    lengths = list(shape)
    places: dict[int | None, int] = {axis: at for at, (_, axis) in enumerate(result)}
    if is_advanced:
        try:
            common = np.broadcast_shapes(*arrays)
        except ValueError:
            shapes = " ".join(map(str, arrays))
            raise IndexError(
                f"shape mismatch: indexing arrays could not be broadcast together with shapes {shapes}"
            ) from None
        # Arrays that stand apart put their axes first.
        first = advanced[0][1] if advanced[-1][0] - advanced[0][0] == len(advanced) - 1 else 0
        shape[first:first], lengths[first:first] = common, [math.prod(common)]
        places = {axis: at + (at >= first) for axis, at in places.items()}
        for axis, pick in enumerate(picks):
            if isinstance(pick, np.ndarray):
                picks[axis], places[axis] = axes.many(np.broadcast_to(pick, common), axis), first
    along = [places.get(axis) for axis in range(len(picks))]
    return Selection(picks, along, lengths, tuple(shape), True, is_cell, is_advanced)


def select_outer(key: Any, axes: Axes) -> Selection:
    """Each part of the key picks along its own axis."""
    given, picks = _items(key, len(axes.shape)), list[Pick]()
    for axis, item in enumerate(item for item in given if item is not Ellipsis):
        if isinstance(item, slice):
            picks.append(axes.span(item, axis))
        elif item is None or np.ndim(item) > 1 or (_is_mask(item) and item.ndim == 0):
            raise IndexError("oindex takes an integer, a slice, or a flat array of integers or bools for each axis")
        elif np.ndim(item) == 0:
            picks.append(axes.one(int(item), axis))
        else:
            picks.append(axes.many(axes.mask(item, axis)[0] if _is_mask(item) else item, axis))
    lengths = [len(pick) for pick in picks if not isinstance(pick, int)]
    count = iter(range(len(lengths)))
    places = [None if isinstance(pick, int) else next(count) for pick in picks]
    return Selection(picks, places, lengths, tuple(lengths), is_cell=not lengths and len(given) == len(picks))
