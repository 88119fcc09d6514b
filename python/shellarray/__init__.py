"""Arrays in one file that grow on every axis, with atomic commits and readers beside the writer.

`create`, `create_grid` and `create_group` make a file, and `open` opens one. The modules
`shellarray.xarray` and `shellarray.dask` need those packages, and load when they are first used.
"""

import importlib
from types import ModuleType

from ._array import Array
from ._core import __version__
from ._errors import CommitGoneError, FormatError, TooLargeError
from ._files import create, create_grid, create_group, open
from ._grid import Grid
from ._group import Group

__all__ = [
    "Array",
    "CommitGoneError",
    "FormatError",
    "Grid",
    "Group",
    "TooLargeError",
    "__version__",
    "create",
    "create_grid",
    "create_group",
    "open",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("dask", "xarray"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
