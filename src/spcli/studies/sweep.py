"""Price a scenario at every point of a grid."""

import itertools
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from spcli.batch.keys import KEY_BYTES, task_key
from spcli.batch.runner import Runner, Task, open_runner
from spcli.batch.store import Outcome
from spcli.engines.selection import check_size
from spcli.errors import InputError
from spcli.market.loading import load_market
from spcli.pricing import Quote, solve
from spcli.problem import Problem, resolve
from spcli.scenario.fields import SURRENDER_TYPES, Surrender
from spcli.scenario.merging import with_changes
from spcli.scenario.schema import Scenario
from spcli.scenario.sweep import CASES, axis_values, point_count
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, to_frame

if TYPE_CHECKING:
    import pandas as pd

# Every so many points, one is priced first; the others start their premium search from it. A fixed choice of
# neighbour makes the table the same however the work was split or interrupted.
ANCHOR_SPACING = 16
_BATCH_POINTS = 2000
_MOST_INPUTS = 100
_NUMBERS = ("premium", "surrender_option", "net_value", "delta")
_ERRORS = ("pruning_bound", "error_estimate")
_WORK = {
    "recursions": pa.int64(),
    "max_knots": pa.int64(),
    "max_pruning_error": pa.float64(),
    "wall_seconds": pa.float64(),
}


class Grid:
    """The points of a scenario's `[sweep]`: each case with each combination of values, the last key fastest."""

    def __init__(self, scenario: Scenario) -> None:
        if not scenario.sweep:
            raise InputError("sweep: missing; add a [sweep] table, or pass --grid KEY=VALUES", source=scenario.source)
        self.scenario = scenario
        self._base = {table: keys for table, keys in scenario.to_dict().items() if table not in ("sweep", "stresses")}
        self._cases = {
            case["name"]: {k: v for k, v in case.items() if k != "name"} for case in scenario.sweep.get(CASES, ())
        }
        self.axes: dict[str, list[Any]] = {"case": list(self._cases)} if self._cases else {}
        self.axes |= {key: axis_values(values) for key, values in scenario.sweep.items() if key != CASES}
        self.inputs: dict[str, dict[str, Any]] = {}
        """What was read from each file that a point uses."""
        self.notes: dict[str, None] = {}

    def __len__(self) -> int:
        return point_count(self.scenario.sweep)

    def labels(self, index: int) -> dict[str, Any]:
        labels = {}
        for key, values in reversed(self.axes.items()):
            index, place = divmod(index, len(values))
            labels[key] = values[place]
        return dict(reversed(labels.items()))

    def changes(self, index: int) -> dict[str, Any]:
        labels = self.labels(index)
        return self._cases.get(labels.pop("case", None), {}) | labels

    def case_keys(self) -> dict[str, list[Any]]:
        """Each key that a case sets, with its value in every case; None where the case leaves it alone."""
        keys = dict.fromkeys(key for case in self._cases.values() for key in case)
        return {key: [case.get(key) for case in self._cases.values()] for key in keys}

    def surrender_types(self, index: int) -> list[str]:
        """Those of the point, even if it is invalid in other ways."""
        kinds = self.changes(index).get("contract.surrender", self.scenario.contract.surrender)
        listed = list(kinds) if isinstance(kinds, list | tuple) else [kinds]
        valid = listed and all(kind in SURRENDER_TYPES for kind in listed)
        return listed if valid else list(self.scenario.contract.surrender)

    def resolved(self, index: int) -> tuple[Problem, tuple[Surrender, ...], float | None]:
        point = Scenario.from_dict(with_changes(self._base, self.changes(index)), self.scenario.source)
        market = load_market(point)
        check_size(problem := resolve(point, market))
        if len(self.inputs) + len(self.notes) < _MOST_INPUTS:
            self.inputs |= {json.dumps(read): read for read in market.inputs.values() if "sha256" in read}
            self.notes |= dict.fromkeys(market.notes)
        return problem, point.contract.surrender, point.contract.premium

    def problems(self, progress: Progress = silent) -> Iterator[str]:
        """What is wrong with each invalid point."""
        for index in range(len(self)):
            try:
                self.resolved(index)
            except InputError as error:
                yield f"sweep point {self.labels(index)}: {_reason(error, self.scenario)}"
            progress("checking points", index + 1, len(self))


@dataclass(frozen=True)
class SweepResult:
    columns: Columns
    axes: Mapping[str, list[Any]]
    failed_points: int
    reused_points: int
    inputs: list[dict[str, Any]]
    warnings: tuple[str, ...]

    @property
    def table(self) -> "pd.DataFrame":
        return to_frame(self.columns)


