"""A closed file, read in place from a web server on loopback by Zarr, Xarray and Dask alone."""

import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from samples import NUMBERS, same, sample
from test_zarr_meaning import dataset

import shellarray as sa

OPTIONS = {"fo": "refs.json", "remote_protocol": "http", "remote_options": {"asynchronous": True}}


class Ranges(BaseHTTPRequestHandler):
    def do_GET(self):
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        with open("a.shell", "rb") as file:
            body = os.pread(file.fileno(), last + 1 - first, first)
        self.server.sent.append(len(body))
        self.send_response(206)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        server.sent, server.url = [], f"http://127.0.0.1:{server.server_port}/a.shell"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def export(run, server):
    def export(flags="", status=0):
        said = run(f"export a.shell refs.json --format references --url {server.url} --force {flags}", status)
        options = {**OPTIONS, "skip_instance_cache": True}
        if status:
            return said
        return zarr.open_group("reference://", mode="r", storage_options=options)

    return export


def opened(**more):
    return xr.open_datatree(
        "reference://", engine="zarr", storage_options={**OPTIONS, "skip_instance_cache": True}, **more
    )


def test_a_tree_comes_back_identical_with_none_of_our_code(export):
    tree = xr.DataTree.from_dict({"/": dataset(), "/in/ner": xr.Dataset({"v": ("n", [0, 1])}, attrs={"é": [1]})})
    sa.xarray.write(tree, "a.shell")
    export()
    xr.testing.assert_identical(opened(chunks={}), tree)
    code = (
        "import sys; sys.modules['shellarray'] = None; import xarray as xr\n"
        f"print(xr.open_zarr('reference://', group='in/ner', storage_options={OPTIONS}).v.values)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[0 1]\n"


@pytest.mark.parametrize("dtype", [*NUMBERS, "S3"], ids=str)
def test_every_type(export, dtype):
    cells = sample(dtype)
    for chunks in None, (4, 4, 256):
        sa.create("a.shell", data=cells, chunks=chunks, overwrite=True).close()
        same(export()["a"][...], cells)


@pytest.mark.parametrize(
    ("dtype", "fill", "mask"),
    [
        ("i4", 0, None),
        ("i4", -1, None),
        ("i4", -1, -1),
        ("i4", 0, 7),
        ("f4", np.nan, None),
        ("f4", np.nan, 7),
        ("f8", 1.5, np.nan),
        ("f8", -0.0, None),
        ("M8[s]", "NaT", None),
        ("M8[s]", 0, None),
        ("U2", "ab", None),
        ("?", True, None),
    ],
)
def test_absent_tiles_hold_the_fill_value_and_only_a_mask_is_missing(export, server, dtype, fill, mask):
    with sa.create("a.shell", (150, 200), dtype, fill, (64, 64)) as a:
        a[70:72, 130:199] = (np.arange(69) % 5).astype(dtype)
        a.attrs.update({} if mask is None else {"_FillValue": mask})
        cells = a[...]
    remote = export("--name v")["v"]
    same(remote[...], cells)
    assert server.sent == [64 * 64 * cells.itemsize] * 2
    same(da.from_zarr(remote).compute(), cells)
    xr.testing.assert_identical(opened().to_dataset().v, xr.open_dataset("a.shell").a.rename("v"))


def test_a_grid_starts_at_a_tile_and_keeps_its_origin(export):
    with sa.create_group("a.shell") as g:
        marks = g.create_grid("marks", 2, "u1", chunks=(64, 64))
        marks[[-70, 10**12, -999], [5, 130, -999]] = [1, 2, 3]
        marks[-999, -999] = 0
        g.create_grid("none")
    marks = export()["marks"]
    assert marks.attrs["shellarray_origin"] == [-128, 0] and marks.shape == (10**12 + 129, 131)
    assert (marks[58, 5], marks[-1, -1], marks[10**6, 0], export("--member none")["none"].shape) == (1, 2, 0, (0, 0))


def test_what_cannot_be_served_is_refused(export, run):
    with sa.create("a.shell", (10**5, 10**5), "i4", fill_value=-1) as a:
        a[0, 0] = 1
        a.commit()
        assert "needs its log" in export(status=1)
    assert "set its attribute _FillValue to -1" in export(status=1)
    assert "--region does not apply" in export("--region 0:1,0:1", 1)
    assert "need --url" in run("export a.shell refs.json --format references", 1)
    assert "--url applies only" in run("export a.shell a.npy --format npy --url x", 1)
    assert os.listdir() == ["a.shell"]
    run("attr a.shell _FillValue -1")
    assert export()["a"][0, :2].tolist() == [1, -1] and len(json.loads(Path("refs.json").read_text())["refs"]) == 6
    sa.create("a.shell", data=np.full((9, 9), 7, "u1"), chunks=(4, 4), overwrite=True).close()
    assert "too small to be worth a request" in export(status=1)
    sa.create("a.shell", data=np.full(9, 7, "u1"), overwrite=True).close()
    Path("a.shell").write_bytes(Path("a.shell").read_bytes().replace(b"\7" * 9, b"\6" * 9))
    assert "checksum" in export(status=1)
