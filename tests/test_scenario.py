import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, ROOT, baseline

import spcli
from spcli.contract.events import Deaths
from spcli.problem import resolve
from spcli.scenario.merging import parse_assignment


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"contract.guarantee_rate": 2}, ["contract.guarantee_rate", "percentage", "0.02"]),
        ({"curve.beta0": 1.29}, ["curve.beta0", "percentage"]),
        ({"curve.beta3": 7.48}, ["beta3", "percentage"]),
        ({"model.variance.v0": float("nan")}, ["model.variance.v0", "finite"]),
        ({"contract.contribution": [100, float("inf")]}, ["contract.contribution (item 2)", "finite"]),
        ({"model.correlation.variance_rate": -0.9}, ["correlation matrix is impossible", "between"]),
        ({"contract.issue_age": 110}, ["contract.issue_age", "119"]),
        ({"contract.issue_age": None}, ["contract.issue_age is missing"]),
        ({"contract.contribution": [0.0, 100.0]}, ["no fair premium"]),
        ({"contract.elapsed": 3, "contract.fund": 400}, ["contract.premium", "no fair premium"]),
        ({"contract.elapsed": 3, "contract.premium": 115}, ["contract.fund", "missing"]),
        ({"contract.elapsed": 20}, ["elapsed", "run out"]),
        ({"contract.term": True}, ["contract.term", "whole number"]),
        ({"contract.payments_per_year": 3}, ["1, 2, 4, 12"]),
        ({"contract.trem": 3}, ["contract.trem", "did you mean contract.term?"]),
        ({"contract.dividend_yield": 0.01}, ["did you mean model.dividend_yield?"]),
        ({"curve.rate": 0.01}, ["curve.rate", 'kind = "svensson"']),
        ({"stresses.up.equty": 0.1}, ["did you mean stresses.up.equity?"]),
        ({"numerics.richardson": True}, ["binomial"]),
        ({"numerics.steps_per_year": 100_000}, ["numerics.steps_per_year", "memory"]),
        ({"mortality.qx": [0.01]}, ["mortality.qx", "20"]),
        ({"contract.guarantee_rate": "0.25%"}, ["0.25% is 0.0025"]),
        ({"contract.surrender_fraction": 1.05}, ["stands for 105%", "lower it"]),
        ({"contract.surrender_charge": 0.05}, ["1 less the charge"]),
        ({"contract.guarantee_base": 500}, ["benefit_base"]),
        ({"contract.age": 58}, ["issue_age", "not today's"]),
        ({"model.sigma": 0.2}, ["0.04 for 20%"]),
        ({"mortality.qx": pd.Series([0.01] * 20, range(50, 70))}, ["qx_by_age"]),
        ({"name": "../elsewhere"}, ["name", "slashes"]),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_fix(changes, words):
    with pytest.raises(spcli.InputError) as caught:
        spcli.price(baseline(changes))
    for word in (BASELINE.name, *words):
        assert word in str(caught.value)


def test_numpy_values_are_taken_as_their_plain_ones():
    changes = {
        "contract.term": np.int64(4),
        "contract.guarantee_rate": np.float32(0.25),
        "contract.contribution": np.array([100, 50]),
        "contract.surrender": np.array(["NS", "MX"]),
        "contract.lapse_rate": pd.Series([0.05, 0.03]),
        "numerics.richardson": np.False_,
        "sweep": {"contract.issue_age": np.arange(40, 42)},
    }
    expected = {key: value.tolist() for key, value in changes.items() if key != "sweep"}
    expected = baseline(expected, {"sweep": {"contract.issue_age": [40, 41]}})
    assert baseline(changes) == baseline().updated(changes) == expected
    tables = expected.to_dict()
    tables["contract"]["term"] = np.int32(4)
    assert spcli.Scenario.from_dict(tables, expected.source) == expected


def test_the_index_of_a_series_holds_maturities_or_ages():
    rates, qx = pd.Series([0.02, 0.03], [1.0, 10.0]), pd.Series(np.linspace(0.001, 0.05, 50), np.arange(30, 80))
    expected = baseline({"curve": {"kind": "zero", "maturities": [1, 10], "rates": [0.02, 0.03]}})
    assert baseline({"curve": rates}) == baseline().updated({"curve.rates": rates}) == expected
    for key in ("mortality", "mortality.table", "mortality.qx_by_age"):
        assert resolve(baseline().updated({key: qx})).contract.only(Deaths).share[1:4] == pytest.approx(
            qx.loc[50:52].tolist()
        )


@pytest.mark.parametrize(("before", "after"), [("trinomial", "second-order"), ("second-order", "trinomial")])
def test_a_default_follows_a_changed_key_as_it_does_on_loading(before, after):
    unstated = {"numerics.steps_per_year": None}
    changed = baseline(unstated, {"numerics.lattice": before}).updated({"numerics.lattice": after})
    assert changed.numerics.steps_per_year == baseline(unstated, {"numerics.lattice": after}).numerics.steps_per_year


def test_all_errors_come_in_one_report():
    with pytest.raises(spcli.InputError) as caught:
        baseline({"contract.term": 0, "model.rate.sigma": -1, "numerics.latice": "binomial"})
    assert len(caught.value.problems) == 3


def test_correlations_of_a_deterministic_factor_are_ignored():
    impossible = {"model.correlation.variance_rate": -0.9, "model.rate.sigma": 0}
    assert spcli.price(baseline(impossible, term=1, surrender="NS"))["NS"].premium > 100


def test_extends_swaps_a_curve_whole_and_does_not_hand_on_the_name(tmp_path):
    (tmp_path / "base.toml").write_text('name = "base"\n' + BASELINE.read_text())
    (tmp_path / "child.toml").write_text('extends = "base.toml"\n[curve]\nkind = "flat"\nrate = 0.03\n')
    child = spcli.load(tmp_path / "child.toml")
    assert (child.name, child.curve.rate, child.contract.term) == ("child", 0.03, 20)


def test_a_chain_that_is_too_long_names_the_limit(tmp_path):
    (tmp_path / "0.toml").write_text(BASELINE.read_text())
    for link in range(1, 34):
        (tmp_path / f"{link}.toml").write_text(f'extends = "{link - 1}.toml"')
    assert spcli.load(tmp_path / "32.toml").name == "32"
    with pytest.raises(spcli.InputError, match=r"33\.toml: extends: .* limit of 32 extended files; merge"):
        spcli.load(tmp_path / "33.toml")


def test_extends_refuses_a_cycle(tmp_path):
    (tmp_path / "a.toml").write_text('extends = "b.toml"')
    (tmp_path / "b.toml").write_text('extends = "a.toml"')
    with pytest.raises(spcli.InputError, match="cycle"):
        spcli.load(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a.b=3", 3),
        ("a.b=spectral", "spectral"),
        ("a.b=[NS, MX]", ["NS", "MX"]),
        ("a.b = [1.5]", [1.5]),
        ("a.b=true", True),
    ],
)
def test_assignments_are_toml_with_bare_words(text, value):
    assert parse_assignment(text) == ("a.b", value)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.name)
def test_shipped_scenarios_survive_a_round_trip(path):
    scenario = spcli.load(path)
    assert spcli.Scenario.from_dict(scenario.to_dict(), scenario.source) == scenario


def test_init_writes_the_shipped_baseline():
    assert (ROOT / "src/spcli/baseline.toml").read_text() == BASELINE.read_text()


def test_every_public_name_loads():
    assert all(getattr(spcli, name) is not None for name in spcli.__all__)
    assert callable(spcli.sweep) and callable(spcli.surrender)
