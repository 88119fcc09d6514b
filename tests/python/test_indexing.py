"""Indexing, compared with NumPy's on random keys: the results, their types, and the exceptions."""

import tempfile
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

import shellarray as sa

SEEDED = settings(
    max_examples=1500, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
SHAPES = npst.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=7)


@pytest.fixture(scope="module")
def group():
    with tempfile.TemporaryDirectory() as folder, sa.create_group(f"{folder}/g") as g:
        yield g


def stored(group, data, model):
    group.rollback()
    chunks = data.draw(
        st.none() | st.tuples(*[st.sampled_from([1, 2, 4, 64])] * min(model.ndim, 2), *[st.just(2)] * (model.ndim - 2))
    )
    return group.create_array("a", data=model, chunks=chunks)


def parts(shape):
    """Any part of a key, right or wrong."""
    index, lengths = st.integers(-4, 4), st.sampled_from([*shape, 1, 2])
    end = st.none() | st.integers(-9, 9) | st.just(2**70)
    arrays = npst.arrays(
        st.sampled_from(["i8", "i1"]),
        npst.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=3),
        elements=st.integers(-2, 1),
    )
    masks = st.lists(lengths, min_size=1, max_size=2).flatmap(lambda lengths: npst.arrays(bool, tuple(lengths)))
    slices = st.builds(slice, end, end, st.none() | st.integers(-4, 4))
    odd = st.sampled_from([None, None, ..., ..., True, False, np.True_, np.uint8(1), [], 1.0, "x", [0.5], np.zeros(1)])
    return st.one_of(index, slices, slices, arrays, arrays.map(np.ndarray.tolist), masks, odd)


def keys(shape):
    valid = npst.basic_indices(shape, allow_newaxis=True) | npst.arrays(bool, shape)
    if shape and all(shape):
        valid |= npst.integer_array_indices(shape)
    return valid | parts(shape) | st.lists(parts(shape), max_size=len(shape) + 1).map(tuple)


def outcome(work):
    """Its result, or what kind of exception it raised."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return work()
    except (IndexError, ValueError, TypeError, OverflowError) as error:
        return type(error)


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, type):
        assert found is expected
    elif expected is not None:
        assert (found.dtype, found.shape, found.tolist()) == (expected.dtype, expected.shape, expected.tolist())


def has_a_zero_step(key):
    """With two faults in one key, NumPy may name either."""
    return isinstance(key, tuple) and any(isinstance(part, slice) and part.step == 0 for part in key)


@SEEDED
@given(st.data(), SHAPES)
def test_reading(group, data, shape):
    model = np.arange(np.prod(shape), dtype="i4").reshape(shape)
    a, key = stored(group, data, model), data.draw(keys(shape).filter(lambda key: not has_a_zero_step(key)))
    assert_same(outcome(lambda: a[key]), outcome(lambda: model[key]))


@SEEDED
@given(st.data(), SHAPES)
def test_writing(group, data, shape):
    model = np.arange(np.prod(shape), dtype="i2").reshape(shape)
    a, key = stored(group, data, model), data.draw(keys(shape).filter(lambda key: not has_a_zero_step(key)))
    picked = outcome(lambda: model[key])
    values = st.sampled_from([0, 7, 2.9, np.int64(5)])
    if not isinstance(picked, type):
        like = st.just(picked.shape) | npst.broadcastable_shapes(picked.shape, min_side=0, max_side=2)
        arrays = like.map(lambda shape: np.arange(np.prod(shape))[::-1].reshape(shape) * 1.5)
        values |= (
            arrays
            | arrays.map(lambda array: array.tolist())
            | st.sampled_from([1 << 20, np.int64(1 << 20), "3", "x", None])
        )
    value = data.draw(values)
    found, expected = outcome(lambda: a.__setitem__(key, value)), outcome(lambda: model.__setitem__(key, value))
    # One mask for every axis is a case apart in NumPy, with a TypeError for values of two axes or more.
    if np.ndim(value) > 1 and expected is TypeError and np.ndim(picked) == 1:
        return
    assert_same(found, expected)
    assert a[...].tolist() == model.tolist() or expected is not None


@SEEDED
@given(st.data(), npst.array_shapes(min_dims=1, max_dims=4, max_side=7))
def test_outer_indexing(group, data, shape):
    model = np.arange(np.prod(shape), dtype="f4").reshape(shape)
    a = stored(group, data, model)
    along = [
        st.integers(-n, n - 1) | st.slices(n) | st.lists(st.integers(-n, n - 1), max_size=5) | npst.arrays(bool, n)
        for n in shape
    ]
    key = data.draw(st.tuples(*along))
    picks = [np.arange(n)[part] for n, part in zip(shape, key, strict=True)]
    whole = np.ix_(*map(np.atleast_1d, picks))
    expected = model[whole].reshape([pick.size for pick in picks if pick.ndim])[()]
    assert_same(a.oindex[key], expected)
    a.oindex[key] = -expected
    model[whole] = -model[whole]
    assert_same(a[...], model)


def test_a_selection_costs_what_it_selects():
    """The box around these has 10**12 cells."""
    with sa.create("a", (10**6, 10**6), "u1") as a:
        ends = [0, 10**6 - 1]
        a[ends, ends] = [1, 2]
        a.oindex[ends, [5]] = 3
        a[::999_999, 7::999_990] = 4
        assert a.oindex[ends, [0, 5, 7, -1]].tolist() == [[1, 3, 4, 0], [0, 3, 4, 2]]
        assert a[::-999_999, ::999_999].tolist() == [[0, 2], [1, 0]]
        a[1:-1] = 0
        a.commit()
        assert len(list(a.stored_tiles())) == 4


def test_comparisons_are_by_cell_and_a_boundless_selection_is_refused():
    with sa.create_group("g") as g:
        a = g.create_array("a", data=[[1, 2], [3, 1]])
        a[a != 1] = 9
        a[a < 2] = 0
        assert 9 in a and g.pop("a").tolist() == [[0, 9], [9, 0]] and not g
        with pytest.raises(sa.TooLargeError):
            g.create_grid("marks")[0 : 2**60 : 2, 0] = 0
