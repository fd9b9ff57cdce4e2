"""What was made of a scenario, for `spcli check`."""

from collections.abc import Collection

import numpy as np

from spcli.errors import InputError
from spcli.market.loading import Market
from spcli.market.model import resolve_model
from spcli.market.mortality import years_lived
from spcli.problem import resolve
from spcli.scenario.schema import Scenario
from spcli.support.tables import Columns


def understood(scenario: Scenario, market: Market, replaced: Collection[str] = (), priced: bool = True) -> Columns:
    """`replaced` are the keys that a book gives. Unless it is `priced`, the scenario's contract may be incomplete."""
    terms, model = scenario.contract, resolve_model(scenario.model)
    items = {f"contract.{key}": value for key, value in scenario.to_dict()["contract"].items()}
    items = {key: value for key, value in items.items() if key not in replaced}
    if priced:
        items["premium annuity"] = f"{resolve(scenario, market).contract.annuity:.7f}"
    items |= {f"curve {key}": value for key, value in market.inputs["curve"].items()}
    for maturity in sorted({1, 5, 10, 20, terms.term}):
        items[f"discount factor, year {maturity}"] = f"{market.curve.discount(maturity):.10f}"
    items |= {f"mortality {key}": value for key, value in market.inputs["mortality"].items()}
    if priced:
        try:
            qx, year, start = market.life_table.death_probabilities(terms.issue_age, terms.term), "first", "issue"
        except InputError:  # the table lacks ages that this policy has already lived
            lived, year, start = years_lived(terms.elapsed, terms.term), "current", "the last anniversary"
            qx = market.life_table.death_probabilities(terms.issue_age, terms.term, lived)[lived:]
        items[f"q in the {year} policy year"] = f"{qx[0]:.8g}"
        items[f"survival from {start} to maturity"] = f"{np.prod(1 - qx):.4%}"
    for name, factor in (("variance", model.variance), ("rate factor", model.rate)):
        items[name] = f"random, Feller ratio {factor.feller_ratio:.3g}" if factor.is_random else "deterministic"
    items["engine"] = scenario.numerics.engine
    items |= {"stresses": list(scenario.stresses)} if scenario.stresses else {}
    return {"item": list(items), "value": [_brief(value) for value in items.values()]}


def _brief(value: object) -> str:
    if not isinstance(value, list | tuple):
        return f"{value:.12g}" if isinstance(value, float) else str(value)
    if value and isinstance(value[0], list | tuple):
        return f"{len(value)} rows of {len(value[0])} values"
    shown = ", ".join(f"{item:.8g}" if isinstance(item, float) else str(item) for item in value[:6])
    return shown if len(value) <= 6 else f"{shown}, ... ({len(value)} values)"
