"""Every codec that is accepted, bit for bit against zarr-python, and stores that must be refused."""

import bz2
import gzip
import json
import shutil
import struct
import zipfile
import zlib
from pathlib import Path

import numcodecs as nc
import numpy as np
import pytest
import zarr
from samples import RNG, same, sample
from zarr import codecs as v3
from zarr.codecs import numcodecs as wrapped

SHAPE, CHUNKS = (7, 9), (3, 5)
PACKING = {"offset": 273.15, "scale": 100, "dtype": "<f8"}
V2 = [
    *[("f8", [], nc.Blosc(name, shuffle=how)) for how, name in enumerate(["lz4", "zstd", "zlib"])],
    *[("i2", [], nc.Blosc(name)) for name in ["blosclz", "lz4hc"]],
    *[("u1", [], codec) for codec in [nc.LZ4(), nc.BZ2(), nc.GZip(), nc.Zlib(-1), nc.Zstd(checksum=True)]],
    *[("u1", [codec], nc.LZ4()) for codec in [nc.CRC32(), nc.CRC32("end"), nc.CRC32C(), nc.Adler32(), nc.Fletcher32()]],
    *[(code, [nc.Delta(code)], None) for code in ["<i4", ">i2", "u1", "<u8", "<f2", "<f4", ">f8"]],
    ("i8", [nc.Delta("<i8", "<i2")], nc.Zlib()),
    ("u4", [nc.Delta("<u4", "<i2")], None),
    ("f8", [nc.Delta("<f8", "<f4")], None),
    ("f4", [nc.Shuffle(4)], nc.Zlib()),
    ("f4", [nc.BitRound(7)], None),
    ("f8", [nc.Quantize(2, "<f8", "<f4")], None),
    ("f8", [nc.AsType("<f2", "<f8")], None),
    ("i8", [nc.AsType(">i2", "<i8")], None),
    ("?", [nc.PackBits()], None),
    *[("f8", [nc.FixedScaleOffset(**PACKING, astype=code)], None) for code in ["<i2", ">i2", "<f4", "<u4"]],
    ("f4", [nc.FixedScaleOffset(273.15, 10, "<f4", "<i2"), nc.Delta("<i2")], nc.Zlib()),
    ("i8", [nc.FixedScaleOffset(1700000001, 1, "<i8", "<i4")], None),
    *[(code, [], nc.PCodec()) for code in ["i2", "u4", "i8", "f2", "f4", "f8"]],
]
SHARD = {"chunk_shape": (1, 5), "codecs": [v3.BytesCodec(), v3.ZstdCodec()]}
V3 = [
    *[{"compressors": codec} for codec in [v3.BloscCodec(), v3.GzipCodec(), v3.ZstdCodec(), v3.Crc32cCodec()]],
    *[{"compressors": getattr(wrapped, name)()} for name in ["Blosc", "LZ4", "Zstd", "Zlib", "GZip", "BZ2", "Shuffle"]],
    *[{"compressors": getattr(wrapped, name)()} for name in ["CRC32", "CRC32C", "Adler32", "Fletcher32"]],
    {"compressors": [v3.Crc32cCodec(), v3.GzipCodec(), v3.ZstdCodec()]},
    {"filters": v3.TransposeCodec(order=(1, 0)), "serializer": v3.BytesCodec(endian="big")},
    {"filters": wrapped.Delta(dtype="<f8")},
    {"filters": wrapped.BitRound(keepbits=9)},
    {"filters": wrapped.Quantize(digits=1, dtype="<f8")},
    {"filters": wrapped.AsType(encode_dtype="<f4", decode_dtype="<f8")},
    {"filters": wrapped.FixedScaleOffset(**PACKING, astype="<i2")},
    {"serializer": wrapped.PCodec()},
    {"shards": (6, 10)},
    {"shards": {"shape": (6, 5), "index_location": "start"}},
    {"serializer": v3.ShardingCodec(**SHARD), "compressors": v3.GzipCodec()},
    {"serializer": v3.ShardingCodec(chunk_shape=CHUNKS, codecs=[v3.ShardingCodec(**SHARD)]), "compressors": None},
    {"chunk_key_encoding": {"name": "v2", "separator": "/"}},
    {"chunk_key_encoding": {"name": "default", "separator": "."}},
]


