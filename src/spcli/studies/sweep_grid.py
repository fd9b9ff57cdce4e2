"""The points of a sweep."""

import json
from collections.abc import Iterator
from typing import Any

from spcli.engines.selection import check_size
from spcli.errors import InputError, blaming
from spcli.market.calibrated import calibration_warnings
from spcli.market.life_loading import load_life_table
from spcli.market.loading import Market, load_market
from spcli.problem import Problem, resolve
from spcli.scenario.fields import SURRENDER_TYPES, Surrender
from spcli.scenario.merging import with_changes
from spcli.scenario.schema import AGES_NEED_A_TABLE, Scenario
from spcli.scenario.sweep import CASES, axis_values, point_count
from spcli.support.progress import Progress, silent

_MOST_INPUTS = 100


class SweepGrid:
    """The points of a scenario's `[sweep]`: each case with each combination of values, the last key fastest."""

    def __init__(self, scenario: Scenario) -> None:
        if not scenario.sweep:
            raise InputError("sweep: missing; add a [sweep] table, or pass --grid KEY=VALUES", source=scenario.source)
        self.scenario = scenario
        self._base = {
            table: keys
            for table, keys in scenario.to_editable().items()
            if table not in ("sweep", "stresses", "calibration", "calibrated")
        }
        self._cases = {
            case["name"]: {k: v for k, v in case.items() if k != "name"} for case in scenario.sweep.get(CASES, ())
        }
        self.axes: dict[str, list[Any]] = {"case": list(self._cases)} if self._cases else {}
        self.axes |= {key: axis_values(values) for key, values in scenario.sweep.items() if key != CASES}
        self.inputs: dict[str, dict[str, Any]] = {}
        """What was read from each file that a point uses."""
        self.notes: dict[str, None] = {}
        self._longest: tuple[float, Market] | None = None
        """The most years that any point so far has to run, with that point's market."""
        self._refuse_what_no_point_mends()

    @property
    def swept_keys(self) -> set[str]:
        return (self.axes.keys() - {"case"}) | self.case_keys().keys()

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
        years = point.contract.term - point.contract.elapsed
        if self._longest is None or years > self._longest[0]:
            self._longest = years, market
        return problem, point.contract.surrender, point.contract.premium

    def calibration_warnings(self) -> list[str]:
        """For all the points that have been resolved."""
        if self._longest is None:
            return []
        years, market = self._longest
        return calibration_warnings(self.scenario, market, ("the sweep's longest contract", years), self.swept_keys)

    def problems(self, progress: Progress = silent) -> Iterator[str]:
        """What is wrong with each invalid point."""
        for index in range(len(self)):
            try:
                self.resolved(index)
            except InputError as error:
                yield f"sweep point {self.labels(index)}: {self.reason(error)}"
            progress("checking points", index + 1, len(self))

    def reason(self, error: InputError) -> str:
        prefix = f"{error.source}: " if error.source not in (None, self.scenario.source) else ""
        return prefix + "; ".join(error.problems)

    def _refuse_what_no_point_mends(self) -> None:
        """A fault of the life table is the scenario's own, unless the sweep changes that table."""
        keys, scenario = self.swept_keys, self.scenario
        if any(key.partition(".")[0] == "mortality" for key in keys):
            return
        with blaming(scenario.source):
            if "contract.issue_age" in keys and not scenario.states_mortality:
                raise InputError(f"mortality: missing; {AGES_NEED_A_TABLE}")
            if not keys & {"contract", "contract.issue_age"}:
                scenario.require_age()
            load_life_table(scenario)
