"""The sections on values: one contract, a book, its cash flows and its stresses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spcli.books.valuation import UNITS, rate_note
from spcli.cash_flows.result import ROWS_LEFT_OUT
from spcli.report.filing import charts
from spcli.report.filing.folder import Stored
from spcli.report.filing.formats import counted, listing, number_format, rows_where, stated_keys, without
from spcli.support.pages import Listing, Picture, Section
from spcli.support.tables import Columns, to_rows
from spcli.support.views import cell_text, pick

MOST_POLICIES, MOST_FAILURES = 20, 50
_ERRORS = {
    "error_estimate": "estimated numerical error",
    "pruning_bound": "pruning bound; leaves out the time step",
    "time_step_error": "estimated time-step error",
    "grouping_error": "bound on the grouping error",
}
_LEFT_OUT = " in the book, and every total leaves them out"
_SOLVED = ("fund_fee", "guarantee_rate", "guarantee_level")
_FLOWS = ("premiums", *charts.OUTGO, "fees", "top_ups")


@dataclass
class Findings:
    """What a folder's results add to its page."""

    results: Mapping[str, Stored]
    sections: list[Section] = field(default_factory=list)
    headlines: list[dict[str, str]] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)
    failures: list[Listing] = field(default_factory=list)

    def known(self, stem: str) -> Stored | None:
        """A result with rows, and with the columns that its command writes."""
        stored = self.results.get(stem)
        return stored if stored and stored.row_count and stored.command != stored.path.name else None

    def headline(self, figure: str, value: float | str, errors: Mapping[str, float | None], beside: float = 0) -> None:
        text = cell_text(value, number_format("value", [value], abs(beside)))
        for meaning, error in {key: error for key, error in errors.items() if error is not None}.items() or [
            ("", None)
        ]:
            size = cell_text(error, number_format("error", [error]))
            self.headlines.append({"figure": figure, "value": text, "error": size, "kind of error": meaning})
            figure = text = ""

    def failed_rows(self, stored: Stored, noun: str, consequence: str, *names: str) -> None:
        count, columns = stored.failed(MOST_FAILURES)
        if count:
            self.alarms.append(f"{count:,} of {counted(stored.row_count, noun)} failed{consequence}.")
            notes = [f"The first {MOST_FAILURES} of {count:,}."] * (count > MOST_FAILURES)
            self.failures.append(listing(f"Failed {noun}s", stored, pick(columns, *names, "error"), notes))


def _errors(row: Mapping[str, Any]) -> dict[str, float | None]:
    return {meaning: row.get(name) for name, meaning in _ERRORS.items()}


def add_price(found: Findings) -> None:
    if not (stored := found.known("premiums")):
        return
    columns, contract = stored.columns(), stored.metadata.get("scenario", {}).get("contract", {})
    solved = next((name for name in _SOLVED if name in columns), "net_value" if "premium" in contract else "premium")
    name = "net value" if solved == "net_value" else f"fair {solved.replace('_', ' ')}"
    for row in to_rows(columns):
        found.headline(f"{name.capitalize()}, {row['surrender']}", row[solved], _errors(row))
    notes = [
        f"An error with no other name is on the {name}. Surrender pays the fund under FB, the guarantee under GB "
        "and the larger under MX; NS allows none."
    ]
    found.sections.append(Section("One contract", [listing("By surrender type", stored, columns, notes)]))


def add_book(found: Findings) -> None:
    items: list[Listing | str] = []
    if totals := found.known("totals"):
        (row,) = to_rows(columns := totals.columns(1))
        size = f"{row['count']:,.10g} policies" if "count" in row else counted(row["policies"], "row")
        found.headline(f"Value of the book ({size})", row["value"], _errors(row))
        for name in ("guarantee_cost", "surrender_option"):
            if name in row:
                error = {_ERRORS["error_estimate"]: row.get(f"{name}_error")}
                found.headline(f"of which {name.replace('_', ' ')}", row[name], error, row["value"])
        notes = ["The value is expected outgo less premiums to come. Its error adds up the policies' own, uncancelled."]
        if "single_premium" in row:
            notes += [
                f"{name.replace('_', ' ')}: {unit}." for name, unit in UNITS.items() if name in row and unit != "money"
            ]
            notes.append(rate_note(row))
        if row.get("checked"):
            notes.append(
                f"{row['checked']:,} policies were also valued exactly. The worst, typical and total errors are "
                "theirs, as shares of the fund plus the premiums to come."
            )
        turned = {"total": ["book"], **columns}
        items.append(listing("Totals", totals, turned, notes, turned=True))
    if policies := found.known("portfolio"):
        is_small = policies.row_count <= MOST_POLICIES
        columns = policies.columns() if is_small else policies.largest("value", MOST_POLICIES)
        by_stress = [
            name for name in columns if name.startswith(("change_", "loss_", "error_")) and name not in _ERRORS
        ]
        title = "Policies" if is_small else f"The {MOST_POLICIES} largest values of {policies.row_count:,} rows"
        if any(columns.values()):
            shown = without(columns, "error", *by_stress, *["status"] * (set(columns["status"]) == {"ok"}))
            items.append(listing(title, policies, shown, ["Each row is for one policy."]))
        found.failed_rows(policies, "row", _LEFT_OUT, "policy_id")
    elif totals and (failed := row["failed"]):
        found.alarms.append(f"{failed:,} of {counted(failed + row['policies'], 'row')} failed{_LEFT_OUT}.")
    if items:
        found.sections.append(Section("Book", items))


