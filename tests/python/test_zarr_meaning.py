"""What Xarray reads after data has been through the command."""

import os

import numpy as np
import pytest
import xarray as xr
import zarr

VERSIONS = pytest.mark.parametrize("version", [2, 3])


def back(run, name):
    run(f"export a out.zarr --name {name} --force")
    return xr.open_zarr("out.zarr", consolidated=False)[name].values


def times(*days):
    return xr.Dataset({"t": ("n", np.array(days, "M8[ns]"))})


@VERSIONS
def test_times_with_another_epoch(run, version):
    parts = [times("2020-01-01", "2020-01-02"), times("2021-06-01", "2021-06-03"), times("2021-06-01", "2021-06-01T06")]
    for n, part in enumerate(parts):
        part.to_zarr(f"{n}.zarr", zarr_format=version)
    run("import 0.zarr a --name t")
    assert "converted exactly" in run("append a 1.zarr --name t")
    refusal = run("append a 2.zarr --name t", 1)
    assert "hours since 2021-06-01" in refusal and "days since 2020-01-01" in refusal
    np.testing.assert_array_equal(back(run, "t"), xr.concat(parts[:2], "n").t)


@VERSIONS
def test_packed_values_and_their_masks(run, version):
    days = [([270.0, np.nan], 0.5, 270, -9999), ([300.0, np.nan, 301.0], 1.0, 300, -1)]
    for n, (values, scale, offset, mask) in enumerate(days):
        packed = {"dtype": "i2", "_FillValue": mask, "scale_factor": scale, "add_offset": offset}
        xr.Dataset({"p": ("x", values)}).to_zarr(f"{n}.zarr", zarr_format=version, encoding={"p": packed})
    run("create a --dtype i16 --shape 0")
    run("append a 0.zarr --name p")
    run("append a 1.zarr --name p")
    run("write a 1.zarr --name p --at 4")
    np.testing.assert_array_equal(back(run, "p"), [270, np.nan, 300, np.nan, 300, np.nan, 301])


@VERSIONS
def test_a_float_mask_and_other_axes(run, version):
    field = xr.DataArray(np.arange(4.0).reshape(1, 2, 2), dims=("t", "y", "x")).where(lambda v: v > 0)
    field.to_dataset(name="p").to_zarr("0.zarr", zarr_format=version, encoding={"p": {"_FillValue": -9999.0}})
    other = field.transpose("t", "x", "y").to_dataset(name="p")
    other.to_zarr("1.zarr", zarr_format=5 - version, encoding={"p": {"_FillValue": 1e20}})
    run("import 0.zarr a --name p")
    assert "transposed" in run("append a 1.zarr --name p")
    np.testing.assert_array_equal(back(run, "p"), xr.concat([field, field], "t"))


def test_attributes_come_back_as_they_were(run):
    odd = [
        {"columns": "123", "big": 2**70, "inf": -np.inf, "text": "1", "list": [1, 2.0, None, {"a": True}]},
        {"columns": "[1]"},
        {"columns": 3},
        {"dimension_names": "mine", "json_attributes": ["mine"], "n": 1},
    ]
    for attributes in odd:
        zarr.create_array("in.zarr", data=np.ones(2), attributes=attributes, dimension_names=["x"], overwrite=True)
        run("import in.zarr a --force")
        run("export a out.zarr --force")
        z = zarr.open_array("out.zarr")
        assert (repr(sorted(z.attrs.items())), z.metadata.dimension_names) == (repr(sorted(attributes.items())), ("x",))


def dataset():
    data = {
        "rain": (("time", "station"), [[1.5, np.nan], [0.25, 3.0], [7.0, 8.0]], {"valid_max": np.inf, "flags": [1, 2]}),
        "packed": (("time", "station"), [[270.0, np.nan], [271.5, 272.0], [273.0, 280.0]]),
        "seen": ("time", np.array(["2020-01-01T06", "NaT", "2021-01-01"], "M8[ns]")),
        "lag": ("time", np.array([1, 2, 3], "m8[h]").astype("m8[ns]")),
        "wet": ("station", [True, False]),
        "code": ("station", np.array([b"ab", b"c"])),
        "note": ("station", np.array(["très", "a longer one"], object)),
        "wave": ("station", [1 + 2j, np.nan]),
        "crs": ((), 4326, {"wkt": "GEOG", "axis": 6378137.0}),
        "title": ((), "scalar text"),
        "none": ("empty", np.zeros(0, "f4")),
    }
    coords = {"time": xr.date_range("2020-01-01", periods=3), "station": ["KSEA", "Köln"], "lat": ("station", [4.5, 5])}
    ds = xr.Dataset(data, {**coords, "height": 2.0}, {"history": "made", "range": [0.5, np.nan], "n": 3})
    ds.packed.encoding = {"dtype": "i2", "_FillValue": -9999, "scale_factor": 0.5, "add_offset": 270}
    ds.seen.encoding = {"dtype": "i8", "_FillValue": -1, "units": "hours since 2020-01-01"}
    return ds


