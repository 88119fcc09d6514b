"""Creating and opening files."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._array import Array
from ._cells import Shape, blueprint
from ._grid import Grid
from ._group import Group, array_blueprint, fill
from ._node import PathLike, Writer

if TYPE_CHECKING:
    from ._core import _Blueprint


def _whole(file: _core.File) -> Any:
    kinds: dict[str, type[Array | Grid | Group]] = {"array": Array, "grid": Grid, "group": Group}
    return kinds[file.sort(None)]._of(file, None)


@contextlib.contextmanager
def drafted(path: PathLike, plan: _Blueprint | None, overwrite: bool) -> Iterator[Any]:
    """Gives a new file to fill, which then gets its name whole. With no plan it is a group."""
    path = os.fsdecode(path)
    _core.publish(None, path, overwrite)
    with tempfile.TemporaryDirectory(prefix=".shellarray-", dir=os.path.dirname(os.path.realpath(path))) as folder:
        draft = os.path.join(folder, "draft")
        with _whole(_core.File(draft, "x", None, plan)) as new:
            yield new
        _core.publish(draft, path, overwrite)


def _create(path: PathLike, plan: _Blueprint | None, overwrite: bool, source: Any = None) -> Any:
    if source is None and not (overwrite and os.path.lexists(path)):
        return _whole(Writer(os.fsdecode(path), "x", None, plan))
    with drafted(path, plan, overwrite) as new:
        fill(new, source)
    return open(path, "r+")


def create(
    path: PathLike,
    shape: Shape | None = None,
    dtype: DTypeLike | None = None,
    fill_value: Any = 0,
    chunks: Shape | None = None,
    overwrite: bool = False,
    *,
    data: ArrayLike | None = None,
) -> Array:
    """Creates a file of one array, and gives its writer.

    `shape` has 1 to 8 axes. Give 0 for one that will grow long, and the lengths that you know for the others: they decide
    `chunks`, the sides of a tile, which are powers of two. `dtype` is `float64` by default. Cells read as `fill_value`, and
    take no disk, until they are written. `data` gives the shape, the type and the cells; the file then appears with all of it.

    A file that exists raises `FileExistsError`, unless `overwrite` is set.
    """
    plan, source = array_blueprint(shape, dtype, fill_value, chunks, data)
    array: Array = _create(path, plan, overwrite, source)
    return array


def create_grid(
    path: PathLike,
    ndim: int = 2,
    dtype: DTypeLike = float,
    fill_value: Any = 0,
    chunks: Shape | None = None,
    overwrite: bool = False,
) -> Grid:
    """Creates a file of one grid with `ndim` axes, and gives its writer. The rest is as for `create`."""
    grid: Grid = _create(path, blueprint(True, [0] * ndim, dtype, fill_value, chunks), overwrite)
    return grid


def create_group(path: PathLike, overwrite: bool = False) -> Group:
    """Creates a file for many arrays and grids, and gives its writer."""
    group: Group = _create(path, None, overwrite)
    return group


def open(path: PathLike, mode: Literal["r", "r+", "a"] = "r") -> Any:
    """Opens a file as the `Array`, `Grid` or `Group` that it is.

    `"r"` gives a reader: a snapshot of the newest commit, which needs no write permission and works beside a writer.
    `"r+"` gives the file's one writer, or raises `BlockingIOError` if there is another. `"a"` does the same, and creates
    a group if there is no file.
    """
    if mode == "a":
        with contextlib.suppress(FileExistsError):
            return create_group(path)
    elif mode not in ("r", "r+"):
        raise ValueError(f"the mode is 'r', 'r+' or 'a', not {mode!r}; for a new file, see create and create_group")
    return _whole(_core.File(os.fsdecode(path), "r") if mode == "r" else Writer(os.fsdecode(path), "r+"))