def add_cashflows(found: Findings) -> None:
    items: list[Listing | Picture] = []
    if totals := found.known("reconciliation"):
        columns = totals.columns()
        for row in to_rows(columns):
            whose = "the book" if row["surrender"] == "all" else row["surrender"]
            error = {"standard error": row["pv_net_standard_error"]}
            found.headline(f"Present value of cash flows, {whose}", row["pv_net"], error)
            if "time_value" in row:
                error = {
                    "the value's numerical error": row.get("value_error"),
                    "standard error": row.get("time_value_standard_error") or None,
                }
                found.headline(f"Time value of guarantees, {whose}", row["time_value"], error, row["value"])
            if row.get("reconciled") is False:
                found.alarms.append(f"The cash flows of {whose} do not add up to the value within their error.")
        nil = [name for name, values in columns.items() if name.startswith("pv_") and not any(values)]
        notes = ["pv net is outgo less premiums. Fees and top-ups are parts of the other flows, and are not added."]
        items.append(listing("Reconciliation with the value", totals, without(columns, *nil), notes, turned=True))
    if stored := found.known("cashflows"):
        columns = stored.columns()
        by_type: dict[str, Columns] = {kind: rows_where(columns, "surrender", kind) for kind in columns["surrender"]}
        items.append(charts.cashflow_chart(by_type))
        for kind, flows in by_type.items():
            items += _yearly_flows(stored, flows, "" if kind == "all" else f", {kind}")
    if projected := stored or totals:
        # No table of a projection lists a book's failed rows; its warnings count them.
        found.alarms += [f"{each}." for each in projected.metadata.get("warnings", ()) if ROWS_LEFT_OUT in each]
    if items:
        found.sections.append(Section("Cash flows", items))


def _yearly_flows(stored: Stored, flows: Columns, whose: str) -> list[Listing]:
    paid = [name for name in _FLOWS if any(flows.get(name, ()))]
    money = number_format("amount", [float(amount) for name in paid for amount in flows[name]])
    nil = [name.replace("_", "-") for name in _FLOWS if name in flows and name not in paid]
    notes = ["Year 0 is today, and in force is at the year's end." + f" Nil throughout: {', '.join(nil)}." * bool(nil)]
    present = pick(flows, "year", *(f"pv_{name}" for name in paid), "pv_net", "pv_net_standard_error")
    return [
        listing(f"Expected flows{whose}", stored, pick(flows, "year", "in_force", *paid), notes, money=money),
        listing(f"Present values{whose}", stored, present, money=money),
    ]


def add_stresses(found: Findings) -> None:
    stored = found.known("stresses")
    if not stored or not {"stress", "change"} <= set(stored.names):
        return
    columns, measure = stored.columns(), "loss" if "loss" in stored.names else "change"
    totals = ("stress", "value", "change", "loss", "error")
    shocks = [
        ", ".join(
            "the curve under Inputs" if key == "curve_shock" else f"{key} {cell_text(value, 'g')}"
            for key, value in stated_keys(row).items()
        )
        for row in to_rows(without(columns, *totals))
    ]
    worst = max(to_rows(columns), key=lambda row: row[measure])
    error = {_ERRORS["error_estimate"]: worst.get("error")}
    found.headline(
        f"Largest {measure} under a stress ({worst['stress']})", worst[measure], error, worst.get("value", 0)
    )
    notes = ["The change is in the book's value. The loss is that less the change in the funds that back it."]
    notes = notes * (measure == "loss") + ["Each stress stands alone; these are not a capital requirement."]
    table = listing("By stress", stored, {**pick(columns, *totals), "shock": shocks}, notes)
    found.sections.append(Section("Stresses", [charts.stress_chart(columns, measure), table]))
