"""The sections on how far the values can be trusted, and on the other studies."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from spcli.report.filing import charts
from spcli.report.filing.formats import counted, listing, rows_where, without
from spcli.report.filing.valuations import Findings
from spcli.reproduction.contents import TITLES
from spcli.support.pages import Listing, Picture, Section
from spcli.support.tables import Columns, from_rows, to_rows
from spcli.support.views import pick

_WORST_QUOTES = 10
_SWEEP_WORK = ("recursions", "max_knots", "max_pruning_error", "wall_seconds", "error")
# By section: the files shown whole, with their titles, and the pictures that the command drew.
_STUDIES: dict[str, tuple[dict[str, str], dict[str, str]]] = {
    "Sensitivities": ({"greeks": "Greeks", "key_rates": "Key rates"}, {}),
    "Surrender": (
        {"outcomes": "How the contract ends"},
        {"regions": "Where surrender is optimal", "timing": "When holders surrender"},
    ),
    "Hedging": ({"hedging_all": "One-year hedges"}, {"hedging": "Hedging errors"}),
}


def add_calibration(found: Findings) -> None:
    items: list[Listing | Picture | str] = []
    if stored := found.known("parameters"):
        columns = stored.columns()
        items.append(Listing("Parameters", columns, {"standard_error": ".2g"}, source=stored.path.name))
        if bound := [row["key"] for row in to_rows(columns) if row.get("at_bound")]:
            found.alarms.append(f"The calibration stopped at a bound of {', '.join(bound)}.")
    if stored := found.known("calibration"):
        columns = stored.columns()
        used = rows_where(columns, "used", True)
        by_market: dict[str, Columns] = {market: rows_where(used, "market", market) for market in used["market"]}
        fits = [_fit(market, quotes, columns["market"].count(market)) for market, quotes in by_market.items()]
        for fit in fits:
            name = f"Fit to {counted(fit['used'], fit['market'] + ' quote')}, in {fit['unit']}"
            found.headline(name, "", {"root mean square error": fit["root mean square"]})
        if fits:
            items += [listing("Model less market volatility", stored, from_rows(fits)), charts.fit_chart(by_market)]
            items += stored.pictures({"smiles": "Market and model smiles", "swaptions": "Errors by swaption tenor"})
        for market, quotes in by_market.items():
            rows = sorted(to_rows(quotes), key=lambda row: -abs(row["model_vol"] - row["market_vol"]))[:_WORST_QUOTES]
            worst = pick(from_rows(rows), "expiry", "strike", "tenor", "type", "market_vol", "model_vol", "place")
            items.append(listing(f"The {len(rows)} {market} quotes that fit worst", stored, worst))
        if unused := Counter((row["market"], row["reason"]) for row in to_rows(columns) if not row["used"]):
            rows = [{"market": market, "quotes": count, "reason": why} for (market, why), count in unused.items()]
            items.append(listing("Quotes left out", stored, from_rows(rows)))
    if items:
        found.sections.append(Section("Calibration", items))


def _fit(market: str, quotes: Columns, count: int) -> dict[str, Any]:
    scale, unit = charts.VOLATILITY_UNITS[market == "rate"]
    errors = [scale * (model - quote) for model, quote in zip(quotes["model_vol"], quotes["market_vol"], strict=True)]
    return {
        "market": market,
        "quotes": count,
        "used": len(errors),
        "unit": unit,
        "root mean square": math.hypot(*errors) / math.sqrt(len(errors)),
        "largest": max(errors, key=abs),
    }


def add_validation(found: Findings) -> None:
    if not (stored := found.known("validation")):
        return
    columns = stored.columns()
    passed, count = sum(map(bool, columns["passed"])), stored.row_count
    found.headline("Validation checks passed", f"{passed} of {count}", {})
    if passed < count:
        found.alarms.append(f"{count - passed} of {counted(count, 'validation check')} did not pass.")
    notes = ["A check fails if it misses the engine's value, on the side expected, by more than its three allowances."]
    table = listing("Checks", stored, without(columns, "passed", "lower_95", "upper_95"), notes)
    chart = [charts.validation_chart(columns)] if set(charts.ALLOWANCES) <= set(columns) else []
    found.sections.append(Section("Validation", [*chart, table]))


def add_studies(found: Findings) -> None:
    for title, (tables, pictures) in _STUDIES.items():
        files = {name: stored for stem, name in tables.items() if (stored := found.known(stem))}
        if files:
            items = [listing(name, each, turned=each.row_count <= 4 < len(each.names)) for name, each in files.items()]
            found.sections.append(Section(title, [*items, *next(iter(files.values())).pictures(pictures)]))


def add_sweep(found: Findings) -> None:
    if not (stored := found.known("sweep")):
        return
    keys = [name for name in stored.names if "." in name]
    table = listing("By point", stored)
    table = replace(table, columns=without(table.columns, *_SWEEP_WORK))
    found.sections.append(Section("Sweep", [*stored.pictures({"sweep": "The sweep"}), table]))
    found.failed_rows(stored, "row", " in the sweep", *keys, "surrender")


def add_reproduction(found: Findings) -> None:
    if not (stored := found.known("reproduction")):
        return
    columns = stored.columns()
    statuses = Counter(columns["status"])
    checked = statuses["pass"] + statuses["fail"]
    found.headline("Cells of the paper's tables that match", f"{statuses['pass']} of {checked}", {})
    if statuses["fail"]:
        found.alarms.append(f"{counted(statuses['fail'], 'cell')} of the paper's tables did not match.")
    shown = ("panel", "row", "column", "published", "computed", "difference", "tolerance", "status", "reason")
    tables = [
        listing(f"{name}: {TITLES.get(name, '')}", stored, pick(rows_where(columns, "table", name), *shown))
        for name in dict.fromkeys(columns["table"])
    ]
    found.sections.append(Section("The paper, reproduced", [*tables, *stored.pictures(TITLES)]))


def add_others(found: Findings) -> None:
    others = [stored for stored in found.results.values() if stored.command == stored.path.name and stored.row_count]
    if others:
        found.sections.append(Section("Other results", [listing(stored.path.stem, stored) for stored in others]))
