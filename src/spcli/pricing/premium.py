"""The fair premium, or the net value at a given one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

from spcli.engines.base import Engine, Valuation
from spcli.engines.selection import build_engine
from spcli.pricing.recursions import Recursions, error_fields
from spcli.pricing.results import Quote
from spcli.problem import Problem
from spcli.scenario.fields import SURRENDER_TYPES, Surrender
from spcli.support.roots import Root, find_premium

# A first guess: a guarantee on surrender shortens the premiums' annuity to about this share.
GUARANTEED_ANNUITY = 0.8
# A higher premium brings surrenders that save expenses, so with expenses the slope can exceed any annuity.
EXPENSES_SLOPE = 4.0
# A rough lattice that misses the premium by x, per 100 of contribution, misses the slope by about this times x.
SLOPE_MISS = 2.0
# A step that no recursion checks is at most so many resolutions, because the bound on the premium has to cover it.
MOST_UNCHECKED = 30.0


def at_premium(
    problem: Problem, engine: Engine, kinds: Sequence[Surrender], premium: float, log: Recursions
) -> list[Quote]:
    @cache
    def value_of(kind: Surrender) -> Valuation:
        return log.value(engine, kind, premium)

    def quote(kind: Surrender) -> Quote:
        plain = None
        if problem.contract.has_choice(kind):
            is_ns = problem.contract.exits_as_under_ns(kind)
            unchosen = problem.without_choice()
            plain = value_of("NS") if is_ns else log.value(build_engine(unchosen), kind, premium, stage="no choice")
        value = value_of(kind)
        own = Quote(kind, float(premium), 0.0, float(value.net_value), value.delta, **error_fields(value, value.error))
        return with_option(problem, own, value.net_value - plain.net_value, value.error + plain.error) if plain else own

    return list(map(quote, kinds))


def with_option(problem: Problem, quote: Quote, difference: float, error: float) -> Quote:
    """A choice cannot harm the holder, so a loss is numerical error. But a surrender can save the insurer expenses."""
    option = float(difference if problem.contract.outline.has_costs else max(difference, 0.0))
    return replace(quote, surrender_option=option, surrender_option_error=quote.error_estimate and float(error))


class FairPremiums:
    """With no choice the value is affine in the premium, so one recursion solves it.

    A type with a choice starts from that premium plus a rough engine's surrender option, with its slope.
    That leaves one or two full recursions.
    """

    def __init__(self, problem: Problem, engine: Engine, log: Recursions, near: Mapping[Surrender, Quote]) -> None:
        self._problem, self._contract, self._engine, self._log, self._near = (
            problem,
            problem.contract,
            engine,
            log,
            near,
        )

    def solve(self, kinds: Sequence[Surrender], refining: bool = False) -> list[Quote]:
        """`refining`: the near quotes are this problem's own, a little less exact, so they need no rough engine."""
        quotes = {"NS": self._without_choice(self._engine, "NS", "full")}
        options = [kind for kind in SURRENDER_TYPES[1:] if kind in kinds]
        rough = self._engine.rough() if options and not refining else None
        plain = quotes["NS"].premium
        # A rough lattice's error is much the same under every type. A smooth engine's is not: it gets a second guide.
        closer = self._engine.coarser() if rough and self._engine.is_smooth else None
        rough_plain = self._without_choice(rough, "NS", "rough").premium if rough and not closer else plain
        for kind in options:
            unchosen = quotes["NS"]
            if not self._contract.exits_as_under_ns(kind):
                unchosen = self._without_choice(build_engine(self._problem.without_choice()), kind, "no choice")
            if not self._contract.has_choice(kind):
                quotes[kind] = replace(unchosen, surrender=kind)
                continue
            option, slope = self._first_guess(kind, plain, quotes)
            guide: list[Valuation] = []
            if rough:
                root, guide = self._root(rough, kind, rough_plain + option, slope, False, "rough")
                option, slope = root.premium - rough_plain, root.slope
            if closer:
                root, _ = self._root(closer, kind, plain + option, slope, True, "rough")
                option, slope = root.premium - plain, root.slope
            quote = self._searched(self._engine, kind, plain + option, slope, refining or bool(guide), "full", guide)
            option, error = quote.premium - unchosen.premium, quote.error + unchosen.error
            quotes[kind] = with_option(self._problem, quote, option, error)
        return [quotes[kind] for kind in kinds]

    def _first_guess(self, kind: Surrender, plain: float, solved: Mapping[str, Quote]) -> tuple[float, float]:
        """The premium over NS's, and the slope: a neighbour's, or for MX those of its two halves."""
        annuity = self._contract.net_annuity
        if near := self._near.get(kind):
            share = near.surrender_option / max(near.premium - near.surrender_option, 1e-300)
            return plain * share, near.premium_slope or annuity
        if kind == "MX" and "GB" in solved:
            return sum(quote.premium - plain for quote in solved.values()), solved["GB"].premium_slope or annuity
        return 0.0, annuity if kind == "FB" else GUARANTEED_ANNUITY * annuity

    def _without_choice(self, engine: Engine, kind: Surrender, stage: str) -> Quote:
        trial, annuity = 100 * self._contract.scale, self._contract.net_annuity
        if self._contract.exits_follow_fund:
            return self._searched(engine, kind, trial, annuity, False, stage)
        value = self._log.value(engine, kind, trial, annuity, stage)
        error = error_fields(value, value.error / annuity)
        premium = float(trial + value.net_value / annuity)
        return Quote(kind, premium, 0.0, 0.0, value.delta, premium_slope=annuity, **error)

    def _searched(
        self,
        engine: Engine,
        kind: Surrender,
        guess: float,
        slope: float,
        slope_is_known: bool,
        stage: str,
        guide: Sequence[Valuation] = (),
    ) -> Quote:
        """`guide` holds a rough engine's search, which tells how Delta moves over the last step."""
        root, (*_, value) = self._root(engine, kind, guess, slope, slope_is_known, stage)
        delta = value.delta
        if far := [each for each in guide[:-1] if abs(each.net_value - guide[-1].net_value) > 2 * abs(value.net_value)]:
            delta -= value.net_value * (far[-1].delta - guide[-1].delta) / (far[-1].net_value - guide[-1].net_value)
        if not root.converged and stage != "rough":
            self._log.warn(f"{kind}: the premium search stopped with a last step of {root.last_step:.1e}")
        if value.price_bound and stage != "rough":
            error = value.price_bound(root.premium)
        elif engine.error_is_bound:
            # The only slope that is certain is that of the first premium, which nobody can avoid paying.
            error = (value.error + abs(value.net_value)) / self._slopes[0]
        else:
            error = max(value.error / (slope if slope_is_known else root.slope), abs(root.last_step))
        slopes = {"premium_slope": float(root.slope)}
        return Quote(kind, float(root.premium), 0.0, 0.0, delta, **slopes, **error_fields(value, error))

    def _root(
        self, engine: Engine, kind: Surrender, guess: float, slope: float, slope_is_known: bool, stage: str
    ) -> tuple[Root, list[Valuation]]:
        tried = []

        def net_value(premium: float) -> float:
            tried.append(self._log.value(engine, kind, premium, slope, stage))
            return tried[-1].net_value

        resolution = engine.price_resolution
        unchecked = min((resolution * self._contract.scale / SLOPE_MISS) ** 0.5, MOST_UNCHECKED * resolution)
        unchecked = unchecked if engine.error_is_bound else 0.0
        return find_premium(net_value, guess, slope, self._slopes, resolution, slope_is_known, unchecked), tried

    @property
    def _slopes(self) -> tuple[float, float]:
        """The least and the most that one more unit of premium can take off the net value."""
        contract = self._contract
        least = float(contract.outline.net_per_price[0])
        if not contract.pays_later:
            return least, least
        most = float(contract.discount @ contract.outline.per_price) if contract.exits_follow_fund else contract.annuity
        return least, most * (EXPENSES_SLOPE if contract.outline.has_costs else 1.0)
