"""Groups.

The file has a flat list of names. `/` in a name nests it, and the attributes of a nested group `a/b` are
a dictionary in the attribute `a/b/` of the whole.
"""

from __future__ import annotations

import errno
import sys
from collections.abc import Iterator, MutableMapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._array import Array
from ._cells import Shape, blueprint, lengths
from ._grid import Grid
from ._node import Attributes, Node, PathLike

if TYPE_CHECKING:
    from ._core import _Blueprint


def array_blueprint(
    shape: Shape | None, dtype: DTypeLike | None, fill_value: Any, chunks: Shape | None, data: ArrayLike | None
) -> tuple[_Blueprint, Any]:
    """With the data as something that has a shape and can be sliced."""
    source: Any = data
    if data is not None and not all(hasattr(data, name) for name in ("shape", "dtype", "__getitem__")):
        source = np.asarray(data, dtype)
    if shape is None and source is None:
        raise TypeError("give a shape or data")
    if dtype is None or (source is not None and np.dtype(dtype).itemsize == 0):
        dtype = float if source is None else source.dtype
    return blueprint(False, lengths(source.shape if shape is None else shape), dtype, fill_value, chunks), source


def fill(array: Array, source: Any) -> None:
    """Copies an array of any kind, in bands if it is not in memory."""
    if source is None:
        return
    if isinstance(source, np.ndarray) or tuple(source.shape) != array.shape or not array.size or not array.ndim:
        array[...] = source
        return
    rows = max(1, (64 << 20) * len(array) // array.nbytes // array.chunks[0]) * array.chunks[0]
    for start in range(0, len(array), rows):
        array[start : start + rows] = np.asarray(source[start : start + rows])


def _is_nested(key: str, value: object) -> bool:
    return len(key) > 1 and key.endswith("/") and isinstance(value, dict)


class _GroupAttributes(Attributes):
    def __init__(self, file: _core.File, prefix: str) -> None:
        super().__init__(file, None)
        self._prefix = prefix

    def asdict(self) -> dict[str, Any]:
        if self._prefix:
            own = self._file.attributes(None, self._prefix).get(self._prefix)
            return own if isinstance(own, dict) else {}
        return {key: value for key, value in super().asdict().items() if not _is_nested(key, value)}

    def __getitem__(self, key: str) -> Any:
        return self.asdict()[key]

    def __setitem__(self, key: str, value: Any) -> None:
        if self._prefix:
            super().__setitem__(self._prefix, {**self.asdict(), key: value})
        elif isinstance(key, str) and _is_nested(key, value):
            raise ValueError(f"a dictionary named {key!r} would be a nested group; leave out the last slash")
        else:
            super().__setitem__(key, value)

    def __delitem__(self, key: str) -> None:
        if not self._prefix:
            return super().__delitem__(key)
        rest = self.asdict()
        del rest[key]
        super().__setitem__(self._prefix, rest)


class Group(Node, MutableMapping[str, Any]):
    """Named arrays, grids and nested groups in one file, under one commit.

    It is a mapping, as in h5py: `g["a/b"]` is `g["a"]["b"]`, assigning creates an array, and `del` removes.
    """

    __slots__ = ("__weakref__", "_file", "_name", "_prefix")
    __module__ = "shellarray"
    # As mappings, two groups would be compared by reading them.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(self, file: _core.File, name: str | None) -> None:
        self._file, self._name, self._prefix = file, name, "" if name is None else f"{name}/"

    @classmethod
    def _of(cls, file: _core.File, name: str | None) -> Self:
        return cls(file, name)

    @property
    def attrs(self) -> Attributes:
        """The attributes, as a mapping."""
        return _GroupAttributes(self._file, self._prefix)

    def _full(self, name: object) -> str:
        if not isinstance(name, str):
            raise TypeError(f"a name is text, not {type(name).__name__}")
        if self._is_member(self._prefix + name):
            return self._prefix + name
        return (("" if name.startswith("/") else self._prefix) + name).strip("/")

    def _is_member(self, full: str) -> bool:
        return self._file.names(full, 1) == [full]

    def _nested(self, prefix: str) -> list[str]:
        """The keys of the attributes of the groups at and under a prefix."""
        attributes = self._file.attributes(None).items()
        return [key for key, value in attributes if key.startswith(prefix) and _is_nested(key, value)]

    def _is_group(self, full: str) -> bool:
        return not full or bool(self._file.names(f"{full}/", 1) or self._nested(f"{full}/"))

    def __getitem__(self, name: str) -> Any:
        full = self._full(name)
        if not self._is_member(full) and self._is_group(full):
            return Group(self._file, full or None)
        return (Grid if self._file.sort(full) == "grid" else Array)._of(self._file, full)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and (self._is_member(full := self._full(name)) or self._is_group(full))

    def __iter__(self) -> Iterator[str]:
        members = self._file.names(self._prefix, sys.maxsize)
        taken, children = set(members), set[str]()
        for full in members + [key[:-1] for key in self._nested(self._prefix) if key != self._prefix]:
            parts = full.removeprefix(self._prefix).split("/")
            # A name that makes no tree stands whole.
            is_odd = "" in parts or self._prefix + parts[0] in taken
            children.add("/".join(parts) if is_odd else parts[0])
        return iter(sorted(children))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _free(self, name: str) -> str:
        """The full name of something new."""
        full = self._full(name)
        parts = full.split("/")
        if "" in parts:
            raise ValueError(f"{name!r} has an empty part")
        above = ["/".join(parts[:count]) for count in range(1, len(parts) + 1)]
        if taken := [other for other in above if self._is_member(other)] or [full] * self._is_group(full):
            raise FileExistsError(errno.EEXIST, f"{self.path} already has {taken[0]!r}")
        return full

    def create_array(
        self,
        name: str,
        shape: Shape | None = None,
        dtype: DTypeLike | None = None,
        fill_value: Any = 0,
        chunks: Shape | None = None,
        *,
        data: ArrayLike | None = None,
    ) -> Array:
        """Adds an array, with the arguments of `shellarray.create`. It may have no axis."""
        full, (plan, source) = self._free(name), array_blueprint(shape, dtype, fill_value, chunks, data)
        self._file.add(full, plan)
        array = Array._of(self._file, full)
        try:
            fill(array, source)
        except BaseException:
            self._file.remove(full)
            raise
        return array

    def create_grid(
        self, name: str, ndim: int = 2, dtype: DTypeLike = float, fill_value: Any = 0, chunks: Shape | None = None
    ) -> Grid:
        """Adds a grid, with the arguments of `shellarray.create_grid`."""
        full = self._free(name)
        self._file.add(full, blueprint(True, [0] * ndim, dtype, fill_value, chunks))
        return Grid._of(self._file, full)

    def create_group(self, name: str) -> Group:
        """Adds an empty nested group. One that has members needs no such call."""
        full = self._free(name)
        self._file.set_attribute(None, f"{full}/", {})
        return Group(self._file, full)

    def require_group(self, name: str) -> Group:
        """A nested group, added if there is none."""
        found = self[name] if name in self else self.create_group(name)
        if not isinstance(found, Group):
            raise TypeError(f"{name!r} is not a group")
        return found

    def __setitem__(self, name: str, data: ArrayLike) -> None:
        self.create_array(name, data=data)

    def _contents(self, name: str) -> tuple[str, list[str], list[str]]:
        """A full name, with the members and the groups' attributes that go with it."""
        full = self._full(name)
        if self._is_member(full):
            return full, [full], []
        if not full or not self._is_group(full):
            raise KeyError(f"{self.path} has no member {name!r}")
        return full, self._file.names(f"{full}/", sys.maxsize), self._nested(f"{full}/")

    def __delitem__(self, name: str) -> None:
        _, members, groups = self._contents(name)
        for member in members:
            self._file.remove(member)
        for key in groups:
            self._file.remove_attribute(None, key)

    def pop(self, name: str, *default: Any) -> Any:
        """Removes an array, and gives its cells."""
        if default and name not in self:
            return default[0]
        if not isinstance(member := self[name], Array):
            raise TypeError(f"{name!r} is not an array, so it cannot be read whole; remove it with del")
        cells = member[...]
        del self[name]
        return cells

    def popitem(self) -> tuple[str, Any]:
        """The same for the first name."""
        for name in self:
            return name, self.pop(name)
        raise KeyError("the group is empty")

    def clear(self) -> None:
        """Removes every member and nested group."""
        for name in self:
            del self[name]

    def move(self, name: str, new_name: str) -> None:
        """Renames a member or a nested group."""
        (old, members, groups), new = self._contents(name), self._free(new_name)
        for member in members:
            self._file.rename(member, new + member.removeprefix(old))
        for key in groups:
            self._file.set_attribute(None, new + key.removeprefix(old), self._file.attributes(None, key)[key])
            self._file.remove_attribute(None, key)

    def save_as(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Copies the commit to one closed, checked and compact file. A writer must have nothing pending."""
        if self._name is not None:
            raise ValueError("a nested group cannot be saved apart; save the whole file, or each member")
        super().save_as(path, overwrite=overwrite)

    def verify(self) -> None:
        """Checks every stored tile against its checksum, which plain reads do not. Raises `FormatError` if one fails."""
        for name in self._file.names(self._prefix, sys.maxsize) if self._prefix else [None]:
            self._file.verify(name)

    def _summary(self) -> str:
        names = list(self)
        return f"of {names[:8]}{f' and {len(names) - 8} more' if len(names) > 8 else ''}"
