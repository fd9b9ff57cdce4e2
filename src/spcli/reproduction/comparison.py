"""Compute the chosen cells, and only then compare them with the published figures."""

import base64
import csv
import json
import math
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from spcli.engines.singular_point.factor_lattice import RATE_SPACING, VARIANCE_SPACING
from spcli.errors import InputError
from spcli.market.loading import load_market
from spcli.problem import resolve
from spcli.reproduction.cells import TABLES, PaperCell
from spcli.reproduction.contents import TITLES
from spcli.reproduction.drawings import DRAWINGS
from spcli.reproduction.runs import Run, perform
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.scenario.loading import load
from spcli.scenario.schema import Scenario
from spcli.storage.outputs import REPORT_NAME
from spcli.storage.result import Result
from spcli.studies.validation import SIGMAS
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, to_rows
from spcli.workers.keys import task_key
from spcli.workers.runner import Runner, Task, open_runner
from spcli.workers.store import store_folder

# `quick` keeps the cells whose runs each cost no more than this.
QUICK_COST = 4.0
COLUMNS = ("table", "panel", "row", "column", "published", "computed", "difference", "tolerance", "status", "reason")


@dataclass(frozen=True)
class Reproduction(Result, command="reproduce"):
    rows: Sequence[Mapping[str, Any]]
    """One for each cell, Table 1's inputs included; `text` is the figure as printed."""
    figures: Mapping[str, Mapping[str, str]]
    """By name and file extension, in base64."""
    seconds: float
    run_seconds: Mapping[str, float]
    """For each table or figure, the time of the runs it needs; tables share runs."""
    warnings: tuple[str, ...]
    remarks: tuple[str, ...] = ()
    """How this call differed from the paper's whole."""

    @property
    def columns(self) -> Columns:
        """Table 1 holds inputs, not results, and is left out."""
        counted = [row for row in self.rows if row["table"] != "table1"]
        return {name: [row.get(name) for row in counted] for name in (*COLUMNS, "repeats")}

    def tables(self) -> dict[str, Columns]:
        return {"reproduction": self.columns}

    def attachments(self, folder: Path, figure_format: str | None) -> dict[str, bytes]:
        from spcli.reproduction.presentation import html_report

        drawn = {
            f"{name}.{figure_format}": base64.b64decode(figure[figure_format])
            for name, figure in self.figures.items()
            if figure_format
        }
        return drawn | {
            REPORT_NAME: html_report(
                self, self.figures, self.run_seconds, self.seconds, (*self.remarks, *self.warnings)
            ).encode(errors="replace")
        }

    def count(self, status: str) -> int:
        """A figure that the paper prints more than once counts once, and fails if it fails anywhere."""
        statuses: dict[str, str] = {}
        for row in to_rows(self.columns):
            figure = row["repeats"] or _address(row)
            statuses[figure] = "fail" if statuses.get(figure) == "fail" else row["status"]
        return list(statuses.values()).count(status)

    @property
    def passed(self) -> bool:
        return not self.count("fail") and not self.warnings


def baseline(overrides: Mapping[str, Any] | None = None) -> Scenario:
    """The paper's Table 1, as `spcli init` writes it."""
    with as_file(files("spcli") / "baseline.toml") as path:
        scenario = Scenario.from_dict(load(path).to_dict())
    scenario = scenario.updated({"name": "reproduction", **(overrides or {})})
    if scenario.contract.premium is not None:
        raise InputError("contract.premium: the paper's tables solve for the premium; leave it out")
    return scenario


