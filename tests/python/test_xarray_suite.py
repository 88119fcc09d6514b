"""Xarray's own tests of a backend, from the release that `requirements.txt` pins."""

import contextlib

import pytest
from xarray.tests import test_backends
from xarray.tests.conftest import time_unit, use_dask  # noqa: F401

import shellarray.xarray

NO_CHARACTERS = "strings are stored whole, with a fixed width, and never as arrays of characters"
CANNOT_PASS = {
    "test_write_store": "it writes through a store of Xarray's, which has no commit",
    "test_encoding_unlimited_dims": "every axis can grow, so none is marked as unlimited",
    "test_roundtrip_cftime_datetime_data": "it expects whole days as the unit, which a later append may not fit",
    "test_roundtrip_string_encoded_characters": NO_CHARACTERS,
    "test_roundtrip_string_with_fill_value_nchar": NO_CHARACTERS,
    "test_encoding_kwarg_fixed_width_string": NO_CHARACTERS,
}


class TestBackend(test_backends.CFEncodedBase):
    engine = "shellarray"

    def save(self, dataset, path, mode="w", **options):
        shellarray.xarray.write(dataset, path, overwrite=mode == "w", update=mode == "a", **options)

    @contextlib.contextmanager
    def create_store(self):
        raise NotImplementedError

    @pytest.fixture(autouse=True)
    def mark(self, request):
        if reason := CANNOT_PASS.get(request.node.originalname):
            request.applymarker(pytest.mark.xfail(reason=reason))
