"""The pricing operator of one period, for each Fourier mode of the log fund.

Mode w evolves under A_V(w) + A_X(w) + C_V(w) C_X, where each matrix acts on one factor. The first two have
exact exponentials. The cross term is small, and is applied in cross steps at the Gauss points of the period, which
makes its first-order effect exact to high order (the SABA splitting of Laskar and Robutel, 2001).
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import starmap

import numpy as np

from spcli.engines.recent import Recent
from spcli.engines.spectral.collocation import Axis
from spcli.engines.spectral.stacks import (
    ENTRY,
    Band,
    Complexes,
    apply_stages,
    in_blocks,
    polynomials,
    products,
    stack_exponentials,
    stacked,
    unstacked,
)
from spcli.market.model import Model
from spcli.support.arrays import Floats
from spcli.support.intrinsics import WIDTH
from spcli.support.machine import in_parallel, thread_count

# One more mode, at this frequency, carries a term that is linear in the log fund: its complex step.
RAMP_FREQUENCY = 1e-5
# Complex products in one application above which a second thread pays for its waking.
THREADED_WORK = 1.5e6
# A cross step is taken to second order: 1 + C + C^2 / 2.
CROSS_TERMS = 3
# High modes add so little that one cross step serves them: those above this share of the modes, and this many.
LOW_SHARE, LEAST_LOW_MODES = 0.4, 24


@dataclass(frozen=True)
class SpectralGrid:
    """Modes 0 to `modes` - 1 on a periodic log-fund domain of `length`, and the nodes of both factors."""

    origin: float
    """The lowest log fund."""
    length: float
    modes: int
    samples: int
    variance: Axis
    rate: Axis
    cross_steps_per_year: int
    """In a shorter period their number falls with the square root of its length."""
    extra_cross_steps: int = 0
    """Counted apart, so that even one more is one more in the shortest period."""

    @property
    def frequencies(self) -> Floats:
        return np.arange(self.modes, dtype=np.float64) * (2 * math.pi / self.length)

    @property
    def log_funds(self) -> Floats:
        """Of the samples, with both ends."""
        return self.origin + np.arange(self.samples + 1) * (self.length / self.samples)

    @property
    def nodes(self) -> int:
        return self.variance.size * self.rate.size

    def cross_steps(self, period: float) -> int:
        if not self.cross_steps_per_year:
            return 0
        root = math.sqrt(period)
        return max(1, round(self.cross_steps_per_year * root + 1e-6) + math.ceil(self.extra_cross_steps * root - 1e-6))

    def bands(self, period: float) -> list[tuple[range, int]]:
        """(modes, cross steps) for the low modes, and for the high ones if they get fewer cross steps."""
        cross_steps, low = (
            self.cross_steps(period),
            WIDTH * math.ceil(max(LOW_SHARE * self.modes, LEAST_LOW_MODES) / WIDTH) - 1,
        )
        if cross_steps <= 1 or low >= self.modes:
            return [(range(self.modes), cross_steps)]
        return [(range(low), cross_steps), (range(low, self.modes), 1)]

    def terms(self, period: float) -> int:
        """The products left x u x right in one application of the operator, over all the modes."""
        return sum(len(modes) * max(1, CROSS_TERMS * cross_steps) for modes, cross_steps in self.bands(period))

    def operator_bytes(self, period: float) -> int:
        return 16 * (self.variance.size**2 + self.rate.size**2) * self.terms(period)


@dataclass(frozen=True)
class Operator:
    bands: tuple[Band, ...]
    drift: float
    """The integral of the rate factor's start. It is left out of the matrices, so that the domain moves with it."""
    work: int
    """Complex products in one application."""

    @property
    def size(self) -> int:
        return sum(band.lefts.nbytes + band.rights.nbytes for band in self.bands)

    def apply(self, modes: Complexes, scale: float = 1.0) -> Complexes:
        """`modes` is (modes + 1, variance nodes, rate nodes), the ramp last. The shift and `drift` are left out."""
        parts, out = thread_count() if self.work > THREADED_WORK else 1, np.empty(modes.shape, complex)
        source, target = (np.ascontiguousarray(each).reshape(len(modes), -1).view(float) for each in (modes, out))

        def run(part: int) -> None:
            work = np.empty((1 + CROSS_TERMS) * modes[0].size * ENTRY)
            for rows, lefts, rights in self.bands:
                share = slice(len(rows) * part // parts, len(rows) * (part + 1) // parts)
                apply_stages(rows[share], lefts[share], rights[share], source, scale, work, target)

        in_parallel(run, parts)
        return out


_operators: Recent[Operator] = Recent(180e6, lambda operator: operator.size + 1e5)
_sides: Recent[Floats] = Recent(120e6, lambda side: side.nbytes + 1e5)


def operator_for(model: Model, grid: SpectralGrid, period: float) -> Operator:
    """Built once: it depends on neither the contract, the price nor the curve. With no modes, it is F's own."""
    period = round(period, 12)
    correlations, variance, rate = (
        (model.equity_variance, model.equity_rate, model.variance_rate),
        grid.variance,
        grid.rate,
    )

    def band(modes: range, cross_steps: int) -> Band:
        rows = np.array([*modes, grid.modes] if modes.start == 0 else modes)
        exponents = 1j * np.append(grid.frequencies, RAMP_FREQUENCY)[rows] if grid.modes else np.ones(1, complex)
        # The grids that an error estimate compares differ in one factor, and share the other's side.
        key = grid.length, modes, period, cross_steps
        return Band(
            in_blocks(rows),
            _sides.get((*key, variance, correlations), lambda: _lefts(model, variance, exponents, period, cross_steps)),
            _sides.get((*key, rate), lambda: _rights(rate, exponents, period, cross_steps)),
        )

    def build() -> Operator:
        work = grid.terms(period) * grid.nodes * (variance.size + rate.size)
        return Operator(tuple(starmap(band, grid.bands(period))), rate.factor.start * period, work)

    return _operators.get(
        (grid.length, grid.modes, period, grid.cross_steps(period), variance, rate, correlations), build
    )


def slopes_stepped_back(model: Model, grid: SpectralGrid, period: float, slopes: Floats) -> Floats:
    """A multiple of the fund that depends on the factors, one period earlier: the mode exp(log F)."""
    operator = operator_for(model, replace(grid, length=0.0, modes=0), period)
    return operator.apply(slopes.reshape(1, grid.variance.size, grid.rate.size).astype(complex)).real.ravel()


def forget_operators() -> None:
    _operators.clear()
    _sides.clear()


def exponentials(matrices: Complexes) -> Complexes:
    """Of (count, side, side), all at once; scipy's takes them one by one, at ten times the cost."""
    return unstacked(stack_exponentials(stacked(matrices)), len(matrices))


@cache
def _gauss_rule(cross_steps: int) -> tuple[Floats, Floats]:
    """(the gaps before, between and after the cross steps, the cross steps' weights), as shares of the period."""
    points, weights = np.polynomial.legendre.leggauss(cross_steps) if cross_steps else (np.empty(0), np.empty(0))
    return np.diff([0, *(points + 1) / 2, 1]), weights / 2


def _flows(generator: Floats, period: float, cross_steps: int) -> list[Floats]:
    """Over each gap. The gaps are symmetric, so only the first half is computed."""
    half = [stack_exponentials(gap * period * generator) for gap in _gauss_rule(cross_steps)[0][: cross_steps // 2 + 1]]
    return [half[min(gap, cross_steps - gap)] for gap in range(cross_steps + 1)]


def _lefts(model: Model, axis: Axis, exponents: Complexes, period: float, cross_steps: int) -> Floats:
    """The variance's side of each stage: a cross step, then the flow to the next. The first also flows to its own."""
    leverage = model.equity_variance * axis.factor.sigma * axis.nodes[:, None] * axis.derivative
    half = np.diag(axis.nodes) / 2
    flows = _flows(polynomials(exponents, axis.generator, leverage - half, half), period, cross_steps)
    if not cross_steps:
        return flows[0][:, None]
    with_rate = model.variance_rate * axis.factor.sigma * axis.times_root @ axis.derivative
    with_fund = model.equity_rate * axis.times_root
    cross = polynomials(exponents, with_rate, with_fund)
    out = np.empty((len(cross), cross_steps, axis.size, axis.size, CROSS_TERMS, *cross.shape[3:]))
    for stage, weight in enumerate(_gauss_rule(cross_steps)[1] * period):
        fading = _fading_within(weight * axis.generator)
        mixed = with_rate @ fading @ with_fund + with_fund @ fading @ with_rate
        second = polynomials(exponents, with_rate @ fading @ with_rate, mixed, with_fund @ fading @ with_fund)
        flow = flows[stage + 1]
        for order, term in enumerate((flow, products(flow, weight * cross), products(flow, weight**2 / 2 * second))):
            out[:, stage, :, :, order] = term if stage else products(term, flows[0])
    return out.reshape(len(out), cross_steps, axis.size, -1, *cross.shape[3:])


def _fading_within(step: Floats) -> Floats:
    """What the variance's own flow, with the exponent `step`, does between the halves of a second-order term.

    Left out, a variance that forgets quickly needs many cross steps. For a decay of z between them, the sum over
    their pairs is exact with 2 / z - 2 / (exp(z) - 1). This fraction has its slope at 0 and its tail.
    """
    one = np.eye(len(step))
    return np.asarray(np.linalg.solve(12 * one - 3 * step + step @ step / 2, 12 * one - step), float)


def _rights(axis: Axis, exponents: Complexes, period: float, cross_steps: int) -> Floats:
    """The rate's side of each stage, transposed."""
    level = np.diag(axis.nodes - axis.factor.start)
    flows = _flows(polynomials(exponents, axis.generator.T - level, level), period, cross_steps)
    if not cross_steps:
        return flows[0][:, None]
    cross = polynomials(exponents, (axis.factor.sigma * axis.times_root @ axis.derivative).T)
    out = np.empty((len(cross), cross_steps, axis.size, CROSS_TERMS, axis.size, *cross.shape[3:]))
    for stage in range(cross_steps):
        term = flows[stage + 1]
        for order in range(CROSS_TERMS):
            term = products(cross, term) if order else term
            out[:, stage, :, order] = term if stage else products(flows[0], term)
    return out.reshape(len(out), cross_steps, axis.size, -1, *cross.shape[3:])
