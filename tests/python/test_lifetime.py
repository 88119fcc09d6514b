"""Commits, readers, threads, forks and signals."""

import copy
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import shellarray as sa


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", f"import shellarray as sa\n{code}"],
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
        **options,
    )


def test_with_commits_or_rolls_back():
    with sa.create("a", 2) as a:
        a[0] = 1
    with pytest.raises(KeyError), sa.open("a", "r+") as a:
        a[0] = 2
        with a.transaction():
            a[1] = 3
        with pytest.raises(ZeroDivisionError), a.transaction():
            a[1] = 4
            a[0] = 1 / 0
        assert a[:].tolist() == [2, 3]
        a[0] = 5
        raise KeyError
    assert sa.open("a")[:].tolist() == [2, 3] and os.listdir() == ["a"]


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("a = sa.open('a', 'r+'); a[0] = 1", 1),
        ("sa.open('a', 'r+')[0] = 1; assert sa.open('a')[0] == 1", 1),
        ("a = sa.open('a', 'r+'); a[0] = 1; loop = [a]; loop.append(loop); raise SystemExit", 1),
        ("a = sa.open('a', 'r+'); a[0] = 1; 1 / 0", 0),
        ("def main():\n a = sa.open('a', 'r+'); a[0] = 1; raise KeyboardInterrupt\nmain()", 0),
        ("import sys; sys.last_value = KeyError(); a = sa.open('a', 'r+'); a[0] = 1", 1),
        ("import os; a = sa.open('a', 'r+'); a[0] = 1; os._exit(0)", 0),
    ],
)
def test_a_forgotten_writer_commits_unless_the_program_fails(code, expected):
    sa.create("a", 1).close()
    python(code)
    assert sa.open("a")[0] == expected


def test_a_reader_keeps_its_commit_until_it_is_refreshed():
    with sa.create_group("g") as g:
        g["t"] = [1]
        g.commit()
        reader = sa.open("g")
        t, kept, pickled = reader["t"], copy.deepcopy(reader["t"]), pickle.dumps(reader["t"])
        g["t"].append(2)
        assert not reader.refresh() and t.shape == (1,)
        g.commit()
        assert reader.refresh() and t[:].tolist() == [1, 2] and t.token == g.token
        reader.close()
        assert kept[:].tolist() == pickle.loads(pickled)[:].tolist() == [1]
        for writer in g, g["t"]:
            with pytest.raises(TypeError, match="a writer cannot be pickled"):
                pickle.dumps(writer)
        kept.close()
    with pytest.raises(sa.CommitGoneError):
        pickle.loads(pickled)


def in_a_fork(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    return child


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_keeps_the_commit_or_raises_and_never_writes():
    a = sa.create("a", data=np.ones(100_000))
    early, late = sa.open("a"), sa.open("a")
    a[:] = 2
    has_read, has_moved = (multiprocessing.get_context("fork").Event() for _ in range(2))

    def first():
        assert early[0] == 1
        for wrong in a.commit, lambda: a[0]:
            with pytest.raises(ValueError, match="before a fork"):
                wrong()
        a.close()
        has_read.set()
        assert has_moved.wait(30) and early[:].sum() == 100_000

    def second():
        assert has_moved.wait(30)
        with pytest.raises(sa.CommitGoneError):
            late[0]
        assert late.refresh() and late[0] == 3

    child = in_a_fork(first)
    assert has_read.wait(30) and sa.open("a")[0] == 1
    early.close()
    late.close()
    a.close()
    has_moved.set()
    child.join()
    late = sa.open("a")
    has_moved.clear()
    other = in_a_fork(second)
    late.close()
    sa.open("a", "r+")[:] = 3
    has_moved.set()
    other.join()
    assert (child.exitcode, other.exitcode) == (0, 0)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_view_keeps_its_commit_in_a_forked_child():
    sa.create("a", data=np.ones((64, 64))).close()
    views, has_moved = [sa.open("a").tile_at((0, 0))[1]], multiprocessing.get_context("fork").Event()

    def check():
        assert has_moved.wait(30) and views[0].max() == 1

    child = in_a_fork(check)
    views.clear()
    sa.open("a", "r+")[...] = 7
    has_moved.set()
    child.join()
    sa.open("a", "r+").close()
    assert (child.exitcode, os.listdir()) == (0, ["a"])


def test_threads_share_a_writer_and_a_reader():
    a = sa.create("a", (0, 5000), "i4")
    reader = sa.open("a")

    def work(n):
        for _ in range(30):
            a.append(np.full(5000, n))
            a.commit()
            reader.refresh()
            for rows in reader[-3:], a[-3:]:
                assert (rows == rows[:, :1]).all()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert np.bincount(a[:, 0]).tolist() == [30] * 4


def test_closing_under_other_threads_gives_them_an_error():
    for mode in "r+", "r":
        sa.create("a", data=np.ones((1000, 1000)), overwrite=True).close()
        a = sa.open("a", mode)

        def work(_, a=a):
            with pytest.raises(ValueError, match="closed"):
                while True:
                    assert a[...].min() == 1

        with ThreadPoolExecutor(3) as pool:
            results = pool.map(work, range(3))
            a[...]
            a.close()
            list(results)


def test_a_long_call_lets_other_threads_run_and_ctrl_c_stops_it():
    """The assignment would write a terabyte."""
    a = sa.create("a", (2**20, 2**20), "u1")
    with a.transaction():
        a[0, 0] = 5

    def interrupt():
        while os.stat("a").st_blocks < 20_000:
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        a[...] = 1
    assert a[0, :2].tolist() == [5, 0]
    a.close()
    sa.open("a").verify()
    assert len(list(sa.open("a").stored_tiles())) == 1


def test_a_handler_that_uses_the_writer_gets_an_error_and_no_deadlock():
    done = python(
        "import signal\na = sa.create('a', (2**20, 2**20), 'u1')\nsignal.signal(signal.SIGALRM, lambda *_: a.commit())\n"
        "signal.setitimer(signal.ITIMER_REAL, 0.2)\na[...] = 1"
    )
    assert "RuntimeError: a signal's handler cannot use a writer" in done.stderr


def test_a_limit_on_the_file_is_an_os_error_with_its_number():
    done = python(
        "import errno, resource\na = sa.create('a', (0, 1000))\nresource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20,) * 2)\n"
        "a.append([1] * 1000); a.commit()\ntry:\n for _ in range(999): a.append([1] * 1000); a.commit()\n"
        "except OSError as error: print(error.errno == errno.EFBIG); a.rollback()"
    )
    assert done.stdout == "True\n", done.stderr
    assert sa.open("a")[:].min() == 1
