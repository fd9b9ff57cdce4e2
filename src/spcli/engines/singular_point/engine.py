"""The singular-point engine: a chain, the recursion over it, and what is known of its errors."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from spcli.contract import Kind
from spcli.engines.base import Engine, Surface, Valuation, WithEmptyFund
from spcli.engines.recent import Recent
from spcli.engines.singular_point.chain import Chain, build_chain
from spcli.engines.singular_point.coarsening import halved, roughened, step_reference_runs
from spcli.engines.singular_point.layer import Layer
from spcli.engines.singular_point.price_bound import price_reach
from spcli.engines.singular_point.recursion import recurse
from spcli.engines.singular_point.schedule import build_schedule
from spcli.engines.singular_point.stepping import ChainStepper
from spcli.engines.singular_point.surface import GAMMA_REACH, LatticeSurface
from spcli.problem import Problem
from spcli.support.arrays import Floats
from spcli.support.progress import Progress, silent

# Warn when a fallback touches more than this share of the probability, on average over the steps.
NOTABLE_MASS = 0.01
# Beyond this many steps a year, the default tolerances let pruning rival the time step's error.
MANY_STEPS = 100
# Nodes rarer than this feel the end of the grid; nodes with a wider tolerance are pruned too hard to read.
LEAST_WEIGHT = 1e-7
MOST_WIDENING = 100.0

_chains: Recent[Chain] = Recent(4)


def forget_chains() -> None:
    _chains.clear()


class SingularPointEngine:
    error_is_bound = True
    is_smooth = False

    def __init__(self, problem: Problem, staged: bool = True) -> None:
        """`staged=False` merges all of a node's branches at once: the plain variant that benchmarks race."""
        self._problem, self._staged = problem, staged

    @cached_property
    def chain(self) -> Chain:
        model, numerics = replace(self._problem.model, dividend_yield=0.0), self._problem.numerics
        schedule = build_schedule(self._problem)
        key = (
            model,
            numerics.lattice,
            schedule.steps_per_year,
            schedule.lengths.tobytes(),
            schedule.date_levels.tobytes(),
        )
        return _chains.get(key, lambda: build_chain(model, schedule, numerics.lattice))

    @cached_property
    def _stepper(self) -> ChainStepper:
        return ChainStepper(self._problem, self.chain, self._staged)

    @property
    def price_resolution(self) -> float:
        numerics = self._problem.numerics
        return self._problem.contract.scale * max(numerics.eps_abs + 400 * numerics.eps_rel, 1e-9)

    def coarser(self) -> Engine:
        return SingularPointEngine(halved(self._problem))

    def reference_runs(self) -> list[tuple[Problem, float]]:
        return step_reference_runs(self._problem)

    def rough(self) -> Engine | None:
        cheaper = roughened(self._problem)
        return SingularPointEngine(cheaper) if cheaper else None

    def value(
        self,
        kind: Kind,
        price: float,
        keep: Collection[int] = (),
        progress: Progress = silent,
        slope: float = 1.0,
    ) -> Valuation:
        problem, chain = self._problem, self.chain
        contract, model = problem.contract, problem.model
        recursion = recurse(problem, self._stepper, kind, price, keep, progress)
        surfaces = {date: self._surface(date, *layers) for date, layers in recursion.layers.items()}
        start = surfaces[0].at(contract.fund, model.variance.start, model.rate.start)
        error_abs, error_rel = recursion.layers[0].funded.errors[chain.root]
        net_value, errors = float(start.value) - contract.paid_today(price), recursion.errors

        def price_bound(answer: float) -> float:
            error = error_abs + error_rel * contract.fund
            down, up = price_reach(chain, problem.sold(kind, price), errors, error + np.array([-net_value, net_value]))
            return float(max(answer - (price - down), price + up - answer))

        by_step = {**self._chain_by_step(), **recursion.by_step}
        return Valuation(
            net_value=net_value,
            delta=float(start.delta),
            error=float(error_abs + error_rel * max([contract.fund, *problem.other_funds])),
            surfaces={date: surfaces[date] for date in keep},
            statistics={
                "lattice": problem.numerics.lattice,
                "steps_per_year": chain.schedule.steps_per_year,
                "max_nodes": int(by_step["nodes"].max()),
                "max_knots": int(by_step["max_knots"].max()),
                "mean_knots": float(np.average(by_step["mean_knots"], weights=by_step["nodes"])),
                "max_pruning_error": float(by_step["pruning_error"].max()),
                "curve_residual": float(by_step["curve_residual"].max()),
                "martingale_residual": float(by_step["martingale_residual"].max()),
                "projected_mass": float(by_step["projected_mass"].mean()),
                "unmatched_mass": float(by_step["unmatched_mass"].mean()),
                "truncated_mass": float(by_step["truncated_mass"].sum()),
            },
            by_step=by_step,
            warnings=self._warnings(by_step),
            price_bound=None if contract.outline.has_costs or contract.outline.no_bound else price_bound,
        )

    def _surface(self, date: int, layer: Layer, if_empty: Layer | None = None) -> Surface:
        if if_empty:
            return WithEmptyFund(self._surface(date, layer), self._surface(date, if_empty))
        level = int(self.chain.schedule.date_levels[date])
        span = self.chain.span(level)
        weights, widening = self.chain.node_weights[span], self._stepper.tolerances.widening[span]
        resolved = (weights >= LEAST_WEIGHT) & (widening <= MOST_WIDENING)
        # Close to a kink the curvature is narrow, and the steps are short in proportion.
        pace = self.chain.schedule.starting_length * self.chain.schedule.steps_per_year if date == 0 else 1.0
        return LatticeSurface(layer, *self.chain.nodes(level), resolved, GAMMA_REACH * min(1.0, 2 * pace**0.5))

    def _chain_by_step(self) -> dict[str, Floats]:
        chain, discount = self.chain, self._problem.contract.discount
        lengths, levels = chain.schedule.lengths, chain.schedule.date_levels[1:]
        fitted = chain.unshifted_bonds[1:] * np.exp(-np.cumsum(chain.fit_shifts(discount)))
        curve_residual = np.zeros(len(lengths))
        curve_residual[levels - 1] = np.abs(fitted[levels - 1] / discount[1:] - 1)
        return {
            "time": np.cumsum(lengths) - lengths,
            "nodes": np.diff(chain.offsets[:-1]).astype(float),
            "curve_residual": curve_residual,
            "martingale_residual": chain.martingale_residuals,
            "projected_mass": chain.projected_mass,
            "unmatched_mass": np.maximum(chain.variance.unmatched_mass, chain.rate.unmatched_mass),
            "truncated_mass": chain.variance.truncated_mass + chain.rate.truncated_mass,
        }

    def _warnings(self, by_step: dict[str, Floats]) -> tuple[str, ...]:
        model, asked = self._problem.model, self._problem.numerics.steps_per_year
        advice = 'raise numerics.steps_per_year or compare with engine = "spectral"'
        warnings = [
            f"Feller's condition fails for the {name} (2 kappa theta / sigma^2 = {factor.feller_ratio:.2g}), "
            f"so the lattice converges slowly; {advice}"
            for name, factor in (("variance", model.variance), ("rate factor", model.rate))
            if factor.feller_ratio < 1 and self._problem.numerics.lattice != "second-order"
        ]
        if (used := self.chain.schedule.steps_per_year) != asked:
            warnings.append(f"numerics.steps_per_year was raised from {asked} to {used} to meet every contract date")
        numerics = self._problem.numerics
        if used > MANY_STEPS and used * (numerics.eps_abs + 1000 * numerics.eps_rel) > MANY_STEPS * 1.1e-3:
            warnings.append(
                f"pruning errors add up over {used} steps a year and can outweigh the finer step; "
                f"divide numerics.eps_abs and eps_rel by {used // 24} or more"
            )
        if (mass := by_step["projected_mass"].mean()) > NOTABLE_MASS:
            warnings.append(f"the variance-rate correlation was cut back on {mass:.1%} of the probability; {advice}")
        if (mass := by_step["unmatched_mass"].mean()) > 10 * NOTABLE_MASS:
            warnings.append(f"the lattice misses a factor's variance on {mass:.0%} of the probability; {advice}")
        return tuple(warnings)
