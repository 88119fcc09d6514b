"""What arrays, grids and groups share: their file, its commits, and attributes."""

from __future__ import annotations

import atexit
import contextlib
import os
import sys
import threading
import weakref
from collections.abc import Iterator, Mapping, MutableMapping
from types import TracebackType
from typing import Any, Literal, Self, cast

import numpy as np

from . import _core

PathLike = str | bytes | os.PathLike[str] | os.PathLike[bytes]


class Writer(_core.File):
    """A file that is open for writing. If it is forgotten it commits, unless the program has failed."""

    def __init__(self, *_: object) -> None:
        #: Held through a transaction, so that no other thread commits or rolls back part of one.
        self.turn = threading.RLock()
        self.depth, self.is_spoilt = 0, False
        self._earlier_failure = id(getattr(sys, "last_value", None))
        _writers.add(self)

    def _has_failed(self) -> bool:
        """Whether an exception has ended the program. At a prompt, one only ends its own line."""
        is_new = id(getattr(sys, "last_value", None)) != self._earlier_failure
        return is_new and not hasattr(sys, "ps1") and "IPython" not in sys.modules

    def abandon(self) -> None:
        if self.mode != "closed":
            self.close(not (self.depth or self._has_failed()))

    def __del__(self) -> None:
        self.abandon()


_writers: weakref.WeakSet[Writer] = weakref.WeakSet()


@atexit.register
def _close_all() -> None:
    with contextlib.ExitStack() as stack:
        for writer in list(_writers):
            stack.callback(writer.abandon)


def _after_fork() -> None:
    _core.after_fork()
    for writer in list(_writers):
        writer.turn = threading.RLock()


os.register_at_fork(after_in_child=_after_fork)


def plain(value: Any) -> Any:
    """An attribute's value in Python's own types."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        return plain(value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


class Attributes(MutableMapping[str, Any]):
    """Attributes, which are committed with the cells.

    A value is text, a number, a bool, `None`, or a list or dictionary of those. NumPy's become Python's.
    """

    def __init__(self, file: _core.File, name: str | None) -> None:
        self._file, self._name = file, name

    def asdict(self) -> dict[str, Any]:
        """A copy of them all."""
        return self._file.attributes(self._name)

    def __getitem__(self, key: str) -> Any:
        return (self._file.attributes(self._name, key) if isinstance(key, str) else {})[key]

    def __setitem__(self, key: str, value: Any) -> None:
        try:
            self._file.set_attribute(self._name, key, plain(value))
        except TypeError as error:
            raise TypeError(f"attribute {key!r}{f' of {self._name!r}' if self._name else ''}: {error}") from None

    def __delitem__(self, key: str) -> None:
        self[key]
        self._file.remove_attribute(self._name, key)

    def __iter__(self) -> Iterator[str]:
        return iter(self.asdict())

    def __len__(self) -> int:
        return len(self.asdict())

    def __repr__(self) -> str:
        return repr(self.asdict())


class Node:
    """A file, or a part of one. A member's commits, and its closing, are those of its whole file."""

    __slots__ = ()
    _file: _core.File
    _name: str | None

    @classmethod
    def _of(cls, file: _core.File, name: str | None) -> Self:
        """The part of an open file that has this name."""
        raise NotImplementedError

    @property
    def path(self) -> str:
        """The file, absolute and free of links."""
        return self._file.path

    @property
    def name(self) -> str | None:
        """Its name in its group, or `None` if it is the whole file."""
        return self._name

    @property
    def mode(self) -> Literal["r", "r+", "closed"]:
        """`"r"` for a reader, which shows one commit, `"r+"` for the writer, or `"closed"`."""
        return self._file.mode

    @property
    def token(self) -> str:
        """Names a reader's commit, or a writer's last. No two commits share one."""
        return self._file.token()

    def _turn(self) -> contextlib.AbstractContextManager[object]:
        return self._file.turn if isinstance(self._file, Writer) else contextlib.nullcontext()

    def commit(self) -> None:
        """Makes every change since the last commit durable and visible to readers, all or nothing."""
        with self._turn():
            self._file.commit()

    def rollback(self) -> None:
        """Drops every change since the last commit."""
        with self._turn():
            self._file.rollback()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[Self]:
        """Commits what is pending, then makes a `with` block one commit. An exception rolls the block back.

        One inside another is part of it, and fails with it. Other threads' transactions, commits and rollbacks wait.
        """
        self._file.require_writer()
        writer = cast(Writer, self._file)
        with writer.turn:
            if not writer.depth:
                writer.is_spoilt = False
                self.commit()
            writer.depth += 1
            try:
                yield self
                if writer.is_spoilt:
                    raise RuntimeError("part of the transaction failed, so all of it is rolled back")
                if writer.depth == 1:
                    self.commit()
            except BaseException:
                writer.is_spoilt = True
                if self.mode == "r+":
                    self.rollback()
                raise
            finally:
                writer.depth -= 1

    def close(self) -> None:
        """Closes the file. A writer commits first. Views of tiles stay valid."""
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._turn():
            self._file.close(kind is None)

    def refresh(self) -> bool:
        """Moves a reader, with all members that were taken from it, to the newest commit. True if that is another."""
        return self._file.refresh()

    def copy(self) -> Self:
        """Another reader of the same commit, which closing or refreshing this one does not affect. No cell is copied.

        A writer gives one of its last commit, and refuses while it has changes pending.
        """
        return self._of(self._file.pinned(), self._name)

    def save_as(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Copies the commit to one closed, checked and compact file. A writer must have nothing pending."""
        self._file.save_as(self._name, os.fsdecode(path), overwrite)

    def verify(self) -> None:
        """Checks every stored tile against its checksum, which plain reads do not. Raises `FormatError` if one fails."""
        self._file.verify(self._name)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.mode == "r+":
            raise TypeError(
                "a writer cannot be pickled, since a file has only one; pickle its copy(), which is a reader"
            )
        return _reopen, (type(self), self.path, self.token, self._name)

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def __dask_tokenize__(self) -> tuple[object, ...]:
        return type(self).__name__, self.path, self.copy().token, self._name

    def _summary(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        try:
            what = f"{self._summary()}, "
        except (ValueError, KeyError, OSError):
            what = ""
        member = "" if self._name is None else f"{self._name!r} in "
        return f"<shellarray.{type(self).__name__} {what}{member}{self.path!r}, {self.mode!r}>"


def _reopen(kind: Any, path: str, token: str, name: str | None) -> Any:
    return kind._of(_core.File(path, "r", token), name)
