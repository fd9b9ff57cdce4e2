"""The events' operations on many policies at once. Any share or amount but a shift may be a vector over columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from spcli.contract.operations import Payoff, Profile
from spcli.contract.value import is_any
from spcli.engines.base import Sensitivities
from spcli.engines.stacked.grids import Reals, StackGrid, Window, drawing_down, first_period_weights, moving, renoding
from spcli.engines.stacked.kernels import add_moved, envelope, read_funds
from spcli.engines.switching import Pieces, while_staying
from spcli.support.arrays import Floats, Ints


class Part(NamedTuple):
    """weight x modes(log F + move). Weights and moves wait, so that one pass over the modes applies them all."""

    modes: Reals
    weight: Floats
    move: Floats
    began: tuple[Reals, int] | None = None
    """If it was the same at every node so many periods later, those modes. Waiting claims are such."""


class Values(NamedTuple):
    """slope x F + level + the sum of the parts, for each column."""

    window: Window
    slope: Floats
    level: Floats
    parts: tuple[Part, ...]

    def modes(self) -> Reals:
        """Of all but the slope."""
        grid, columns = self.window.grid, len(self.slope)
        out = np.zeros((grid.modes, 2, grid.nodes, columns), grid.precision)
        work, turn = np.empty((4, columns)), np.empty((3, columns), grid.precision)
        for part in self.parts:
            add_moved(part.modes, part.weight, part.move, grid.frequency, work, turn, out)
        out[0, 0] += self.level
        return out

    def read(self, waves: Floats) -> Floats:
        """(points, nodes, columns), the slope left out."""
        modes = self.modes()
        return (waves @ modes.reshape(waves.shape[1], -1)).reshape(-1, *modes.shape[2:])


def at_todays_state(value: Values, funds: Floats) -> Floats:
    """(funds, columns), with both factors where they start."""
    grid, origin = value.window
    variance, rate = (nodes.basis(np.array([nodes.factor.start]))[0] for nodes in (grid.variance, grid.rate))
    return np.kron(variance, rate) @ value.read(grid.waves(np.log(funds) - origin)) + np.outer(funds, value.slope)


class Stack:
    """The backward recursion's stepper.

    `shifts` and `yields` are (periods, columns): the integrals of the curve's shift and of the fund's yield. Each
    period is its `spans` times `period` long, but for `today`, in which each column takes its own `first_periods`.
    """

    def __init__(
        self,
        windows: Sequence[Window],
        period: float,
        spans: Sequence[int],
        first_periods: Floats,
        shifts: Floats,
        yields: Floats,
        first_bend: float = np.inf,
    ) -> None:
        self._first_bend = first_bend
        self._windows, self._period, self._spans, self._first_periods = windows, period, spans, first_periods
        self._discounts, self._kept, self._moves = np.exp(-shifts), np.exp(-yields), shifts - yields
        self._ones, self._zeros = np.ones(shifts.shape[1]), np.zeros(shifts.shape[1])
        self._window = windows[-1]

    def operations(self, date: int) -> Self:
        self._window = self._windows[date]
        return self

    def stored(self, function: Values, date: int) -> Values:
        return function

    def stepped_back(self, value: Values, date: int, side_weight: float | None = None) -> Values:
        grid, parts, span = value.window.grid, value.parts, self._spans[date - 1]
        is_whole = len(parts) == 1 and value.level is self._zeros
        modes, weight, move, began = parts[0] if is_whole else Part(value.modes(), self._ones, self._zeros)
        if began or modes.shape[2] < grid.nodes:
            first, steps = began or (modes[:, :, 0], 0)
            stepped, began = grid.from_level(self._period, steps + span) @ first, (first, steps + span)
        else:
            stepped = grid.operator(self._period, span) @ modes.reshape(grid.modes, 2 * grid.nodes, -1)
        stepped = stepped.reshape(grid.modes, 2, grid.nodes, -1)
        part = Part(stepped, weight * self._discounts[date - 1], move + self._moves[date - 1], began)
        return Values(value.window, value.slope * self._kept[date - 1], self._zeros, (part,))

    def kept(self, parts: Sequence[Values]) -> Values:
        return self.weighted_sum([(1.0, part) for part in parts]) if len(parts) > 1 else parts[0]

    def today(self, arriving: Values, columns: Ints, funds: Floats) -> Sensitivities:
        """The last step back, read at a fund in each of `columns`."""
        grid = arriving.window.grid
        longest = min(self._period, grid.horizon)
        stepped = grid.first_steps(longest) @ arriving.modes().reshape(grid.modes, 2 * grid.nodes, -1)
        weights = (first_period_weights(self._first_periods / longest) * self._discounts[0]).astype(grid.precision)
        modes = np.einsum("apc,pc->ac", stepped.reshape(6 * grid.modes, *weights.shape), weights)
        logs = np.log(funds) + self._moves[0, columns] - arriving.window.origin
        out = np.empty((5, len(funds)))
        read_funds(modes.reshape(grid.modes, 2, 3, -1), grid.frequency, columns, logs, out)
        (value, first, second, vega, rho), slope = out, (arriving.slope * self._kept[0])[columns]
        return Sensitivities(value + slope * funds, slope + first / funds, (second - first) / funds**2, vega, rho)

    def payoff(self, payoff: Payoff) -> Values:
        slope = payoff.fraction * self._ones
        if not payoff.fraction or not is_any(payoff.floor):
            return Values(self._window, slope, payoff.floor * self._ones, ())
        grid = self._window.grid
        # One floor for all gives one column for all, which is also stepped back only once.
        distinct = slope if isinstance(payoff.floor, np.ndarray) else slope[:1]
        samples = np.full((1, len(distinct), len(grid.logs)), -1e30, grid.precision)
        envelope(samples, *self._lines(payoff, distinct), np.empty(len(grid.logs), grid.precision))
        return self._whole((grid.from_samples @ samples[0].T)[:, None], slope, self._zeros)

    def shifted(self, value: Values, amount: float, emptied: Values | None = None) -> Values:
        if not amount and value.window == self._window:
            return value
        source, bend = value.window.grid, min(-amount, self._first_bend)
        if amount < 0:
            matrix, shortfall, below = drawing_down(value.window, self._window, -amount, bend)
        else:
            matrix = moving(value.window, self._window, amount)
        modes = (matrix @ value.modes().reshape(2 * source.modes, -1)).reshape(len(matrix), source.nodes, -1)
        modes = self._on_own_nodes(modes, source)
        if amount < 0:
            modes += np.outer(shortfall, value.slope)[:, None]
        if amount < 0 and emptied:
            jump = self._at_zero(emptied, bend) - self._at_zero(value, bend)
            modes += below[:, None, None] * jump
        return self._whole(modes, value.slope, value.slope * amount)

    def _at_zero(self, value: Values, bend: float) -> Reals:
        return self._on_own_nodes(value.read(value.window.reading(np.zeros(1), bend)), value.window.grid)

    def _on_own_nodes(self, values: Reals, source: StackGrid) -> Reals:
        target = self._window.grid
        if source.variance is target.variance and source.rate is target.rate:
            return values
        return renoding((source.variance, source.rate), (target.variance, target.rate), target.precision) @ values

    def scaled(self, value: Values, factor: Any) -> Values:
        value, move = self.shifted(value, 0.0), np.log(factor)
        parts = tuple([Part(part.modes, part.weight * factor, part.move - move) for part in value.parts])
        return Values(value.window, value.slope, value.level * factor, parts)

    def weighted_sum(self, terms: Sequence[tuple[Any, Values]], constant: Any = 0.0) -> Values:
        if len(terms) == 1 and isinstance(terms[0][0], float) and terms[0][0] == 1:
            window, slope, level, whole = terms[0][1]
            return Values(window, slope, level + constant, whole)
        slope, level, parts = self._zeros, constant, []
        for weight, value in terms:
            slope, level = slope + weight * value.slope, level + weight * value.level
            parts += [Part(part.modes, weight * part.weight, part.move) for part in value.parts]
        return Values(terms[0][1].window, slope, level, tuple(parts))

    def maximum(self, function: Values, payoff: Payoff) -> Values:
        grid, slope = self._window.grid, np.maximum(function.slope, payoff.fraction)
        (up, down), columns, funds = grid.oversampling, len(slope), len(grid.logs)
        samples = (function.modes().reshape(2 * grid.modes, -1).T @ grid.to_samples.T).reshape(-1, columns, funds)
        if (slope - function.slope).max() > 1e-12:
            samples += np.outer(function.slope - slope, self._window.funds).astype(grid.precision)
        lines, work = self._lines(payoff, slope), np.empty(funds, grid.precision)
        finer = np.empty((len(up), columns * funds), grid.precision)
        if in_variance := grid.variance_oversampling:
            samples = in_variance[0] @ samples.reshape(grid.variance.size, -1)
        # One variance at a time stays in the processor's cache.
        for at_variance in samples.reshape(-1, grid.rate.size, columns * funds):
            envelope(np.matmul(up, at_variance, out=finer).reshape(-1, columns, funds), *lines, work)
            np.matmul(down, finer, out=at_variance)
        modes = grid.from_samples @ (in_variance[1] @ samples if in_variance else samples).reshape(-1, funds).T
        return self._whole(modes.reshape(2 * grid.modes, grid.nodes, columns), slope, self._zeros)

    def where_above(self, stream: Values, function: Values, payoff: Payoff) -> Values:
        grid, funds, fraction = self._window.grid, self._window.funds, payoff.fraction * self._ones
        shape = 1, grid.variance.size, grid.rate.size, len(fraction), len(funds)
        over_fund, spent = (
            np.moveaxis(each.read(grid.to_samples), 0, -1).reshape(shape) for each in (function, stream)
        )
        whole = Pieces(over_fund + np.outer(function.slope - fraction, funds), np.zeros(1), grid.logs[1] - grid.logs[0])
        samples = while_staying(whole, spent, self._lines(payoff, fraction)[1], grid.resampling)
        return self._projected(grid.from_samples, samples.reshape(-1, *shape[3:]).transpose(2, 0, 1), self._zeros)

    def product(self, function: Values, profile: Profile) -> Values:
        """Where columns have their own points, the kinks are taken at their mean."""
        window, points = self._window, profile.funds.reshape(len(profile.factors), -1)
        funds, to_modes = window.split_at(points.mean(axis=1))
        # The points are multiples of the base, and the last is never 0 unless all are.
        ratios = np.outer(funds, np.maximum(points[-1, 0], 1e-300) / np.maximum(points[-1], 1e-300))
        factors, far = np.interp(ratios, points[:, 0], profile.factors)[:, None], profile.factors[-1]
        rest = function.read(window.grid.waves(np.log(funds) - window.origin)) * factors
        rest += funds[:, None, None] * function.slope * (factors - far)
        return self._projected(to_modes, rest, far * function.slope)

    def stepped_up(self, function: Values, start: float, growth: float) -> Values:
        """Beyond `start` the slope differs by node. Its mean is kept apart, and the window ends soon after."""
        window = self._window
        if start >= window.funds[-1]:
            return function
        funds, to_modes = window.split_at(np.array([start]))
        rest = function.read(window.grid.waves(np.log(np.minimum(np.append(funds, start), start)) - window.origin))
        bend = (rest[-1] + function.slope * start) * growth - function.slope
        mean, funds = bend.mean(axis=0), funds[:, None, None]
        return self._projected(
            to_modes, rest[:-1] + bend * np.maximum(funds - start, 0) - mean * funds, function.slope + mean
        )

    def _lines(self, payoff: Payoff, slope: Floats) -> tuple[Reals, Reals]:
        """(columns, samples): the payoff's two sides, less slope x F."""
        precision, funds = self._window.grid.precision, self._window.funds
        floor_line = np.reshape(payoff.floor, (-1, 1)) - np.outer(slope, funds)
        return np.outer(payoff.fraction - slope, funds).astype(precision), floor_line.astype(precision)

    def _projected(self, to_modes: Floats, rest: Floats, slope: Floats) -> Values:
        modes = (to_modes @ rest.reshape(len(rest), -1)).astype(self._window.grid.precision)
        return self._whole(modes.reshape(-1, *rest.shape[1:]), slope, self._zeros)

    def _whole(self, modes: Reals, slope: Floats, level: Floats) -> Values:
        return Values(
            self._window, slope, level, (Part(modes.reshape(-1, 2, *modes.shape[1:]), self._ones, self._zeros),)
        )


def blended(value: Values, weights: Floats) -> Values:
    """New columns, each a weighted sum of the old: `weights` is (old, new)."""
    modes, count = value.modes(), weights.shape[1]
    mixed = (modes.reshape(-1, len(weights)) @ weights.astype(modes.dtype)).reshape(*modes.shape[:3], count)
    return Values(value.window, value.slope @ weights, np.zeros(count), (Part(mixed, np.ones(count), np.zeros(count)),))


def added(value: Values, other: Values) -> Values:
    """The sum, on the first one's window."""
    no_periods = np.empty((0, len(value.slope)))
    do = Stack([value.window], 0.0, [], no_periods, no_periods, no_periods)
    return do.weighted_sum([(1.0, value), (1.0, do.shifted(other, 0.0))])
