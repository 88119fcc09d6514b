"""Datasets, in and out of the file itself."""

import os
import pickle
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from test_zarr_meaning import dataset

import shellarray as sa
from shellarray.xarray import write


def step(hour, **changes):
    time = np.array([np.datetime64("2020-01-01", "h") + hour], "M8[ns]")
    fields = {"rain": (("time", "y", "x"), np.full((1, 2, 3), hour, "f4"), {"units": "mm"}), "tag": ("time", ["ab"])}
    return xr.Dataset(fields, {"time": time, "y": [0.5, 1.5], "x": [1, 2, 3]}).assign(changes)


@pytest.mark.parametrize("chunks", [None, {}, {"time": 3}])
def test_a_dataset_comes_back_identical(chunks):
    write(dataset() if chunks is None else dataset().drop_vars("note").chunk(time=1), "d.data")
    with xr.open_dataset("d.data", chunks=chunks, drop_variables="note") as found:
        assert not found.rain.variable._in_memory and (found.rain.chunks is None) == (chunks is None)
        xr.testing.assert_identical(found, dataset().drop_vars("note"))
    assert xr.open_dataset("d.data", decode_cf=False).packed.dtype == "i2"


def test_zarr_and_the_command_agree_with_it(run):
    dataset().to_zarr("in.zarr")
    run("import in.zarr g.shell --group")
    run("import in.zarr packed.shell --name packed")
    xr.testing.assert_identical(xr.open_dataset("g.shell"), dataset())
    xr.testing.assert_identical(
        xr.open_dataarray("packed.shell").variable.to_base_variable(), dataset().packed.variable
    )
    write(dataset(), "d.shell")
    run("export d.shell out.zarr")
    xr.testing.assert_identical(xr.open_zarr("out.zarr"), dataset())


def test_trees_nested_groups_and_members_with_no_names():
    tree = xr.DataTree.from_dict(
        {"/": step(0), "/a/b": xr.Dataset({"v": ("time", [1])}, attrs={"n": 1}), "/bare": None}
    )
    write(tree, "t.shell")
    xr.testing.assert_identical(xr.open_datatree("t.shell", chunks={}), tree)
    write(tree, "t.shell", "time")
    write(step(5), "t.shell", group="other")
    assert xr.open_dataset("t.shell", group="/a/b").v.values.tolist() == [1, 1]
    xr.testing.assert_identical(xr.open_groups("t.shell")["/other"], step(5))
    with sa.create_group("g") as g:
        g["a"], g["day"] = [1, 2], np.array(["2020-01-01"], "M8[D]")
        g.create_grid("marks")
    with pytest.warns(UserWarning, match="'marks' is a grid"):
        found = xr.open_dataset("g")
    assert dict(found.sizes) == {"a_dim_0": 2, "day_dim_0": 1} and found.day.values == np.datetime64("2020-01-01")


def test_nothing_is_replaced_unless_it_is_asked_for():
    write(step(0), "d.shell")
    with pytest.raises(FileExistsError):
        write(step(1), "d.shell")
    with sa.open("d.shell", "r+") as g, pytest.raises(FileExistsError):
        write(step(1), g)
    write(step(2), "d.shell", overwrite=True)
    write(step(2).rain.rename("snow"), "d.shell", update=True)
    xr.testing.assert_identical(xr.open_dataset("d.shell"), step(2).assign(snow=step(2).rain))


