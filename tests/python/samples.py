"""Arrays of random bits, and comparing them bit for bit."""

import numpy as np

RNG = np.random.default_rng(1)
NUMBERS = [
    "i1",
    "i2",
    "i4",
    "i8",
    "u1",
    "u2",
    "u4",
    "u8",
    "f2",
    "f4",
    "f8",
    "c8",
    "c16",
    "?",
    "M8[ns]",
    "M8[10s]",
    "m8[D]",
]


def sample(dtype, shape=(5, 7, 3)):
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return RNG.random(shape) < 0.5
    return np.frombuffer(RNG.bytes(dtype.itemsize * int(np.prod(shape))), dtype).reshape(shape)


def same(found, expected):
    expected = expected.astype(expected.dtype.newbyteorder("<"))
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape), (found.dtype, expected.dtype)
    for name in expected.dtype.names or [...]:
        assert found[name].tobytes() == expected[name].tobytes(), expected.dtype
