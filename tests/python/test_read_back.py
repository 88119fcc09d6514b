"""The command against NumPy, zarr-python, Dask and Xarray."""

import itertools

import dask.array
import numpy as np
import xarray
import zarr
from samples import NUMBERS, RNG, same, sample


def test_numpy_reads_what_it_wrote(run):
    record = [("größe", ">f4"), ("日", "u1"), ("t", "<M8[ms]")]
    dtypes = [order + code for order in "<>" for code in NUMBERS] + [
        record,
        np.dtype(record[:1] + [("n", "u1")], align=True),
    ]
    for dtype, order in itertools.product(dtypes, "CF"):
        array = np.array(sample(dtype), order=order)
        with open("in.npy", "wb") as file:
            np.lib.format.write_array(file, array, version=(3, 0) if order == "F" or dtype is record else (1, 0))
        run("import in.npy a --force")
        run("export a out.npy --force")
        same(np.load("out.npy"), array)
    run("export a out.npz --name x")
    same(np.load("out.npz")["x"], array)
    table = RNG.normal(size=(9, 4))
    np.savetxt("in.txt", table, header="a b c d")
    run("import in.txt a --force")
    run("export a out.csv")
    same(np.loadtxt("out.csv", delimiter=",", skiprows=1), table)


def test_zarr_python_reads_what_it_wrote(run):
    forms = [
        {"zarr_format": 2},
        {"zarr_format": 2, "order": "F", "compressors": {"id": "blosc", "cname": "lz4"}},
        {"zarr_format": 2, "compressors": {"id": "zlib", "level": 1}},
        {"zarr_format": 3, "compressors": zarr.codecs.GzipCodec()},
        {"zarr_format": 3, "shards": (4, 8, 2)},
    ]
    for code, form in itertools.product(NUMBERS, forms):
        array = sample(code)
        store = zarr.create_array("in.zarr", shape=array.shape, dtype=code, chunks=(2, 4, 2), overwrite=True, **form)
        store[...] = array
        store.attrs.update({"units": "mm", "range": [1, 2.5]})
        run("import in.zarr a --force")
        run("export a out.zarr --force")
        back = zarr.open_array("out.zarr")
        same(back[...], store[...])
        assert dict(back.attrs) == dict(store.attrs)
    for shape in [(), (0, 3)]:
        zarr.create_array("in.zarr", shape=shape, dtype="i4", fill_value=7, overwrite=True)
        run("import in.zarr a --force")
        run("export a out.zarr --force")
        same(zarr.open_array("out.zarr")[...], np.full(shape or (1,), 7, "i4"))


def test_dask_and_xarray_read_an_export(run):
    array = RNG.normal(size=(1100, 700))
    np.save("in.npy", array)
    run("create a --shape 2000,700 --fill nan --force")
    run("write a in.npy --at 0,0")
    run("attr a dimension_names y,x")
    run("export a map.zarr")
    run("export a group.zarr --name rain")
    expected = np.vstack([array, np.full((900, 700), np.nan)])
    same(dask.array.from_zarr("map.zarr").compute(), expected)
    rain = xarray.open_zarr("group.zarr", consolidated=False)["rain"]
    assert rain.dims == ("y", "x")
    same(rain.to_numpy(), expected)