def check(run, dtype, **form):
    """The last row of chunks is left absent."""
    fill = np.nan if np.dtype(dtype).kind == "f" else 1
    z = zarr.create_array("in.zarr", shape=SHAPE, chunks=CHUNKS, dtype=dtype, fill_value=fill, **form)
    z[:6] = RNG.random((6, 9)) < 0.5 if dtype == "?" else RNG.uniform(200, 250, (6, 9)).astype(dtype)
    same(run.cells("in.zarr"), z[...])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("dtype", "filters", "compressor"), V2, ids=str)
def test_version_2_codecs(run, dtype, filters, compressor, order):
    check(run, dtype, zarr_format=2, filters=filters, compressors=compressor, order=order)


@pytest.mark.parametrize("form", V3)
def test_version_3_codecs(run, form):
    check(run, "f8", **form)


def test_long_chunks_have_the_same_checksums(run):
    for cells in [sample("u1", (300_001,)), np.full(131_070, 255, "u1")]:
        zarr.create_array(
            "in.zarr", data=cells, chunks=cells.shape, zarr_format=2, filters=nc.Fletcher32(), overwrite=True
        )
        same(run.cells("in.zarr"), cells)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("dtype", [str, "<U4", ">U4", "S5"])
def test_strings_come_in_when_asked_for(run, version, dtype):
    words = np.array(["", "ab", "día" if dtype != "S5" else "day", "four", "x"])
    z = zarr.create_array("in.zarr", shape=(7,), chunks=(2,), dtype=dtype, zarr_format=version)
    z[:5] = words
    assert "it holds text" in run("import in.zarr a", 1)
    run("import in.zarr g --member s")
    run("export g s.npy --member s")
    assert np.load("s.npy").tolist() == z[...].tolist()


def edit(path, change):
    metadata = json.loads(Path(path).read_text())
    change(metadata)
    Path(path).write_text(json.dumps(metadata))


@pytest.mark.parametrize("shards", [None, (8,)])
@pytest.mark.parametrize("codecs", [[v3.Crc32cCodec()], [v3.ZstdCodec(), v3.Crc32cCodec()], [wrapped.Adler32()]])
def test_a_checksum_at_the_edge_is_checked(run, codecs, shards):
    zarr.create_array("in.zarr", data=np.arange(1, 7), chunks=(4,), shards=shards, compressors=codecs)
    chunk = Path("in.zarr/c/0" if shards else "in.zarr/c/1")
    whole = chunk.read_bytes()
    for at in range(len(whole)):
        chunk.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        assert "checksum" in run("import in.zarr a", 1)


def test_an_edge_chunk_of_another_length_is_refused(run):
    zarr.create_array("in.zarr", data=np.arange(1, 7), chunks=(4,), compressors=None)
    for length in [16, 64]:
        Path("in.zarr/c/1").write_bytes(bytes(length))
        assert f"chunk c/1, cells [4..8]: it has {length} bytes" in run("import in.zarr a", 1)


def test_no_chunk_is_passed_over_for_its_name(run):
    for separator, stated in [("/", None), ("/", "."), (".", "/")]:
        keys = {"name": "v2", "separator": separator}
        zarr.create_array("in.zarr", data=np.ones((2, 2)), zarr_format=2, chunk_key_encoding=keys, overwrite=True)
        edit("in.zarr/.zarray", lambda m, stated=stated: m.update(dimension_separator=stated))
        if stated:
            assert "names them like" in run("import in.zarr b", 1)
        else:
            same(run.cells("in.zarr"), np.ones((2, 2)))
    Path("in.zarr/0.0").rename("in.zarr/0.0.gz")
    assert '"0.0.gz"' in run("import in.zarr b", 1)


def test_absent_dates_with_no_fill_value_are_nat(run):
    z = zarr.create_array("in.zarr", shape=(2,), chunks=(1,), dtype="M8[s]", fill_value=None, zarr_format=2)
    z[0] = np.datetime64("2020-01-01")
    same(run.cells("in.zarr"), z[:])


@pytest.mark.parametrize(
    "change",
    [{"fill_value": "0"}, {"fill_value": 0.0}, {"dtype": "<u1"}, {"filters": [{"id": "shuffle", "elementsize": 0}]}],
)
def test_other_writers_spellings(run, change):
    zarr.create_array("in.zarr", data=np.ones(2, "u1"), zarr_format=2)
    edit("in.zarr/.zarray", lambda m: m.update(change))
    same(run.cells("in.zarr"), np.ones(2, "u1"))


def test_settings_that_only_writing_needs_may_be_left_out(run):
    cells = sample("f8", (6,))
    zarr.create_array("v3", data=cells)
    edit("v3/zarr.json", lambda m: m["codecs"][1]["configuration"].pop("checksum"))
    zarr.create_array("v2", data=cells, zarr_format=2, filters=nc.Shuffle(8))
    edit("v2/.zarray", lambda m: m["filters"][0].update(elementsize=0))
    same(run.cells("v3"), cells)
    same(run.cells("v2"), cells)


