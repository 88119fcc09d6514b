"""Storing Dask arrays. To read, use `dask.array.from_array(shellarray.open(path))`."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import dask
import dask.array
import dask.local
import dask.system
import dask.threaded
import numpy as np
from dask.base import compute, get_scheduler
from dask.delayed import delayed
from numpy.lib.array_utils import normalize_axis_index

from ._array import Array
from ._grid import Grid

__all__ = ["store"]

#: Other processes compute about this much at a time, or a block each.
BATCH_BYTES = 64 << 20

#: A Dask array, where it goes, and the index there of its first cell.
Transfer = tuple[Any, Array | Grid, Sequence[int]]
#: A delayed block, its size in bytes, and the same.
_Block = tuple[Any, int, Array | Grid, tuple[slice, ...]]


def _blocks(transfers: Sequence[Transfer]) -> list[_Block]:
    """In turn from each array, since those of a dataset often share their tasks."""

    def of_one(source: Any, target: Array | Grid, at: Sequence[int]) -> Iterator[_Block]:
        edges = [
            itertools.pairwise(itertools.accumulate(sides, initial=x))
            for sides, x in zip(source.chunks, at, strict=True)
        ]
        for block, ends in zip(source.to_delayed().flat, itertools.product(*edges), strict=True):
            size = source.dtype.itemsize * int(np.prod([stop - start for start, stop in ends]))
            yield block, size, target, tuple(slice(*pair) for pair in ends)

    turns = itertools.zip_longest(*(of_one(*transfer) for transfer in transfers))
    return [block for turn in turns for block in turn if block is not None]


def _put(target: Array | Grid, region: tuple[slice, ...], cells: Any) -> None:
    shape = tuple(part.stop - part.start for part in region)
    if np.shape(cells) != shape:
        raise ValueError(f"a block has shape {np.shape(cells)}, but the Dask array's chunks say {shape}")
    target[(*region, ...)] = cells


def _in_threads(blocks: list[_Block], **options: Any) -> None:
    """Each block is written by the thread that made it."""
    lock, stopped = threading.Lock(), False

    def put(index: int, cells: Any) -> None:
        # After a failure Dask lets running tasks go on, and they must not write behind the rollback.
        with lock:
            if not stopped:
                _put(*blocks[index][2:], cells)

    try:
        task = delayed(put, pure=False)
        compute(*(task(index, block) for index, (block, *_) in enumerate(blocks)), **options)
    finally:
        with lock:
            stopped = True


def _batches(blocks: list[_Block], workers: int) -> Iterator[list[_Block]]:
    """Each has work for every worker."""
    batch, total = list[_Block](), 0
    for block in blocks:
        batch.append(block)
        total += block[1]
        if total >= BATCH_BYTES and len(batch) >= workers:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def _in_processes(blocks: list[_Block], **options: Any) -> None:
    workers = options.get("num_workers") or dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    for batch in _batches(blocks, workers):
        results = compute(*(block for block, *_ in batch), **options)
        for (*_, target, region), cells in zip(batch, results, strict=True):
            _put(target, region, cells)
        del results


def _on_cluster(client: Any, blocks: list[_Block], **options: Any) -> None:
    """Blocks wait on the workers, and are fetched one at a time."""
    options.pop("scheduler", None)
    for batch in _batches(blocks, sum(client.nthreads().values())):
        futures = client.compute([block for block, *_ in batch], **options)
        try:
            for (*_, target, region), future in zip(batch, futures, strict=True):
                _put(target, region, future.result())
        finally:
            for future in futures:
                future.release()


def stream(transfers: Sequence[Transfer], **options: Any) -> None:
    """Computes and writes, without committing."""
    if any(np.isnan(source.shape).any() for source, *_ in transfers):
        raise ValueError("the Dask array has chunks of unknown size; call compute_chunk_sizes() first")
    scheduler = get_scheduler(scheduler=options.get("scheduler"), collections=[source for source, *_ in transfers])
    if scheduler in (dask.threaded.get, dask.local.get_sync):
        _in_threads(_blocks(transfers), **options)
    elif hasattr(client := getattr(scheduler, "__self__", None), "nthreads"):
        _on_cluster(client, _blocks(transfers), **options)
    else:
        _in_processes(_blocks(transfers), **options)


def store(
    source: Any, target: Array | Grid, *, at: Sequence[int] | None = None, append: int | None = None, **options: Any
) -> None:
    """Computes a Dask array into a writer, in bounded memory, as one commit. If a task fails, nothing changes.

    The shapes must be equal, unless `at` gives the index of the first cell, or `append` an axis to add it to the end of.
    What the writer has pending is committed first. `source` may read a snapshot of the same file. `options` go to `dask.compute`.

    With processes or a cluster, blocks are computed a batch at a time and sent to this process. A task that several
    batches need runs again for each, so `persist` or compute a reduction that the whole array depends on.
    """
    source = dask.array.asarray(source)
    if source.ndim != target.ndim or (at is not None and len(at) != target.ndim):
        raise ValueError(
            f"the target has {target.ndim} axes, but the Dask array has shape {source.shape} and at is {at}"
        )
    if append is not None and (at is not None or isinstance(target, Grid)):
        raise ValueError("append adds to the end of an array, so it takes neither a grid nor at")
    with target.transaction():
        start = [0] * target.ndim if at is None else list(at)
        if isinstance(target, Array):
            if append is not None:
                axis = normalize_axis_index(append, target.ndim)
                start[axis] = target.shape[axis]
                target.resize(start[axis] + source.shape[axis], axis)
            ends = tuple(x + length for x, length in zip(start, source.shape, strict=True))
            is_inside = all(0 <= x and end <= length for x, end, length in zip(start, ends, target.shape, strict=True))
            if not (ends == target.shape if at is None else is_inside):
                raise ValueError(f"cannot store shape {source.shape} at {tuple(start)} in shape {target.shape}")
        stream([(source, target, start)], **options)
