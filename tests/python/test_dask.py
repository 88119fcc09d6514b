"""Dask, with threads, processes and a cluster on loopback."""

import os
import signal
import time
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import shellarray as sa

LIMIT = 256 << 20


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "memory_limit": LIMIT,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(params=["threads", "processes", "cluster"])
def scheduler(request):
    return request.getfixturevalue("client") if request.param == "cluster" else request.param


def test_every_worker_reads_one_commit_while_the_writer_carries_on(scheduler):
    with sa.create("a", data=np.ones((400, 300))) as a:
        with sa.open("a") as reader:
            old = da.from_array(reader, chunks=(200, 300))
            with a.transaction():
                a[...] = 2
            reader.refresh()
            new = da.from_array(reader, chunks=(200, 300))
        assert old.name != new.name == da.from_array(sa.open("a"), chunks=(200, 300)).name
        sa.dask.store(old + new, a, scheduler=scheduler)
        assert da.compute(old.mean(), new.mean(), da.from_array(a).mean(), scheduler=scheduler) == (1, 2, 3)
        a[0] = 0
        with pytest.raises(ValueError, match="commit first"):
            da.from_array(a)


def fails_late(block, block_id=None):
    if block_id[0] == 6:
        raise ArithmeticError("late")
    time.sleep(0.01)
    return block


def test_if_a_task_fails_nothing_changes(scheduler, monkeypatch):
    monkeypatch.setattr(sa.dask, "BATCH_BYTES", 3200)
    with sa.create("a", data=np.ones((2, 100))) as a:
        token = a.token
        with pytest.raises(ArithmeticError):
            sa.dask.store(
                da.zeros((8, 100), chunks=(1, 100)).map_blocks(fails_late, dtype=float),
                a,
                append=0,
                scheduler=scheduler,
            )
        time.sleep(0.05)
        assert (a.token, a.shape, a[...].min()) == (token, (2, 100), 1)


def test_where_it_goes():
    with sa.create_group("g") as g:
        a, grid, x = g.create_array("a", (2, 2), "i4"), g.create_grid("grid"), da.arange(4, chunks=2).reshape(2, 2)
        sa.dask.store(x, a, append=1)
        sa.dask.store(x[:1] + 7, a, at=(1, 0))
        sa.dask.store(x, grid, at=(-1, 10**15))
        for wrong in [{}, {"at": (1, 1)}, {"at": (-1, 0)}, {"at": (0,)}]:
            with pytest.raises(ValueError):
                sa.dask.store(x, a, **wrong)
        with pytest.raises(ValueError, match="other axes|cannot store"):
            sa.dask.store(x, a, append=0)
        seen = sa.open("g")
        assert seen["a"][:].tolist() == [[0, 0, 0, 1], [7, 8, 2, 3]] and seen["grid"][0, 10**15 + 1] == 3


def dies_once(block, mark, block_id=None):
    if block_id[0] == 150 and not os.path.exists(mark):
        open(mark, "x").close()
        os.kill(os.getpid(), signal.SIGKILL)
    return block


def test_ten_times_a_workers_memory_with_one_killed_part_way(client):
    rows = 10 * LIMIT // (8 << 20)
    source = da.broadcast_to(
        da.arange(rows, dtype="f8", chunks=1)[:, None, None], (rows, 1024, 1024), chunks=(1, 1024, 1024)
    )
    source = (source + 1).map_blocks(dies_once, os.path.abspath("killed"), dtype="f8")
    tracemalloc.start()
    with sa.create_group("d.shell") as g:
        a = g.create_array("v", (0, 1024, 1024), chunks=(1, 64, 64))
        sa.dask.store(source, a, append=0, scheduler=client)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert os.path.exists("killed") and peak < 3 * LIMIT
        plain, labelled = da.from_array(a, chunks=(1, 1024, 1024)), xr.open_dataset("d.shell").chunk(v_dim_0=1).v
        with a.transaction():
            a[-1] = -1
        expected, workers = np.arange(1, rows + 1), client.wait_for_workers(2) or client.run(os.getpid)
        np.testing.assert_array_equal(plain.min((1, 2)).compute(scheduler=client), expected)
        np.testing.assert_array_equal(
            labelled[::16].max(["v_dim_1", "v_dim_2"]).compute(scheduler=client), expected[::16]
        )
        assert client.run(os.getpid) == workers
    os.remove("d.shell")