@pytest.mark.parametrize("codec", [nc.LZMA(), nc.JenkinsLookup3(), nc.Base64()])
def test_other_codecs_are_refused_by_name(run, codec):
    zarr.create_array("in.zarr", shape=(2,), dtype="f8", zarr_format=2, compressors=codec)
    assert f'codec "{codec.codec_id}" is not supported' in run("import in.zarr a", 1)


def test_chunks_may_differ_in_size(run):
    zarr.create_array("in.zarr", shape=(6,), dtype="u1", compressors=None)
    grid = {"name": "rectilinear", "configuration": {"kind": "inline", "chunk_shapes": [[[1, 2], 5]]}}
    edit("in.zarr/zarr.json", lambda m: m.update(chunk_grid=grid))
    Path("in.zarr/c").mkdir()
    for name, cells in [("0", [9]), ("2", [1, 2, 3, 4, 5])]:
        Path("in.zarr/c", name).write_bytes(bytes(cells))
    assert run.cells("in.zarr").tolist() == [9, 0, 1, 2, 3, 4]


@pytest.mark.parametrize("shards", [None, (6, 10)])
def test_zipped_stores(run, shards):
    cells = sample("i4", SHAPE)
    with zarr.storage.ZipStore("in.zip", mode="w") as store:
        zarr.create_array(store, name="p", data=cells, chunks=CHUNKS, shards=shards, compressors=None).attrs["u"] = 1
    same(run.cells("in.zip"), cells)
    run("export a out.zarr")
    assert dict(zarr.open_array("out.zarr").attrs) == {"u": 1}
    same(run.cells(shutil.make_archive("folder", "zip", base_dir="out.zarr")), cells)
    whole = Path("in.zip").read_bytes()
    at = whole.index(cells[0, :5].tobytes())
    Path("in.zip").write_bytes(whole[:at] + b"oops" + whole[at + 4 :])
    assert "checksum" in run("import in.zip b", 1)


@pytest.mark.parametrize("codec", [nc.GZip(), nc.Zlib(), nc.BZ2(), nc.Zstd(), nc.LZ4(), nc.Blosc()], ids=str)
def test_a_bomb_is_refused_under_a_memory_cap(run, codec):
    zarr.create_array("in.zarr", shape=(1 << 22,), chunks=(1 << 22,), dtype="u1", zarr_format=2, compressors=codec)
    many = {"gzip": gzip.compress, "bz2": bz2.compress}.get(codec.codec_id)
    bomb = many(bytes(1 << 24)) * 24 if many else codec.encode(np.zeros(400 << 20, "u1"))
    Path("in.zarr/0").write_bytes(bomb)
    assert "unpacks to more than the 4194304 bytes" in run("import in.zarr a", 1, memory=128)


def test_metadata_past_the_limits_is_refused_under_a_memory_cap(run):
    zarr.create_array("in.zarr", data=np.ones(2), zarr_format=2)
    for value, words in [
        ("[" * 1_000_000, "64 levels"),
        ("[" * 40 + "]" * 40, None),
        ("[" + '{"a":0},' * 7_000_000 + "0]", "256 MiB"),
        ("[" + "0," * 30_000_000 + "0]", "256 MiB"),
        ('"' + "x" * (65 << 20) + '"', "64 MiB"),
    ]:
        Path("in.zarr/.zattrs").write_text(f'{{"a": {value}}}')
        assert (words or "nested 32 deep") in run("import in.zarr g --member a", 1, memory=512)
    Path("in.zarr/.zattrs").unlink()
    edit("in.zarr/.zarray", lambda m: m.update(chunks=[1 << 40]))
    assert "limit of 2 GiB" in run("import in.zarr a", 1, memory=128)


def test_an_archive_that_claims_too_much_is_refused(run):
    np.save("a.npy", np.ones(2))
    with zipfile.ZipFile("in.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", Path("a.npy").read_bytes() + bytes(300 << 20))
    assert "its cells take only 16" in run("import in.npz a", 1, memory=128)
    zarr.create_array("in.zarr", shape=(1,), dtype=str, zarr_format=2, compressors=nc.Zlib())
    Path("in.zarr/0").write_bytes(zlib.compress(struct.pack("<II", 1, 70_000) + b"x" * 70_000))
    assert "the limit is 65536" in run("import in.zarr g --member a", 1, memory=128)