def sweep(
    scenario: Scenario,
    *,
    output: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> SweepResult:
    """Price every point of the scenario's `[sweep]`. With `output`, finished points are kept there to resume from."""
    grid = Grid(scenario)
    with using_threads(threads), open_runner(None if output is None else Path(output), scheduler, progress) as runner:
        return run_sweep(grid, runner, progress)


def run_sweep(grid: Grid, runner: Runner, progress: Progress) -> SweepResult:
    keys, valid = bytearray(), bytearray()
    for index in range(len(grid)):
        try:
            keys += task_key("price", *grid.resolved(index))
            valid.append(True)
        except InputError as error:
            reason = _reason(error, grid.scenario)
            keys += (key := task_key("invalid", reason))
            valid.append(False)
            runner.store.put(key, Outcome(error=reason))
        progress("checking points", index + 1, len(grid))

    def key_of(index: int) -> bytes:
        return bytes(keys[KEY_BYTES * index : KEY_BYTES * (index + 1)])

    def outcome_of(index: int) -> Outcome:
        return runner.store.get(key_of(index)) or Outcome(error="an input file changed during the run; run again")

    def tasks(anchors: bool) -> Iterator[Task]:
        for index in range(len(grid)):
            if valid[index] and (index % ANCHOR_SPACING == 0) == anchors:
                if runner.store.get(key_of(index)):
                    yield Task(key_of(index), price_point, ())
                    continue
                arguments = grid.resolved(index)
                near = b"" if anchors else outcome_of(index - index % ANCHOR_SPACING).result
                yield Task(task_key("price", *arguments), price_point, (*arguments, near))

    reused = sum(bool(valid[index] and runner.store.get(key_of(index))) for index in range(len(grid)))
    runner.expect("pricing points", sum(valid))
    runner.run(tasks(anchors=True))
    runner.run(tasks(anchors=False))

    table = _Table(grid)
    for batch in range(0, len(grid), _BATCH_POINTS):
        table.add([(index, outcome_of(index)) for index in range(batch, min(batch + _BATCH_POINTS, len(grid)))])
    warnings = (*grid.notes, *itertools.islice(table.warnings, 10))
    return SweepResult(table.columns(), grid.axes, table.failed, reused, list(grid.inputs.values()), warnings)


def price_point(problem: Problem, kinds: tuple[Surrender, ...], premium: float | None, near: bytes) -> bytes:
    neighbours = [Quote(**row["quote"]) for row in json.loads(near or b"[]")]
    result = solve(problem, kinds, premium, near=neighbours)
    rows = []
    for quote in result.quotes:
        own = [row for row in result.recursions if row["surrender"] == quote.surrender]
        full = [row for row in own if row["stage"] == "full"]
        work = {name: max(row[name] for row in full) for name in ("max_knots", "max_pruning_error")}
        work |= {"recursions": len(full), "wall_seconds": sum(row["wall_seconds"] for row in own)}
        rows.append({"quote": asdict(quote), "work": work, "warnings": result.warnings})
    return json.dumps(rows).encode()


def _reason(error: InputError, scenario: Scenario) -> str:
    prefix = f"{error.source}: " if error.source not in (None, scenario.source) else ""
    return prefix + "; ".join(error.problems)


def _label_type(values: list[Any]) -> Any:
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {int, float} and all(abs(value or 0) < 2**53 for value in values):
        return pa.int64() if kinds == {int} else pa.float64()
    return pa.bool_() if kinds == {bool} else pa.string()


def label_text(value: Any) -> str:
    """A swept value that is not a plain number: a list or a table is written as JSON."""
    return value if isinstance(value, str) else json.dumps(value, default=str)


class _Table:
    """Rows are packed into Arrow a batch at a time, which keeps a million points small."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._labels = {key: _label_type(values) for key, values in (grid.axes | grid.case_keys()).items()}
        numbers = dict.fromkeys((*_NUMBERS, *_ERRORS), pa.float64())
        texts = dict.fromkeys(("status", "error", "warnings"), pa.string())
        self._schema = pa.schema(self._labels | {"surrender": pa.string()} | numbers | _WORK | texts)
        self._batches: list[Any] = []
        self.failed = 0
        self.warnings: dict[str, None] = {}

    def add(self, outcomes: list[tuple[int, Outcome]]) -> None:
        rows = []
        for index, outcome in outcomes:
            labels = self._grid.labels(index) | self._grid.changes(index)
            labels = {
                key: label_text(value) if self._labels[key] == pa.string() else value for key, value in labels.items()
            }
            if outcome.error is not None:
                self.failed += 1
                failure = {"status": "failed", "error": outcome.error}
                rows += [labels | failure | {"surrender": kind} for kind in self._grid.surrender_types(index)]
                continue
            for row in json.loads(outcome.result):
                rows.append(
                    labels
                    | row["quote"]
                    | row["work"]
                    | {"status": "ok", "warnings": "; ".join(row["warnings"]) or None}
                )
                if len(self.warnings) < _MOST_INPUTS:
                    self.warnings |= dict.fromkeys(row["warnings"])
        self._batches.append(pa.RecordBatch.from_pylist(rows, self._schema))

    def columns(self) -> Columns:
        table = pa.Table.from_batches(self._batches)
        unused = [name for name in _ERRORS if table[name].null_count == len(table)]
        return {name: table[name] for name in table.column_names if name not in unused}