def test_appends_and_regions():
    first = step(0)
    first.time.encoding = {"units": "days since 2020-01-01", "dtype": "i4"}
    write(first, "d.shell", "time")
    early = xr.open_dataset("d.shell")
    write(step(1).transpose("x", "time", "y"), "d.shell", "time")
    with sa.open("d.shell", "r+") as g:
        write(step(2).chunk(x=1), g, "time")
        write(step(3, tag=("time", ["c"])).drop_vars("x"), g, "time")
        write(
            step(9)[["rain"]].drop_vars("time").isel(x=slice(1, 3)),
            g,
            region={"time": slice(1, 2), "x": slice(1, None)},
        )
    expected = xr.concat([step(0), step(1), step(2), step(3, tag=("time", ["c"]))], "time")
    expected.rain[1, :, 1:] = 9
    xr.testing.assert_identical(xr.open_dataset("d.shell"), expected)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(early)), step(0))


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (step(24).drop_vars("tag"), "lacks the file's variables \\['tag'\\]"),
        (step(24, snow=("time", [1])), "no variables \\['snow'\\]"),
        (step(24, tag=(("time", "y"), [["a", "b"]])), "'tag' has the axes"),
        (step(24, tag=("time", [1])), "'tag' has type int64"),
        (step(24, rain=step(24).rain.astype("f8")), "'rain' has type float64, but the file's has float32"),
        (step(24, rain=step(24).rain.assign_attrs(units="in")), "'rain' has units 'in'"),
        (step(24).assign_coords(y=[0.5, 2.5]), "'y' differs"),
        (step(24).isel(x=[0, 1]), "length 2 on the axis 'x'"),
        (step(24).isel(time=0), "no axis 'time'"),
        (step(24, tag=("time", ["abc"])), "'tag' would lose precision"),
        (step(30), "'time' would lose precision: it needs 'hours since"),
        (step(24 * 500), "'rain' would lose precision"),
        (step(24 * 500).chunk(), "'rain' would lose precision"),
    ],
)
def test_an_append_that_differs_is_refused_and_changes_nothing(wrong, words):
    packed = {"dtype": "i2", "scale_factor": np.float32(0.25), "_FillValue": -1} if "precision" in words else {}
    write(step(0), "d.shell", "time", encoding={"time": {"units": "days since 2020-01-01"}, "rain": packed})
    with pytest.raises(ValueError, match=words):
        write(wrong, "d.shell", "time")
    write(step(48), "d.shell", "time")
    xr.testing.assert_identical(xr.open_dataset("d.shell"), xr.concat([step(0), step(48)], "time"))


def test_other_calendars_take_finer_steps_later():
    times = xr.date_range("2001-02-28", periods=5, freq="12h", calendar="noleap", use_cftime=True)
    whole = xr.Dataset({"v": ("time", np.arange(5))}, {"time": times})
    for at in range(5):
        write(whole.isel(time=[at]), "d.shell", "time")
    xr.testing.assert_identical(xr.open_dataset("d.shell"), whole)


def test_two_commits_never_share_a_key_even_with_one_modification_time():
    names = set()
    with sa.create_group("d.shell") as g:
        for hour in range(3):
            write(step(hour), g, overwrite=True)
            os.utime("d.shell", (1, 1))
            names |= {
                xr.open_dataset("d.shell", chunks={}).rain.data.name,
                xr.open_dataset("d.shell").chunk().rain.data.name,
            }
    assert len(names) == 6


def test_a_large_dataset_is_written_in_bounded_memory():
    with sa.create_group("in.shell") as g:
        a = g.create_array("v", (50, 1000, 1000), fill_value=1.5)
        a.axis_names = ["t", "y", "x"]
    tracemalloc.start()
    for chunks in None, {"t": 1}:
        with xr.open_dataset("in.shell") if chunks is None else xr.open_dataset("in.shell").chunk(chunks) as ds:
            write(
                ds, "out.shell", overwrite=True, encoding={"v": {"dtype": "u1", "scale_factor": 0.5, "_FillValue": 255}}
            )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6 and sa.open("out.shell")["v"][::7, ::99, -1].min() == 3
    task, tile = xr.open_dataset("in.shell", chunks={}).v.data.chunksize, sa.open("in.shell")["v"].chunks
    assert 50 << 20 < np.prod(task) * 8 <= 100 << 20 and all(
        a % b == 0 or a == 1000 for a, b in zip(task, tile, strict=True)
    )


def test_a_kill_leaves_whole_steps():
    code = "from test_xarray import *\nprint(flush=True)\nfor hour in range(10**6): write(step(7), 'd.shell', 'time')"
    write(step(7), "d.shell", "time")
    for pause in 0.05, 0.11, 0.17, 0.23:
        env = {**os.environ, "PYTHONPATH": str(Path(__file__).parent)}
        with subprocess.Popen([sys.executable, "-c", code], env=env, stdout=subprocess.PIPE) as child:
            child.stdout.readline()
            time.sleep(pause)
            child.kill()
        found = xr.open_dataset("d.shell")
        assert (found.rain == 7).all() and (found.tag == "ab").all() and (found.time == step(7).time[0]).all()
    assert found.sizes["time"] > 1


