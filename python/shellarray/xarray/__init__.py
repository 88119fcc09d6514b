"""Xarray on the file itself: `xarray.open_dataset(path)` reads one, and `write` makes one or adds to it."""

from ._backend import Backend
from ._write import write

__all__ = ["Backend", "write"]
