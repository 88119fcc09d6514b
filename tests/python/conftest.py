"""Each test runs in an empty folder. SHELLARRAY_COMMAND is the path of the command."""

import os
import resource
import subprocess

import numpy as np
import pytest


class Command:
    def __init__(self):
        self.path = os.environ["SHELLARRAY_COMMAND"]

    def __call__(self, line, status=0, memory=None):
        """What it printed on standard error. `memory` caps its data, in MiB."""

        def cap():
            resource.setrlimit(resource.RLIMIT_DATA, (memory << 20, memory << 20))

        words = [self.path, *line.split()]
        done = subprocess.run(
            words, capture_output=True, text=True, timeout=120, preexec_fn=memory and cap, check=False
        )
        assert done.returncode == status, done.stderr
        return done.stderr

    def cells(self, source):
        self(f"import {source} a --force")
        self("export a a.npy --force")
        return np.load("a.npy")


@pytest.fixture
def run():
    return Command()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
