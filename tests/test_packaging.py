import re
import shutil
import subprocess
import sys
import tomllib

import pytest
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.version import Version


def test_the_lowest_versions_that_are_tested_are_the_stated_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pinned = dict(re.findall(r"^(\S+)==(\S+)", (ROOT / "constraints-lowest.txt").read_text(), re.MULTILINE))
    stated = list(map(Requirement, project["dependencies"] + project["optional-dependencies"]["cluster"]))
    for requirement in stated:
        (bound,) = (limit.version for limit in requirement.specifier if limit.operator == ">=")
        assert Version(pinned[requirement.name]) == Version(bound), requirement.name
    # A user who has the lowest of ours gets the newest of what that pulls in, so the test must too.
    assert pinned.keys() == {requirement.name for requirement in stated}


def test_the_layer_check_fails_on_an_upward_import(tmp_path):
    pytest.importorskip("importlinter")
    shutil.copytree(ROOT / "src/spcli", tmp_path / "spcli", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / "spcli/workers/store.py").open("a") as source:
        source.write("def planted():\n    from spcli.report import console\n")
    script = "from importlinter.cli import lint_imports_command; lint_imports_command(['--no-cache'])"
    checked = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert checked.returncode == 1 and "spcli.workers is not allowed to import spcli.report" in checked.stdout
