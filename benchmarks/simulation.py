"""Path-steps a second, and the time to a standard error of 0.005 on the NS premium, beside plain Euler."""

from measure import BASELINE, timed

import spcli
from spcli.problem import resolve
from spcli.simulation.accounts import Strategy
from spcli.simulation.estimators import value_policies
from spcli.simulation.paths import Simulation
from spcli.studies.following import HEDGES_PER_YEAR, hedges_for

TARGET = 0.005
PATHS = 32_768


def race(label: str, simulation: Simulation, policy: Strategy, setup: float) -> float:
    """The error falls as the root of the paths, so one run gives the time to the target."""
    value_policies(simulation, [policy], 16)
    seconds, (value,) = timed(lambda: value_policies(simulation, [policy], PATHS))
    error, steps = value.net.standard_error / value.annuity, sum(count for count, _ in simulation.steps)
    needed = setup + seconds * (error / TARGET) ** 2
    print(
        f"{label:<42}{PATHS * steps / seconds / 1e6:5.0f} million path-steps a second, "
        f"standard error {error:.4f} in {seconds:.1f} s, so {needed:,.1f} s to {TARGET}"
    )
    return needed


def main() -> None:
    scenario = spcli.load(BASELINE)
    yearly, monthly = resolve(scenario), resolve(scenario, dates_per_year=HEDGES_PER_YEAR)
    # Any premium near the fair one gives the same noise.
    plain = Strategy("NS", 110.0)
    hedges_for(yearly, "NS", plain.premium)
    setup, hedges = timed(lambda: hedges_for(monthly, "NS", plain.premium))
    euler = race("Euler, 256 steps, antithetic", Simulation(yearly, 256, "euler", 1), plain, 0.0)
    race("QE, 48 steps, antithetic", Simulation(yearly, 48, "qe", 1), plain, 0.0)
    hedged = race(
        "QE, 48 steps, antithetic, hedge controls",
        Simulation(monthly, 48, "qe", 1),
        Strategy("NS", plain.premium, None, hedges),
        setup,
    )
    print(f"the default is {euler / hedged:,.0f} times as fast as plain Euler")


if __name__ == "__main__":
    main()
