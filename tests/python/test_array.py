"""Arrays, grids and groups from Python."""

import errno
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from samples import NUMBERS, same, sample

import shellarray as sa

FLAT = [("größe", "f4"), ("tag", "S3"), ("t", "M8[ms]")]
RECORDS = [
    FLAT,
    np.dtype(FLAT, align=True),
    [("p", [("x", "i2"), ("y", "U2")]), ("v", "f8", (2, 3))],
    {"names": ["b", "a"], "formats": ["u1", "i4"], "offsets": [4, 0], "itemsize": 8},
]


@pytest.mark.parametrize("dtype", [*NUMBERS, ">i4", "g", "G", "S5", "V7", *RECORDS], ids=str)
def test_every_type_of_fixed_size(dtype):
    cells = sample(dtype) if "U" not in str(dtype) else np.ones((5, 7, 3), dtype)
    sa.create("a", data=cells).close()
    a = sa.open("a")
    same(np.asarray(a), cells)
    assert type(a[1, 2, 0]) is type(cells[1, 2, 0]) and str(a[1, 2, 0]) == str(cells[1, 2, 0])
    assert type(a.fill_value) is type(cells[1, 2, 0])


def test_strings_and_dates_cast_as_in_numpy():
    with sa.create("a", 0, "U3") as a, sa.create("t", 1, "M8[s]", fill_value="NaT") as t:
        a.append(["día", "longer"])
        a.append("x")
        t.append("2020-01-02")
        assert (a[:].tolist(), a.fill_value) == (["día", "lon", "x"], "")
        assert np.isnat(t[0]) and t[1] == np.datetime64("2020-01-02")


@pytest.mark.parametrize("dtype", [object, [("a", object)], np.dtypes.StringDType(), "U"], ids=str)
def test_other_types_are_refused_by_name(dtype):
    with pytest.raises(TypeError, match=re.escape(str(np.dtype(dtype)))):
        sa.create("a", 3, dtype)
    assert os.listdir() == []


def test_a_file_cannot_smuggle_in_objects():
    sa._core.File("a", "x", None, (False, ("|V8", 'numpy:{"size":8,"fields":[["a",0,"O"]]}', []), [1], b"x" * 8, None))
    with pytest.raises(sa.FormatError, match="cannot use the file's type"):
        sa.open("a")


def test_shape_growth_and_iteration():
    a = sa.create(Path("a"), (0, 3), "f4", fill_value=np.nan, chunks=(2, 4))
    a.append([1, 2, 3])
    a.append(np.arange(6).reshape(2, 3))
    a.append([7, 8, 9], axis=-1)
    a.resize(5, axis=1)
    assert (a.shape, a.ndim, a.size, a.nbytes, a.chunks, len(a), a.dtype) == ((3, 5), 2, 15, 60, (2, 4), 3, "f4")
    np.testing.assert_array_equal(list(a), [[1, 2, 3, 7, np.nan], [0, 1, 2, 8, np.nan], [3, 4, 5, 9, np.nan]])
    assert repr(a) == f"<shellarray.Array (3, 5) float32, 60 B, {os.path.realpath('a')!r}, 'r+'>"
    assert np.add(a, 1)[0, 0] == 2
    with pytest.raises(TypeError, match="assign its result"):
        np.negative(a, out=a)
    a.resize((1, 2))
    assert np.array(a, "i8").tolist() == [[1, 2]]
    for wrong in [lambda: a.append([1, 2, 3]), lambda: a.append(1), lambda: a.resize(4), lambda: a.resize((-1, 2))]:
        with pytest.raises(ValueError):
            wrong()
    a.close()
    assert "closed" in repr(a) and sa.open("a").shape == (1, 2)


def test_attributes_are_committed_with_the_cells():
    values = {"text": "é", "n": 2**100, "nested": {"a": [1, 2.5, None, True]}, "inf": np.inf}
    with sa.create("a", (1, 1)) as a:
        a.attrs.update(values, range=np.array([1, 2], "i2"), scale=np.float32(0.5), gone=(1,))
        a.axis_names = ["y", "x"]
        del a.attrs["gone"]
        a.commit()
        a.attrs["text"] = "lost"
        a.rollback()
        with pytest.raises(TypeError, match="cannot hold a bytes"):
            a.attrs["b"] = b""
        with pytest.raises(KeyError):
            del a.attrs["gone"]
    a = sa.open("a")
    assert (dict(a.attrs), a.axis_names) == ({**values, "range": [1, 2], "scale": 0.5}, ("y", "x"))


def test_tiles_are_views_that_outlive_their_file():
    cells = sample("i8", (100, 70))
    a = sa.create("a", data=cells, chunks=(64, 64))
    tiles, (region, one) = list(a.stored_tiles()), a.tile_at((-1, 3))
    a[...] = 1
    with pytest.raises(ValueError, match="commit first"):
        a.stored_tiles()
    a.close()
    with sa.open("a", "r+") as again:
        again.resize((1, 1))
    os.remove("a")
    assert len(tiles) == 4 and region == np.s_[64:100, 0:64] and not one.flags.owndata
    for region, view in tiles:
        same(view, cells[region])
        for array in view, view.base:
            with pytest.raises(ValueError):
                array[0, 0] = 1
            with pytest.raises(ValueError):
                array.flags.writeable = True