def reproduce(
    names: Iterable[str] = (),
    *,
    quick: bool = False,
    overrides: Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Reproduction:
    """The named tables and figures, or all. With `output`, finished runs are kept there to resume from."""
    base = baseline(overrides)
    with using_threads(threads), open_runner(store_folder(output, base), scheduler, progress) as runner:
        return run_reproduction(base, chosen(names), quick, runner, overrides or {})


def chosen(names: Iterable[str]) -> list[str]:
    wanted = {name.lower() for name in names}
    if unknown := sorted(wanted - TITLES.keys()):
        raise InputError(f"{', '.join(unknown)}: not in the paper; choose from {', '.join(TITLES)}")
    return [name for name in TITLES if name in wanted or not wanted]


def run_reproduction(
    base: Scenario, names: list[str], quick: bool, runner: Runner, overrides: Mapping[str, Any]
) -> Reproduction:
    def affordable(needs: Iterable[Run]) -> bool:
        return not quick or all(run.cost <= QUICK_COST for run in needs)

    started = time.perf_counter()
    cells = {name: [cell for cell in TABLES[name]() if affordable(cell.needs)] for name in names if name in TABLES}
    drawings = {name: DRAWINGS[name] for name in names if name in DRAWINGS and affordable(DRAWINGS[name].needs)}
    needs = {name: [run for cell in cells.get(name, ()) for run in cell.needs] for name in names}
    for name, drawing in drawings.items():
        needs[name] += drawing.needs
    if not any(needs.values()) and "table1" not in names:
        raise InputError(f"--quick leaves no cell of {', '.join(names)}; run without it")
    results, failures = _perform_all(base, [run for runs in needs.values() for run in runs], runner)

    def found(run: Run) -> Any:
        return results[run]["result"]

    published = _published()
    rows = [
        _input_row(base, key, entry) for key, entry in published.items() if key[0] == "table1" and "table1" in names
    ]
    repeats = _repeats(cells)
    for name, table in cells.items():
        for cell in table:
            entry, failure = published[name, cell.panel, cell.row, cell.column], _first_failure(cell.needs, failures)
            row = _judged(name, cell, entry, failure or [found(run) for run in cell.needs])
            rows.append(row | {"repeats": repeats.get(_address(row))})
    drawn = {
        name: drawing.draw(found) for name, drawing in drawings.items() if not _first_failure(drawing.needs, failures)
    }
    return Reproduction(
        rows,
        {name: figure for name, figure in drawn.items() if figure},
        time.perf_counter() - started,
        {
            name: sum(results[run]["seconds"] for run in set(runs) - failures.keys())
            for name, runs in needs.items()
            if runs
        },
        tuple(dict.fromkeys(f"a run failed: {reason}" for reason in failures.values())),
        ("Only the quick cells were run.",) * quick
        + tuple(f"Changed from the paper: {key} = {value}" for key, value in overrides.items()),
    ).made_from(base, load_market(base))


def _address(row: Mapping[str, str]) -> str:
    return ", ".join(row[name] for name in COLUMNS[:4] if row[name])


def _repeats(cells: Mapping[str, Iterable[PaperCell]]) -> dict[str, str]:
    """For each cell whose figure an earlier one holds, by its address: the address of the first."""
    paper, first, repeats = baseline(), dict[object, str](), {}
    for name, table in cells.items():
        for cell in table:
            if cell.quote:
                runs, kind, measure = cell.quote
                figure = tuple(run.identity(paper) for run in runs), kind, measure
                address = _address({"table": name, "panel": cell.panel, "row": cell.row, "column": cell.column})
                if first.setdefault(figure, address) != address:
                    repeats[address] = first[figure]
    return repeats


def _first_failure(needs: Iterable[Run], failures: Mapping[Run, str]) -> str | None:
    return next((failures[run] for run in needs if run in failures), None)


def _perform_all(base: Scenario, wanted: list[Run], runner: Runner) -> tuple[dict[Run, Any], dict[Run, str]]:
    identities, merged = {}, dict[Any, Run]()
    for run in wanted:
        identity = identities[run] = run.identity(base)
        known = merged.get(identity, run)
        kinds = tuple(kind for kind in SURRENDER_TYPES if kind in (*run.kinds, *known.kinds))
        merged[identity] = replace(known, kinds=kinds, cost=max(run.cost, known.cost))
    tasks = {}
    for identity, run in sorted(merged.items(), key=lambda item: -item[1].cost):
        scenario = run.scenario(base)
        key = task_key(run.study.__name__, scenario.to_dict(), resolve(scenario))
        tasks[identity] = Task(key, perform, (run.study, scenario.to_dict()))
    runner.expect("running the paper's cases", len(tasks))
    runner.run(tasks.values())
    results, failures = {}, {}
    for run, identity in identities.items():
        outcome = runner.store.get(tasks[identity].key)
        assert outcome is not None
        if outcome.error is None:
            results[run] = json.loads(outcome.result)
        else:
            failures[run] = outcome.error
    return results, failures


def _published() -> dict[tuple[str, ...], dict[str, str]]:
    lines = (files("spcli.reproduction") / "published.csv").read_text().splitlines()
    entries = csv.DictReader(line for line in lines if not line.startswith("#"))
    return {tuple(entry[name] for name in COLUMNS[:4]): entry for entry in entries}


def _row(
    entry: Mapping[str, str], computed: float | None, tolerance: float | None, reason: str | None
) -> dict[str, Any]:
    published = float(entry["published"])
    difference = None if computed is None else computed - published
    status = (
        "fail"
        if difference is None
        else "shown"
        if tolerance is None
        else "pass"
        if abs(difference) <= tolerance
        else "fail"
    )
    values = *(entry[name] for name in COLUMNS[:4]), published, computed, difference, tolerance, status, reason
    return dict(zip(COLUMNS, values, strict=True)) | {"text": entry["published"]}


def _judged(name: str, cell: PaperCell, entry: Mapping[str, str], results: list[Any] | str) -> dict[str, Any]:
    if isinstance(results, str):
        return _row(entry, None, cell.tolerance, results)
    try:
        computed = float(cell.value(*results))
    except (KeyError, TypeError):
        return _row(entry, None, cell.tolerance, f"the changed scenario gives no such figure for {name}")
    tolerance = cell.tolerance
    if cell.standard_error:
        tolerance = SIGMAS * math.hypot(cell.standard_error(*results), float(entry["standard_error"]))
    return _row(entry, computed, tolerance, cell.reason)


def _input_row(base: Scenario, key: tuple[str, ...], entry: Mapping[str, str]) -> dict[str, Any]:
    tables: Any = base.to_dict() | {"variance grid scale": VARIANCE_SPACING, "rate grid scale": RATE_SPACING}
    tables["contract"].setdefault("surrender_guarantee_rate", base.contract.guarantee_rate)
    value: Any = reduce(lambda table, part: table.get(part, {}), key[2].split("."), tables)
    return _row(entry, float(value) if isinstance(value, int | float) else None, 0.0, None)