@VERSIONS
def test_a_whole_dataset_comes_back_identical(run, version):
    dataset().to_zarr("in.zarr", zarr_format=version)
    assert "a group of 15 arrays" in run("import in.zarr g --group")
    run("export g out.zarr")
    for consolidated in [True, False]:
        found, expected = xr.open_zarr("out.zarr", consolidated=consolidated), xr.open_zarr("in.zarr")
        xr.testing.assert_identical(found, expected)
        assert {name for name in found.variables if found[name].dtype != expected[name].dtype} <= {"note"}


@VERSIONS
def test_nested_groups_keep_their_attributes(run, version):
    leaf = xr.Dataset({"v": ("k", [1, 2])}, attrs={"level": 2})
    tree = xr.DataTree.from_dict({"/": dataset(), "/a/b": leaf, "/a/c": leaf, "/bare": xr.Dataset(attrs={"x": "y"})})
    tree.to_zarr("in.zarr", zarr_format=version)
    run("import in.zarr g --group")
    run("export g out.zarr")
    run("export g out.zarr --force")
    xr.testing.assert_identical(xr.open_datatree("out.zarr", engine="zarr"), xr.open_datatree("in.zarr", engine="zarr"))


def test_a_whole_archive_comes_back(run):
    arrays = {
        "a": np.arange(6).reshape(2, 3).T,
        "s": np.array(["x", "día"], ">U3"),
        "k": np.float32(2),
        "e": np.ones((0, 2)),
    }
    arrays["r"] = np.array([(1, b"ab")], [("n", "i4"), ("tag", "S2")])
    np.savez("in.npz", **arrays)
    run("import in.npz g --group")
    run("export g out.npz")
    assert {key: (a.shape, a.tolist()) for key, a in np.load("out.npz").items()} == {
        key: (a.shape, a.tolist()) for key, a in arrays.items()
    }
    assert "Zarr has no record" in run("export g out.zarr", 1)
    assert "--member" in run("export g out.csv", 1)


def test_a_failed_group_leaves_nothing_and_names_are_never_paths(run):
    np.savez("in.npz", a=np.ones(2), z=np.array([{}], object))
    assert "pickled" in run("import in.npz g --group", 1)
    np.savez("in.npz", **{"../up": np.ones(2)})
    run("import in.npz g --group")
    for name in ["out.zarr", "out.npz"]:
        assert "starts with a dot" in run(f"export g {name}", 1)
    assert sorted(os.listdir()) == ["g", "in.npz"]


def test_exporting_into_a_group_keeps_it_true(run):
    ds = xr.Dataset({"p": ("x", [1.0, 2.0]), "q": ("x", [5.0, 6.0])}, attrs={"title": "kept"})
    ds.to_zarr("v2.zarr", zarr_format=2)
    ds.to_zarr("g.zarr", encoding={"p": {"dtype": "i2", "scale_factor": 10, "_FillValue": -1}})
    run("import v2.zarr a --name p")
    assert "version 2 group" in run("export a v2.zarr/p --format zarr --force", 1)
    assert "version 2 group" in run("export a v2.zarr/new --format zarr", 1)
    assert "part of a Zarr group" in run("export a g.zarr/p --format npy --force", 1)
    run("export a g.zarr/p --format zarr --force")
    run("export a g.zarr/new --format zarr")
    run("resize a 3")
    assert 'axis "x" has length 2' in run("export a g.zarr/p --format zarr --force", 1)
    xr.testing.assert_identical(xr.open_zarr("v2.zarr"), ds)
    xr.testing.assert_identical(xr.open_zarr("g.zarr", consolidated=True), ds.assign(new=ds.p))


@VERSIONS
def test_replacing_a_groups_one_array_keeps_its_attributes(run, version):
    ds = xr.Dataset({"p": ("x", [1.0, 2.0])}, attrs={"title": "kept"})
    ds.to_zarr("g.zarr", zarr_format=version)
    run("import g.zarr a")
    run("export a g.zarr --name p --force")
    xr.testing.assert_identical(xr.open_zarr("g.zarr", consolidated=False), ds)


def test_a_scale_that_the_command_sets_goes_out_as_a_number(run):
    np.save("in.npy", np.array([4, -9, 10], "i2"))
    run("import in.npy a")
    for pair in "scale_factor 0.5", "add_offset 100", "missing_value -9", "version 2":
        run(f"attr a {pair}")
    np.testing.assert_array_equal(back(run, "v"), [102, np.nan, 105])
    assert zarr.open("out.zarr")["v"].attrs["version"] == "2"
