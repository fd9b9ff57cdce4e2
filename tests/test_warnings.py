"""What a user should hear reaches the console, the Python result and the report. All quotes are made up."""

import html

import pandas as pd
import pytest
import tomli
import tomli_w

import spcli

SCENARIO = """
contract = { term = 3, contribution = 100.0, guarantee_rate = 0.01, surrender = "NS" }
curve = { kind = "flat", rate = 0.03 }
model.variance = { v0 = 0.04, kappa = 2.0, theta = 0.04, sigma = 0.3 }
numerics.engine = "spectral"
validation.paths = 2000
hedge.paths = 2000
book.valuation_date = 2026-12-31
calibration.starts = 1

[calibration.equity]
quotes = "options.csv"
date = 2025-08-29
fixed = { kappa = 2.0, sigma = 0.001, equity_variance = 0.0 }
"""
HEADER = "policy_id,term,elapsed,contribution,premium,fund\n"
OLD = "are of 2025-08-29, 489 days older than book.valuation_date, 2026-12-31"
POOR = "poorly at one expiry: its volatility misses a quote by -1.8 points at 20 years"


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """Nineteen quotes of 20% and one of 22%. With no smile, the model gives that one between 20.1% and 20.4%."""
    folder = tmp_path_factory.mktemp("fit")
    quotes = [(expiry, strike, 0.2) for expiry in (2, 5, 10, 20) for strike in (0.8, 0.9, 1, 1.1, 1.2)]
    quotes[-3] = (20, 1, 0.22)
    pd.DataFrame(quotes, columns=["expiry", "moneyness", "implied_vol"]).to_csv(folder / "options.csv", index=False)
    (folder / "s.toml").write_text(SCENARIO)
    (folder / "book.csv").write_text(HEADER + "A,30,4,100,110,500\nB,3,1,100,110,200\nC,60,0,100,110,-1\n")
    result = spcli.calibrate(spcli.load(folder / "s.toml"))
    result.save(folder, figure_format=None)
    return result, folder


def said(result):
    return "\n".join(result.warnings)


def test_a_calibration_warns_of_old_quotes_and_of_one_poor_expiry(fit):
    assert OLD in said(fit[0]) and POOR in said(fit[0])


def test_a_placeholder_contract_is_not_measured(fit):
    assert "beyond" not in said(spcli.calibrate(spcli.load(fit[1] / "s.toml", {"contract.term": 40})))


@pytest.mark.parametrize("command", ["portfolio", "cashflows"])
def test_a_book_hears_everything_everywhere(cli, fit, command):
    result, folder = fit
    finished = cli(command, folder / "calibrated.toml", folder / "book.csv", "-o", "out", "--threads", 1)
    report = spcli.write_report("out")
    page = html.unescape(report.path.read_text())
    in_python = said(getattr(spcli, command)(result.scenario, folder / "book.csv", output="out", threads=1))
    for words in (OLD, POOR, "the book runs 6 years beyond the longest expiry of the options, 20 years", "1 of 3 "):
        assert finished.err.count(words) == 1 and words in in_python and words in page, words
    assert f"warning: the options that the model is fitted to {OLD}" in finished.err
    assert report.warnings[0].startswith("1 of 3 rows failed")


@pytest.mark.parametrize("command", ["price", "greeks", "surrender", "hedge", "validate", "cashflows", "check"])
def test_one_contract_hears_it_too(cli, fit, command):
    errors = cli(command, fit[1] / "calibrated.toml", "--threads", 1).err
    assert errors.count(OLD) == errors.count(POOR) == 1 and "beyond" not in errors


def test_a_contract_and_a_sweep_are_measured_as_they_are_valued(fit):
    scenario = fit[0].scenario
    assert "the contract runs 2 years beyond" in said(spcli.price(scenario.updated({"contract.term": 22})))
    axes = {"contract.term": [21, 23, 3], "model.variance.v0": [0.05]}
    warnings = said(spcli.sweep(scenario.from_dict(scenario.to_dict() | {"sweep": axes}), threads=1))
    assert warnings.count("beyond") == 1 and "runs 3 years beyond" in warnings
    assert POOR not in warnings and "in model.variance.v0;" in warnings


def test_quotes_of_the_valuation_week_are_not_old(fit):
    assert "valuation_date" not in said(spcli.price(fit[0].scenario.updated({"book.valuation_date": "2025-08-31"})))


def test_a_model_changed_by_hand_claims_no_fit(fit):
    def warnings(changes):
        return said(spcli.price(spcli.load(fit[1] / "calibrated.toml", changes)))

    assert POOR in warnings({"model.variance.v0": float(f"{fit[0].parameters['model.variance.v0']:.4g}")})
    rate = {"x0": 0.03, "kappa": 0.5, "theta": 0.03, "sigma": 0.05}
    for changes, key in (({"model.variance.theta": 0.09}, "variance.theta"), ({"model.rate": rate}, "rate.sigma")):
        partly = warnings(changes)
        assert f"changed since it was fitted to the options, in model.{key};" in partly
        assert OLD in partly and "poorly" not in partly
    variance = {"v0": 0.09, "kappa": 1.0, "theta": 0.09, "sigma": 0.2}
    wholly = warnings({"model.variance": variance, "model.correlation.equity_variance": -0.5})
    assert "[calibrated.equity] is ignored" in wholly and "2025" not in wholly and "poorly" not in wholly