def test_the_example_plots_beside_its_writer():
    subprocess.run(
        [sys.executable, Path(__file__).parents[2] / "examples/live_dataset.py", "d.shell", "d.png", "--steps", "12"],
        check=True,
        timeout=120,
    )
    assert Path("d.png").read_bytes().startswith(b"\x89PNG") and xr.open_dataset("d.shell").sizes["time"] == 12


def series(values, **encoding):
    return xr.Dataset({"v": xr.Variable("t", values, encoding=encoding)})


@pytest.mark.parametrize("value", [1.5, 70000.0, np.inf])
def test_a_masked_integer_takes_only_what_it_holds(value):
    write(series([1.0], dtype="i2", _FillValue=-1), "d.shell", "t")
    with pytest.raises(ValueError, match="would lose precision"):
        write(series([value]), "d.shell", "t")
    write(series([np.nan, 7.0]), "d.shell", "t")
    np.testing.assert_array_equal(xr.open_dataset("d.shell").v, [1, np.nan, 7])


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    ("value", "encoding"),
    [
        (300.0, {"dtype": "i2", "scale_factor": 0.001, "add_offset": 250, "_FillValue": -1}),
        (np.nan, {"dtype": "i4"}),
        (1e300, {"dtype": "f4"}),
        (-5, {"dtype": "u1"}),
    ],
)
def test_a_first_write_refuses_what_its_encoding_cannot_hold(value, encoding, is_lazy):
    wrong = series([251, value], **encoding)
    with pytest.raises(ValueError, match="drop_encoding"):
        write(wrong.chunk() if is_lazy else wrong, "d.shell")
    assert os.listdir() == []


def test_packing_in_single_precision_takes_its_whole_range():
    packed = {"dtype": "i2", "scale_factor": np.float32(0.001), "add_offset": np.float32(273), "_FillValue": -32768}
    values = np.random.default_rng(1).uniform(241, 305, 20_000)
    for part in values, values.astype("f4"):
        write(series(part, **packed), "d.shell", "t")
    np.testing.assert_allclose(xr.open_dataset("d.shell").v, np.tile(values, 2), atol=0.0006, rtol=0)


def test_strings_with_gaps_and_from_nothing():
    write(series(np.array([], object), dtype="U4"), "d.shell", "t")
    write(series(np.array(["abcd", None], object)), "d.shell", "t")
    with pytest.raises(ValueError, match="for longer strings"):
        write(series(["abcde"]), "d.shell", "t")
    assert xr.open_dataset("d.shell").v.values.tolist() == ["abcd", ""]


def test_bounds_follow_the_units_of_their_time():
    for year in 1850, 2000:
        time = xr.Variable("t", [1], {"units": f"days since {year}-01-01", "bounds": "ends"})
        write(xr.Dataset({"ends": (("t", "two"), [[0, 2]])}, {"t": time}), "d.shell", "t")
    assert xr.open_dataset("d.shell").ends.dt.year.values.tolist() == [[1850, 1850], [2000, 2000]]


def test_all_of_a_tree_and_the_labels_of_an_update_must_match():
    nodes = {"/": xr.Dataset(coords={"x": [10, 20]}), "/a": series([1]), "/b": series([2])}
    write(xr.DataTree.from_dict(nodes), "d.shell", "t")
    for changed, words in [({"/": xr.Dataset(coords={"x": [7, 8]})}, "'x' differs"), ({"/b": None}, "'t' in 'b'")]:
        with pytest.raises(ValueError, match=words):
            write(xr.DataTree.from_dict({k: v for k, v in (nodes | changed).items() if v is not None}), "d.shell", "t")
    write(xr.Dataset({"a1": ("x", [1, 2])}, {"x": [10, 20]}), "d.shell", update=True)
    with pytest.raises(ValueError, match="which labels \\['a1'\\]"):
        write(xr.Dataset({"b1": ("x", [1, 2])}, {"x": [20, 10]}), "d.shell", update=True)


def test_threads_append_whole_steps_and_writes_join_a_transaction():
    with sa.create_group("d.shell") as g, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda hour: write(step(hour), g, "time"), range(40)))
        with pytest.raises(RuntimeError, match="part of the transaction failed"), g.transaction():
            write(step(40), g, "time")
            with pytest.raises(ValueError):
                write(step(41).drop_vars("tag"), g, "time")
    xr.testing.assert_identical(xr.open_dataset("d.shell").sortby("time"), xr.concat(map(step, range(40)), "time"))
