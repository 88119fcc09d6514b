"""Indexing and durable appends, beside h5py, Blosc2, zarr-python and np.memmap. It works in the current folder."""

import functools
import itertools
import os
import tempfile
from typing import Any

import blosc2
import h5py
import numpy as np
import zarr
from timing import Work, heading, race, row, spelled

import shellarray as sa

SIDE = 4096
CHUNKS = (64, 256, 1024)
PEERS = ("h5py", "Blosc2", "zarr-python", "np.memmap")
PLAIN = {"clevel": 0, "filters": [blosc2.Filter.NOFILTER]}


def readers(cells: Any) -> dict[str, Any]:
    """Each is closed and opened again. A peer comes once for each chunk."""
    sa.create("a.shell", data=cells).close()
    cells.tofile("a.raw")
    opened = {"shellarray": sa.open("a.shell"), "np.memmap": np.memmap("a.raw", "f8", "r", shape=cells.shape)}
    for side in CHUNKS:
        with h5py.File(f"{side}.h5", "w") as file:
            file.create_dataset("a", data=cells, chunks=(side, side))
        opened[f"h5py {side}"] = h5py.File(f"{side}.h5", rdcc_nbytes=2 * cells.nbytes, rdcc_nslots=400_009)["a"]
        blosc2.asarray(cells, urlpath=f"{side}.b2nd", chunks=(1024, 1024), blocks=(side // 4, side // 4), cparams=PLAIN)
        opened[f"Blosc2 {side // 4}"] = blosc2.open(f"{side}.b2nd", mode="r", mmap_mode="r")
        zarr.create_array(f"{side}.zarr", data=cells, chunks=(side, side), compressors=None)
        opened[f"zarr-python {side}"] = zarr.open_array(f"{side}.zarr", mode="r")
    return opened


def read_all(array: Any, keys: list[Any]) -> None:
    if isinstance(array, np.memmap) and isinstance(array[keys[0]], np.memmap):
        for key in keys:
            np.array(array[key])
    else:
        for key in keys:
            array[key]


def report(work: str, times: dict[str, float]) -> None:
    best = {peer: min((time, name) for name, time in times.items() if name.startswith(peer)) for peer in PEERS}
    cells = [spelled(time) + (f" ({name.split()[1]})" if " " in name else "") for time, name in best.values()]
    ratio = times["shellarray"] / min(best["h5py"], best["Blosc2"])[0]
    row(work, spelled(times["shellarray"]), *cells, f"{ratio:.2g}")


def reads() -> None:
    rng = np.random.default_rng(1)
    cells = rng.random((SIDE, SIDE))
    opened, places = readers(cells), rng.integers(0, SIDE - 100, (2000, 2)).tolist()
    works: dict[str, list[Any]] = {
        "One cell": [(y, x) for y, x in places],
        "A 100 x 100 window": [np.s_[y : y + 100, x : x + 100] for y, x in places[:300]],
        "One row": [y for y, _ in places[:200]],
        "One column": [np.s_[:, x] for _, x in places[:100]],
        "64 scattered rows": [np.sort(rng.choice(SIDE, 64, replace=False)) for _ in range(10)],
        "Everything": [np.s_[:, :]],
    }
    for work, keys in works.items():
        for array in opened.values():
            np.testing.assert_array_equal(array[keys[0]], cells[keys[0]])
        # One pass fills the caches, and finds the peers that are too slow for every key.
        first = race({name: functools.partial(read_all, array, keys[:3]) for name, array in opened.items()}, 1, 3)
        own = {name: keys[: max(1, int(0.3 / first[name]))] for name in opened}
        times = race({name: functools.partial(read_all, opened[name], own[name]) for name in opened}, 7)
        report(work, {name: time / len(own[name]) for name, time in times.items()})


def sync(*paths: str) -> None:
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        os.fdatasync(descriptor)
        os.close(descriptor)


def appenders(line: Any) -> dict[str, Work]:
    """Each adds one row and syncs what it changed. Only ours is atomic."""
    ours, raw = sa.create("b.shell", (0, line.size), line.dtype), os.open("b.raw", os.O_CREAT | os.O_WRONLY)

    def to_ours() -> None:
        ours.append(line)
        ours.commit()

    def to_raw() -> None:
        os.write(raw, line)
        os.fdatasync(raw)

    def to_h5(array: Any, file: Any, descriptor: int) -> None:
        end = len(array)
        array.resize(end + 1, 0)
        array[end] = line
        file.flush()
        os.fdatasync(descriptor)

    def to_blosc(array: Any, descriptor: int) -> None:
        array.resize((array.shape[0] + 1, line.size))
        array[-1] = line
        os.fdatasync(descriptor)

    def to_zarr(array: Any, path: str) -> None:
        last = (array.append(line[None])[0] - 1) // array.chunks[0]
        sync(f"{path}/c/{last}/0", f"{path}/c/{last}", f"{path}/zarr.json", path)

    works: dict[str, Work] = {"shellarray": to_ours, "np.memmap": to_raw}
    for rows in 1, 16:
        shape, chunks = (0, line.size), (rows, line.size)
        file = h5py.File(f"b{rows}.h5", "w")
        array = file.create_dataset("a", shape, line.dtype, maxshape=(None, line.size), chunks=chunks)
        works[f"h5py {rows}"] = functools.partial(to_h5, array, file, file.id.get_vfd_handle())
        array = blosc2.zeros(chunks, line.dtype, chunks=chunks, urlpath=f"b{rows}.b2nd", cparams=PLAIN)
        works[f"Blosc2 {rows}"] = functools.partial(to_blosc, array, os.open(f"b{rows}.b2nd", os.O_RDONLY))
        array = zarr.create_array(f"b{rows}.zarr", shape=shape, dtype=line.dtype, chunks=chunks, compressors=None)
        works[f"zarr-python {rows}"] = functools.partial(to_zarr, array, f"b{rows}.zarr")
    return works


def appends() -> None:
    def burst(work: Work, count: int) -> None:
        for _ in itertools.repeat(None, count):
            work()

    works = appenders(np.random.default_rng(2).random(512))
    counts = {name: 20 if name.startswith("zarr") else 300 for name in works}
    times = race({name: functools.partial(burst, work, counts[name]) for name, work in works.items()}, 30)
    report("Append a 4 KiB row, durably", {name: time / counts[name] for name, time in times.items()})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=os.getcwd()) as folder:
        os.chdir(folder)
        heading(["Work", "shellarray", *PEERS, "Over the quicker of h5py and Blosc2"])
        appends()
        reads()
