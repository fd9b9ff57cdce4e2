"""Price a scenario at every point of a grid."""

import itertools
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from spcli.errors import InputError
from spcli.market.loading import load_common_market
from spcli.pricing import Quote, solve, with_time_step_errors
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.scenario.loading import ScenarioSource, as_scenario
from spcli.storage.result import Result
from spcli.studies.sweep_grid import SweepGrid
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns
from spcli.workers.keys import KEY_BYTES, task_key
from spcli.workers.runner import Runner, Task, open_runner
from spcli.workers.store import Outcome, store_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Every so many points, one is priced first; the others start their premium search from it. A fixed choice of
# neighbour makes the table the same however the work was split or interrupted.
ANCHOR_SPACING = 16
MOST_KEYS_DRAWN = 2
_BATCH_POINTS = 2000
_MOST_WARNINGS = 100
_NUMBERS = ("premium", "surrender_option", "net_value", "delta")
# Errors and answers that only some scenarios have. A column of them that stays empty is left out.
_OPTIONAL = tuple(field.name for field in fields(Quote) if field.default is None and field.name != "premium_slope")
_WORK = {
    "recursions": pa.int64(),
    "max_knots": pa.int64(),
    "max_pruning_error": pa.float64(),
    "wall_seconds": pa.float64(),
}


@dataclass(frozen=True)
class SweepResult(Result, command="sweep"):
    columns: Columns
    axes: Mapping[str, list[Any]]
    failed_points: int
    reused_points: int
    inputs: list[dict[str, Any]]
    warnings: tuple[str, ...]
    measure: str = "premium"
    """The column that answers the scenario's question."""

    def tables(self) -> dict[str, Columns]:
        return {"sweep": self.columns}

    def plots(self) -> dict[str, "Figure"]:
        if len(self.axes) > MOST_KEYS_DRAWN:
            return {}
        from spcli.studies.sweep_figure import sweep_figure

        name = self.origin.scenario.name if self.origin else ""
        return {"sweep": sweep_figure(name, self.table, self.axes, self.measure)}


def sweep(
    scenario: ScenarioSource,
    *,
    output: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> SweepResult:
    """Price every point of the scenario's `[sweep]`. With `output`, finished points are kept there to resume from."""
    scenario = as_scenario(scenario)
    grid = SweepGrid(scenario)
    with using_threads(threads), open_runner(store_folder(output, scenario), scheduler, progress) as runner:
        return run_sweep(grid, runner, progress)


def run_sweep(grid: SweepGrid, runner: Runner, progress: Progress) -> SweepResult:
    keys, valid = bytearray(), bytearray()
    for index in range(len(grid)):
        try:
            keys += task_key("price", *grid.resolved(index))
            valid.append(True)
        except InputError as error:
            reason = grid.reason(error)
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
                yield Task(task_key("price", *arguments), price_point, (*arguments, near, True))

    reused = sum(bool(valid[index] and runner.store.get(key_of(index))) for index in range(len(grid)))
    runner.expect("pricing points", sum(valid))
    runner.run(tasks(anchors=True))
    runner.run(tasks(anchors=False))

    table = _Table(grid)
    for batch in range(0, len(grid), _BATCH_POINTS):
        table.add([(index, outcome_of(index)) for index in range(batch, min(batch + _BATCH_POINTS, len(grid)))])
    failed = [f"{table.failed:,} of {len(grid):,} points failed; their rows give the reasons"] * bool(table.failed)
    warnings = (
        *failed,
        *grid.notes,
        *grid.calibration_warnings(),
        *_idle_keys(grid, keys, valid),
        *itertools.islice(table.warnings, 10),
    )
    inputs, scenario, measure = list(grid.inputs.values()), grid.scenario, _measure(grid)
    result = SweepResult(table.columns(measure), grid.axes, table.failed, reused, inputs, warnings, measure)
    return result.made_from(scenario, load_common_market(scenario), swept_files=inputs)


def _measure(grid: SweepGrid) -> str:
    unknown = grid.scenario.contract.solve_for
    if unknown != "premium" and "contract.solve_for" not in grid.swept_keys:
        return unknown
    return (
        "premium"
        if grid.scenario.contract.premium is None and "contract.premium" not in grid.swept_keys
        else "net_value"
    )


def _idle_keys(grid: SweepGrid, keys: bytearray, valid: bytearray) -> Iterator[str]:
    """Name each swept key along which every point is the same task."""
    tasks = np.frombuffer(keys, np.uint8).reshape(*map(len, grid.axes.values()), KEY_BYTES)
    for axis, (key, values) in enumerate(grid.axes.items()):
        if key == f"contract.{_measure(grid)}":
            yield f"{key} has no effect in this scenario: it is what contract.solve_for solves for"
        elif any(valid) and any(value != values[0] for value in values) and (tasks == tasks.take([0], axis)).all():
            yield f"{key} has no effect in this scenario: all its values give the same result"


def price_point(
    problem: Problem, kinds: tuple[Surrender, ...], premium: float | None, near: bytes, measured: bool = False
) -> bytes:
    """If `measured`, a lattice's quotes get their time-step error."""
    neighbours = [Quote(**row["quote"]) for row in json.loads(near or b"[]")]
    result = solve(problem, kinds, premium, near=neighbours)
    if measured:
        result = with_time_step_errors(problem, result)
    rows = []
    for quote in result.quotes:
        own = [row for row in result.recursions if row["surrender"] == quote.surrender]
        full = [row for row in own if row["stage"] == "full"]
        # A type with no date to choose on is answered by the recursion of NS.
        work = {name: max((row[name] for row in full), default=None) for name in ("max_knots", "max_pruning_error")}
        work |= {"recursions": len(full), "wall_seconds": sum(row["wall_seconds"] for row in own)}
        rows.append({"quote": asdict(quote), "work": work, "warnings": result.warnings})
    return json.dumps(rows).encode()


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

    def __init__(self, grid: SweepGrid) -> None:
        self._grid = grid
        self._labels = {key: _label_type(values) for key, values in (grid.axes | grid.case_keys()).items()}
        numbers = dict.fromkeys((*_NUMBERS, *_OPTIONAL), pa.float64())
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
                if len(self.warnings) < _MOST_WARNINGS:
                    self.warnings |= dict.fromkeys(row["warnings"])
        self._batches.append(pa.RecordBatch.from_pylist(rows, self._schema))

    def columns(self, measure: str) -> Columns:
        table = pa.Table.from_batches(self._batches)
        unused = [name for name in _OPTIONAL if table[name].null_count == len(table) and name != measure]
        return {name: table[name] for name in table.column_names if name not in unused}
