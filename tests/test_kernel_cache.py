"""The cache of compiled kernels, on a small package of kernels that each test writes and edits."""

import importlib
import os
import resource
import subprocess
import sys

import numba
import pytest

from spcli.support import kernel_cache
from spcli.support.jit import kernel

SOURCES = {
    "__init__": "",
    "constants": "SHIFT = 1.0\nUNUSED = 5.0\n",
    "shapes": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    low: float\n    high: float\n",
    "schemes": "from spcli.support.jit import inlined\n@inlined\ndef scaled(x):\n    return 2.0 * x\n",
    "kernels": (
        "from spcli.support.jit import kernel\n"
        "from toy import schemes\n"
        "from toy.constants import SHIFT\n"
        "@kernel\n"
        "def total(pair):\n"
        "    return schemes.scaled(pair.high) + SHIFT\n"
    ),
}


class Toy:
    def __init__(self, folder):
        self.folder = folder / "toy"
        self.folder.mkdir()
        for name, source in SOURCES.items():
            (self.folder / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))

    def run(self):
        """Import it afresh, as a new process would: the kernel's answer, and whether it came from disk."""
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        importlib.invalidate_caches()
        total = importlib.import_module("toy.kernels").total
        return total(importlib.import_module("toy.shapes").Pair(low=3.0, high=10.0)), bool(total.stats.cache_hits)

    def files(self):
        return list((self.folder / "__pycache__").iterdir())


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache, "_warned", set())
    return Toy(tmp_path)


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("schemes", "2.0", "3.0"), (31.0, False)),
        (("constants", "1.0", "4.0"), (24.0, False)),
        (("shapes", "low: float\n    high: float", "high: float\n    low: float"), (21.0, False)),
        (("constants", "5.0", "6.0"), (21.0, True)),
        (("kernels", "@kernel", "# a remark\n@kernel"), (21.0, True)),
    ],
    ids=["callee through its module", "constant", "order of fields", "unused constant", "comment"],
)
def test_an_edit_recompiles_just_the_kernels_that_it_reaches(toy, edit, expected):
    assert toy.run() == (21.0, False)
    toy.edit(*edit)
    assert toy.run() == expected


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[:600] + bytes(512) + data[1112:]],
    ids=["empty", "truncated", "a zeroed block"],
)
def test_a_damaged_file_is_compiled_again_with_one_warning(toy, caplog, damage):
    toy.run()
    (path,) = toy.files()
    path.write_bytes(damage(path.read_bytes()))
    assert [toy.run(), toy.run()] == [(21.0, False), (21.0, True)]
    assert caplog.text.count("is damaged") == 1


def test_a_disk_that_fills_gets_one_warning_and_never_the_old_code(toy, caplog):
    toy.run()
    toy.edit("schemes", "2.0", "3.0")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        results = [toy.run(), toy.run()]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert results == [(31.0, False)] * 2 and len(toy.files()) == 1
    assert caplog.text.count("cannot keep compiled kernels (File too large)") == 1


def test_with_no_folder_to_write_in_kernels_still_run(toy, caplog, monkeypatch):
    (toy.folder / "__pycache__").write_text("a file where the folder should be")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(toy.folder / "__pycache__"))

    exec(compile("def twice(x):\n    return 2 * x", toy.folder / "constants.py", "exec"), names := {"__name__": "toy"})
    assert kernel(names["twice"])(4) == 8
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1


def test_a_numba_whose_cache_is_built_otherwise_compiles_every_time(toy, caplog, monkeypatch):
    toy.run()
    monkeypatch.setattr("numba.core.caching.CompileResultCacheImpl.rebuild", lambda self, context, data, more: None)
    assert toy.run() == (21.0, False)
    assert caplog.text.count("results are not affected") == 1


def test_a_numba_without_the_private_names_gives_the_same_answer_from_disk(toy):
    script = """
import numpy as np
from numba.core import caching, cpu
for owner, name in ((caching.Cache, "_load_overload"), (cpu.CPUTargetOptions, "_nrt")):
    delattr(next(base for base in owner.__mro__ if name in vars(base)), name)
from toy.kernels import total
from toy.shapes import Pair
print(total(Pair(np.zeros(1), np.full(1, 10.0)))[0], len(total.stats.cache_hits))
"""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    printed = [
        subprocess.check_output([sys.executable, "-c", script], cwd=toy.folder.parent, env=environment, text=True)
        for _ in range(2)
    ]
    assert printed == ["21.0 0\n", "21.0 1\n"]


def test_a_run_that_compiles_and_one_that_reads_the_kernels_agree_to_the_last_bit(tmp_path):
    """This kernel's subroutines round differently when they are optimised alone and within it."""
    script = """
import hashlib
import numpy as np
from spcli.engines.spectral.kinks import upper_envelope
y = np.linspace(-3, 3, 73)
values = 0.1 * y[:, None] ** 2 + np.random.default_rng(0).uniform(-0.5, 1.5, 4000)
print(hashlib.sha256(upper_envelope(values, np.exp(y) - 1, 0.03 - y)).hexdigest())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    cold, warm = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert cold == warm and list(tmp_path.rglob("*.nbc"))
