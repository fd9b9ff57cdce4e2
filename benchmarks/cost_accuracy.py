"""Draw the error of the baseline NS premium against time, for every method."""

from functools import partial

from measure import BASELINE, ROOT, timed

import spcli
from spcli.engines.singular_point.engine import forget_chains
from spcli.engines.spectral.evolution import forget_operators
from spcli.pricing import solve
from spcli.problem import resolve
from spcli.simulation.accounts import Strategy
from spcli.simulation.estimators import value_policies
from spcli.simulation.paths import Simulation
from spcli.studies.following import HEDGES_PER_YEAR, hedges_for
from spcli.support.figures import line_style, new_figure, save_figure

STEPS = (4, 8, 16, 24, 32)


def premium(**numerics: object) -> float:
    """From cold caches, so that lattices and operators are in the time. A lattice's `time_step_error` is not."""
    forget_chains()
    forget_operators()
    changes = {f"numerics.{key}": value for key, value in numerics.items()}
    return solve(resolve(spcli.load(BASELINE, changes)), ["NS"])["NS"].premium


def standard_error(paths: int, near: float) -> float:
    problem = resolve(spcli.load(BASELINE), dates_per_year=HEDGES_PER_YEAR)
    policy = Strategy("NS", near, None, hedges_for(problem, "NS", near))
    (value,) = value_policies(Simulation(problem, 48, "qe", 1), [policy], paths)
    return value.net.standard_error / value.annuity


def main() -> None:
    truth = premium(engine="spectral", tolerance=2e-6)
    premium(steps_per_year=2)
    standard_error(16, truth)
    methods = {
        "Binomial": [{"lattice": "binomial", "steps_per_year": steps} for steps in STEPS],
        "Binomial, Richardson": [
            {"lattice": "binomial", "steps_per_year": steps, "richardson": True} for steps in STEPS
        ],
        "Trinomial": [{"steps_per_year": steps} for steps in STEPS],
        "Second-order lattice": [{"lattice": "second-order", "steps_per_year": steps} for steps in (4, 8, 12, 16, 24)],
        "Spectral": [{"engine": "spectral", "tolerance": tolerance} for tolerance in (5e-4, 1e-4, 2e-5)],
    }
    points = {}
    for name, settings in methods.items():
        runs = (timed(partial(premium, **numerics), repeats=2) for numerics in settings)
        points[name] = [(seconds, abs(found - truth)) for seconds, found in runs]
    points["Monte Carlo (standard error)"] = [
        timed(partial(standard_error, paths, truth)) for paths in (8_192, 32_768, 131_072)
    ]

    figure, axes = new_figure(size=(7.5, 4))
    for index, (name, line) in enumerate(points.items()):
        print(f"{name:<30}" + "  ".join(f"{error:.1e} in {seconds:.2f} s" for seconds, error in line))
        axes[0, 0].loglog(*zip(*line, strict=True), label=name, **line_style(index))
    axes[0, 0].set(xlabel="Wall time (seconds)", ylabel="Error of the premium (money a year)")
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)
    figure.suptitle("Cost and accuracy of the baseline NS premium")
    save_figure(figure, target := ROOT / "outputs" / "cost-accuracy.png", "png")
    print(f"Wrote {target.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