def test_a_new_fit_replaces_the_whole_record(fit, tmp_path):
    again = spcli.load(fit[1] / "calibrated.toml", {"calibration.equity.max_expiry": 10})
    result = spcli.calibrate(again.updated({"calibration.equity.date": None}))
    result.save(tmp_path, figure_format=None)
    record = spcli.load(tmp_path / "calibrated.toml").calibrated
    assert record == result.scenario.calibrated
    assert (record.equity.date, record.equity.longest_expiry, record.equity.poor_expiries) == (None, 10, ())


def test_a_calibrated_file_with_no_record_gives_the_same_value(fit):
    tables = tomli.loads((fit[1] / "calibrated.toml").read_text())
    del tables["calibrated"]
    (fit[1] / "earlier.toml").write_text(tomli_w.dumps(tables))
    earlier = spcli.price(spcli.load(fit[1] / "earlier.toml"))
    assert earlier.quotes == spcli.price(fit[0].scenario).quotes and not earlier.warnings


def test_a_book_of_bad_rows_and_a_sweep_of_bad_points_say_so(fit, tmp_path):
    scenario = spcli.load(fit[1] / "s.toml")
    (tmp_path / "bad.csv").write_text(HEADER + "A,3,1,100,110,-1\nB,3,1,100,110,none\n")
    assert "2 of 2 policies failed, and the totals leave them out; the first is line 2" in said(
        spcli.portfolio(scenario, tmp_path / "bad.csv")
    )
    swept = scenario.from_dict(scenario.to_dict() | {"sweep": {"contract.term": [3, -1]}})
    assert "1 of 2 points failed" in said(spcli.sweep(swept, threads=1))


@pytest.mark.parametrize("name", ["price", "greeks", "surrender", "hedge", "validate", "cashflows", "calibrate"])
def test_a_path_stands_for_its_scenario(fit, name):
    assert getattr(spcli, name)(fit[1] / "s.toml").origin.scenario == spcli.load(fit[1] / "s.toml")
    with pytest.raises(spcli.InputError, match="a dict is not a scenario"):
        getattr(spcli, name)({})


def test_a_path_stands_for_the_scenario_of_a_batch(fit):
    (fit[1] / "grid.toml").write_text('extends = "s.toml"\nsweep."contract.term" = [2]')
    assert spcli.sweep(str(fit[1] / "grid.toml")).table.status.tolist() == ["ok"]
    policies = pd.DataFrame({"policy_id": ["A"]})
    assert spcli.portfolio(str(fit[1] / "s.toml"), policies).totals["policies"] == 1
    with pytest.raises(spcli.InputError, match="a DataFrame is not a scenario"):
        spcli.portfolio(policies, fit[1] / "s.toml")


@pytest.mark.parametrize(
    "more",
    [
        '[stresses."up\\nfake"]\nequity = 0.1',
        '[stresses."up\\nfake"]\nequity = "much"',
        '[stresses."up\\nfake"]\ncurve = { kind = "zero", maturities = [1], rates = [0.01] }',
        '[stresses."up\\nfake"]\ncurve = { kind = "file", path = "absent.csv" }',
        '[book.products."up\\nfake"]\nterms = 3',
        '[sweep]\n"up\\nfake" = [1]',
        '"up\\nfake" = 1',
    ],
    ids=["table", "bad value", "note", "no file", "product", "swept key", "key"],
)
def test_a_line_break_in_a_name_is_spelt_out(cli, fit, tmp_path, more):
    (tmp_path / "s.toml").write_text(f"extends = '{fit[1] / 's.toml'}'\n{more}")
    (tmp_path / "a\nfake.csv").write_text(HEADER + '"A\nfake",3,1,100,110,200\n"B\nfake",3,1,100,110,"1\nfake"\n')
    finished = cli("portfolio", "s.toml", "a\nfake.csv", "-o", "out\nfake")
    printed = finished.out + finished.err
    assert "up\\nfake" in printed and not any(line.strip().startswith("fake") for line in printed.splitlines())
    if finished.status == 1:
        assert "A\\nfake" in finished.out
        assert not any("\n" in warning for warning in spcli.portfolio(spcli.load("s.toml"), "a\nfake.csv").warnings)


def test_a_wrapped_heading_stays_on_its_line_and_the_mapping_keeps_its_own(cli, fit, tmp_path):
    (tmp_path / "book.csv").write_text('policy_id,"my\nfund value"\nA,100\n')
    lines = cli("check", fit[1] / "s.toml", "book.csv").err.splitlines()
    assert "column my\\nfund value is unknown" in lines[0]
    assert tomli.loads("\n".join(lines[-2:])) == {"book": {"columns": {"fund": "my\nfund value"}}}


def test_a_misspelt_table_is_not_taken_for_the_record(fit):
    with pytest.raises(spcli.InputError, match=r"did you mean calibration\?"):
        spcli.load(fit[1] / "s.toml", {"calibrate.starts": 2})
