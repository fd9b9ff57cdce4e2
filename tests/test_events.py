"""Each event's claims against brute force, and its backward step against its forward one."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from random_contracts import black_scholes

import spcli
from spcli.contract.accounts import Accounts, State
from spcli.contract.event import Claim, Event, Traits
from spcli.contract.events import ORDER, Choose, Deposit, Lapse, StepUp, Withdraw
from spcli.contract.recursion import step_back
from spcli.contract.value import Value, Workings
from spcli.engines.pointwise import Jet, Pointwise
from spcli.pricing import solve
from spcli.problem import resolve

DATES, DATE = 4, 1
FUNDS = np.append(1e-9, np.geomspace(0.5, 2000, 150))


def drawn(kind, random):
    """Any event, by the names of its fields. A name that is not here is an amount of money."""
    by_name = {
        "share": random.uniform(0.05, 0.6, DATES),
        "fraction": random.uniform(0.7, 1, DATES),
        "floor": random.uniform(50, 150, DATES) * (random.random() < 0.6),
        "base": random.uniform(50, 150, DATES),
        "multiplier": ((0.7, 0.3), (1.0, 1.0), (1.4, 4.0)) if random.random() < 0.5 else (),
        "shock": None,
        "wait": np.zeros(DATES, int),
        "expense_share": random.uniform(0, 0.1),
        "is_guaranteed": bool(random.random() < 0.5),
        **dict.fromkeys(("is_due", "weight"), np.ones(DATES)),
        **dict.fromkeys(("for_fund", "for_floor"), np.ones(DATES, bool)),
    }
    event = kind(*(by_name.get(field.name, random.uniform(2, 30, DATES)) for field in fields(kind)))
    return event.sold(random.choice(["FB", "GB", "MX"]), 20.0)


def holders(fund):
    return 40 + 0.6 * fund + 25 * np.sin(np.log1p(fund))


def insurers(fund):
    return 9 - np.cos(np.log1p(fund))


def backward(event, holder=holders, insurer=insurers):
    """(holder's value, insurer's) before the event, at FUNDS."""
    after = tuple(lambda fund, own=own: Jet(float(own(fund))) for own in (holder, insurer))
    streams = step_back([event], Value(Workings(Pointwise("right"), lambda same: same), None, after)).functions
    return np.array([[stream(fund).value if stream else 0.0 for fund in FUNDS] for stream in streams])


class Watched(Accounts):
    """Holders know the value after the event, and what each exit pays is noted."""

    def __init__(self, funds, raised=1.0):
        super().__init__(State(funds, np.full_like(funds, raised)))
        self.exits = []

    def continuation(self):
        return self.raised * holders(self.fund / self.raised)

    def end(self, benefit, share, floor, fraction=1.0, wait=0):
        self.exits.append((benefit, share + 0 * self.fund, np.maximum(fraction * self.fund, floor)))
        return super().end(benefit, share, floor, fraction, wait)

    def values(self):
        later = self.continuation(), insurers(self.fund / self.raised)
        return np.array([self.to_holder, self.expenses]) + self.in_force * np.array(later)


def is_straight(values):
    return np.allclose(np.polyval(np.polyfit(FUNDS, values, 1), FUNDS), values, atol=1e-7)


def false_claims(schedule):
    """The names of the claims that brute force refutes."""
    event, whole = schedule.on(DATE), schedule.traits()
    traits = Traits(*(each[DATE] if isinstance(each, np.ndarray) else each for each in whole))
    claims, moved = traits.claims, Watched(FUNDS).through([event])
    unchosen = sum((share for benefit, share, _ in moved.exits if benefit != "surrenders"), 0 * FUNDS)
    to_stayers = moved.to_holder - sum(share * paid for _, share, paid in moved.exits)
    kinks = FUNDS[1:-1][np.abs(np.diff(np.diff(backward(event, lambda fund: 0 * fund)[0]) / np.diff(FUNDS))) > 1e-7]
    floor = np.minimum(traits.exit_floor, 1e9) * (not traits.deciding)
    # Under a step-up, a value that does not depend on the base is a multiple of the fund.
    line = backward(event, lambda fund: 0.8 * fund + 7 * (not traits.reset), lambda fund: 3.0)
    gap = backward(event, lambda fund: holders(fund) + 1)[0] - backward(event)[0]
    tripled = Watched(3 * FUNDS, 3.0).through([event]).values()
    rebased = replace(event, **{name: 3 * getattr(event, name) for name in event.of_base})
    holds = {
        Claim.FLOWS: (
            np.allclose(moved.fund, np.maximum(FUNDS + traits.shift, 0))
            and np.all(to_stayers >= traits.cash - 1e-9)
            and np.allclose(moved.annuity, traits.per_price)
            and np.allclose(moved.expenses, traits.cost + 20 * traits.cost_per_price)
            and np.all(unchosen <= traits.most_leaving + 1e-12)
            and np.all(1 - moved.in_force - unchosen <= traits.deciding + 1e-12)
            and all(np.all(paid >= np.maximum(traits.exit_share * FUNDS, floor) - 1e-9) for *_, paid in moved.exits)
            and np.allclose(moved.raised, np.maximum(FUNDS / traits.reset, 1) if traits.reset else 1)
            and (traits.multiplies or np.ptp(unchosen) == 0)
            and (traits.kink > 0 or all(map(is_straight, line)))
            and np.all(kinks <= 1.6 * max(traits.strike, traits.bend, -traits.shift) + 1e9 * traits.multiplies)
            and (
                traits.spares_empty
                or traits.deciding
                or np.allclose(Watched(np.zeros(1)).through([event]).in_force, moved.in_force[0])
            )
        ),
        Claim.FIXED_SHARE: np.allclose(unchosen, traits.leaving),
        Claim.LINES: all(map(is_straight, line)),
        Claim.SCALE: (
            np.allclose(tripled, moved.values() * [[3], [1]])
            and (traits.deciding or np.allclose(Watched(3 * FUNDS).through([rebased]).to_holder, 3 * moved.to_holder))
        ),
        Claim.BOUNDS: np.all((gap >= -1e-9) & (gap <= moved.raised + 1e-9)),
        Claim.MERGES: merging_keeps_the_value(schedule),
    }
    return [claim.name for claim, is_true in holds.items() if claim in claims and not is_true]


def merging_keeps_the_value(schedule):
    """Three like dates as one, where no time passes between them. An event that ends policies needs its own rule."""
    alike = schedule.mapped(lambda values: np.full(DATES, values[DATE]))
    if np.any(alike.traits().leaving):
        return type(schedule).merged is not Event.merged
    merged = alike.merged(np.array([0, 1]), np.array([0, 2])).on(1)
    return np.allclose(Watched(FUNDS).through([merged]).values(), Watched(FUNDS).through([alike.on(1)] * 3).values())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ORDER)
def test_the_steps_agree_and_the_claims_hold(kind, seed):
    schedule = drawn(kind, np.random.default_rng(seed))
    event = schedule.on(DATE)
    assert backward(event) == pytest.approx(Watched(FUNDS).through([event]).values(), abs=1e-7)
    empty = Watched(np.zeros(1))
    assert empty.through([event]).values() == pytest.approx(
        Watched(np.zeros(1)).through(filter(None, [event.when_empty()])).values()
    )
    assert false_claims(schedule) == []


@pytest.mark.parametrize(
    ("kind", "change", "refuted"),
    [
        (Withdraw, {"claims": Claim.LINES}, "LINES"),
        (Withdraw, {"claims": Claim.FIXED_SHARE, "leaving": 0.1}, "FIXED_SHARE"),
        (Withdraw, {"shift": 0.0}, "FLOWS"),
        (Withdraw, {"cash": 99.0}, "FLOWS"),
        (Deposit, {"claims": Claim.SCALE}, "SCALE"),
        (Choose, {"claims": Claim.LINES}, "LINES"),
        (Choose, {"exit_share": 1.0}, "FLOWS"),
        (Lapse, {"claims": Claim.MERGES}, "MERGES"),
        (Lapse, {"spares_empty": False}, "FLOWS"),
        (StepUp, {"reset": 0.0}, "FLOWS"),
    ],
)
def test_a_false_claim_is_caught(kind, change, refuted, monkeypatch):
    honest = kind.traits
    monkeypatch.setattr(kind, "traits", lambda self: honest(self)._replace(**change))
    assert any(refuted in false_claims(drawn(kind, np.random.default_rng(seed))) for seed in range(6))


@dataclass(frozen=True, eq=False)
class Unexplained(Withdraw):
    """A fee that says nothing of itself."""

    def back(self, after):
        return after.shifted(-self.amount)

    def traits(self):
        return Traits()


@pytest.mark.parametrize("engine", ["spectral", "singular-point"])
def test_an_event_that_claims_nothing_is_valued_rightly_and_gets_no_bound(engine):
    """With no guarantee, a holder leaves before the first fee; and one who cannot leave pays both."""
    keys = {"term": 3, "contribution": [100.0], "premium": 100.0, "guarantee_rate": 0.0, "guarantee_level": 0.0}
    changes = {"mortality.table": "none", "model.dividend_yield": 0.0, "numerics.engine": engine}
    problem = resolve(black_scholes(keys, changes))
    problem = replace(problem, contract=problem.contract.with_events(Unexplained(np.array([0, 2.0, 2.0, 0]))))
    result = solve(problem, ["NS", "FB"], 100.0)
    assert result["NS"].net_value == pytest.approx(-2 * (math.exp(-0.025) + math.exp(-0.05)), abs=1e-3)
    assert result["FB"].net_value == pytest.approx(0, abs=1e-3) and result["FB"].pruning_bound is None
    assert any("the event Unexplained" in warning for warning in result.warnings) == (engine != "spectral")


def test_a_step_up_refuses_an_event_that_does_not_follow_the_base():
    keys = {"term": 3, "issue_age": 60, "contribution": [100.0], "guarantee_rate": 0.0, "ratchet_every": 1}
    with pytest.raises(spcli.InputError, match="Unexplained does not follow the benefit base"):
        resolve(black_scholes(keys)).contract.with_events(Unexplained(np.array([0, 0, 2.0, 0])))
