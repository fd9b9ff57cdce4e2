"""The spectral engine's kernels, each against a naive version."""

import numpy as np
import pytest
from helpers import SPECTRAL, baseline
from scipy.linalg import expm
from scipy.special import roots_jacobi

from spcli.engines.spectral import evolution, fourier, stacks
from spcli.engines.spectral.collocation import gauss_jacobi
from spcli.engines.spectral.kinks import oversampled_envelope, upper_envelope
from spcli.engines.spectral.layout import Layouts, Levels
from spcli.problem import resolve
from spcli.support.machine import using_threads


def complex_normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


@pytest.mark.parametrize(("count", "rows", "inner", "columns"), [(1, 1, 1, 1), (5, 3, 4, 7), (8, 6, 1, 2)])
def test_stacked_products_match_numpy(count, rows, inner, columns):
    random = np.random.default_rng(1)
    left, right = complex_normal(random, count, rows, inner), complex_normal(random, count, inner, columns)
    product = stacks.products(stacks.stacked(left), stacks.stacked(right))
    assert stacks.unstacked(product, count) == pytest.approx(left @ right, abs=1e-12)


def test_an_operator_gives_the_same_on_any_number_of_threads(monkeypatch):
    problem = resolve(baseline(SPECTRAL))
    grid = Layouts(problem, "MX").at(Levels()).grids[-1]
    modes = complex_normal(np.random.default_rng(2), grid.modes + 1, grid.variance.size, grid.rate.size)
    monkeypatch.setattr(evolution, "THREADED_WORK", 0)
    results = []
    for threads in (1, 3):
        with using_threads(threads):
            results.append(evolution.operator_for(problem.model, grid, 1.0).apply(modes))
    assert np.array_equal(*results)


@pytest.mark.parametrize(("least", "columns"), [(16, 1), (50, 8), (90, 13), (160, 24), (250, 7)])
def test_transforms_match_numpy_and_the_sum_of_waves(least, columns):
    random, samples, length = np.random.default_rng(3), fourier.sample_count(least), 2.5
    values, weights = random.normal(size=(samples + 1, columns)), random.uniform(size=samples // 8)
    modes = fourier.to_modes(values, weights, length)
    ramp = (values[-1] - values[0]) / length
    periodic = values[:-1] - np.outer(np.arange(samples) * length / samples, ramp)
    expected = np.fft.rfft(periodic, axis=0, norm="forward")[: len(weights)] * weights[:, None]
    assert modes == pytest.approx(np.vstack([expected, ramp]), abs=1e-13)

    places = np.append(random.uniform(0, length, 40), [0, length, -3, 9])
    inside = np.clip(places, 0, length)[:, None]
    waves = np.exp(2j * np.pi / length * inside * np.arange(len(weights))) * np.minimum(np.arange(len(weights)) + 1, 2)
    exact = (waves @ expected).real + inside * ramp
    assert fourier.at_places(modes, samples, length, places) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_oversampled_envelope_skips_only_rows_without_a_kink(seed):
    random, y = np.random.default_rng(seed), np.linspace(-3, 3, 73)
    nodes, points = np.linspace(-1, 1, 5 + seed), np.linspace(-1, 1, 16)
    up = np.array([np.interp(points, nodes, row) for row in np.eye(len(nodes))])
    down = np.linalg.pinv(up)
    values = 0.1 * y[:, None, None] ** 2 + random.uniform(-0.5, 1.5, (3, 1)) + random.uniform(0, 0.5) * nodes
    lines = np.exp(y) - 1, 0.03 - y * (seed % 2)
    naive = upper_envelope((values @ up).reshape(len(y), -1), *lines).reshape(len(y), 3, -1)
    gaps = values @ up - np.maximum(*lines)[:, None, None]
    here, ahead = gaps[..., :-1], gaps[..., 1:]
    place = np.where(here * ahead < 0, here / (here - ahead), 0)
    change = (here * ahead < 0) * np.abs(ahead - here) * (place**2 - place + 1 / 6) / 2
    change *= np.maximum(1 - np.abs(np.diff(here, axis=0, append=np.inf) / (0.15 * (ahead - here))), 0)
    naive[..., :-1] += (1 - place) * change
    naive[..., 1:] += place * change
    naive = naive @ down
    assert oversampled_envelope(values, *lines, 0.0, up, down, True) == pytest.approx(naive, abs=1e-12)


def test_the_split_operator_matches_the_exponential_of_the_whole_generator():
    problem = resolve(baseline(SPECTRAL))
    model, grid = problem.model, Layouts(problem, "NS").at(Levels()).grids[-1]
    v, x = grid.variance, grid.rate
    smooth = np.outer(np.exp(-3 * v.nodes), np.exp(-2 * x.nodes)).astype(complex)
    stepped = evolution.operator_for(model, grid, 1.0).apply(np.tile(smooth, (grid.modes + 1, 1, 1)))
    for mode in (0, 3, 12):
        turn, ones = 1j * grid.frequencies[mode], np.eye(v.size)
        along_v = (
            v.generator + turn * -0.7 * 0.3 * v.nodes[:, None] * v.derivative + np.diag((turn**2 - turn) * v.nodes / 2)
        )
        cross = np.kron(
            v.times_root @ (turn * -0.2 * ones + 0.02 * 0.3 * v.derivative), 0.1 * x.times_root @ x.derivative
        )
        whole = (
            np.kron(along_v, np.eye(x.size))
            + np.kron(ones, x.generator + np.diag((turn - 1) * (x.nodes - 0.018)))
            + cross
        )
        assert stepped[mode].ravel() == pytest.approx(expm(whole) @ smooth.ravel(), abs=1e-4)


def test_batched_exponentials_and_quadrature_match_scipy():
    random = np.random.default_rng(0)
    matrices = random.normal(size=(4, 6, 6)) + 1j * random.normal(size=(4, 6, 6)) - np.diag(np.geomspace(1, 1e5, 6))
    assert evolution.exponentials(matrices) == pytest.approx(expm(matrices), abs=1e-10)
    for alpha, beta in ((0, 2.5), (-0.5, -0.5), (0, 0), (-0.5, -0.9)):
        points, weights = roots_jacobi(9, alpha, beta)
        assert np.array(gauss_jacobi(9, alpha, beta)) == pytest.approx(
            np.array([points, weights / weights.sum()]), abs=1e-5
        )


@pytest.mark.parametrize("band", [-0.3, 0.01, 0.4])
def test_corrected_samples_of_kinks_integrate_like_the_function(band):
    def functions(y):
        return band + 0.1 * y**2, np.exp(y - 0.013) - 1, 0.027 - y

    coarse, fine = np.linspace(-6, 6, 97), np.linspace(-6, 6, 600_001)
    middle, *lines = functions(coarse)
    samples = upper_envelope(middle[:, None], *lines)[:, 0]
    exact = np.max(functions(fine), axis=0) @ (np.exp(-(fine**2)) * np.cos(3 * fine)) * 2e-5
    weights = np.exp(-(coarse**2)) * np.cos(3 * coarse) / 8
    assert samples @ weights == pytest.approx(exact, abs=1e-6)
    assert abs(np.max(functions(coarse), axis=0) @ weights - exact) > 1e-5
