import json

import pandas as pd
from helpers import ROOT, sets

import spcli
from spcli.reproduction.cells import PREMIUM_TOLERANCE, TABLES
from spcli.reproduction.comparison import _published, _repeats


def test_every_published_figure_has_one_cell():
    cells = [(name, cell.panel, cell.row, cell.column) for name, table in TABLES.items() for cell in table()]
    assert sorted(cells) == sorted(key for key in _published() if key[0] != "table1")


def test_a_cell_is_checked_or_says_why_not():
    for name, table in TABLES.items():
        for cell in table():
            assert (cell.reason is None) == (cell.tolerance is not None or cell.standard_error is not None)
            assert cell.reason is None or not (
                name in ("table6", "table8") or (name, cell.panel) in (("table2", ""), ("table5", "A"))
            )


def test_the_documented_counts_are_those_of_distinct_checks():
    cells = {name: list(table()) for name, table in TABLES.items()}
    shown = sum(cell.reason is not None for table in cells.values() for cell in table)
    repeats = _repeats(cells)
    page = " ".join((ROOT / "docs/reproduction.md").read_text().split())
    assert f"checks {sum(map(len, cells.values())) - shown - len(repeats)} distinct figures" in page
    assert f"shows {shown} more" in page and f"These {len(repeats)} cells" in page
    printed = {", ".join(filter(None, key)): float(entry["published"]) for key, entry in _published().items()}
    assert all(abs(printed[again] - printed[first]) < 1e-4 for again, first in repeats.items())


def test_a_repeated_figure_counts_once_and_fails_if_any_copy_does():
    def counts(*statuses):
        first = {"table": "table2", "panel": "", "row": "r", "column": "c", "status": statuses[0]}
        again = first | {"table": "table5", "status": statuses[1], "repeats": "table2, r, c"}
        result = spcli.Reproduction([first, again], {}, 0.0, {}, ())
        return result.count("pass"), result.count("fail")

    assert [counts("pass", "pass"), counts("pass", "fail"), counts("fail", "pass")] == [(1, 0), (0, 1), (0, 1)]


def test_no_tolerance_is_widened_for_looser_pruning():
    premiums = [cell for cell in TABLES["table3"]() if cell.column == "premium"]
    assert [cell.row for cell in premiums if cell.tolerance is None] == ["eps_rel 3e-06"] * 2
    assert max(cell.tolerance or 0 for cell in premiums) == PREMIUM_TOLERANCE


def test_only_the_comparison_reads_the_published_figures():
    readers = [path.name for path in (ROOT / "src").rglob("*.py") if "published.csv" in path.read_text()]
    assert readers == ["comparison.py"]


def test_quick_cells_pass_and_a_second_call_reuses_them(cli, tmp_path):
    finished = cli("reproduce", "table1", "table8", "--quick", "-o", tmp_path)
    table = pd.read_parquet(tmp_path / "reproduction.parquet")
    assert finished.status == 0 and table.status.tolist() == ["pass"] * 12 and "112.1970" in finished.out
    page = (tmp_path / "report.html").read_text()
    assert "Table 8" in page and "numba" in page and "http" not in page
    first, again = (spcli.reproduce(["table8"], quick=True, output=tmp_path) for _ in range(2))
    assert first.run_seconds == again.run_seconds


def test_a_changed_parameter_fails_cells(cli):
    finished = cli("reproduce", "table8", "--quick", *sets("model.variance.kappa=1.5"), "--format", "json")
    statuses = {(row["row"], row["status"]) for row in json.loads(finished.out)}
    assert finished.status == 1
    assert statuses == {("Black-Scholes", "pass"), ("Heston", "fail"), ("Black-Scholes-CIR++", "pass")}


def test_list_names_every_table_and_figure(cli):
    assert len(json.loads(cli("reproduce", "--list", "--format", "json").out)) == 13
