"""Value a book to a stated accuracy: in batches, checked against exact values, and finer where the check misses."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spcli.books.book import Book
from spcli.books.exact import Exact, cohorts
from spcli.books.figures import (
    DIFFERENCES,
    GREEKS,
    Figures,
    Work,
    blank_figures,
    by_outline,
    in_money,
    standing,
)
from spcli.books.self_check import NO_SAMPLE, Check, Sample, first_sample, lots, near_boundary
from spcli.books.stresses import stressed_book
from spcli.contract.outline import Outline
from spcli.engines.accuracy import least_greek_errors
from spcli.engines.stacked.resolution import DIRECTIONS, Resolution, StackLevels, resolution_for
from spcli.market.model import resolve_model
from spcli.scenario.stresses import Stress
from spcli.support.arrays import Bools, Floats, Ints
from spcli.support.groups import groups, members_of

if TYPE_CHECKING:
    from spcli.books.cells.batches import Batches

# A family that needs no more exact recursions than this is valued exactly: checking it would cost as much.
FEW_RECURSIONS = 40
MOST_REFINEMENTS = 6
# These are shares of the accuracy. The tolerance of a policy that is valued exactly, and of one that is a check:
EXACT_SHARE, CHECK_SHARE = 0.5, 0.3
# Of the first kind under stresses, since a loss is a small difference of two values:
STRESSED_SHARE = 0.1
# And of a check that seems to miss: the error may be its own, which no refinement would cure.
RECHECK_SHARE, MOST_RECHECKED = 0.05, 6
# A sample passes if none is further off than this. The rest of the book is many times larger, and has worse.
PASSING_SHARE = 0.9
# Valued alone, it must at first do a little better: a second pass over the book costs far more than a refinement.
REHEARSAL_SHARE = 0.8
# After a miss, so many of the worst policies try each direction. Those that move them by this share of the most
# that any does are refined, if together they explain this share of the miss.
PROBED_POLICIES, WORTH_REFINING, EXPLAINED_SHARE = 3, 0.7, 0.4
# A row's estimate is this many times the worst error of its family's sample, and at least this share.
ESTIMATE_FACTOR, LEAST_ESTIMATE_SHARE = 2.0, 0.75
# A fair premium is sought, in at most so many steps, until the net value is within this share.
FAIR_STEPS, FAIR_SHARE = 12, 0.1


def _family_traits(outline: Outline) -> tuple[float, ...]:
    """Designs that agree in these need about the same resolution."""
    kinks = outline.choices, outline.may_empty, outline.reset > 0
    busiest = [int(dates[1:].reshape(-1, outline.dates_per_year).sum(axis=1).max()) for dates in kinks]
    return outline.dates_per_year, *busiest, outline.multiplies


class Approximation:
    def __init__(self, book: Book, rows: Ints, work: Work, accuracy: float) -> None:
        self._book, self._rows, self._work, self._accuracy = book, rows, work, accuracy
        self._today, self._model = standing(book, rows), resolve_model(book.scenario.model)
        traits = by_outline(book, rows, _family_traits).T if len(rows) else [rows]
        self._family = groups(*traits, self._today.years_to_pay == 0)[1]
        self._members = members_of(self._family)
        self._levels = {
            family: StackLevels() for family, places in enumerate(self._members) if not self._is_few(places)
        }
        """Of the families that are valued in batches."""
        self._in_batches = np.zeros(len(rows), bool)
        stresses = book.scenario.stresses.values()
        self._multiples = list(dict.fromkeys([1.0, *(1 + each.equity for each in stresses if each.keeps_recursions)]))
        self._at_multiples = np.full((len(self._multiples), len(rows)), np.nan)
        every = [1.0, *(1 + stress.equity for stress in stresses if stress.equity > -1)]
        self._reach = min(every), max(every)
        self._truth, self._sample = blank_figures(len(rows)), NO_SAMPLE
        self._samples: dict[int, Sample] = {}
        """By family. A policy that once missed stays in."""
        self.check: Check

    @property
    def valued_exactly(self) -> int:
        return int(np.count_nonzero(~self._in_batches))

    def figures(self) -> Figures:
        figures, self._lot = blank_figures(len(self._rows)), lots(self._book, self._rows)
        figures["premium"] = self._book.premium[self._rows]
        unsettled = list(self._levels)
        while unsettled := [family for family in unsettled if self._resolution(family)]:
            settled = self._attempt(unsettled, figures)
            unsettled = [family for family in unsettled if family not in settled]
        if given_up := [family for family in self._levels if not self._resolution(family)]:
            count = len(self._places(given_up))
            self._work.warn(f"book.accuracy is too fine for batches of {count:,} policies, so they were valued exactly")
        rest = np.flatnonzero(~self._in_batches)
        self._work.advice = "a larger book.accuracy would be much quicker" if given_up else None
        figures[rest] = self._exact(rest).figures()
        self.check = self._checked(figures)
        if doubtful := np.count_nonzero(self.check.exact_error > self._accuracy * self.check.size):
            self._work.warn(
                f"book.accuracy is not confirmed: the exact values of {doubtful:,} of the self-check's policies "
                "are themselves less accurate; see exact_error in self_check.parquet"
            )
        return figures

    def stressed(self, name: str, stress: Stress, figures: Figures) -> Figures:
        """A value in a batch is taken to be as far off as it was before the stress."""
        under, places = figures.copy(), np.flatnonzero(self._in_batches)
        under["value"] = np.nan
        if stress.keeps_recursions:
            under["value"][places] = self._at_multiples[self._multiples.index(1 + stress.equity), places]
        elif len(places):
            batches = self._batches(places, figures["premium"])
            stressed = stressed_book(self._book, stress, self._rows, figures)
            found = batches.value(self._work, f"stress {name}", [1 + stress.equity], stressed=stressed)
            under["value"][places] = found.figures["value"]
        rest = np.flatnonzero(~np.isfinite(under["value"]))
        under[rest] = self._exact(rest).stressed(name, stress, figures[rest])
        return under

    def _attempt(self, families: list[int], figures: Figures) -> list[int]:
        """Value these families at their levels, into `figures`, and return those that pass. The others are refined."""
        premium = figures["premium"]
        self._find_fair_premiums(self._places(families), premium)
        size = self._today.size(premium)
        samples = self._samples
        for family in families:
            first = first_sample(self._book, self._rows, self._today, size, self._lot, self._members[family])
            samples[family] = samples.get(family, NO_SAMPLE).joined(first)
        # The sample alone costs little, and saves valuing the book at a level that is sure to miss.
        drawn = self._value_exactly([samples[family] for family in families], premium)
        rehearsal = blank_figures(len(self._rows))
        rehearsal[drawn] = self._batches(drawn, premium).value(self._work, "choosing grids").figures
        self._recheck(drawn, rehearsal, premium)
        missed = [family for family in families if self._worst(rehearsal, samples[family]) > self._bar(family)]
        self._refine(missed, rehearsal, premium)
        if not (families := [family for family in families if family not in missed]):
            return []

        places = self._places(families)
        found = self._batches(places, premium).value(self._work, "valuing batches", self._multiples, with_parts=True)
        figures[places], self._at_multiples[:, places] = found
        bent = [near_boundary(figures, self._today, size, self._lot, self._members[family]) for family in families]
        self._value_exactly(bent, premium)
        self._recheck(np.concatenate([sample.places for sample in bent]), figures, premium)
        settled = []
        for family, more in zip(families, bent, strict=True):
            samples[family] = sample = samples[family].joined(more)
            own = self._members[family]
            if (worst := self._worst(figures, sample)) <= PASSING_SHARE:
                share = max(ESTIMATE_FACTOR * worst, LEAST_ESTIMATE_SHARE)
                figures[own] = self._with_errors(figures, own, sample, share * self._accuracy, size)
                self._in_batches[own], self._sample = _is_finite(figures[own]), self._sample.joined(sample)
                settled.append(family)
        self._refine([family for family in families if family not in settled], figures, premium)
        return settled

    def _bar(self, family: int) -> float:
        return PASSING_SHARE if self._levels[family].refinements else REHEARSAL_SHARE

    def _refine(self, families: list[int], figures: Figures, premium: Floats) -> None:
        """Nodes and modes multiply, so refining only the directions that matter saves most of the cost."""
        for family in families:
            sample = self._samples[family]
            misses = np.nan_to_num(self._misses(figures, sample.places))
            worst = np.sort(sample.places[np.argsort(-misses, kind="stable")[:PROBED_POLICIES]])
            moves = self._moves(family, worst, premium)
            least = WORTH_REFINING * max(moves.values())
            explained = sum(moves.values()) >= EXPLAINED_SHARE * misses.max()
            chosen: Sequence[str] = [name for name in DIRECTIONS if moves[name] >= least]
            if not explained:
                # Then it lies in the blend or in a window shared with others. Nodes cost more, so they come second.
                chosen = DIRECTIONS if self._levels[family].refinements % 2 else ("window", "spacing")
            self._levels[family] = self._levels[family].raised(chosen)

    def _moves(self, family: int, places: Ints, premium: Floats) -> dict[str, float]:
        """By direction, the most that one more level moves these policies, as a share of the accuracy."""

        def values(directions: Sequence[str]) -> Floats:
            resolution = resolution_for(self._model, self._accuracy, self._levels[family].raised(directions))
            if resolution is None:
                return np.full(len(places), np.nan)
            batches = self._batches(places, premium, {family: resolution})
            return np.asarray(batches.value(Work(self._work.runner), "choosing grids").figures["value"])

        now, allowed = values([]), self._accuracy * self._today.size(premium)[places]
        return {name: float(np.nan_to_num(np.abs(values([name]) - now) / allowed).max()) for name in DIRECTIONS}

    def _find_fair_premiums(self, places: Ints, premium: Floats) -> None:
        """By the secant method, from below: the net value falls ever more slowly, so no step overshoots."""
        places = places[np.isnan(self._book.premium[self._rows[places]])]
        if self._is_few(places):
            premium[places] = self._exact(places).premiums()
            return
        contribution = self._book.contribution[self._rows[places]]
        before, value_before, premium[places] = None, None, 0.9 * contribution
        for _ in range(FAIR_STEPS):
            value = self._batches(places, premium).value(self._work, "fair premiums").figures["value"]
            now = premium[places]
            # No slope is steeper than that of all the premiums, undiscounted.
            slope = 1 + self._today.years_to_pay[places]
            if before is not None:
                slope = np.clip((value_before - value) / (now - before), 1 / 24, 2 * slope)
            far = ~(np.abs(value) <= FAIR_SHARE * self._accuracy * self._today.size(premium)[places])
            places, before, value_before = places[far], now[far], value[far]
            if self._is_few(places) or not np.isfinite(value_before).all():
                break
            premium[places] = before + value_before / slope[far]
        premium[places] = self._exact(places).premiums()

    def _value_exactly(self, samples: list[Sample], premium: Floats) -> Ints:
        """A policy whose exact value fails is no check; what goes wrong is not the user's concern."""
        places = np.unique(np.concatenate([sample.places for sample in samples]))
        new = places[self._truth["premium"][places] != premium[places]]
        self._truth[new] = self._true_figures(new, premium, CHECK_SHARE)
        return places

    def _recheck(self, places: Ints, figures: Figures, premium: Floats) -> None:
        misses = np.nan_to_num(self._misses(figures, places))
        worst = np.argsort(-misses, kind="stable")[:MOST_RECHECKED]
        doubted = np.unique(places[worst[misses[worst] > REHEARSAL_SHARE]])
        closer = self._true_figures(doubted, premium, RECHECK_SHARE)
        is_better = closer["error"] < self._truth["error"][doubted]
        self._truth[doubted[is_better]] = closer[is_better]

    def _true_figures(self, places: Ints, premium: Floats, share: float) -> Figures:
        if not len(places):
            return blank_figures(0)
        checker = Exact(self._book, self._rows[places], Work(self._work.runner), accuracy=share * self._accuracy)
        return checker.at(premium[places], "checking a sample")

    def _misses(self, figures: Figures, places: Ints) -> Floats:
        """As shares of the accuracy, less what an exact value that missed its own tolerance may explain."""
        found, truth = figures[places], self._truth[places]
        allowed = self._accuracy * self._today.only(places).size(truth["premium"])
        excused = np.maximum(truth["error"] / allowed - CHECK_SHARE, 0)
        return np.asarray(np.abs(found["value"] - truth["value"]) / allowed - excused)

    def _worst(self, figures: Figures, sample: Sample) -> float:
        shares = self._misses(figures, sample.places)
        known = np.isfinite(shares)
        return float(shares[known].max()) if known.mean() >= 0.5 else np.inf

    def _with_errors(self, figures: Figures, own: Ints, sample: Sample, share: float, size: Floats) -> Figures:
        """Every figure of a family's policies is taken to be as far off, for its size, as the worst of its sample."""
        out, found, truth = figures[own], figures[sample.places], self._truth[sample.places]
        out["error"] = out["doubt"] = share * size[own]
        for name, least in zip(GREEKS, least_greek_errors(out["error"], size[own]), strict=True):
            worst = np.nanmax(in_money(name, np.abs(found[name] - truth[name]), 1 / size[sample.places]))
            out[f"{name}_error"] = np.maximum(in_money(name, ESTIMATE_FACTOR * worst, size[own]), least)
        for name, (part, without) in DIFFERENCES.items():
            out[f"{name}_error"] = 2 * out["error"] * (out[part] != out[without])
        return out

    def _checked(self, figures: Figures) -> Check:
        usable = self._in_batches[self._sample.places] & np.isfinite(self._truth["value"][self._sample.places])
        places = self._sample.places[usable]
        reasons = [reason for reason, kept in zip(self._sample.reasons, usable, strict=True) if kept]
        found, truth = figures[places], self._truth[places]
        size = self._today.only(places).size(found["premium"])
        values = found["value"], truth["value"], truth["error"], found["delta"], truth["delta"]
        return Check(self._rows[places], reasons, size, *values)

    def _is_few(self, places: Ints) -> bool:
        book, rows = self._book, self._rows[places]
        premium = (book.premium[rows] / book.contribution[rows]).round(11) * (book.kind[rows] > 0)
        if len(np.unique(book.elapsed[rows])) > FEW_RECURSIONS:
            return False
        return len(groups(cohorts(book, rows), book.kind[rows], premium)[0]) <= FEW_RECURSIONS

    def _places(self, families: list[int]) -> Ints:
        return np.flatnonzero(np.isin(self._family, families))

    def _resolution(self, family: int) -> Resolution | None:
        levels = self._levels[family]
        return resolution_for(self._model, self._accuracy, levels) if levels.refinements <= MOST_REFINEMENTS else None

    def _exact(self, places: Ints) -> Exact:
        share = STRESSED_SHARE if self._book.scenario.stresses else EXACT_SHARE
        return Exact(self._book, self._rows[places], self._work, accuracy=share * self._accuracy)

    def _batches(self, places: Ints, premium: Floats, resolutions: Mapping[int, Resolution] | None = None) -> "Batches":
        # A small book never loads the batched engine's kernels.
        from spcli.books.cells.batches import Batches

        resolutions = resolutions or {family: found for family in self._levels if (found := self._resolution(family))}
        return Batches(self._book, self._rows[places], premium[places], self._family[places], resolutions, self._reach)


def _is_finite(figures: Figures) -> Bools:
    return np.asarray(np.isfinite(figures.view(float).reshape(len(figures), -1)).all(axis=1))