def test_errors_are_the_built_in_ones():
    with pytest.raises(FileNotFoundError, match="nowhere") as caught:
        sa.open("nowhere")
    assert caught.value.errno == errno.ENOENT
    Path("text").write_text("no array")
    a = sa.create("a", 100_000, "u1")
    a[:] = 7
    for kind, words, wrong in [
        (sa.FormatError, "not a shellarray file", lambda: sa.open("text")),
        (FileExistsError, "exists", lambda: sa.create("a", 1)),
        (FileExistsError, "exists", lambda: sa.create("a", data=[1])),
        (BlockingIOError, "writer", lambda: sa.open("a", "r+")),
        (BlockingIOError, "writer", lambda: sa.create("a", 1, overwrite=True)),
        (io.UnsupportedOperation, "r\\+", lambda: sa.open("a").append(1)),
        (io.UnsupportedOperation, "r\\+", lambda: sa.open("a").commit()),
        (ValueError, "powers of two", lambda: sa.create("b", 9, chunks=3)),
        (ValueError, "1 to 8 axes", lambda: sa.create("b", (1,) * 9)),
        (ValueError, "only a group", lambda: sa.create("b", ())),
        (ValueError, "too large", lambda: sa.create("b", (2**40, 2**40))),
        (ValueError, "broadcast", lambda: sa.create("b", 3, data=[1, 2])),
        (ValueError, "mode", lambda: sa.open("a", "w")),
    ]:
        with pytest.raises(kind, match=words):
            wrong()
    a.close()
    a.close()
    with pytest.raises(ValueError, match="closed"):
        a[0]
    assert sorted(os.listdir()) == ["a", "text"]
    sa.open("a").save_as("b")
    whole = Path("a").read_bytes()
    Path("a").write_bytes(whole.replace(b"\7" * 9, b"\7" * 8 + b"\6", 1))
    with pytest.raises(sa.FormatError, match="checksum"):
        sa.open("a").verify()
    with sa.create("a", data=sa.open("b"), overwrite=True) as a:
        a.verify()
        assert a[:].sum() == 700_000


def test_a_grid_takes_signed_boxes_and_points():
    with sa.create_grid("g", 2, "i4", fill_value=-1) as g:
        g[-5, 2**60] = 7
        g[-2:0, -1:1] = [[1, 2], [3, 4]]
        xs, ys = np.array([-(2**62), 3, 3]), np.array([9, -9, -9])
        g[xs, ys] = [10, 11, 12]
        g[[10**9], [10**9]] = -1
    g = sa.open("g")
    assert (g[-5, 2**60], g[0, 0], g[xs, ys].tolist()) == (7, -1, [10, 12, 12])
    assert g[-1:-3:-1, -1:2].tolist() == [[3, 4, -1], [1, 2, -1]]
    assert g.oindex[[-2, 3], [-9, 0]].tolist() == [[-1, 2], [12, -1]]
    assert g.bounds == np.s_[-(2**62) : 4, -9 : 2**60 + 1] and g[3, :-7].tolist() == [12, -1]
    assert sum(int((view != -1).sum()) for _, view in g.stored_tiles()) == 7 and len(list(g.stored_tiles())) == 5
    for kind, wrong in [
        (IndexError, lambda: g[2**63, 0]),
        (IndexError, lambda: g[[True], 0]),
        (TypeError, lambda: list(g)),
    ]:
        with pytest.raises(kind):
            wrong()
    with pytest.raises((ValueError, MemoryError)):
        g[...]
    with sa.open("g", "r+") as g:
        g[:, :] = -1
        assert g.bounds == np.s_[0:0, 0:0]


def test_a_group_is_a_mapping():
    with sa.open("g", "a") as g:
        g.create_array("rain", (0, 2), "f4").append([1, 2])
        g.create_grid("marks", 3, "u1")[-1, -1, -1] = 1
        g["run/a/x"] = [1, 2, 3]
        g["run"]["k"] = 2.5
        g.create_group("empty").attrs["why"] = "later"
        g["run/a"].attrs["n"] = 1
        g.attrs["title"] = "all"
        for taken in ["rain", "run", "rain/x"]:
            with pytest.raises(FileExistsError):
                g[taken] = 1
    g = sa.open("g")
    assert (list(g), list(g["run"]), len(g["empty"]), dict(g.attrs)) == (
        ["empty", "marks", "rain", "run"],
        ["a", "k"],
        0,
        {"title": "all"},
    )
    assert (g["run/k"][()], g["run"]["/rain"].shape, g["marks"][-1, -1, -1], g["run/k"].shape) == (2.5, (1, 2), 1, ())
    assert "run/a/x" in g and "ru" not in g and 1 not in g and g.get("no") is None
    with pytest.raises(KeyError, match="rain"):
        g["snow"]
    with sa.open("g", "a") as g:
        g.move("run", "old/run")
        rain = g["rain"]
        del g["rain"], g["empty"]
        assert (list(g), g["old/run/a"].attrs["n"], g["old/run/a/x"][-1]) == (["marks", "old"], 1, 3)
        g["rain"] = ["text"]
        with pytest.raises(ValueError, match="replaced"):
            rain[0]
        g.rollback()
        assert rain[0].tolist() == [1, 2]


def test_the_command_and_python_read_each_other(run):
    with sa.create_group("g") as g:
        g["r"] = sample(FLAT, (4,))
        records = g["r"][:]
    run("export g r.npy --member r")
    same(np.load("r.npy"), records)
    run("import r.npy g --member again")
    same(sa.open("g")["again"][:], records)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/xarray.md"])
def test_the_examples_in_the_docs_run(page):
    code = "".join(re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / page).read_text(), re.DOTALL))
    assert "assert" in code
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


def test_the_files_that_rust_wrote_open():
    golden = Path(__file__).parents[1] / "golden/v1"
    kinds = {path.stem: type(sa.open(path)) for path in golden.glob("*.shell")}
    assert all(
        kind is (sa.Grid if "grid" in name else sa.Group if name.startswith("group") else sa.Array)
        for name, kind in kinds.items()
    )
    assert sa.open(golden / "labels.shell")[:].tolist() == ["", "", "é😀"]
    assert sa.open(golden / "record.shell").dtype.names
