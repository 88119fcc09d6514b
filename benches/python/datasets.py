"""A growing dataset through Xarray, beside Zarr and netCDF-4, both uncompressed. It works in the current folder."""

import functools
import itertools
import os
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from timing import Work, heading, race, row, spelled

import shellarray as sa

FIELDS, MAP, STEPS = ("rain", "wind", "heat"), (90, 180), 10_000
#: A peer's chunks are this many steps of whole maps, and it gets its best for each kind of work.
DEPTHS = (1, 16, 256)
PEERS = ("Zarr", "netCDF-4")


def steps(first: int, count: int) -> xr.Dataset:
    cells = np.random.default_rng(first).random((count, *MAP), "f4")
    time = np.datetime64("2026-01-01", "s") + np.arange(first, first + count) * np.timedelta64(600, "s")
    coords = {"time": time, "y": np.arange(MAP[0]) * 2.0, "x": np.arange(MAP[1]) * 2.0}
    return xr.Dataset({name: (("time", "y", "x"), cells + at) for at, name in enumerate(FIELDS)}, coords)


def to_zarr(dataset: xr.Dataset, path: str, depth: int) -> None:
    encoding: dict[Any, Any] = {name: {"chunks": (depth, *MAP), "compressors": None} for name in FIELDS}
    encoding["time"] = {"chunks": (4096,), "compressors": None, "units": "seconds since 2026-01-01"}
    dataset.to_zarr(path, encoding=encoding)


def report(work: str, times: dict[str, float]) -> None:
    found = [
        min(((time, name) for name, time in times.items() if name.startswith(peer)), default=None) for peer in PEERS
    ]
    cells = [f"{spelled(best[0])} ({best[1].split()[1]})" if best else "" for best in found]
    row(work, spelled(times["shellarray"]), *cells, f"{times['shellarray'] / min(filter(None, found))[0]:.2g}")


def appends(early: xr.Dataset, late: xr.Dataset) -> None:
    """One race, so that the two lengths are compared under the same conditions."""

    def appender(add: Callable[[xr.Dataset], object], first: int) -> Work:
        waiting = iter([steps(first + at, 1) for at in range(41)])
        return lambda: add(next(waiting))

    works: dict[tuple[int, str], Work] = {}
    for dataset in early, late:
        count = dataset.sizes["time"]
        for name in "path", "open":
            sa.xarray.write(dataset, f"{name}{count}.shell", "time")
        for name, target in ("shellarray", f"path{count}.shell"), ("kept", sa.open(f"open{count}.shell", "r+")):
            works[count, name] = appender(functools.partial(sa.xarray.write, path=target, append_dim="time"), count)
        for depth in DEPTHS[:2]:
            to_zarr(dataset, f"grow{count}-{depth}.zarr", depth)
            add = functools.partial(xr.Dataset.to_zarr, store=f"grow{count}-{depth}.zarr", append_dim="time")
            works[count, f"Zarr {depth}"] = appender(add, count)
    os.sync()
    times = race({str(key): work for key, work in works.items()}, 41)
    for count in early.sizes["time"], late.sizes["time"]:
        own = {name: times[str((length, name))] for length, name in works if length == count}
        report(f"Append step {count:,}", own)
        report("The same, to a writer that stays open", {**own, "shellarray": own["kept"]})


def reads(dataset: xr.Dataset) -> None:
    sa.xarray.write(dataset, "d.shell", "time")
    files = {"shellarray": ("d.shell", "shellarray")}
    for depth in DEPTHS:
        to_zarr(dataset, f"{depth}.zarr", depth)
        encoding = {name: {"chunksizes": (depth, *MAP)} for name in FIELDS}
        dataset.to_netcdf(f"{depth}.nc", engine="netcdf4", unlimited_dims=["time"], encoding=encoding)
        files |= {f"Zarr {depth}": (f"{depth}.zarr", "zarr"), f"netCDF-4 {depth}": (f"{depth}.nc", "netcdf4")}
    os.sync()

    def opened(name: str, **options: Any) -> xr.Dataset:
        return xr.open_dataset(files[name][0], engine=files[name][1], cache=False, **options)

    report("Open", race({name: lambda name=name: opened(name).close() for name in files}, 21))
    lazy, places = {name: opened(name) for name in files}, itertools.count()
    picks: dict[str, Callable[[xr.Dataset, int], Any]] = {
        "One map": lambda ds, n: ds.rain[n * 997 % STEPS].values,
        "One point's series": lambda ds, n: ds.rain[:, n * 7 % MAP[0], n * 31 % MAP[1]].values,
    }
    for (work, pick), turns in zip(picks.items(), (101, 3), strict=True):
        for found in lazy.values():
            np.testing.assert_array_equal(pick(found, 5), pick(dataset, 5))
        works = {name: lambda ds=ds, pick=pick: pick(ds, next(places)) for name, ds in lazy.items()}
        report(work, race(works, turns))
    # Tasks of one size for all, since a peer's own chunks would make thousands.
    means = {name: opened(name, chunks={"time": 1024}).mean() for name in files}
    for mean in means.values():
        xr.testing.assert_allclose(mean.compute(), dataset.mean(), rtol=1e-3)
    report("A Dask mean of everything", race({name: mean.compute for name, mean in means.items()}, 3))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=os.getcwd()) as folder, warnings.catch_warnings(action="ignore"):
        os.chdir(folder)
        heading(["Work", "shellarray", *(f"{peer} (steps in a chunk)" for peer in PEERS), "Over the quicker"])
        whole = steps(0, STEPS)
        appends(steps(0, 100), whole)
        reads(whole)
