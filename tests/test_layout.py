"""The rules of the source tree that the layers' check does not cover."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter

from helpers import ROOT

from spcli.scenario.contract import ContractTerms

SOURCE = ROOT / "src/spcli"


def test_no_import_goes_round_in_a_circle():
    """Those inside functions, and those for types alone, count too."""
    paths = {".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): path for path in SOURCE.rglob("*.py")}
    imports = {module.removesuffix(".__init__"): set() for module in paths}
    for module, path in zip(imports, paths.values(), strict=True):
        for node in ast.walk(ast.parse(path.read_text())):
            for name in (
                (f"{node.module}.{each.name}" for each in node.names) if isinstance(node, ast.ImportFrom) else ()
            ):
                imports[module] |= {name if name in imports else node.module} & imports.keys()
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_no_engine_names_a_contracts_key_or_term():
    # The fund is the engines' own variable, and a sum has terms too.
    keys = set(ContractTerms.model_fields) - {"fund", "term"}
    words = re.compile(
        "|".join([*keys, "guarantee", "lapse", "ratchet", "withdraw", "death", r"\bfees?\b"]), re.IGNORECASE
    )
    assert {
        path.name: found for path in SOURCE.glob("engines/**/*.py") if (found := words.findall(path.read_text()))
    } == {}


def test_no_two_public_classes_share_a_name():
    names = Counter(
        name
        for path in SOURCE.rglob("*.py")
        for name in re.findall(r"^class ([A-Z]\w+)", path.read_text(), re.MULTILINE)
    )
    assert [name for name, count in names.items() if count > 1] == []
